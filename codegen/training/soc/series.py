"""Measured, simulated and augmented data, at one sample a second."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter, savgol_filter

from plant.cell.definition import Cell
from plant.files.errors import InputError
from plant.fitting.open_loop import model_voltage_v, open_circuit_v
from plant.fitting.record import Record
from plant.logs.log import SECONDS_PER_HOUR, Floats

MAX_LOG_S = 2_000_000  # every second of it is held, in many copies
C_RATES = (0.1, 0.2, 0.5, 1.0, 1.5, 2.0)
LOAD_FACTOR = (0.7, 1.5)
ADDED_C_RATE = (0.0, 0.6)
CHARGE_C_RATES = (0.1, 0.2, 0.35, 0.5, 0.7, 1.0, 1.0, 1.5)
CHARGE_DEPTH = (0.3, 1.0)  # how much of a drive comes before its charge
END_OF_CHARGE_C_RATE = 0.02
MIN_CHARGE_C = 0.0  # no charger runs below freezing
MIN_TAPER_S = 120.0
KNEE_SOC = 0.25  # below this, a fit to discharges has resistances that a charge does not meet
REST_S = 600
MAX_PAUSE_S = 3000
WARMING_ROUNDS = 2
OFFSET_V = 0.004  # the standard deviation of an augmented copy's voltage about the original
OFFSET_MEMORY_S = 1000.0
OFFSET_K = 2.0  # else a network would tell the few test runs apart by their exact temperature
SMOOTHING_S = 201


@dataclass(frozen=True)
class Series:
    name: str
    voltage_v: Floats
    current_a: Floats
    temp_c: Floats
    soc: Floats  # the label; never an input
    is_simulated: bool = False
    is_charge: bool = False


def measured(record: Record, soc: Floats) -> list[Series]:
    """The record without its opening rest, in pieces where charge moved while nothing was logged."""
    if (span_s := np.ptp(record.time_s)) > MAX_LOG_S:
        raise InputError(
            f"{record.name}: spans {span_s:,.0f} s, and the limit for training is {MAX_LOG_S:,} s. "
            "Split it where logging pauses, or check its unit of time with `bmsloop inspect`."
        )
    usable = record.known > 0
    usable[: record.first_active_row] = False
    edges = np.flatnonzero(np.diff(usable, prepend=False, append=False))
    pieces = []
    for start, end in zip(edges[::2], edges[1::2], strict=True):
        time_s = record.time_s[start:end]
        seconds = np.arange(time_s[0], time_s[-1] + 1e-6)
        rows = start + np.searchsorted(time_s, seconds - 1e-6).clip(max=len(time_s) - 1)
        labels = np.interp(seconds, time_s, soc[start:end])
        pieces.append(Series(record.name, record.voltage_v[rows], record.current_a[rows], record.temp_c[rows], labels))
    return pieces


def simulated(
    cell: Cell, real: Sequence[Series], rng: np.random.Generator, pauses: bool = False, charges: bool = False
) -> list[Series]:
    """Steady discharges, drives and charges of the cell's model, rescaled to the end voltages of the real cell."""
    cut_off_v = min(each.voltage_v.min() for each in real)
    runs = []
    for c_rate in C_RATES:
        steady_a = np.full(int(SECONDS_PER_HOUR / c_rate), c_rate * cell.capacity_ah)
        runs.append(_discharge(cell, steady_a, real[int(rng.integers(len(real)))].temp_c.min(), cut_off_v))
    for drive in (real[index % len(real)] for index in range(max(len(real), len(C_RATES)))):
        # A measured load, shifted in time and made heavier than in any test.
        load_a = np.roll(drive.current_a, rng.integers(len(drive.current_a))) * rng.uniform(*LOAD_FACTOR)
        load_a += rng.uniform(*ADDED_C_RATE) * cell.capacity_ah
        if pauses:  # a network with a long memory must also see long rests
            load_a = np.insert(load_a, rng.integers(len(load_a) // 3 + 1), np.zeros(rng.integers(MAX_PAUSE_S)))
            load_a = np.append(np.zeros(rng.integers(MAX_PAUSE_S)), load_a)
        runs.append(_discharge(cell, np.tile(load_a, 2), drive.temp_c.min(), cut_off_v))
    lowest_v, full_v = min(run.voltage_v.min() for run in runs), runs[0].voltage_v[0]
    rested_full_v = [
        each.voltage_v[0] for each in real if each.soc[0] > 0.995 and abs(each.current_a[0]) < 0.05 * cell.capacity_ah
    ]
    charged_v = float(np.median(rested_full_v)) if rested_full_v else full_v
    if lowest_v > cut_off_v + 0.05:  # the model was empty first, so its lowest voltage is no cut-off
        cut_off_v = lowest_v
    gain = (charged_v - cut_off_v) / (full_v - lowest_v)
    runs += _charges(cell, real, rng) if charges else []
    return [replace(run, voltage_v=cut_off_v + gain * (run.voltage_v - lowest_v)) for run in runs]


def _charges(cell: Cell, real: Sequence[Series], rng: np.random.Generator) -> list[Series]:
    """Each follows a part of a drive, and is followed by a rest and more of that drive."""
    cut_off_v, full_v = min(each.voltage_v.min() for each in real), max(each.voltage_v.max() for each in real)
    full_v = min(max(full_v, cell.ocv.voltage_v[-1]), cell.voltage_max_v)
    runs = []
    for number in range(max(len(real), len(CHARGE_C_RATES))):
        drive = real[int(rng.integers(len(real)))]
        ambient_c = max(drive.temp_c.min(), MIN_CHARGE_C)
        load_a = np.resize(np.roll(drive.current_a, rng.integers(len(drive.current_a))), 2 * int(SECONDS_PER_HOUR))
        load_a = load_a - load_a.mean() + rng.uniform(0.5, 1.0) * cell.capacity_ah  # also if the log is of a charge
        before_a = _discharge(cell, load_a, ambient_c, cut_off_v).current_a[:-REST_S]
        depth = 1.0 if number % 2 else rng.uniform(*CHARGE_DEPTH)
        before_a = np.append(before_a[: int(depth * len(before_a)) + 1], np.zeros(rng.integers(MAX_PAUSE_S)))
        charge_a = CHARGE_C_RATES[number % len(CHARGE_C_RATES)] * cell.capacity_ah
        charged_a = _with_charge(cell, before_a, charge_a, ambient_c, full_v)
        run = _simulate(
            cell, np.r_[charged_a, np.zeros(rng.integers(MAX_PAUSE_S)), load_a[:REST_S]], ambient_c, len(before_a)
        )
        first = max(len(before_a) - MAX_PAUSE_S, 0)  # other runs have drives enough
        voltage_v = run.voltage_v[first:].clip(cut_off_v, full_v)
        runs.append(Series(run.name, voltage_v, run.current_a[first:], run.temp_c[first:], run.soc[first:], True, True))
    return runs


def augmented(series: Series, rng: np.random.Generator) -> Series:
    """The same current, and a voltage that drifts about the original as another cell's might."""
    kept = np.exp(-1 / OFFSET_MEMORY_S)
    reach_v = OFFSET_V * np.sqrt(3 * (1 - kept**2)) * series.voltage_v / series.voltage_v.mean()
    nudges_v = rng.uniform(-reach_v, reach_v)
    nudges_v[0] = rng.normal(0, OFFSET_V)
    offset_v = savgol_filter(lfilter([1], [1, -kept], nudges_v), SMOOTHING_S, 2, mode="nearest")
    return replace(series, voltage_v=series.voltage_v + offset_v, temp_c=series.temp_c + rng.normal(0, OFFSET_K))


def _discharge(cell: Cell, load_a: Floats, ambient_c: float, cut_off_v: float) -> Series:
    """From full to the cut-off, and then at rest."""
    whole = _simulate(cell, np.append(0, load_a), ambient_c)
    spent = np.append((whole.voltage_v < cut_off_v) | (whole.soc < 0), True)
    run = _simulate(cell, np.append(whole.current_a[: np.argmax(spent) + 1], np.zeros(REST_S)), ambient_c)
    return replace(run, voltage_v=np.maximum(run.voltage_v, cut_off_v))


def _with_charge(cell: Cell, before_a: Floats, charge_a: float, ambient_c: float, full_v: float) -> Floats:
    """Constant current up to `full_v`. Then the current decays as at constant voltage, until the cell is full."""
    steady_a = np.full(int(SECONDS_PER_HOUR * cell.capacity_ah / charge_a), -charge_a)
    whole, first = _simulate(cell, np.append(before_a, steady_a), ambient_c, len(before_a)), len(before_a)
    end = first + int(np.argmax(np.append((whole.voltage_v >= full_v) | (whole.soc >= 1), True)[first:]))
    end_a = END_OF_CHARGE_C_RATE * cell.capacity_ah
    taper_s = (1 - whole.soc[end - 1]) * cell.capacity_ah * SECONDS_PER_HOUR / (charge_a - end_a)
    if taper_s < MIN_TAPER_S:
        return whole.current_a[:end]
    return np.append(whole.current_a[:end], -charge_a * np.exp(-np.arange(0, np.log(charge_a / end_a), 1 / taper_s)))


def _simulate(cell: Cell, current_a: Floats, ambient_c: float, charge_start: int | None = None) -> Series:
    ones = np.ones(len(current_a))
    discharged_ah = np.cumsum(current_a) / SECONDS_PER_HOUR
    soc = 1 - discharged_ah / cell.capacity_ah
    table_soc = soc.copy()  # at which the cell's losses are looked up
    if charge_start is not None:
        table_soc[charge_start:] = np.maximum(soc[charge_start:], KNEE_SOC)
    record = Record("", np.cumsum(ones), current_a, ones, ambient_c * ones, discharged_ah, ones)

    def lost_v() -> Floats:
        return open_circuit_v(cell, table_soc, record.temp_c) - model_voltage_v(cell, record, table_soc)

    for _ in range(WARMING_ROUNDS if cell.thermal else 0):  # heat and resistance each depend on the other
        assert cell.thermal
        capacity, conductance = cell.thermal.heat_capacity_j_per_k, cell.thermal.conductance_w_per_k
        rise_k = lfilter([1 / capacity], [1, -np.exp(-conductance / capacity)], current_a * lost_v())
        record = replace(record, temp_c=ambient_c + rise_k)
    voltage_v = open_circuit_v(cell, soc, record.temp_c) - lost_v()
    return Series("simulated", voltage_v, current_a, record.temp_c, soc, is_simulated=True)
