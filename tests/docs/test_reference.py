"""The generated pages and schemas are complete and current, and say what the product really writes."""

import json
import re
import tomllib
from pathlib import Path
from typing import Annotated

import pytest
import typer.main
from pydantic import BeforeValidator

from hil.cli.main import build_app
from plant.files.messages import between
from plant.files.toml import Section
from tests.docs.pages import ROOT
from tests.docs.real_output import COMMANDS, run_commands
from tools.reference.files import generated_files, undescribed
from tools.reference.json_pages import sections
from tools.reference.json_schema import json_schema
from tools.reference.signal_page import undescribed_signals

# These need a board that runs free, or FreeRTOS.
NOT_SEEN = {"link_dropped_frames", "link_lag_max_ms", "link_stalls", "priority", "stack_used_pct"}


class Sample(Section):
    delay_ms: Annotated[int, between(1, 50)] = 5
    """A described key."""
    level: float = 0.0
    """A number with no unit."""
    bare_v: float = 0.0
    loose: Annotated[str, BeforeValidator(repr)] = ""
    """It accepts more than its type says."""


@pytest.fixture(scope="module")
def files():
    return generated_files()


def test_everything_has_a_description_and_a_unit(files):
    assert undescribed(files) == [], "Add these, and run `make reference`."


def test_the_pages_and_schemas_are_current(files):
    stale = [name for name, text in files.items() if (ROOT / name).read_text(encoding="utf-8") != text]
    assert stale == [], "Run `make reference`, and commit what it writes."


def test_a_key_gets_its_unit_default_and_range_from_the_code():
    expected = {"type": "integer", "minimum": 1, "maximum": 50, "default": 5}
    assert json_schema(Sample)["properties"]["delay_ms"] == expected | {"description": "A described key. Unit: ms."}


def test_what_is_missing_would_be_noticed():
    found = undescribed({"sample": json.dumps(json_schema(Sample))})
    assert [re.search(r"bare_v|level|repr|delay_ms", line)[0] for line in found] == ["bare_v", "level", "repr"]
    assert undescribed_signals(["row12_soc", "row12_mood"]) == ["rowN_mood"]
    result = {"checks": [{"name": "", "mood": 1}], "metrics": {"mood": 1}, "seed": 0.5}
    assert undescribed_keys(result, "run") == {"run: checks[].mood", "metrics: mood", "run: the unit of seed"}


def undescribed_keys(value, name, path=""):
    """The paths in `value` that the section `name` lacks. A value with no described parts is described whole."""
    section = sections()[name]
    if path in section.holds:
        return undescribed_keys(value, section.holds[path])
    if isinstance(value, list):
        return {found for item in value for found in undescribed_keys(item, name, f"{path}[]")}
    if isinstance(value, float) and path in section.keys and not section.keys[path].unit:
        return {f"{name}: the unit of {path}"}
    prefix = f"{path}." if path else ""
    parts = {each.removeprefix(prefix).split(".")[0] for each in section.keys if each.startswith(prefix)}
    found = set()
    for key, inner in value.items() if isinstance(value, dict) and (parts or not path) else ():
        others = [other for other in section.also if not path and key in sections()[other].keys]
        if key in parts or "NAME" in parts:
            found |= undescribed_keys(inner, name, prefix + (key if key in parts else "NAME"))
        else:
            found |= undescribed_keys({key: inner}, others[0]) if others else {f"{name}: {prefix}{key}"}
    return found


def keys_in(value):
    if isinstance(value, dict):
        yield from value
    for inner in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from keys_in(inner)


def test_every_command_that_prints_json_is_among_the_real_runs():
    commands = typer.main.get_command(build_app()).commands
    with_json = {name for name, command in commands.items() if any("--json" in each.opts for each in command.params)}
    assert with_json - {line.split()[0] for _, line in COMMANDS} == set(), "Add it to tests/docs/real_output.py."


@pytest.mark.long
def test_the_pages_name_every_key_and_signal_of_real_runs_and_no_others(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outputs, signals = run_commands()
    found = {key for name, values in outputs.items() for value in values for key in undescribed_keys(value, name)}
    assert found == set(), "Describe these in tools/reference/text, and run `make reference`."

    own_names = {key for path in Path("board").rglob("*.toml") for key in keys_in(tomllib.loads(path.read_text()))}
    assert undescribed_signals(signals - own_names) == []

    described = {path.rpartition(".")[2] for section in sections().values() for path in section.keys}
    assert described - set(keys_in(outputs)) <= NOT_SEEN
