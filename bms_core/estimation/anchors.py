"""What is known whatever the cell model says: open contactors pass no current, and a quiet cell shows its OCV."""

from numpy import float32

from bms_core.arithmetic import ONE, ZERO, clamp
from bms_core.config import Config
from bms_core.estimation import cell_model, ekf_state
from bms_core.estimation.cell_model import DYNAMIC_V, INSTANT_V, R0, Point, Sample
from bms_core.estimation.ekf_state import FIRST_RC, SENSOR_OFFSET, SOC, Ekf, at

ZERO_VARIANCE_S = 4e-6  # of the current reading as a C-rate, in a mean over one second
READING_VARIANCE = 1e-5  # of a single reading
QUIET_C_RATE = 0.085  # chargers stop at about C/20
QUIET_S = 60.0
CHARGING_C_RATE = 0.005
NEAR_FULL_V = 0.01  # below the OCV of a full cell
OCV_MARGIN_V = 0.03  # for the errors of the sensor and of the OCV table
BOUND_VARIANCE_S = 0.0135  # of SoC; 1.5 points in a mean over QUIET_S
MAX_SIGMAS = 3.0  # a larger gap shows that the filter was too sure of its SoC


def zero_at_power_on(row: Ekf, config: Config, zero_a: float32, readings: int) -> None:
    """Takes the mean of the readings before the contactors first closed. No other state depends on the offset yet."""
    variance = row.covariance[at(row, SENSOR_OFFSET, SENSOR_OFFSET)]
    gain = variance * float32(readings) / (variance * float32(readings) + READING_VARIANCE)
    row.states[SENSOR_OFFSET] = row.zero_c_rate = gain * zero_a / config.cell.capacity_ah
    row.covariance[at(row, SENSOR_OFFSET, SENSOR_OFFSET)] = variance * (1.0 - gain)


def without_offset(row: Ekf, config: Config, sample: Sample) -> Sample:
    """Measures the current sensor's offset while the contactors are open, and subtracts it while they are closed."""
    capacity_ah = config.cell.capacity_ah
    if sample.is_open:
        innovation = sample.zero_a / capacity_ah - row.states[SENSOR_OFFSET]
        ekf_state.measure(row, SENSOR_OFFSET, innovation, ZERO_VARIANCE_S / sample.seconds)
        row.zero_c_rate = row.states[SENSOR_OFFSET]
        return sample
    offset_a = row.states[SENSOR_OFFSET] * capacity_ah
    return sample._replace(mean_a=sample.mean_a - offset_a, current_a=sample.current_a - offset_a)


def _ocv_range(row: Ekf, config: Config, sample: Sample, point: Point) -> tuple[float32, float32]:
    """The OCV that the voltage shows, and by how much that may be wrong."""
    cell, factor = config.cell, ekf_state.resistance_factor(row)
    is_charging = sample.current_a < -CHARGING_C_RATE * cell.capacity_ah
    if is_charging and sample.voltage_v >= cell_model.ocv(cell, ONE, sample.temp_c).voltage_v - NEAR_FULL_V:
        # The end of a constant-voltage charge
        return sample.voltage_v + factor * cell_model.resistance_ohm(point) * sample.current_a, ZERO
    loss_v, margin_v = point[R0] * sample.current_a, OCV_MARGIN_V + point[DYNAMIC_V] + point[INSTANT_V]
    for rc_v in row.states[FIRST_RC : FIRST_RC + cell.pairs]:
        loss_v += rc_v
        margin_v += abs(rc_v)
    return sample.voltage_v + factor * loss_v, margin_v


def bound_soc(row: Ekf, config: Config, sample: Sample, point: Point) -> None:
    """After a minute of small currents, draws SoC into the range that the voltage allows.

    The filter alone can miss that: it may be too sure of its SoC, or on a flat part of the OCV when the cell is not.
    """
    cell, quiet_a = config.cell, QUIET_C_RATE * config.cell.capacity_ah
    is_quiet = abs(sample.mean_a) <= quiet_a and abs(sample.current_a) <= quiet_a
    row.quiet_s = min(row.quiet_s + sample.seconds, float32(QUIET_S)) if is_quiet else ZERO
    if row.quiet_s < QUIET_S or not sample.trusted:
        return
    ocv_v, margin_v = _ocv_range(row, config, sample, point)
    expected_v = cell_model.ocv(cell, row.count.soc, sample.temp_c).voltage_v
    allowed_v = clamp(expected_v, float(ocv_v - margin_v), float(ocv_v + margin_v))
    if allowed_v != expected_v:
        gap = cell_model.soc_at_rest(cell, allowed_v, sample.temp_c) - row.count.soc
        min_error = gap / MAX_SIGMAS
        row.covariance[at(row, SOC, SOC)] = max(row.covariance[at(row, SOC, SOC)], min_error * min_error)
        ekf_state.measure(row, SOC, gap, BOUND_VARIANCE_S / min(sample.seconds, float32(QUIET_S)))
