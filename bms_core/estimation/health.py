"""Sums up what the rows' filters have learned, and publishes it once a period."""

from dataclasses import dataclass

from numpy import float32

from bms_core.arithmetic import ZERO, clamp, square_root
from bms_core.config import Config
from bms_core.estimation import ekf_state
from bms_core.estimation.ekf_state import SENSOR_OFFSET, SOC, Ekf, at
from bms_core.protocol.messages import HEALTH, ROW_HEALTH, groups
from bms_core.protocol.outbox import Outbox, send


@dataclass
class Health:
    soc_ppm: int = 0  # the mean
    soh_ppm: int = 0  # actual / nominal capacity of the weakest row
    soc_uncertainty_ppm: int = 0  # the largest standard deviation
    next_group: int = 0  # of RowHealth


def _soh_ppm(drain: float32) -> int:
    return int(1e6 / drain)


def _resistance_ppm(factor: float32) -> int:
    return int(factor * 1e6)


def publish(health: Health, config: Config, rows: list[Ekf], outbox: Outbox) -> None:
    max_drain = max_factor = max_variance = soc = offset_c_rate = ZERO
    for width, row in zip(config.widths, rows, strict=True):
        max_drain, max_factor = max(max_drain, row.drain), max(max_factor, ekf_state.resistance_factor(row))
        max_variance = max(max_variance, row.covariance[at(row, SOC, SOC)])
        soc += row.soc
        offset_c_rate += row.states[SENSOR_OFFSET] * float32(width)
    health.soc_ppm = int(clamp(soc / float32(config.rows), 0.0, 1.0) * 1e6)
    health.soh_ppm, health.soc_uncertainty_ppm = _soh_ppm(max_drain), int(square_root(max_variance) * 1e6)
    offset_a = offset_c_rate * config.cell.capacity_ah / float32(config.rows)
    send(
        outbox,
        HEALTH,
        soh_ppm=health.soh_ppm,
        resistance_factor_ppm=_resistance_ppm(max_factor),
        soc_uncertainty_ppm=health.soc_uncertainty_ppm,
        current_offset_ma=int(clamp(offset_a, -1e6, 1e6) * 1000.0),
    )

    group, soh_ppm, resistance_ppm = health.next_group, [0] * ROW_HEALTH.width, [0] * ROW_HEALTH.width
    for k, row in enumerate(rows[group * ROW_HEALTH.width : (group + 1) * ROW_HEALTH.width]):
        soh_ppm[k] = _soh_ppm(row.drain)
        resistance_ppm[k] = _resistance_ppm(ekf_state.resistance_factor(row))
    send(outbox, ROW_HEALTH, group=group, soh_ppm=soh_ppm, resistance_factor_ppm=resistance_ppm)
    health.next_group = (group + 1) % groups(config.rows, ROW_HEALTH.width)
