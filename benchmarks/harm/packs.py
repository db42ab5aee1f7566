"""Draws an ordinary pack from a seed: its design, age, climate, sensors and use."""

import functools
from typing import Any, NamedTuple

import numpy as np

import hil

Table = dict[str, Any]

AMBIENT_C = (-15, 45)
FAILED_SENSOR_FRACTION = 0.3
MAX_DURATION_S = 80_000
ABOVE_MIN_V = 0.3  # the load's cut-off. It is above the voltage at which the current limits would hold the load
BUSBAR_OHM_AH = 0.015
SHALLOW_CYCLES = 8
PULSE_CELL, PULSE_FRACTION = "panasonic-18650pf", 0.4  # so many of its packs start in the diagnostic's range


class Design(NamedTuple):
    """Firmware is built for each design, so there are only a few."""

    cell: str
    series: int
    parallel: int
    charge_v: float

    def __str__(self) -> str:
        return f"{self.cell} {self.series}s{self.parallel}p"


DESIGNS = (
    Design("nmc", 4, 2, 4.19),
    Design("nmc", 8, 2, 4.19),
    Design("nmc", 24, 1, 4.19),
    Design("lfp", 4, 2, 3.6),
    Design("lfp", 16, 1, 3.6),
    Design("lto", 6, 2, 2.67),
    Design("panasonic-18650pf", 4, 2, 4.19),
    Design("panasonic-18650pf", 12, 1, 4.19),
    Design("lg-18650hg2", 4, 2, 4.19),
    Design("lg-18650hg2", 3, 4, 4.19),
)


class Pack(NamedTuple):
    seed: int
    design: Design
    scenario: Table  # without any feature
    full_discharges: list[int]  # the numbers of the load's steps that run to the cut-off
    failure: Table | None  # the failed sensor, as a fault
    is_sound: bool  # nothing is wrong with it: no sensor has failed, and no cell is weak or low
    description: str


@functools.cache
def cell_of(design: Design) -> Any:
    return hil.load_scenario({"format": 1, "duration_s": 1, "pack": {"cell": design.cell, "series": 1}}).cell


def _cells(design: Design, dice: np.random.Generator, soc: float, age: float, flaw: str) -> Table:
    """Cells drift apart as they age. Those of one row start at the same SoC."""
    count = design.series * design.parallel
    capacity = (1 - 0.2 * age) * (1 + dice.normal(0, 0.005 + 0.025 * age, count))
    resistance = (1 + 0.6 * age) * np.exp(dice.normal(0, 0.03 + 0.09 * age, count))
    row_soc = soc - abs(dice.normal(0, 0.005 + 0.015 * age, design.series))
    if flaw == "weak cell":
        weak = dice.integers(count)
        capacity[weak] *= dice.uniform(0.7, 0.9)
        resistance[weak] *= dice.uniform(1.2, 1.6)
    elif flaw == "low row":
        row_soc[dice.integers(design.series)] -= dice.uniform(0.05, 0.2)
    return {
        "soc": np.repeat(row_soc, design.parallel).tolist(),
        "capacity_factor": capacity.tolist(),
        "resistance_factor": resistance.tolist(),
    }


def _sensors(design: Design, dice: np.random.Generator) -> Table:
    """Errors within the data sheets of common parts."""
    row_ah, rows = cell_of(design).capacity_ah * design.parallel, design.series
    pack_voltage = {"gain": 1 + dice.uniform(-0.002, 0.002), "noise_v": 0.005}
    return {
        "voltage": {"offset_v": dice.uniform(-0.003, 0.003, rows).tolist(), "noise_v": dice.uniform(0.0003, 0.0015)},
        "temp": {"offset_c": dice.uniform(-1, 1, rows).tolist(), "noise_c": 0.1},
        "current": {
            "gain": 1 + dice.uniform(-0.01, 0.01),
            "offset_a": row_ah * dice.uniform(-0.005, 0.005),
            "noise_a": row_ah * 0.001,
        },
        "pack_voltage": pack_voltage,
        "link_voltage": pack_voltage | {"gain": 1 + dice.uniform(-0.002, 0.002)},
    }


def _failure(design: Design, dice: np.random.Generator) -> Table:
    """Failures that leave a plausible reading. An open or shorted wire trips at once, with or without a feature."""
    row_ah, sign = cell_of(design).capacity_ah * design.parallel, int(dice.choice([-1, 1]))
    cell = {"cell": int(dice.integers(design.series * design.parallel)) + 1}
    kinds = [
        {"kind": "voltage_offset", "value": sign * dice.uniform(0.03, 0.15), **cell},
        {"kind": "voltage_drift", "value": sign * dice.uniform(2e-6, 1e-5), **cell},
        {"kind": "voltage_stuck", **cell},
        {"kind": "temp_offset", "value": sign * dice.uniform(6, 20), **cell},
        {"kind": "temp_stuck", **cell},
        {"kind": "current_offset", "value": sign * row_ah * dice.uniform(0.02, 0.08)},
        {"kind": "current_gain", "value": 1 + sign * dice.uniform(0.05, 0.2)},
        {"kind": "own_sensor", "value": sign * dice.uniform(0.3, 1), **cell},  # each feature says what that is
    ]
    return kinds[dice.integers(len(kinds))] | {"at_s": float(dice.choice([0, dice.integers(6000)]))}


def _steps(design: Design, dice: np.random.Generator, is_shallow: bool, drive: str | None) -> list[Table]:
    """Discharges are by power, because a switch matrix changes the pack's voltage."""
    cell = cell_of(design)
    pack_wh, row_ah = cell.energy_wh * design.series * design.parallel, cell.capacity_ah * design.parallel
    load = {"drive": drive, "scale": 1 if drive == "us06" else 2} if drive else {}
    load = load or {"power_w": pack_wh * dice.uniform(0.5, 1.5)}
    to_cutoff = load | {"until_below_cell_v": cell.voltage_min_v + ABOVE_MIN_V, "duration_s": 12_000}
    charge_c = dice.uniform(0.6, 1.2)
    charger = {"charge_a": row_ah * charge_c, "charge_cell_v": design.charge_v}
    pause, parked = {"duration_s": 300}, {"duration_s": int(dice.choice([600, 1800, 7200]))}
    shallow = [load | {"duration_s": 300}, charger | {"duration_s": 600}] * SHALLOW_CYCLES * is_shallow
    charge = charger | {"duration_s": round(3600 / charge_c) + 1500}
    return [pause, to_cutoff, pause, charge, *shallow, parked, to_cutoff, pause]


def draw_pack(seed: int) -> Pack:
    dice, design = np.random.default_rng(seed), DESIGNS[seed % len(DESIGNS)]
    ambient_c, soc, age = dice.uniform(*AMBIENT_C), dice.uniform(0.5, 1), dice.uniform(0, 1)
    if dice.random() < PULSE_FRACTION and design.cell == PULSE_CELL:
        ambient_c, soc = dice.uniform(7, 11), dice.uniform(0.35, 0.45)
    flaw = str(dice.choice(["", "weak cell", "low row"], p=[0.7, 0.15, 0.15]))
    is_shallow, drive = dice.random() < 0.4, [None, None, "us06", "udds"][dice.integers(4)]
    cells, sensors = _cells(design, dice, soc, age, flaw), _sensors(design, dice)
    steps = _steps(design, dice, is_shallow, drive)
    failure = _failure(design, dice) if dice.random() < FAILED_SENSOR_FRACTION else None
    wiring = {"cell": design.cell, "series": design.series, "parallel": design.parallel}
    wiring["busbar_ohm"] = BUSBAR_OHM_AH / (cell_of(design).capacity_ah * design.parallel)
    scenario = {
        "format": 1,
        "seed": seed,
        "step_s": 1,
        "duration_s": MAX_DURATION_S,
        "record_s": 10,
        "pack": wiring | cells | {"ambient_c": ambient_c, "smooth": design.cell == PULSE_CELL},
        "sensors": sensors,
        "load": {"steps": steps, "obey_limits": True},
    }
    words = [design, f"{ambient_c:.0f} °C", f"{100 - 20 * age:.0f} % SoH", drive or "constant power"]
    words += ["shallow" if is_shallow else "deep", flaw, failure and failure["kind"]]
    full = [number for number, step in enumerate(steps, 1) if "until_below_cell_v" in step]
    return Pack(seed, design, scenario, full, failure, not (flaw or failure), ", ".join(map(str, filter(None, words))))
