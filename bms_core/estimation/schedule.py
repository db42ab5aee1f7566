"""Runs the estimator on a few rows in each step, so that each row is updated once a period."""

from typing import Any

from numpy import float32

from bms_core.arithmetic import ZERO, clamp
from bms_core.config import Config, Estimator
from bms_core.estimation import anchors, cell_model, coulomb, ekf, ekf_state, health, network, persistence
from bms_core.estimation.cell_model import Sample
from bms_core.measurements import CURRENT_SOURCE, FIRST_VOLTAGE_SOURCE, NEGATIVE, Measurements
from bms_core.protocol.messages import CELL_CURRENTS, CELL_VOLTAGES, ROW_SOC, groups
from bms_core.protocol.outbox import Outbox

MAX_OPEN_MS = 3_600_000
MAX_ZERO_READINGS = 100


class Estimation:
    def __init__(self, rows: int) -> None:
        self.soc = [ZERO] * rows
        self.rows: list[Any] = [None] * rows
        self.networks: list[network.Network] = []
        self.started = False
        self.power_on_ma = self.last_current_ma = 0
        self.zero_ma, self.zero_readings = ZERO, 0  # the mean current reading at power-on, with the contactors open
        self.is_open, self.open_ms = False, 0  # whether no current can flow, and for how long that has been so
        self.health, self.saved = health.Health(), persistence.Saved()
        self.credit = 0
        self.first_due = self.due_count = 0  # the groups that this step has estimated
        # Integers, so that no charge is lost to rounding between updates
        self.waited_ms = [0] * groups(rows, ROW_SOC.width)
        self.passed_ma_ms = [0] * len(self.waited_ms)
        # Behind a switch matrix, each cell has a current of its own
        self.last_cell_ma = [0] * rows
        self.cell_passed_ma_ms = [0] * rows
        self.capacitor_ma_ms = [ZERO] * rows  # charge from each row to the switched capacitor since its last update


def _has_ekf(config: Config) -> bool:
    """The EKF runs beside a network too, as its fallback."""
    return config.estimation.method is not Estimator.COULOMB


def traits(estimation: Estimation, config: Config, row: int) -> cell_model.Traits:
    if not _has_ekf(config):
        return cell_model.Traits()
    state = estimation.rows[row]
    factor = ekf_state.resistance_factor(state)
    return cell_model.Traits(state.drain, factor, factor + ekf_state.rc_excess(state, config))


def _is_circuit_open(config: Config, measured: Measurements) -> bool:
    """Whether no current can flow. A reading too large for an offset shows that the feedback is wrong."""
    has_path = measured.closed & NEGATIVE != 0 and measured.closed != NEGATIVE
    has_path = has_path or measured.top | measured.series | measured.bottom != 0
    max_offset_a = ekf_state.MAX_OFFSET_C_RATE * config.cell.capacity_ah * float32(config.narrowest)
    is_small = float32(abs(measured.current_ma)) * 0.001 <= max_offset_a
    return bool(not has_path and is_small and measured.received[CURRENT_SOURCE])


def _follow_contactors(estimation: Estimation, config: Config, measured: Measurements, elapsed_ms: int) -> None:
    was_open, estimation.is_open = estimation.is_open, _is_circuit_open(config, measured)
    estimation.open_ms = min(estimation.open_ms + elapsed_ms, MAX_OPEN_MS) if was_open and estimation.is_open else 0
    persistence.tick(estimation.saved, estimation.started and estimation.is_open and not was_open, elapsed_ms)


def _sample(
    estimation: Estimation,
    config: Config,
    measured: Measurements,
    row: int,
    bleeding: bool,
    sensor_ma: float32,
    waited_ms: int,
) -> Sample:
    """`sensor_ma` is the mean of the sensor's readings."""
    voltage_uv, limits = measured.voltage_uv[row], config.protection
    voltage_v = float32(voltage_uv) * 1e-6
    bleed_a = voltage_v * config.balancing.bleed_siemens if bleeding else ZERO
    cells = float32(config.widths[row])
    fresh = measured.age_ms[FIRST_VOLTAGE_SOURCE + row // CELL_VOLTAGES.width] == measured.age_ms[CURRENT_SOURCE] == 0
    current_ma = measured.current_ma
    if config.topology:
        current_ma = measured.cell_ma[row]
        fresh &= measured.age_ms[measured.switches_source + 1 + row // CELL_CURRENTS.width] == 0
    fresh &= measured.capacitor_row != row + 1  # the capacitor's current at this instant is not known
    is_open = estimation.is_open and estimation.open_ms >= waited_ms
    mean_ma, current_ma = (ZERO, 0) if is_open else (sensor_ma, current_ma)
    if config.capacitor and waited_ms:
        mean_ma += estimation.capacitor_ma_ms[row] / float32(waited_ms)
    return Sample(
        seconds=float32(waited_ms) * 0.001,
        mean_a=(mean_ma * 0.001 + bleed_a) / cells,
        current_a=(float32(current_ma) * 0.001 + bleed_a) / cells,
        voltage_v=voltage_v,
        temp_c=float32(measured.temp_mdegc[row]) * 0.001,
        power_on_a=float32(estimation.power_on_ma) * 0.001 / cells,
        trusted=fresh and limits.plausible_min_uv <= voltage_uv <= limits.plausible_max_uv,
        is_open=is_open,
        zero_a=sensor_ma * 0.001 / cells,
    )


def _first_guess(config: Config, sample: Sample, r0_ohm: float32) -> float32:
    if config.estimation.initial_soc is not None:
        return config.estimation.initial_soc
    return cell_model.soc_at_rest(config.cell, sample.voltage_v + r0_ohm * sample.current_a, sample.temp_c)


def _start(estimation: Estimation, config: Config, measured: Measurements, nvm: bytearray) -> None:
    typical = cell_model.point(config.cell, float32(0.5), float32(measured.coldest_mdegc) * 0.001)
    stored = persistence.load(config, nvm) if _has_ekf(config) else None
    scale = ekf_state.evidence_scale(config)
    if config.topology:  # each cell has a sensor of its own, of which there is only the latest reading
        estimation.zero_readings = int(estimation.is_open)
    for row in range(config.rows):
        zero_ma = float32(measured.cell_ma[row]) if config.topology else estimation.zero_ma
        sample = _sample(estimation, config, measured, row, False, zero_ma, 0)
        soc = _first_guess(config, sample, typical[cell_model.R0])
        if _has_ekf(config):
            estimation.rows[row] = state = ekf_state.start(config, soc, scale)
            anchors.zero_at_power_on(state, config, sample.zero_a, estimation.zero_readings)
            if stored:
                persistence.restore(state, config, stored, row, sample, typical)
            soc = clamp(state.soc, 0.0, 1.0)
        else:
            estimation.rows[row] = coulomb.start(config, soc)
        estimation.soc[row] = soc
    if config.estimation.network:
        estimation.networks = [network.start(config, soc) for soc in estimation.soc]
    estimation.started = True
    estimation.due_count = len(estimation.waited_ms)


def _update_group(
    estimation: Estimation, config: Config, measured: Measurements, bleeding: list[bool], group: int
) -> None:
    waited_ms = estimation.waited_ms[group]
    mean_ma = float32(estimation.passed_ma_ms[group]) / float32(waited_ms)
    estimation.waited_ms[group] = estimation.passed_ma_ms[group] = 0
    for row in range(group * ROW_SOC.width, min((group + 1) * ROW_SOC.width, config.rows)):
        if config.topology:
            mean_ma = float32(estimation.cell_passed_ma_ms[row]) / float32(waited_ms)
            estimation.cell_passed_ma_ms[row] = 0
        sample = _sample(estimation, config, measured, row, bleeding[row], mean_ma, waited_ms)
        state = estimation.rows[row]
        estimation.capacitor_ma_ms[row] = ZERO
        if _has_ekf(config):
            ekf.update(state, config, sample)
            estimation.soc[row] = clamp(state.soc, 0.0, 1.0)
        else:
            coulomb.update(state, config, sample)
            estimation.soc[row] = clamp(state.count.soc, 0.0, 1.0)
        if config.estimation.network:
            network.update(estimation.networks[row], config, sample, estimation.soc[row])
            estimation.soc[row] = network.published_soc(estimation.networks[row], config)


def _wait_for_start(estimation: Estimation, measured: Measurements) -> None:
    estimation.power_on_ma = max(estimation.power_on_ma, abs(measured.current_ma))
    if estimation.is_open:
        estimation.zero_readings = min(estimation.zero_readings + 1, MAX_ZERO_READINGS)
        estimation.zero_ma += (float32(measured.current_ma) - estimation.zero_ma) / float32(estimation.zero_readings)


def update(
    estimation: Estimation,
    config: Config,
    measured: Measurements,
    bleeding: list[bool],
    nvm: bytearray,
    elapsed_ms: int,
) -> None:
    _follow_contactors(estimation, config, measured, elapsed_ms)
    count = len(estimation.waited_ms)
    estimation.first_due = (estimation.first_due + estimation.due_count) % count
    estimation.due_count = 0
    if estimation.started:
        for group in range(count):
            estimation.waited_ms[group] += elapsed_ms
            # That value applied until this tick
            estimation.passed_ma_ms[group] += estimation.last_current_ma * elapsed_ms
        for row in range(config.rows if config.topology else 0):
            estimation.cell_passed_ma_ms[row] += estimation.last_cell_ma[row] * elapsed_ms
        estimation.credit += elapsed_ms * count
        estimation.due_count = min(estimation.credit // config.estimation.period_ms, count)
        estimation.credit %= config.estimation.period_ms
        for turn in range(estimation.due_count):
            _update_group(estimation, config, measured, bleeding, (estimation.first_due + turn) % count)
    else:
        _wait_for_start(estimation, measured)
        if measured.complete:
            _start(estimation, config, measured, nvm)
    estimation.last_current_ma = measured.current_ma
    estimation.last_cell_ma = list(measured.cell_ma)


def end_period(estimation: Estimation, config: Config, outbox: Outbox, nvm: bytearray) -> None:
    """Publishes and stores what was learned, if this step has estimated the last row."""
    if _has_ekf(config) and estimation.first_due + estimation.due_count >= len(estimation.waited_ms):
        health.publish(estimation.health, config, estimation.rows, outbox)
        persistence.save_if_changed(
            estimation.saved, config, estimation.rows, estimation.health, estimation.is_open, nvm
        )
