"""Runs every command once, for the tests that compare the reference pages with what is really written."""

import contextlib
import io
import json
import runpy
import shlex
from collections import defaultdict
from pathlib import Path
from unittest import mock

import joblib
import numpy as np
from sklearn.tree import DecisionTreeClassifier

from codegen.board import build_host_board
from codegen.firmware import as_one_unit, firmware_sources
from hil.core.simulation import Simulation
from hil.report.study_report import StudyReport
from hil.scenario import load_scenario
from hil.targets.link.board import running
from tests.docs.presumed import SCENARIO
from tests.hil.in_process import exit_status_of
from tests.plant.test_fitting import made_record

ON_BOARD = "board/scenarios/open-wire.toml --board board/board.toml"
IMAGE = "board/build/firmware.elf"
SHORT = "--set duration_s=0.5"
# Each with the name of the section that describes its output. {port} is a board on a pseudo-terminal.
COMMANDS = (
    ("new", "new can"),
    ("run", "run overvoltage"),
    ("run", "run everything"),
    ("run", "run capacitor"),
    ("run", f"run drive.toml {SHORT} --target serial:{{port}} --real-time"),
    ("run", f"run drive.toml {SHORT} --target host:can/firmware --coverage"),
    ("run", f"run {ON_BOARD} --target stm32:{IMAGE} --set fault=[]"),
    ("timing", f"timing {ON_BOARD} --target stm32:{IMAGE} --save-baseline stm32.json"),
    ("timing", f"timing drive.toml {SHORT} --target cortex-m4:can/firmware --save-baseline baseline.json"),
    (
        "timing",
        f"timing drive.toml {SHORT} --target cortex-m4:can/firmware --baseline baseline.json --budget can/budget.toml",
    ),
    ("timing", "timing --function work --target cortex-m4:function"),
    ("suite", "suite drive.toml --target host:can/firmware --coverage"),
    ("suite", "suite --requirements limits.toml"),
    ("discover", "suite --discover --set pack.series=2"),
    ("sweep", "sweep overvoltage --seeds 2 --workers 1 --set check.1.within_ms=1"),
    ("compare", f"compare drive.toml {SHORT} --target host --target host:can/firmware"),
    ("ledger", "ledger capacitor"),
    ("scenarios", "scenarios"),
    ("scenarios", "scenarios demo"),
    ("schema", "schema --out schemas"),
    ("cache", "cache"),
    ("firmware", "firmware drive.toml"),
    ("mapping", "mapping board/can.dbc --out draft.toml"),
    ("wiring", f"wiring {IMAGE} --mcu STM32F446RE --duration-s 0.3 --out draft-board.toml"),
    ("inspect", "inspect log.csv"),
    ("fit", "fit log.csv --out cell.toml --rc-pairs 1"),
    ("replay", "replay log.csv --cell panasonic-18650pf --estimator mlp"),
    ("export", "export tree.joblib --name tree --out c --target cortex-m4"),
    ("error", "run no-such-scenario"),
)
REQUIREMENTS = """format = 1
pack = { cell = "nmc", series = 2 }
over_voltage = { trip_v = 4.0, within_ms = 500 }
"""


def _json_of(line):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exit_status_of(*shlex.split(line), "--json")
    return json.loads(printed.getvalue())


def _write_inputs():
    Path("drive.toml").write_text(SCENARIO)
    Path("limits.toml").write_text(REQUIREMENTS)
    Path("function").mkdir()
    Path("function/work.c").write_text("volatile int count;\nvoid work(void) { count++; }\n")
    joblib.dump(DecisionTreeClassifier().fit([[0], [1]], [0, 1]), "tree.joblib")
    record = made_record()
    columns = [record.time_s, record.current_a, record.voltage_v, record.temp_c, record.discharged_ah]
    header = "time_s,current_a,voltage_v,temp_c,discharged_ah"
    np.savetxt("log.csv", np.column_stack(columns), delimiter=",", header=header, comments="")
    _json_of("new board --template board")
    runpy.run_path(str(Path("board/stm32/build.py").absolute()), run_name="__main__")


def run_commands():
    """In the current folder. Returns the outputs by section, and the names of all signals that the runs had."""
    _write_inputs()
    outputs, signals, close = defaultdict(list), set(), Simulation.close

    def note_signals(simulation):
        signals.update(simulation.signals)
        close(simulation)

    program = build_host_board(as_one_unit(firmware_sources(load_scenario("drive.toml").config)))
    with running(program) as board, mock.patch.object(Simulation, "close", note_signals):
        for section, line in COMMANDS:
            outputs[section].append(_json_of(line.format(port=board.port)))
    outputs["baseline"] = [json.loads(Path(name).read_text()) for name in ("baseline.json", "stm32.json")]
    outputs["record"] = list(map(json.loads, Path("out/sweep/runs.jsonl").read_text().splitlines()[1:]))
    outputs["study"] = [StudyReport("A study", "", {}, []).result()]  # a real one takes minutes
    return outputs, signals
