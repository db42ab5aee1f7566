import itertools
import re
import sys
from pathlib import Path

import pytest

import hil
from bms_core.controller import Controller

ROOT = Path(__file__).parents[4]
SECOND = {"format": 1, "duration_s": 1, "pack": {"cell": "nmc", "series": 4}}


class Failing(Controller):
    def __init__(self, misdeed):
        super().__init__(hil.load_scenario(SECOND).config, bytearray(1024))
        self.misdeed = misdeed

    def exchange(self, frames):
        replies = super().exchange(frames)
        return self.misdeed() if self.time_ms == 200 else replies


def spin():
    while True:
        try:
            sum(range(100))
        except Exception:
            continue


def test_the_example_of_the_manual_opens_on_a_high_cell(tmp_path):
    manual = (ROOT / "docs/how-to/own-firmware.md").read_text()
    (tmp_path / "mine.py").write_text(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1])
    fault = {"kind": "voltage_stuck", "cell": 4, "value": 4.3, "at_s": 0.5}
    check = {"signal": "contactors_closed", "equals": 0, "from_s": 0.5, "within_ms": 20}

    result = hil.run(SECOND | {"fault": [fault], "check": [check]}, f"python:{tmp_path / 'mine.py'}:Simple")

    assert result.passed


@pytest.mark.parametrize("target", [Controller, "python:bms_core.controller:Controller"])
def test_a_class_is_built_again_at_a_reset_with_its_memory(target):
    assert hil.compare("safety/reset-keeps-latch", ["host", target]).identical


@pytest.mark.parametrize(
    ("misdeed", "words"),
    [
        (lambda: 1 / 0, "failed in exchange: ZeroDivisionError: division by zero\n  in <lambda> at .*test_user_class"),
        (lambda: sys.exit(0), "SystemExit"),
        (spin, "did not return within 0.5 s.*\n  in spin at"),
        (lambda: [(1, bytes(9))], "a frame of 9 bytes"),
        (lambda: [(0x800, b"")], "identifier 0x800"),
        (lambda: ["text"], "returned 'text' among its replies"),
        (lambda: [(1, b"")] * 513, "more than the limit of 512 replies"),
        (lambda: itertools.repeat((1, b"")), "more than the limit of 512 replies"),
    ],
)
def test_a_misdeed_fails_the_run_and_keeps_its_trace(misdeed, words):
    result = hil.run(SECOND, Failing(misdeed), options={"timeout_s": 0.5 if misdeed is spin else 60})

    assert re.search(words, result.error)
    assert (result.target, result.trace["time_s"][-1]) == ("python:Failing", 0.2)


def test_as_many_replies_as_the_limit_are_taken():
    assert hil.run(SECOND, Failing(lambda: [(1, b"")] * 512)).error is None


def test_an_object_without_reset_cannot_be_reset():
    result = hil.run(SECOND | {"fault": [{"kind": "controller_reset", "at_s": 0.1}]}, Failing(list))
    assert "Give it a method reset()" in result.error


@pytest.mark.parametrize(
    ("text", "name", "error", "words"),
    [
        ("", "mine.py", hil.InputError, "names no class"),
        ("", "other.py:A", hil.InputError, "no such file"),
        ("", "no.such:A", hil.InputError, "no such module"),
        ("class Simple: pass", "mine.py:simple", hil.InputError, "Did you mean Simple"),
        ("def (", "mine.py:A", hil.TargetError, "SyntaxError.*line 1"),
        ("class A: pass", "mine.py:A", hil.TargetError, "in its constructor: TypeError"),
    ],
)
def test_a_controller_that_cannot_be_found_is_refused(tmp_path, monkeypatch, text, name, error, words):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(text)
    with pytest.raises(error, match=words):
        hil.run(SECOND, f"python:{name}")


def test_messages_passes_over_damaged_and_repeated_frames():
    frame, reader = hil.Messages().write("Command", request="closed"), hil.Messages()

    assert reader.read(frame._replace(data=frame.data[:7] + b"\1")) == (None, {})
    assert reader.read(frame) == ("Command", {"request": 1, "clear": 0})
    assert reader.read(frame) == (None, {})


def test_messages_reads_a_plain_pair_as_it_does_a_frame():
    can_id, data = hil.Messages().write("Command", request="closed")

    assert hil.Messages().read((can_id, data)) == ("Command", {"request": 1, "clear": 0})
