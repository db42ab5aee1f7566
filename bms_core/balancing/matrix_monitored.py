"""Monitored values for a pack with a switch matrix. The rows are taken from the switch feedback."""

from numpy import float32

from bms_core.arithmetic import clamp
from bms_core.balancing import layouts
from bms_core.balancing.matrix import MatrixState
from bms_core.config import Config
from bms_core.measurements import Measurements
from bms_core.monitored import ABSENT, is_feedback_fresh
from bms_core.protocol.messages import Fault


def _string_is_connected(config: Config, measured: Measurements) -> bool:
    return measured.top == measured.bottom == layouts.links(0, config.rows) ^ measured.series


def _monitor_cell_currents(values: list[int], measured: Measurements, switching: MatrixState) -> None:
    """Unequal cells in parallel carry unequal currents, and charge each other even at rest."""
    charge_ma, discharge_ma = -min(measured.cell_ma), max(measured.cell_ma)
    values[Fault.CHARGE_OVER_CURRENT] = max(values[Fault.CHARGE_OVER_CURRENT], charge_ma)
    values[Fault.DISCHARGE_OVER_CURRENT] = max(values[Fault.DISCHARGE_OVER_CURRENT], discharge_ma)
    values[Fault.SHORT_CIRCUIT] = max(values[Fault.SHORT_CIRCUIT], charge_ma, discharge_ma)
    if switching.charges_cell:
        values[Fault.CHARGE_OVER_TEMP] = measured.hottest_mdegc
        values[Fault.CHARGE_UNDER_TEMP] = -measured.coldest_mdegc


def _drop_uv(config: Config, current_ma: int) -> int:
    assert config.topology
    return int(clamp(float32(current_ma) * config.topology.switch_ohm * 1000.0, -2e7, 2e7))


def _monitor_rows(values: list[int], config: Config, measured: Measurements) -> int:
    """Kirchhoff's laws, along the bottom switches and around each pair of parallel cells. Returns the worst pair's."""
    voltage_uv, pack_ma = measured.voltage_uv, measured.current_ma
    path_uv, bottom_ma, worst_uv, worst_ma = voltage_uv[0], 0, 0, 0
    for k in range(config.rows):
        bottom_ma += measured.cell_ma[k]
        if k + 1 < config.rows and not measured.series >> k & 1:
            path_uv -= _drop_uv(config, bottom_ma)
            loop_uv = voltage_uv[k + 1] - voltage_uv[k] - _drop_uv(config, pack_ma - 2 * bottom_ma)
            worst_uv = max(worst_uv, abs(loop_uv))
            continue
        worst_ma, bottom_ma = max(worst_ma, abs(bottom_ma - pack_ma)), 0
        if k + 1 < config.rows:
            path_uv += voltage_uv[k + 1] - _drop_uv(config, pack_ma)
    values[Fault.PACK_VOLTAGE_MISMATCH] = max(worst_uv, abs(path_uv - measured.pack_uv))
    values[Fault.CELL_CURRENT_MISMATCH] = worst_ma
    return worst_uv


def amend(values: list[int], config: Config, measured: Measurements, switching: MatrixState) -> int:
    """Corrects the monitored values, which were first computed as if every cell were a row.

    Returns the largest difference between the readings of two cells in parallel, in microvolts.
    """
    if not measured.complete:
        return 0
    _monitor_cell_currents(values, measured, switching)
    matches_command = measured.series == switching.series and measured.top == measured.bottom == switching.parallel
    if is_feedback_fresh(config, measured, measured.switches_source, Fault.SWITCH_STUCK):
        values[Fault.SWITCH_STUCK] = not matches_command
    values[Fault.PACK_VOLTAGE_MISMATCH] = ABSENT
    return _monitor_rows(values, config, measured) if _string_is_connected(config, measured) else 0
