"""New packs diagnosed by the C firmware in the loop, beside the same packs as virtual strings."""

from typing import Any, NamedTuple

import numpy as np

from bms_core.diagnostics.likeness import SAMPLES
from bms_core.diagnostics.pulse import State
from bms_core.inference import load_model
from bms_core.learned import SHIPPED
from codegen.training.datasets import PANASONIC
from codegen.training.pulse.responses import CellParameters
from codegen.training.pulse.strings import Conditions, Flags, NewCells, StringDesign, alternating, new_cells
from hil.studies.pulse.trials import study_cell
from hil.studies.pulse.verdicts import diagnose
from hil.workflows.session import Session
from plant.compiled.jit import Floats, Integers

# Well inside the shipped models' range, so that hysteresis and noise do not cause a pack to be declined.
CONDITIONS = Conditions(mean_soc=(0.31, 0.45), temp_c=(6.5, 11.5), hysteresis=(-1.0, 1.0))
PACKS_AT_ONCE = 500  # a virtual string of 96 cells takes 130 kB while it is made
STEPS_PER_SECOND = 4
START_S = 32  # the precharge has died away by then


class DiagnosedPacks(NamedTuple):
    """Each array has an element for each pack. A verdict is a value of `Verdict`."""

    imbalanced: Flags
    spread: Floats
    offline_verdict: Integers
    verdict: Integers
    estimate: Floats
    error: Floats
    virtual_error_v: float  # largest error of a virtual string against the true voltage, per cell


def diagnose_packs(model: str, noise_v: float, design: StringDesign, count: int, seed: int) -> DiagnosedPacks:
    """Each virtual string gets the same noise as its pack's sensor, so that the two can be compared directly."""
    rng, imbalanced = np.random.default_rng([seed, count]), alternating(count)
    cells, temps_c = new_cells(rng, design, CONDITIONS, imbalanced), rng.uniform(*CONDITIONS.temp_c, count)
    virtual_v = _virtual_strings(design, cells, temps_c)
    true_v, read_v, results = np.empty_like(virtual_v), np.empty_like(virtual_v), np.empty((count, 4))
    for k in range(count):
        own = CellParameters._make(values[k] for values in cells)
        with Session(_scenario(model, noise_v, own, float(temps_c[k]), int(rng.integers(2**62)))) as session:
            session.plant.cells.hysteresis[:] = own.hysteresis
            session.run_until(START_S)
            for sample in range(SAMPLES):
                true_v[k, sample], read_v[k, sample] = session["pack_voltage_v"], session["pack_voltage_reading_v"]
                session.step(STEPS_PER_SECOND if sample else 1)
            results[k] = [session[f"pulse_{name}"] for name in ("state", "verdict", "spread", "spread_error")]
    offline, _ = diagnose(load_model(SHIPPED / f"{model}.npz"), virtual_v + (read_v - true_v) / design.cells)
    states, verdicts, estimates, errors = results.T
    miss_v = float(np.abs(virtual_v - true_v / design.cells)[states == State.DONE].max(initial=0))
    spread = np.ptp(cells.soc, axis=1)
    return DiagnosedPacks(imbalanced, spread, offline, verdicts.astype(np.int64), estimates, errors, miss_v)


def _virtual_strings(design: StringDesign, cells: CellParameters, temps_c: Floats) -> Floats:
    surface, responses_v = NewCells(study_cell(), CONDITIONS, design.severity).surface, []
    for first in range(0, len(temps_c), PACKS_AT_ONCE):
        packs = slice(first, first + PACKS_AT_ONCE)
        responses_v.append(
            surface.mean_responses(CellParameters._make(values[packs] for values in cells), temps_c[packs])
        )
    return np.concatenate(responses_v)


def _scenario(model: str, noise_v: float, cells: CellParameters, temp_c: float, seed: int) -> dict[str, Any]:
    own = {name: getattr(cells, name).tolist() for name in ("soc", "capacity_factor", "resistance_factor")}
    return {
        "format": 1,
        "seed": seed,
        "step_s": 1 / STEPS_PER_SECOND,
        "duration_s": START_S + SAMPLES + 1,
        "record_s": 1000,
        "pack": {"cell": PANASONIC.name, "smooth": True, "series": len(cells.soc), "ambient_c": temp_c, **own},
        "sensors": {"pack_voltage": {"noise_v": noise_v * len(cells.soc)}},
        "controller": {"pulse": {"model": model, "rest_s": START_S - 2}, "estimation": {"method": "coulomb"}},
        "request": [{"pulse": "start", "at_s": START_S}],
    }
