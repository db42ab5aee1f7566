"""Passive balancing: bleeds the rows whose voltage is above the lowest."""

from bms_core.config import Config
from bms_core.measurements import Measurements
from bms_core.protocol.messages import BLEED, Fault, groups
from bms_core.protocol.outbox import Outbox, send

ROWS_PER_MASK = 32
SPARE_MS = 24 * 3_600_000


class Passive:
    def __init__(self, rows: int) -> None:
        self.bleeding = [False] * rows
        self.waited_ms = 0
        self.spared_row = self.spared_uv = self.spared_ms = 0  # the row that sank lowest, and for how long that counts


def _bleeding_is_allowed(config: Config, measured: Measurements) -> bool:
    """Not under load, where voltages show resistance more than charge. Not when hot, since the resistors add heat."""
    return (
        abs(measured.current_ma) <= config.balancing.quiet_ma
        and measured.voltage_uv[measured.lowest_row] >= config.balancing.floor_uv
        and measured.hottest_mdegc <= config.protection.limits[Fault.CHARGE_OVER_TEMP].warn
    )


def _find_spared_row(passive: Passive, config: Config, measured: Measurements, elapsed_ms: int) -> None:
    """A small row is the first to be empty and the first to be full. Bleeding it only shortens the next discharge."""
    passive.spared_ms = max(passive.spared_ms - elapsed_ms, 0)
    lowest_uv = measured.voltage_uv[measured.lowest_row]
    is_discharging = measured.current_ma > config.balancing.quiet_ma
    if is_discharging and lowest_uv < (passive.spared_uv if passive.spared_ms else config.balancing.floor_uv):
        passive.spared_row, passive.spared_uv, passive.spared_ms = measured.lowest_row, lowest_uv, SPARE_MS


def update(passive: Passive, config: Config, measured: Measurements, safe: bool, elapsed_ms: int) -> None:
    _find_spared_row(passive, config, measured, elapsed_ms)
    if not (safe and _bleeding_is_allowed(config, measured)):
        passive.bleeding = [False] * config.rows
        passive.waited_ms = 0
        return
    passive.waited_ms += elapsed_ms
    if passive.waited_ms < config.balancing.period_ms:
        return
    passive.waited_ms = 0
    for row in range(config.rows):
        excess_uv = measured.voltage_uv[row] - measured.voltage_uv[measured.lowest_row]
        threshold_uv = config.balancing.stop_uv if passive.bleeding[row] else config.balancing.start_uv
        is_spared = passive.spared_ms > 0 and row == passive.spared_row
        passive.bleeding[row] = excess_uv > threshold_uv and not is_spared


def publish(passive: Passive, is_suspect: bool, outbox: Outbox) -> None:
    for group in range(groups(len(passive.bleeding), ROWS_PER_MASK)):
        rows = passive.bleeding[group * ROWS_PER_MASK : (group + 1) * ROWS_PER_MASK]
        mask = sum(on << bit for bit, on in enumerate(rows))
        send(outbox, BLEED, group=group, voltage_suspect=is_suspect, mask=mask)
