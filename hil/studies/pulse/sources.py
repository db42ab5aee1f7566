"""The strings that a diagnostic is trained and tested on: from the plant, or from a user's logs."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from codegen.training.pulse.errors import Tolerances
from codegen.training.pulse.logs import CURRENT_TOLERANCE, LoggedPulse, find_pulses
from codegen.training.pulse.network import SPLIT_FRACTIONS, Split, split
from codegen.training.pulse.ordinary import OrdinaryStrings
from codegen.training.pulse.strings import Conditions, Pool, Range, StringDesign, joined
from plant.cell.definition import Cell
from plant.compiled.jit import Floats
from plant.files.errors import InputError
from plant.files.numbers import MAX_CELL_VOLTS
from plant.fitting.record import Record

MIN_PULSES = 50
TEMP_MARGIN_K = 0.5  # beyond the logs' own range, for the noise of a sensor
MAX_NOTES = 10
SIMULATED_FRACTIONS = (0.9, 0.03, 0.07)  # for training, validation and test
MIN_CHECKED_STRINGS = 500
EDGE_FRACTION = 0.02  # of the strings from logs lie beyond each end of the range that the controller accepts


@dataclass(frozen=True)
class StringSource:
    data: Split
    independent_tests: int
    cell_name: str | None
    current_a: float
    temp_c: Range
    rest_v: Range
    credit: str
    notes: list[str] = field(default_factory=list)
    one_pool: Split | None = None  # the paper's protocol, where `data` is made of a pool too


def from_plant(
    rng: np.random.Generator, cell: Cell, conditions: Conditions, tolerances: Tolerances, sizes: list[int], count: int
) -> StringSource:
    ordinary = OrdinaryStrings(cell, conditions, tolerances)
    counts = (max(round(count * fraction), MIN_CHECKED_STRINGS) for fraction in SIMULATED_FRACTIONS)
    data = Split._make(ordinary.strings(rng, sizes, each) for each in counts)
    low_v, high_v = np.sort(np.interp(conditions.mean_soc, cell.ocv.soc, cell.ocv.voltage_v)).round(4).tolist()
    credit = f"Trained on simulated pulses of the cell {cell.name}. {cell.description}".strip()
    tests = len(data.test.spread)
    return StringSource(data, tests, cell.name, cell.capacity_ah, conditions.temp_c, (low_v, high_v), credit)


def logged_pulses(
    records: Sequence[Record],
    start_socs: Sequence[float | None],
    cell: Cell | None,
    capacity_ah: float | None,
    rest_s: float,
) -> tuple[list[LoggedPulse], Floats, list[str]]:
    """The pulses, the SoC of each, and notes on those left out."""
    pulses, socs, notes = [], [], []
    for record, start_soc in zip(records, start_socs, strict=True):
        found = list(find_pulses(record, rest_s))
        notes += [each for each in found if isinstance(each, str)] if found else [f"{record.name}: has no pulse."]
        for pulse in (each for each in found if isinstance(each, LoggedPulse)):
            pulses.append(pulse)
            socs.append(_soc(pulse, record.name, start_soc, cell, capacity_ah))
    if len(notes) > MAX_NOTES:
        notes[MAX_NOTES:] = [f"And {len(notes) - MAX_NOTES} more notes like these."]
    if len(pulses) < MIN_PULSES:
        wanted = f"at least {MIN_PULSES} are needed. A pulse is a rest, 60 s of charge and 60 s of discharge."
        raise InputError("\n".join([f"The logs hold {len(pulses)} pulses, and {wanted}", *notes]))
    return pulses, np.array(socs), notes


def _soc(pulse: LoggedPulse, log: str, start_soc: float | None, cell: Cell | None, capacity_ah: float | None) -> float:
    if start_soc is None:
        if cell is None:
            raise InputError(f"{log}: its SoC is unknown. Give --start-soc, or --cell to read it from the voltage.")
        return float(np.interp(pulse.voltage_v[0], np.maximum.accumulate(cell.ocv.voltage_v), cell.ocv.soc))
    if not (capacity_ah := capacity_ah or (cell.capacity_ah if cell else None)):
        raise InputError("--start-soc needs --capacity-ah or --cell, to turn charge into SoC.")
    if not -0.05 <= (soc := start_soc - pulse.discharged_ah / capacity_ah) <= 1.05:
        raise InputError(f"{log}: SoC comes to {soc:.2f} at {pulse.time_s:.0f} s. Check --start-soc and --capacity-ah.")
    return soc


def from_pulses(
    rng: np.random.Generator, pulses: list[LoggedPulse], soc: Floats, designs: list[StringDesign], each: int
) -> StringSource:
    """The pulses are split before strings are made, so that no test string has a pulse that was trained on."""
    currents_a, temps_c = np.array([(pulse.current_a, pulse.temp_c) for pulse in pulses]).T
    current_a = float(np.median(currents_a))
    if np.abs(currents_a / current_a - 1).max() > CURRENT_TOLERANCE:
        found = f"from {currents_a.min():.3g} to {currents_a.max():.3g} A"
        raise InputError(f"The pulses range {found}, but cells in a string share one current. Give logs of one size.")
    voltage_v = np.array([pulse.voltage_v for pulse in pulses])
    subsets = np.split(rng.permutation(len(soc)), np.round(np.cumsum(SPLIT_FRACTIONS[:2]) * len(soc)).astype(int))
    pools = [Pool(soc[rows], voltage_v[rows]) for rows in subsets]
    # If no design is possible, keep the widest so that it raises the explanatory error.
    possible = [design for design in designs if all(len(pool.references(design)) for pool in pools)] or designs[-1:]
    data = Split._make(
        joined(pool.strings(rng, design, max(round(each * fraction), 2)) for design in possible)
        for pool, fraction in zip(pools, SPLIT_FRACTIONS, strict=True)
    )
    whole = Pool(soc, voltage_v)
    notes = [f"The logs hold {len(pulses)} pulses of {current_a:.3g} A, at SoC {soc.min():.2f} to {soc.max():.2f}."]
    if left_out := sorted({design.severity for design in designs} - {design.severity for design in possible}):
        notes.append(f"They lie too far apart for the severities {', '.join(map(str, left_out))}, which are left out.")
    temp_c = float(temps_c.min() - TEMP_MARGIN_K), float(temps_c.max() + TEMP_MARGIN_K)
    one_pool = split(rng, joined(whole.strings(rng, design, each) for design in possible))
    low_v, high_v = np.quantile(data.training.voltage_v[:, 0], [EDGE_FRACTION, 1 - EDGE_FRACTION]).round(4).tolist()
    if not 0 < low_v <= high_v <= MAX_CELL_VOLTS:
        raise InputError(f"The voltage at rest is {low_v:g} to {high_v:g} V. Give the logs of single cells.")
    credit = "Trained on logged pulses."
    return StringSource(data, len(subsets[-1]), None, current_a, temp_c, (low_v, high_v), credit, notes, one_pool)
