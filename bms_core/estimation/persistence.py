"""Keeps each row's SoC, capacity and resistance in non-volatile memory, across a reset and a power cut."""

import struct
from dataclasses import dataclass

from numpy import float32

from bms_core import storage
from bms_core.arithmetic import ZERO, clamp, square_root
from bms_core.balancing import ledger
from bms_core.config import Config
from bms_core.estimation import cell_model, coulomb, ekf_state
from bms_core.estimation.cell_model import DYNAMIC_V, Sample
from bms_core.estimation.ekf_state import DRAIN, HYSTERESIS, MIN_DRAIN, MIN_RESISTANCE, RESISTANCE, SOC, Ekf, at
from bms_core.estimation.health import Health
from bms_core.protocol.frame import NVM_BYTES
from bms_core.protocol.messages import groups

# The payload is 32-bit words: the pack's tag, the standard deviations, the mean hysteresis with its own, and an entry
# for each row. An entry and the standard deviations have 12 bits for SoC, 10 for DRAIN and 10 for RESISTANCE.
TAG, ERRORS, HYSTERESIS_WORD, HEAD_WORDS = range(4)
SOC_STEP, DRAIN_STEP, RESISTANCE_STEP = 0.00025, 0.002, 0.005
HYSTERESIS_STEP = 0.001
ERROR_STEP = 0.0005  # of the standard deviations

SAVE_STEP_PPM = 10_000  # of SoC, SoH or uncertainty; so a whole cycle takes about 200 writes
MIN_SAVE_GAP_MS = 10_000
MIN_DUE_STEP_PPM = 250
# Variances of SoC
UNSAVED_VARIANCE = 4e-5  # for the charge that may flow after a write with closed contactors
OFF_VARIANCE = 4e-6  # for the self-discharge while off
SHARED_VARIANCE = 9e-4  # for the differences between rows that share an entry
MISMATCH_V = 0.06  # between the stored SoC's OCV and a resting cell's voltage
MAX_PAST_C_RATE = 0.5  # a load before power-on that may still show in the voltage


@dataclass
class Saved:
    """What the last write held."""

    soc_ppm: int = 0
    soh_ppm: int = 0
    soc_uncertainty_ppm: int = 0
    age_ms: int = 0
    is_due: bool = False  # the contactors have opened since, and the supply may be cut next


def _offset(config: Config) -> int:
    return storage.end(ledger.record(config.rows) if config.capacitor else storage.LATCHES)


def rows_per_entry(config: Config) -> int:
    """Where the memory is too small for all rows, neighbours share an entry."""
    max_entries = ((NVM_BYTES - _offset(config)) // 2 - storage.OVERHEAD_BYTES) // 4 - HEAD_WORDS
    return groups(config.rows, max_entries)


def record(config: Config) -> storage.Record:
    entries = groups(config.rows, rows_per_entry(config))
    return storage.Record(offset=_offset(config), size=4 * (HEAD_WORDS + entries), version=1)


def _tag(config: Config) -> int:
    """Tells the record of a firmware that was built for other cells."""
    return config.rows << 23 | int(config.cell.capacity_ah * 100.0)


def _word(soc_steps: float32, drain_steps: float32, resistance_steps: float32) -> int:
    low, middle = int(clamp(soc_steps + 0.5, 0.0, 4095.0)), int(clamp(drain_steps + 0.5, 0.0, 1023.0))
    return low | middle << 12 | int(clamp(resistance_steps + 0.5, 0.0, 1023.0)) << 22


def _steps(word: int) -> tuple[float32, float32, float32]:
    return float32(word & 0xFFF), float32(word >> 12 & 0x3FF), float32(word >> 22)


def _max_error(rows: list[Ekf], state: int, more_variance: float = 0.0) -> float32:
    return square_root(max(row.covariance[at(row, state, state)] for row in rows) + more_variance)


def _save(config: Config, rows: list[Ekf], is_open: bool, nvm: bytearray) -> None:
    soc_error = _max_error(rows, SOC, 0.0 if is_open else UNSAVED_VARIANCE)
    errors = (error / ERROR_STEP for error in (soc_error, _max_error(rows, DRAIN), _max_error(rows, RESISTANCE)))
    hysteresis = sum((row.states[HYSTERESIS] for row in rows), ZERO) / float32(config.rows)
    hysteresis_word = _word((hysteresis + 1.0) / HYSTERESIS_STEP, _max_error(rows, HYSTERESIS) / HYSTERESIS_STEP, ZERO)
    words = [_tag(config), _word(*errors), hysteresis_word]
    for first in range(0, config.rows, rows_per_entry(config)):
        soc = drain = resistance = count = ZERO
        for row in rows[first : first + rows_per_entry(config)]:
            soc += row.soc
            drain += row.states[DRAIN] - MIN_DRAIN
            resistance += row.states[RESISTANCE] - MIN_RESISTANCE
            count += 1.0
        words.append(
            _word(soc / (count * SOC_STEP), drain / (count * DRAIN_STEP), resistance / (count * RESISTANCE_STEP))
        )
    storage.write(record(config), nvm, struct.pack(f"<{len(words)}I", *words))


def tick(saved: Saved, has_opened: bool, elapsed_ms: int) -> None:
    saved.age_ms = min(saved.age_ms + elapsed_ms, MIN_SAVE_GAP_MS)
    saved.is_due |= has_opened


def save_if_changed(
    saved: Saved, config: Config, rows: list[Ekf], health: Health, is_open: bool, nvm: bytearray
) -> None:
    change_ppm = max(abs(health.soc_ppm - saved.soc_ppm), abs(health.soh_ppm - saved.soh_ppm))
    change_ppm = max(change_ppm, abs(health.soc_uncertainty_ppm - saved.soc_uncertainty_ppm))
    is_due, saved.is_due = saved.is_due, False
    if change_ppm >= MIN_DUE_STEP_PPM if is_due else (saved.age_ms >= MIN_SAVE_GAP_MS and change_ppm >= SAVE_STEP_PPM):
        _save(config, rows, is_open, nvm)
        saved.soc_ppm, saved.soh_ppm = health.soc_ppm, health.soh_ppm
        saved.soc_uncertainty_ppm, saved.age_ms = health.soc_uncertainty_ppm, 0


def load(config: Config, nvm: bytearray) -> list[int] | None:
    """The words of the record, if it is this pack's."""
    words = [word for (word,) in struct.iter_unpack("<I", storage.read(record(config), nvm) or bytes(4))]
    return words if words[TAG] == _tag(config) else None


def restore(row: Ekf, config: Config, words: list[int], index: int, sample: Sample, typical: cell_model.Point) -> None:
    """The stored SoC is dropped if the voltage contradicts it, as it does after a charge while the BMS was off."""
    cell, priors = config.cell, config.estimation.priors
    soc_error, drain_error, resistance_error = (steps * ERROR_STEP for steps in _steps(words[ERRORS]))
    soc_steps, drain_steps, resistance_steps = _steps(words[HEAD_WORDS + index // rows_per_entry(config)])
    is_own = rows_per_entry(config) == 1  # a shared entry is only a first guess
    if priors.capacity_error > 0.0:
        row.states[DRAIN] = clamp(drain_steps * DRAIN_STEP + MIN_DRAIN, MIN_DRAIN, ekf_state.MAX_DRAIN)
    if priors.resistance_error > 0.0:
        resistance = resistance_steps * RESISTANCE_STEP + MIN_RESISTANCE
        row.states[RESISTANCE] = clamp(resistance, MIN_RESISTANCE, ekf_state.MAX_RESISTANCE)
    if is_own:
        row.covariance[at(row, DRAIN, DRAIN)] = drain_error * drain_error
        row.covariance[at(row, DRAIN, RESISTANCE)] = ZERO
        row.covariance[at(row, RESISTANCE, RESISTANCE)] = resistance_error * resistance_error

    soc, dc_ohm = soc_steps * SOC_STEP, ekf_state.resistance_factor(row) * cell_model.resistance_ohm(typical)
    margin_v = MISMATCH_V + typical[DYNAMIC_V] + dc_ohm * (abs(sample.current_a) + MAX_PAST_C_RATE * cell.capacity_ah)
    if not sample.trusted or abs(cell_model.ocv(cell, soc, sample.temp_c).voltage_v - sample.voltage_v) <= margin_v:
        row.count = coulomb.Count(soc)
        row.covariance[at(row, SOC, SOC)] = soc_error * soc_error + (OFF_VARIANCE if is_own else SHARED_VARIANCE)
        hysteresis_steps, error_steps, _ = _steps(words[HYSTERESIS_WORD])
        hysteresis_error = error_steps * HYSTERESIS_STEP
        row.states[HYSTERESIS] = hysteresis_steps * HYSTERESIS_STEP - 1.0
        row.covariance[at(row, HYSTERESIS, HYSTERESIS)] = hysteresis_error * hysteresis_error
    ekf_state.conclude(row, sample.temp_c)
