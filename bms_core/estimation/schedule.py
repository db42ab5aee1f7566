"""Runs the estimator on a few rows in each step, so that each row is updated once a period."""

import copy
from typing import Any

from numpy import float32

from bms_core.arithmetic import ZERO, clamp
from bms_core.config import Config, Estimator
from bms_core.estimation import cell_model, coulomb, ekf, joint_ekf, network
from bms_core.estimation.cell_model import Sample
from bms_core.measurements import CURRENT_SOURCE, FIRST_VOLTAGE_SOURCE, Measurements
from bms_core.protocol.messages import CELL_CURRENTS, CELL_VOLTAGES, ROW_SOC, groups

# The EKF runs beside a network too, as its fallback.
METHODS: dict[Estimator, Any] = dict.fromkeys(Estimator, ekf) | {Estimator.COULOMB: coulomb}


class Estimation:
    def __init__(self, rows: int) -> None:
        self.soc = [ZERO] * rows
        self.rows: list[Any] = [None] * rows
        self.networks: list[network.Network] = []
        self.started = False
        self.power_on_ma = self.last_current_ma = 0
        self.credit = 0
        self.first_due = self.due_count = 0  # the groups that this step has estimated
        # Integers, so that no charge is lost to rounding between updates
        self.waited_ms = [0] * groups(rows, ROW_SOC.width)
        self.passed_ma_ms = [0] * len(self.waited_ms)
        # Behind a switch matrix, each cell has a current of its own
        self.last_cell_ma = [0] * rows
        self.cell_passed_ma_ms = [0] * rows
        self.capacitor_ma_ms = [ZERO] * rows  # charge from each row to the switched capacitor since its last update


def _method(config: Config) -> Any:
    return joint_ekf if config.estimation.learning else METHODS[config.estimation.method]


def traits(estimation: Estimation, config: Config, row: int) -> cell_model.Traits:
    return joint_ekf.traits(estimation.rows[row]) if config.estimation.learning else cell_model.Traits()


def _sample(
    estimation: Estimation,
    config: Config,
    measured: Measurements,
    row: int,
    bleeding: bool,
    mean_ma: float32,
    seconds: float32,
) -> Sample:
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
    return Sample(
        seconds=seconds,
        mean_a=(mean_ma * 0.001 + bleed_a) / cells,
        current_a=(float32(current_ma) * 0.001 + bleed_a) / cells,
        voltage_v=voltage_v,
        temp_c=float32(measured.temp_mdegc[row]) * 0.001,
        power_on_a=float32(estimation.power_on_ma) * 0.001 / cells,
        trusted=fresh and limits.plausible_min_uv <= voltage_uv <= limits.plausible_max_uv,
    )


def _first_guess(config: Config, sample: Sample, r0_ohm: float32) -> float32:
    if config.estimation.initial_soc is not None:
        return config.estimation.initial_soc
    return cell_model.soc_at_rest(config.cell, sample.voltage_v + r0_ohm * sample.current_a, sample.temp_c)


def _start(estimation: Estimation, config: Config, measured: Measurements) -> None:
    fresh = _method(config).start(config, ZERO)  # all rows start equal, except for SoC
    typical = cell_model.point(config.cell, float32(0.5), float32(measured.coldest_mdegc) * 0.001)
    r0_ohm = typical[cell_model.R0]
    for row in range(config.rows):
        estimation.soc[row] = _first_guess(
            config, _sample(estimation, config, measured, row, False, ZERO, ZERO), r0_ohm
        )
        estimation.rows[row] = copy.deepcopy(fresh)
        estimation.rows[row].count.soc = estimation.soc[row]
    if config.estimation.network:
        estimation.networks = [network.start(config, soc) for soc in estimation.soc]
    estimation.started = True
    estimation.due_count = len(estimation.waited_ms)


def _update_group(
    estimation: Estimation, config: Config, measured: Measurements, bleeding: list[bool], group: int
) -> None:
    waited_ms = float32(estimation.waited_ms[group])
    mean_ma = float32(estimation.passed_ma_ms[group]) / waited_ms
    estimation.waited_ms[group] = estimation.passed_ma_ms[group] = 0
    for row in range(group * ROW_SOC.width, min((group + 1) * ROW_SOC.width, config.rows)):
        if config.topology:
            mean_ma = float32(estimation.cell_passed_ma_ms[row]) / waited_ms
            estimation.cell_passed_ma_ms[row] = 0
        row_ma = mean_ma
        if config.capacitor:
            row_ma += estimation.capacitor_ma_ms[row] / waited_ms
            estimation.capacitor_ma_ms[row] = ZERO
        sample = _sample(estimation, config, measured, row, bleeding[row], row_ma, waited_ms * 0.001)
        _method(config).update(estimation.rows[row], config, sample)
        estimation.soc[row] = clamp(estimation.rows[row].count.soc, 0.0, 1.0)
        if config.estimation.network:
            network.update(estimation.networks[row], config, sample, estimation.soc[row])
            estimation.soc[row] = network.published_soc(estimation.networks[row], config)


def update(
    estimation: Estimation, config: Config, measured: Measurements, bleeding: list[bool], elapsed_ms: int
) -> None:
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
        estimation.power_on_ma = max(estimation.power_on_ma, abs(measured.current_ma))
        if measured.complete:
            _start(estimation, config, measured)
    estimation.last_current_ma = measured.current_ma
    estimation.last_cell_ma = list(measured.cell_ma)
