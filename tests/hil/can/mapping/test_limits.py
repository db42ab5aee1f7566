"""Each limit of docs/how-to/mapping.md is reached, and then passed."""

import pytest
import tomli_w

import hil
from hil.can.mapping.database import multiplexing

SCENARIO = {"format": 1, "duration_s": 0.1, "pack": {"cell": "nmc", "series": 100}}
DBC = """VERSION ""
BO_ 1 Paged: 8 Rig
 SG_ outer M : 0|32@1+ (1,0) [0|0] "" Bms
 SG_ inner m0M : 32|16@1+ (1,0) [0|0] "" Bms
 SG_ value m0 : 48|8@1+ (1,0) [0|0] "" Bms
BO_ 2 Many: 8 Rig
 SG_ page M : 0|16@1+ (1,0) [0|0] "" Bms
{paged}
BO_ 3 Report: 8 Bms
 SG_ level : 0|8@1+ (1,0) [0|0] "" Rig
""".format(paged="\n".join(f' SG_ s{k} m{k} : 16|8@1+ (1,0) [0|0] "" Bms' for k in range(513)))
PAGED = [{"message": "Paged"}]


def send(frames):
    return {"message": "Many", "period_ms": 100, "signals": {f"s{k}": 1 for k in range(frames)}}


class Mute:
    def exchange(self, frames):
        return []


@pytest.fixture
def open_with(tmp_path):
    def call(text=DBC, **tables):
        (tmp_path / "a.dbc").write_text(text)
        (tmp_path / "a.toml").write_text(tomli_w.dumps({"format": 1, "dbc": "a.dbc", "send": [send(1)]} | tables))
        hil.Session(SCENARIO, Mute(), options={"mapping": tmp_path / "a.toml"}).close()

    return call


def test_the_frames_that_are_sent(open_with):
    open_with(send=[send(512)])
    with pytest.raises(hil.InputError, match=r"\[\[send\]\] 1: .* to 513, and the limit is 512"):
        open_with(send=[send(513)])


def test_the_tables(open_with):
    open_with(send=500 * [send(1)])
    with pytest.raises(hil.InputError, match="the limit is 500"):
        open_with(send=501 * [send(1)])


def test_the_lines_with_each_row_written_out(open_with):
    receive = [{"message": "Report", "signals": {f"own{k}_{{row}}": "level" for k in range(49)}}]
    open_with(receive=receive, send=[send(100)])
    with pytest.raises(hil.InputError, match="maps 5,001 signals for 100 rows, and the limit is 5,000"):
        open_with(receive=receive, send=[send(101)])


def test_the_size_of_a_dbc(open_with):
    with pytest.raises(hil.InputError, match=r"a\.dbc: is larger than the limit of 20 MB"):
        open_with(DBC.ljust(20_000_001))


def test_a_dbc_of_many_blank_lines_is_read_without_delay(open_with):
    open_with(DBC + 1_000_000 * "\n")


@pytest.mark.parametrize(("outer", "inner"), [("0-100000", "0-0"), ("0-4294967295", "0-0"), ("0-999", "0-9, 100-999")])
def test_the_ranges_of_multiplexers(open_with, outer, inner):
    with pytest.raises(hil.InputError, match=r"line 52\d: Paged: .* the limit of 100,000 values"):
        open_with(DBC + f"SG_MUL_VAL_ 1 inner outer {outer};\nSG_MUL_VAL_ 1 value inner {inner};", receive=PAGED)


def test_ranges_that_just_reach_their_limit_are_taken(open_with, monkeypatch):
    monkeypatch.setattr(multiplexing, "MAX_PAGES", 10 + 10 * 5)
    open_with(DBC + "SG_MUL_VAL_ 1 inner outer 0-9;\nSG_MUL_VAL_ 1 value inner 1-5;", receive=PAGED)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (DBC + "SG_MUL_VAL_ 1 inner outer 0-0;\nSG_MUL_VAL_ 1 outer inner 0-0;", "outer form a circle"),
        (DBC.replace("page M : 0|16", "page M : 60|16"), "page lies beyond the 8 bytes of Many"),
    ],
    ids=["circle", "outside"],
)
def test_a_multiplexer_that_can_select_nothing_is_refused(open_with, text, words):
    with pytest.raises(hil.InputError, match=words):
        open_with(text, receive=PAGED)
