import re
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.core.faults import bus, pack, sensors
from hil.features import fault_kinds
from tests.hil.core.faults.rigging import scenario, trace

KEYS = {"cell": 1, "other_cell": 2, "contactor": "positive"}
WITH_A_VALUE = [name for name, kind in (sensors.KINDS | pack.KINDS | bus.KINDS).items() if kind.value]


def active_steps(**timing):
    found = trace({"kind": "current_offset", "value": 1} | timing, current_a=0, record=["current_reading_a"])
    return np.flatnonzero(found["current_reading_a"]).tolist()


@pytest.mark.parametrize(
    ("timing", "steps"),
    [
        ({"at_s": 0.07, "until_s": 0.1}, [7, 8, 9]),
        ({"at_s": 0.071, "until_s": 0.072}, [8]),
        ({"at_s": 0.2, "duration_s": 0.02, "until_s": 0.9}, [20, 21]),
        ({"when": "time_s >= 0.5", "duration_s": 0.02}, [51, 52]),
        ({"when": "contactors_closed == 1", "at_s": 0.3, "duration_s": 0.01}, [30]),
        ({"when": "time_s >= 0.5", "until_s": 0.4}, []),
    ],
)
def test_a_fault_lasts_from_its_time_or_condition_to_its_end(timing, steps):
    assert active_steps(**timing) == steps


def test_faults_that_overlap_add_up_and_each_takes_only_its_own_away():
    offsets = [{"kind": "current_offset", "value": 1, "until_s": 0.02}]
    offsets.append({"kind": "current_offset", "value": 10, "at_s": 0.01, "until_s": 0.03})
    found = trace(*offsets, current_a=0, record=["current_reading_a"])
    assert found["current_reading_a"][:4].tolist() == [1, 11, 10, 0]


@pytest.mark.parametrize("end", ["low", "high"])
def test_every_kind_at_the_end_of_its_range_leaves_the_run_finite(end):
    for name in WITH_A_VALUE:
        kind = fault_kinds()[name]
        fault = {"kind": name, "value": getattr(kind.value, end)} | {key: KEYS[key] for key in kind.needs}
        found = trace(fault, duration_s=20, step_s=0.1)
        is_cut_off = name.startswith("frame_")  # then the controller has no estimates to publish
        estimates = ("_estimate", "_estimate_a", "soc_error", "soc_uncertainty")
        columns = [found[signal] for signal in found if not (is_cut_off and signal.endswith(estimates))]
        assert all(np.isfinite(column).all() for column in columns), name


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"kind": "voltage_ofset"}, "Did you mean voltage_offset"),
        ({"kind": "voltage_offset", "value": 1}, "cell is missing"),
        ({"kind": "voltage_offset", "cell": 4, "value": 1}, "the pack has 3 cells"),
        ({"kind": "voltage_offset", "row": 4, "value": 1}, "the pack has 3 rows"),
        ({"kind": "voltage_offset", "row": 1, "cell": 1, "value": 1}, "row cannot be used with cell"),
        ({"kind": "internal_short", "row": 1, "value": 1}, "cell is missing"),
        ({"kind": "current_offset", "row": 1, "value": 1}, "row has no meaning"),
        ({"kind": "voltage_offset", "cell": 1, "value": 600}, "outside -6.5 to 6.5"),
        ({"kind": "external_short"}, "value is missing.*ohms"),
        ({"kind": "silence", "value": 1}, "value has no meaning"),
        ({"kind": "silence", "message": "celltemps"}, "Did you mean CellTemps"),
        ({"kind": "controller_reset", "duration_s": 1}, "over at once"),
    ],
)
def test_a_wrong_fault_is_refused_with_its_place(fault, words):
    with pytest.raises(hil.InputError, match=rf"\[\[fault\]\] 1: .*{words}"):
        hil.run(scenario(fault, welded=False))


def test_the_manual_names_every_kind():
    pages = "".join(path.read_text(encoding="utf-8") for path in (Path(__file__).parents[4] / "docs").rglob("*.md"))
    named = set(re.findall(r"`(\w+)`", pages))
    named |= {name.replace("QUANTITY", quantity) for name in named for quantity in sensors.UNITS}
    assert [name for name in fault_kinds() if name not in named] == []
