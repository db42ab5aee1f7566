"""Rests in a replay, and the EKF on measured cells that are aged, cold or badly measured."""

import json

import numpy as np
import pytest

from codegen.training.datasets import A123, LG, PANASONIC
from hil.studies.soc import ageing
from hil.workflows.replay.rests import find_rests
from plant.cell.definition import load_cell
from plant.fitting.record import Record
from tests.hil.in_process import exit_status_of

COLD_CELL = """format = 1
name = "characterised on discharge"
capacity_ah = 2.0
voltage_min_v = 2.5
voltage_max_v = 4.25
r0_ohm = { soc = [0.1, 0.3, 0.5], values = [0.26, 0.19, 0.15] }
ocv = { soc = [0.0, 0.1, 0.3, 0.5, 1.0], voltage_v = [3.2, 3.45, 3.58, 3.68, 4.2] }
"""


def rests_of(*stretches):
    """Each stretch is its seconds, and its current or the ends of a ramp. Returns the part of each that is a rest."""
    currents_a = [np.linspace(ends[0], ends[-1], seconds) for seconds, *ends in stretches]
    current_a = np.concatenate(currents_a)
    ones = np.ones(len(current_a))
    rests = find_rests(Record("made", np.cumsum(ones), current_a, ones, ones, ones, ones), capacity_ah=3.0)
    return [part.mean() for part in np.split(rests, np.cumsum([len(each) for each in currents_a])[:-1])]


@pytest.mark.parametrize(
    ("stretches", "expected"),
    [
        ([(300, 0.05), (600, 3.0), (60, 0.05), (600, -1.0), (130, 0.05)], [1, 0, 0, 0, 1]),
        ([(300, 0.0), (3000, 0.1), (600, 3.0)], [1, 0, 0]),
        ([(20, 0.0), (3000, 0.1), (600, 3.0)], [0, 0, 0]),
        ([(30_000, 0.1)], [0]),
        ([(600, -1.0), (900, -0.14, -0.06), (600, 3.0)], [0, 0, 0]),
    ],
    ids=["offset", "slow test", "slow test after a short rest", "slow test alone", "tail of a charge"],
)
def test_only_rests_are_taken_for_open_contactors(stretches, expected):
    assert rests_of(*stretches) == expected


def replay(folder, lines, *options):
    (folder / "cell.toml").write_text(COLD_CELL)
    (folder / "log.csv").write_text("\n".join(["time_s,current_A,voltage_V,discharged_Ah", *lines]))
    arguments = ["replay", folder / "log.csv", "--cell", folder / "cell.toml", "--out", folder / "out", *options]
    assert exit_status_of(*map(str, arguments)) == 0
    return json.loads((folder / "out" / "result.json").read_text())


def charge_log(offset_a=0.0):
    """A CC-CV charge from 15 % of the cell above, whose resistance on charge is only 0.11 ohm."""
    soc = 0.15
    for time_s in range(0, 12_000, 10):
        ocv_v = np.interp(soc, [0.0, 0.1, 0.3, 0.5, 1.0], [3.2, 3.45, 3.58, 3.68, 4.2])
        current_a = max((ocv_v - 4.2) / 0.11, -1.0)
        current_a = current_a if time_s > 200 and current_a < -0.04 else 0.0
        yield f"{time_s},{current_a + offset_a:.4f},{ocv_v - 0.11 * current_a:.4f},{(0.15 - soc) * 2:.5f}"
        soc -= current_a * 10 / 7200


def test_a_charge_whose_resistance_the_model_overstates(tmp_path):
    result = replay(tmp_path, charge_log(), "--true-soc", 0.15, "--sign", "discharge-positive")
    assert result["soc_max_error_pct"] < 2
    assert result["capacity_ah"] == pytest.approx(2.0, rel=0.03)


def test_a_rest_with_an_offset_is_noted_and_can_be_declared_a_load(tmp_path):
    options = ("--true-soc", 0.15, "--sign", "discharge-positive")
    assert "--always-closed" in " ".join(replay(tmp_path, charge_log(0.03), *options)["notes"])
    assert "--always-closed" not in " ".join(replay(tmp_path, charge_log(0.03), *options, "--always-closed")["notes"])


@pytest.mark.long
@pytest.mark.parametrize(
    ("cell", "targets_pct"),
    [(PANASONIC, (0.6, 1.5, 0.8, 1.3, 1.5)), (LG, (0.6, 1.5, 0.8, 1.3, 1.5)), (A123, (1.0, None, 3, 3, 3))],
    ids=lambda each: getattr(each, "name", ""),
)
def test_the_targets_on_held_out_drives(data, cell, targets_pct):
    targets = dict(zip(("25c", "cold", "offset", "aged", "both"), targets_pct, strict=True))
    conditions = [each for each in ageing.CONDITIONS if targets.get(each.key)]
    model = cell.fit().cell if cell is A123 else load_cell(cell.name)
    scores = ageing.score(cell, model, [cell.read(file) for file in cell.held_out], conditions)
    assert {each.key: True for each in conditions} == {
        each.key: scores[f"{each.key}_rmse_pct"] <= targets[each.key] for each in conditions
    }, scores


@pytest.mark.long
def test_the_targets_on_the_calce_cells(data):
    assert max(ageing.cold_charge_and_drive().values()) <= 3.5
    ages = ageing.real_ageing().values()
    assert [each["estimated_ah"] for each in ages] == pytest.approx([1.03, 0.98, 0.96, 0.87], rel=0.05)
