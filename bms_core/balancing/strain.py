"""How much current each cell can bear in a narrow row, one whose cells carry more than in the home layout."""

from numpy import float32

from bms_core.arithmetic import ONE, ZERO, clamp
from bms_core.balancing.layouts import CellSnapshot, Snapshot
from bms_core.config import Config
from bms_core.estimation import cell_model
from bms_core.measurements import Measurements
from bms_core.protocol.messages import Fault

FLOOR_FRACTION = 0.3  # of the range between the voltage trips: a load's cut-off is taken to be below it
MAX_ABOVE_MEAN_K = 1.5
MAX_EXTRA_C_RATE = 0.6
MAX_CREST = 3.0  # brief peaks make little heat, so they may be larger by up to this factor
MIN_PEAK_C_RATE = 0.05  # until the load has been this large, it is unknown
DERATING_MDEGC = 5000
NOTHING_A = float32(-1)


def is_near_temp_limit(config: Config, measured: Measurements) -> bool:
    """Whether it is too cold to join cells again, or so hot that a narrow row would derate the charge."""
    cold, hot = config.protection.limits[Fault.CHARGE_UNDER_TEMP], config.protection.limits[Fault.CHARGE_OVER_TEMP]
    is_cold = cold.enabled and -measured.coldest_mdegc > cold.warn
    return is_cold or (hot.enabled and measured.hottest_mdegc > hot.warn - DERATING_MDEGC)


def _floor_v(config: Config) -> float32:
    min_uv = -config.protection.limits[Fault.UNDER_VOLTAGE].trip
    range_uv = float32(config.protection.limits[Fault.OVER_VOLTAGE].trip - min_uv)
    return (float32(min_uv) + FLOOR_FRACTION * range_uv) * 1e-6


def _bearable_a(config: Config, cell: CellSnapshot, even_a: float32, crest: float32, max_inrush_a: float32) -> float32:
    """The least of three currents: by the cell's sag, by its heat, and by the inrush when it is joined again."""
    by_sag_a = (cell_model.ocv(config.cell, cell.soc, cell.temp_c).voltage_v - _floor_v(config)) / cell.steady_ohm
    by_heat_a = even_a + MAX_EXTRA_C_RATE * crest * cell.capacity_ah
    inrush_per_a = clamp(cell.steady_ohm * cell.instant_siemens - 1.0, 0.01, 1e6)
    return min(by_sag_a, by_heat_a, even_a + max_inrush_a / inrush_per_a)


def _is_falling_behind(snapshot: Snapshot, k: int, is_charging: bool) -> bool:
    """Whether the load has taken a cell so far from both neighbours that it could soon be joined with neither."""
    cells = snapshot.cells
    before_v = cells[k - 1 if k > 0 else 1].source_v - cells[k].source_v
    after_v = cells[k + 1 if k + 1 < len(cells) else k - 1].source_v - cells[k].source_v
    gap_v = min(-before_v, -after_v) if is_charging else min(before_v, after_v)
    return bool(gap_v * cells[k].instant_siemens > snapshot.max_inrush_a)


def assess(config: Config, snapshot: Snapshot, measured: Measurements, peak_a: float32, mean_a: float32) -> Snapshot:
    """Completes a snapshot. `peak_a` is the recent peak of the sum of the cells' currents, and `mean_a` its mean."""
    count, mean_c = float32(config.rows), ZERO
    for cell in snapshot.cells:
        mean_c += cell.temp_c / count
    even_a, is_charging = peak_a / count, measured.current_ma < -config.protection.charging_ma
    crest = clamp(peak_a / mean_a, 1.0, MAX_CREST) if mean_a > 0.0 else ONE
    bears_none = even_a < MIN_PEAK_C_RATE * config.cell.capacity_ah or is_near_temp_limit(config, measured)
    bearable_a = []
    for k, cell in enumerate(snapshot.cells):
        is_spared = (
            bears_none or cell.temp_c - mean_c > MAX_ABOVE_MEAN_K or _is_falling_behind(snapshot, k, is_charging)
        )
        bearable_a.append(NOTHING_A if is_spared else _bearable_a(config, cell, even_a, crest, snapshot.max_inrush_a))
    return snapshot._replace(peak_a=peak_a, bearable_a=bearable_a)
