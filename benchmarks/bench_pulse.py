"""The pulse diagnostic's verdicts on ordinary packs, through frames, in the C firmware.

The packs come from scenario keys and cell files, and share no code or seed with training. Half are balanced. In the
others the cells lie at random over 8 points of SoC. Usage: bench_pulse.py [MODEL [PACKS]]
"""

import itertools
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import hil
from bms_core.diagnostics.pulse import Reason
from hil.studies.pulse.verdicts import verdict_metrics
from plant.cell.definition import load_cell
from plant.fitting.cell_file import toml_text

CELL, SEED, SPREAD = "panasonic-18650pf", 2024, 0.08
MAX_WRONG_PCT, MIN_FOUND_PCT = 5, 90
SIZES = (4, 12, 48, 96)
Changes = dict[str, Any]
Case = Changes | Callable[[np.random.Generator, Path], Changes]


def errors(rc: float = 1, tau: float = 1, gain: float = 1, offset_a: float = 0) -> Changes:
    sensors = {"sensors.pack_voltage.gain": gain, "sensors.current.gain": gain, "sensors.current.offset_a": offset_a}
    return {"pack.rc_factor": rc, "pack.tau_factor": tau, **sensors}


def shared_errors(rng: np.random.Generator, folder: Path) -> Changes:
    return errors(*rng.uniform(0.85, 1.15, 2), rng.uniform(0.995, 1.005), rng.uniform(-0.005, 0.005))


def errors_by_pair(rng: np.random.Generator, folder: Path) -> Changes:
    """R0, and each resistance and time constant, has an error of its own."""
    cell = load_cell(CELL).model_dump(exclude_none=True)
    for table in (cell["r0_ohm"], *(pair["r_ohm"] for pair in cell["rc"])):
        table["values"] = (np.array(table["values"]) * rng.uniform(0.85, 1.15)).tolist()
    for pair in cell["rc"]:
        pair["tau_s"] *= rng.uniform(0.85, 1.15)
    path = folder / f"{rng.integers(2**62)}.toml"
    path.write_text(toml_text(cell), encoding="utf-8")
    return shared_errors(rng, folder) | {"pack.cell": str(path), "pack.rc_factor": 1, "pack.tau_factor": 1}


EXACT = "The trained cell"
AVERAGES: dict[str, Case] = {EXACT: {}, "Errors that the pairs share": shared_errors, "Errors by pair": errors_by_pair}
CORNERS: dict[str, Case] = {
    **{f"rc {rc}": errors(rc) for rc in (0.85, 1.1, 1.15)},
    **{f"tau {tau}": errors(tau=tau) for tau in (0.85, 1.15)},
    **{f"gain {gain}": errors(gain=gain) for gain in (0.995, 1.005)},
    **{
        f"rc {rc}, tau {tau}, gain {gain}, 5 mA": errors(rc, tau, gain, 0.005)
        for rc, tau, gain in itertools.product((0.85, 1.15), (0.85, 1.15), (0.995, 1.005))
    },
}
BEYOND: dict[str, Case] = {
    **{f"rc {rc}": errors(rc) for rc in (0.5, 0.75, 1.3)},
    **{f"tau {tau}": errors(tau=tau) for tau in (0.75, 2)},
    **{f"gain {gain}": {"sensors.pack_voltage.gain": gain} for gain in (0.99, 1.01)},
    "Half of the resistance": {"pack.resistance_factor": 0.5},
    "60 % of the capacity": {"pack.capacity_factor": 0.6},
    "The LG cell": {"pack.cell": "lg-18650hg2"},
    "The preset nmc": {"pack.cell": "nmc"},
    "18 degC, read as 9": {"pack.ambient_c": 18, "sensors.temp.offset_c": -9},
    "1 K above the room, not waiting": {"pack.ambient_c": 8, "pack.temp_c": 9, "controller.pulse.drift_c": 100},
    "smooth = false": {"pack.smooth": False},
    "Noise of 0.1 mV for each cell": {"sensors.pack_voltage.noise_v": 0.0012},
    "Noise of 0.5 mV for each cell": {"sensors.pack_voltage.noise_v": 0.006},
}


def diagnose(rng: np.random.Generator, model: str, cells: int, imbalanced: bool, changes: Changes) -> tuple[int, int]:
    places, age = rng.random(cells), rng.random()
    offsets = (places - places.mean()) * (SPREAD / np.ptp(places) if imbalanced else 0.01)
    pack = {
        "cell": CELL,
        "smooth": True,
        "series": cells,
        "soc": (rng.uniform(0.33, 0.43) + offsets).tolist(),  # so that a gain error of 0.5 % is not declined
        "ambient_c": rng.uniform(6.5, 11.5),
        "capacity_factor": 1 - 0.2 * age,
        "resistance_factor": 1 + 0.4 * age,
        "spread": {"capacity": 0.01, "resistance": 0.05},
    }
    scenario = {
        "format": 1,
        "seed": int(rng.integers(2**62)),
        "step_s": 0.5,
        "duration_s": 155,
        "record_s": 155,
        "pack": pack,
        "controller": {"cell": CELL, "pulse": {"model": model, "rest_s": 30}, "estimation": {"method": "coulomb"}},
        "request": [{"pulse": "start"}],
    }
    with hil.Session(hil.load_scenario(scenario, changes)) as session:
        session.plant.cells.hysteresis[:] = rng.uniform(-1, 1)
        session.run_until(154)
        return int(session["pulse_verdict"]), int(session["pulse_reason"])


def measure(name: str, case: Case, model: str, cells: int, packs: int) -> dict[str, float]:
    rng, imbalanced = np.random.default_rng([SEED, cells, *name.encode()]), np.arange(packs) % 2 == 1
    with tempfile.TemporaryDirectory() as folder:
        drawn = [(each, case(rng, Path(folder)) if callable(case) else case) for each in imbalanced]
        verdicts, reasons = np.array([diagnose(rng, model, cells, *each) for each in drawn]).T
    found = verdict_metrics(verdicts, imbalanced)
    counts = Counter(Reason(reason).name.lower() for reason in reasons if reason)
    figures = (f"{key.removesuffix('_pct')} {value:.1f}" for key, value in found.items())
    print(f"{name}; {cells} cells:", ", ".join(figures), dict(counts.most_common()), flush=True)
    return found


def main(model: str = "pulse", packs: str = "200") -> bool:
    """Returns whether the targets are met. They apply to the averages and the corners, over all sizes."""
    are_met = True
    for cases, sizes, count in ((AVERAGES, SIZES, int(packs)), (CORNERS, SIZES[:3], int(packs) // 2)):
        for name, case in cases.items():
            found = [measure(name, case, model, cells, count) for cells in sizes]
            wrong_pct, found_pct = (np.mean([each[key] for each in found]) for key in ("wrong_pct", "found_pct"))
            are_met &= bool(wrong_pct <= MAX_WRONG_PCT and (name != EXACT or found_pct >= MIN_FOUND_PCT))
    for name, case in BEYOND.items():
        measure(name, case, model, 12, int(packs) // 2)
    return are_met


if __name__ == "__main__":
    sys.exit(0 if main(*sys.argv[1:]) else 1)
