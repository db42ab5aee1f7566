"""The limits of docs/reference/scenarios.md: each is accepted, and one more is refused before anything is written."""

import functools

import pytest
import tomli_w

import hil
from tests.hil.in_process import exit_status_of

SMALL = {"format": 1, "duration_s": 1, "pack": {"cell": "nmc", "series": 4}, "coolant": {}}
NOTICE = {"starts_in_s": 1, "duration_s": 1, "charge_a": 1}
LIMITS = {  # the key that is blamed: the limit, and the tables of a given size
    "duration_s": (10**9, lambda size: {"duration_s": size}),
    "record_s": (10**9, lambda size: {"duration_s": size / 2, "record_s": 0.5}),
    "series": (256, lambda size: {"pack": {"cell": "nmc", "series": size}}),
    "parallel": (1024, lambda size: {"pack": {"cell": "nmc", "series": 4, "parallel": size}}),
    "fault": (1000, lambda size: {"fault": [{"kind": "silence"}] * size}),
    "request": (1000, lambda size: {"request": [{"clear": True}] * size}),
    "notice": (1000, lambda size: {"notice": [NOTICE] * size}),
    "check": (1000, lambda size: {"check": [{"signal": "time_s", "min": 0}] * size}),
    "record": (20_000, lambda size: {"record": ["time_s"] * size}),
    "steps": (10_000, lambda size: {"load": {"steps": [{"duration_s": 1}] * size}}),
    "pattern_a": (10_000, lambda size: {"load": {"pattern_a": [1] * size, "each_s": 1}}),
}


@pytest.fixture
def refusal(tmp_path, capsys):
    def call(text, *options):
        (tmp_path / "large.toml").write_text(text)
        assert exit_status_of("run", tmp_path / "large.toml", "--out", tmp_path / "out", *options) == 2
        assert not (tmp_path / "out").exists()
        return capsys.readouterr().err.partition("large.toml: ")[2]

    return call


@pytest.mark.parametrize("key", LIMITS)
def test_a_size_is_taken_up_to_its_limit(refusal, key):
    limit, tables = LIMITS[key]
    hil.load_scenario(SMALL | tables(limit))
    assert key in refusal(tomli_w.dumps(SMALL | tables(limit + 1)))


def test_a_list_that_is_too_long_is_told_its_length_and_its_limit(refusal):
    text = tomli_w.dumps(SMALL | {"request": [{"clear": True}] * 1500})
    assert "request has 1,500 items, and the limit is 1,000." in refusal(text)


def test_a_file_is_taken_up_to_2_mb(refusal, tmp_path):
    text = (tomli_w.dumps(SMALL) + "#").ljust(2_000_000)
    (tmp_path / "full.toml").write_text(text)
    hil.load_scenario(tmp_path / "full.toml")
    assert "limit of 2 MB" in refusal(text + " ")


def test_a_change_that_nests_without_end_is_refused():
    nested = functools.reduce(lambda inner, _: [inner], range(1000), [])
    with pytest.raises(hil.InputError, match="nested too deeply"):
        hil.load_scenario(SMALL, {"record": nested})


def test_a_number_too_long_to_read_is_refused(refusal):
    assert "seed" in refusal(tomli_w.dumps(SMALL), "--set", "seed=" + "9" * 5000)
