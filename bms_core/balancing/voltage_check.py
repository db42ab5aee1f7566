"""Finds a cell voltage reading that is wrong by less than protection can see. A balancer would act on that error."""

from dataclasses import dataclass, field

from numpy import float32

from bms_core.arithmetic import ZERO, clamp
from bms_core.config import Config
from bms_core.measurements import Measurements
from bms_core.protection import Debounce, debounce

FILTER_MS = 10_000
HOLD_MS = 30_000
MAX_ERROR_UV = 20_000.0
PACK_GAIN_ERROR = 0.0025


@dataclass
class VoltageCheck:
    is_suspect: bool = False
    age_ms: int = 0  # since power-on, up to FILTER_MS
    error_uv: float32 = ZERO  # the rows' sum minus the pack's reading, filtered
    usual_uv: float32 = ZERO  # the part of it that comes from the pack's sensor
    tolerance_uv: float32 = ZERO
    timer: Debounce = field(default_factory=Debounce)


def _learn_usual_error(check: VoltageCheck, config: Config, measured: Measurements) -> None:
    """An error at power-on is put down to the pack's sensor, unless it is large and one row stands out by as much."""
    row_uv = measured.voltage_uv[measured.highest_row if check.error_uv > 0.0 else measured.lowest_row]
    apart_uv = float32(row_uv) - float32(measured.rows_sum_uv - row_uv) / float32(max(config.rows - 1, 1))
    if abs(apart_uv - check.error_uv) < 0.5 * abs(apart_uv):
        check.tolerance_uv = float32(measured.pack_uv) * PACK_GAIN_ERROR
    else:
        check.usual_uv, check.tolerance_uv = check.error_uv, 0.5 * abs(check.error_uv)  # it varies with the voltage


def compare_with_pack(check: VoltageCheck, config: Config, measured: Measurements, elapsed_ms: int) -> None:
    if not measured.complete or elapsed_ms == 0:
        return
    busbars_uv = float32(measured.current_ma) * config.protection.busbars_ohm * 1000.0
    was_learning, check.age_ms = check.age_ms < FILTER_MS, min(check.age_ms + elapsed_ms, FILTER_MS)
    fraction = clamp(float32(elapsed_ms) / float32(check.age_ms), 0.0, 1.0)
    check.error_uv += fraction * (float32(measured.rows_sum_uv - measured.pack_uv) - busbars_uv - check.error_uv)
    if check.age_ms < FILTER_MS:
        return
    if was_learning:
        _learn_usual_error(check, config, measured)
    allowed_uv = MAX_ERROR_UV + check.tolerance_uv + 0.5 * abs(busbars_uv)
    is_off = bool(abs(check.error_uv - check.usual_uv) > allowed_uv)
    check.is_suspect = debounce(check.timer, is_off, elapsed_ms, HOLD_MS)


def compare_in_parallel(
    check: VoltageCheck, config: Config, measured: Measurements, error_uv: int, elapsed_ms: int
) -> None:
    """Behind a switch matrix. `error_uv` is the largest difference between two cells of one row."""
    assert config.topology
    switch_uv = float32(abs(measured.current_ma)) * config.topology.switch_ohm * 1000.0
    check.is_suspect = debounce(check.timer, bool(float32(error_uv) > MAX_ERROR_UV + switch_uv), elapsed_ms, HOLD_MS)
