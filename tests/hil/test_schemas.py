"""The JSON Schemas, judged by a real validator: they pass what bmsloop accepts, and flag typing errors."""

import functools
import json
import subprocess
import tomllib
from fnmatch import fnmatch

import pytest
from jsonschema import Draft7Validator

from hil.board.schema import BoardFile
from hil.can.mapping.schema import MappingFile
from hil.features.coolant.model import ChillerDescription
from hil.scenario import load_scenario
from hil.scenario.soc_feed import SocDescription
from hil.schemas import schema_names, schema_text
from hil.starter import project_files
from hil.workflows.requirements.schema import RequirementsFile
from hil.workflows.timing import budget, stm32
from plant.cell.definition import load_cell
from plant.files.errors import InputError
from plant.files.toml import load
from tests.conftest import ROOT
from tests.hil.in_process import exit_status_of

READERS = {
    "scenario": load_scenario,
    "cell": load_cell,
    "mapping": functools.partial(load, MappingFile),
    "board": functools.partial(load, BoardFile),
    "requirements": functools.partial(load, RequirementsFile),
    "budget": budget.read_budget,
    "stm32-budget": stm32.read_budget,
    "soc-model": functools.partial(load, SocDescription),
    "chiller-model": functools.partial(load, ChillerDescription),
}
PACK = 'pack = { cell = "nmc", series = 4 }\n'
MODEL = 'model = "a.onnx"\nperiod_s = 10\ninput = [{ name = "temp_c", range = [0, 40] }]\n'
OPENINGS = {
    "soc-model": MODEL,
    "chiller-model": MODEL,
    "scenario": f"duration_s = 1\n{PACK}",
    "cell": 'base = "NMC"\ncapacity_ah = 3\n',
    "mapping": 'dbc = "a.dbc"\n[[send]]\nmessage = 0x100\n',
    "board": "",
    "requirements": PACK,
    "budget": "flash_bytes = 1\n",
    "stm32-budget": "cpu_load_pct = 50\n",
}
UNUSUAL_BUT_RIGHT = [
    ("scenario", 'load = { drive = "US06", repeat = true }'),
    ("scenario", 'load = { file = "a.csv", column = { current = 2 } }'),
    ("scenario", 'check = [{ signal = "tripped", equals = "true", when = " state==closed " }]'),
    ("scenario", 'fault = [{ kind = "voltage_stuck", row = 2 }, { kind = "frame_drop" }]'),
    ("cell", "thermal.conductance_w_per_k = 0.1"),
    ("cell", 'r0_ohm = "r0.csv"\nocv = { file = "ocv.csv" }'),
    (
        "cell",
        'rc = [{ r_ohm = { file = "r0.csv", column = "R0 [Ohm]" }, c_f = { soc = [0, 1], values = [1e3, 2e3] } }]',
    ),
    ("mapping", 'e2e = false\ncounter = "Count"\nchecksum = { kind = "sum", byte = 7, data_id = 0x1234 }'),
    (
        "mapping",
        'e2e = true\nsignals = { A = 1, B = true, C = "request", D = { from = "request", on = "On", off = 0 } }',
    ),
    ("board", 'pins = { PA0 = 1, PA1 = 0.9, PA2 = "high", PA3 = true, PA4 = { constant = "low" } }'),
    ("board", 'monitor = [{ chip = "ltc6811", spi = "SPI1", chip_select = "PA4", inputs = [1, 2, 3, 7] }]'),
    ("board", 'thermistor = [{ pins = "PA0", chips = 1, rows = 2, beta_k = 3435 }]\nfets.charge = "PB1"'),
    ("requirements", 'monitor_lost = { within_ms = 500, faults = ["i2c_hang"] }'),
    ("budget", 'settings.optimise = 2\ngrowth = { flash_bytes = "+2.5 %", ram_bytes = 8 }'),
    ("stm32-budget", 'growth.tasks.Idle.stack_bytes = "5%"'),
    ("soc-model", 'output = { name = "soc_pct", index = 1 }'),
    ("chiller-model", 'output.levels = ["rest", "cool_1"]'),
]
WRONG = [
    ("soc-model", "temp_range_c = [25]"),
    ("chiller-model", 'cell = "nmc"'),
    ("scenario", "step = 0.1"),
    ("scenario", 'step_s = "0.1"'),
    ("scenario", "step_s = 10"),
    ("scenario", "contactors.precharge_ohm = 0"),
    ("scenario", "controller.limits.over_voltage.trip_mv = 4200"),
    ("scenario", 'load.drive = "us6"'),
    ("scenario", 'fault = [{ kind = "voltage_ofset", cell = 1, value = 0.1 }]'),
    ("scenario", 'fault = [{ kind = "voltage_offset", cell = 1 }]'),
    ("scenario", 'fault = [{ kind = "frame_drop", value = 30 }]'),
    ("scenario", 'check = [{ signal = "tripped", equals = 1, when = "time_s = 1" }]'),
    ("cell", "voltage_max_v = 4200"),
    ("cell", 'r0_ohm = "0.02"'),
    ("cell", "rc = [{ r_ohm = 0.01 }]"),
    ("mapping", 'signals.A = { form = "request" }'),
    ("mapping", "e2e.profile = 3"),
    ("board", 'hall = [{ pin = "PA0" }]'),
    ("board", 'pins.PA0 = { from = "request", active = "Low" }'),
    ("requirements", "over_voltage = { trip_v = 4.2 }"),
    ("requirements", "interlock = { within_ms = 100, latch = true }"),
    ("budget", 'growth.flash_bytes = "5 percent"'),
    ("stm32-budget", "tasks.Idle.stack = 64"),
]


@functools.cache
def validator(name):
    return Draft7Validator(json.loads(schema_text(name)))


def problems(name, text):
    return [f"{error.json_path}: {error.message}" for error in validator(name).iter_errors(tomllib.loads(text))]


def schema_for(content):
    """By a key that only one kind of file has. None for TOML that is not one of bmsloop's formats."""
    by_key = {
        "input": "soc-model",
        "duration_s": "scenario",
        "capacity_ah": "cell",
        "dbc": "mapping",
        "pack": "requirements",
    }
    by_key |= {"monitor": "board", "mcu": "board", "pins": "board"}
    by_key |= dict.fromkeys(("cpu_load_pct", "cpu_load_max_pct", "cpu_work_pct"), "stm32-budget")
    return next((name for key, name in by_key.items() if key in content), "budget" if "format" in content else None)


@pytest.fixture
def read(tmp_path):
    (tmp_path / "r0.csv").write_text("SoC,R0 [Ohm]\n0,0.03\n1,0.02\n")
    (tmp_path / "ocv.csv").write_text("SoC,OCV [V]\n0,3.0\n1,4.2\n")

    def write_and_read(name, text):
        (tmp_path / "file.toml").write_text(text)
        READERS[name](tmp_path / "file.toml")

    return write_and_read


@pytest.mark.long
@pytest.mark.parametrize("name", READERS)
def test_each_is_a_valid_schema(name):
    Draft7Validator.check_schema(validator(name).schema)


def test_every_file_of_the_project_passes():
    paths = subprocess.check_output(["git", "ls-files", "*.toml"], cwd=ROOT, text=True).splitlines()
    texts = {path: (ROOT / path).read_text(encoding="utf-8-sig") for path in paths}
    names = {path: name for path, text in texts.items() if (name := schema_for(tomllib.loads(text)))}
    assert set(names.values()) >= set(schema_names()) - {"soc-model", "chiller-model"}
    assert {path: found for path, name in names.items() if (found := problems(name, texts[path]))} == {}


@pytest.mark.parametrize(("name", "keys"), UNUSUAL_BUT_RIGHT)
def test_what_bmsloop_accepts_is_not_flagged(read, name, keys):
    text = f"format = 1\n{OPENINGS[name]}{keys}\n"
    read(name, text)
    assert problems(name, text) == []


@pytest.mark.parametrize(("name", "keys"), WRONG)
def test_a_typing_error_is_flagged(read, name, keys):
    opening = f"format = 1\n{OPENINGS[name]}"
    with pytest.raises(InputError):
        read(name, opening + keys)
    assert problems(name, opening + keys)
    assert not problems(name, opening)


@pytest.mark.parametrize("template", ["can", "board"])
def test_a_new_project_gives_each_of_its_files_the_right_schema(template):
    files = project_files(template)
    rules = tomllib.loads(files.pop(".taplo.toml"))["rule"]
    for path in filter(lambda path: path.endswith(".toml"), files):
        (rule,) = (rule for rule in rules if fnmatch(path, rule["include"][0].replace("**/", "")))
        assert files[rule["schema"]["path"]] == schema_text(schema_for(tomllib.loads(files[path])))


def test_the_command_prints_and_writes_them(tmp_path, capsys):
    assert exit_status_of("schema", "board") == 0
    assert json.loads(capsys.readouterr().out)["title"] == "bmsloop board file"
    for _ in range(2):
        assert exit_status_of("schema", "--out", tmp_path) == 0
    assert sorted(path.stem for path in tmp_path.iterdir()) == sorted(READERS)


def test_the_command_refuses_a_wrong_name_and_keeps_a_users_file(tmp_path, capsys):
    (tmp_path / "cell.json").write_text("{}")
    assert exit_status_of("schema", "--out", tmp_path) == exit_status_of("schema", "senario") == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["{}"]
    assert "scenario" in capsys.readouterr().err
