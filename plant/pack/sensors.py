"""What the controller measures: each row's voltage and temperature, the current, and two voltages of the pack."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from plant.compiled.jit import Floats, Record, kernel, layout, new_record
from plant.compiled.simd import Lanes, lanes_of, vector
from plant.files.messages import between
from plant.files.numbers import OneOrMany
from plant.files.toml import Section
from plant.noise import Stream, build_pool, first_state, random_offset

STATE = layout(integers="random_state special")  # `special` channels are swapped, frozen or quantised

Size = Annotated[float, between(0, 1e4)]
Offset = OneOrMany[Annotated[float, between(-1e4, 1e4)]]


class Sensor(Section):
    gain: OneOrMany[Annotated[float, between(-10, 10)]] = 1.0
    """Multiplies the true value: one number, or one for each sensor. Unit: factor."""


class VoltageSensor(Sensor):
    offset_v: Offset = 0.0
    """Is added to the reading: one number, or one for each sensor."""
    noise_v: Size = 0.0003
    """The standard deviation of white noise."""
    resolution_v: Size = 0.0
    """The step to which readings are rounded; 0 for none."""


class TempSensor(Sensor):
    offset_c: Offset = 0.0
    """Is added to the reading: one number, or one for each sensor."""
    noise_c: Size = 0.05
    """The standard deviation of white noise."""
    resolution_c: Size = 0.0
    """The step to which readings are rounded; 0 for none."""


class CurrentSensor(Sensor):
    offset_a: Offset = 0.0
    """Is added to the reading: one number, or one for each sensor."""
    noise_a: Size = 0.002
    """The standard deviation of white noise."""
    resolution_a: Size = 0.0
    """The step to which readings are rounded; 0 for none."""


class SensorSettings(Section):
    voltage: VoltageSensor = Field(default_factory=VoltageSensor)
    """The voltage sensor of each row."""
    temp: TempSensor = Field(default_factory=TempSensor)
    """The temperature sensor of each row."""
    current: CurrentSensor = Field(default_factory=CurrentSensor)
    """The sensor of the pack's current."""
    pack_voltage: VoltageSensor = Field(default_factory=VoltageSensor)
    """The sensor of the pack's voltage."""
    link_voltage: VoltageSensor = Field(default_factory=VoltageSensor)
    """The sensor of the DC link's voltage, behind the contactors."""


class Sensors(NamedTuple):
    """Every array has an element for each channel, in the order of `channels`."""

    truth: Floats  # updated only while some channel is special
    reading: Floats
    wired_to: Floats  # the channel whose true value is measured
    gain: Floats
    offset: Floats
    noise: Floats
    resolution: Floats
    frozen: Floats
    noise_pool: Floats  # longer than the others
    state: Record


def channels(rows: int) -> dict[str, range]:
    """Where each kind of sensor lies in the arrays."""
    singles = enumerate(("current", "pack_voltage", "link_voltage"), 2 * rows)
    return {"voltage": range(rows), "temp": range(rows, 2 * rows)} | {kind: range(k, k + 1) for k, kind in singles}


def build_sensors(settings: SensorSettings, rows: int, seed: int) -> Sensors:
    count = sum(map(len, channels(rows).values()))
    state = new_record(STATE, random_state=first_state(seed, Stream.SENSORS))
    sensors = Sensors._make([*(vector(count) for _ in Sensors._fields[:-2]), build_pool(seed, count), state])
    sensors.wired_to[:] = range(count)
    for kind, span in channels(rows).items():
        for key, value in getattr(settings, kind):
            getattr(sensors, key.partition("_")[0])[span] = value
    return sensors


@kernel
def measure(
    sensors: Sensors,
    voltage_v: Floats,
    temp_c: Floats,
    of_pack: tuple[float, ...],
    is_first: bool,
    faults_changed: bool,
) -> None:
    """`faults_changed` says that a fault may have changed the sensors since the last call."""
    if is_first or faults_changed:
        sensors.state.special = _count_special(sensors)
    noise_at, rows = random_offset(sensors.state), len(voltage_v)
    # In the order of the channels, since the last SIMD store of one kind overwrites the start of the next.
    if sensors.state.special:
        for row in lanes_of(voltage_v):
            sensors.truth[row] = voltage_v[row]
        for row in lanes_of(temp_c):
            sensors.truth[row + rows] = temp_c[row]
        for k in range(len(of_pack)):
            sensors.truth[2 * rows + k] = of_pack[k]
        _measure_specially(sensors, noise_at, is_first)
        return
    for row in lanes_of(voltage_v):
        sensors.reading[row] = _reading(sensors, row, voltage_v[row], noise_at)
    for row in lanes_of(temp_c):
        sensors.reading[row + rows] = _reading(sensors, row + rows, temp_c[row], noise_at)
    for k in range(len(of_pack)):
        sensors.reading[2 * rows + k] = _reading(sensors, 2 * rows + k, of_pack[k], noise_at)


@kernel
def _reading(sensors: Sensors, channel: Lanes, truth: Lanes, noise_at: np.int64) -> Lanes:
    noise = sensors.noise[channel] * sensors.noise_pool[channel + noise_at]
    return truth * sensors.gain[channel] + sensors.offset[channel] + noise


@kernel
def _count_special(sensors: Sensors) -> int:
    count = 0
    for k in range(len(sensors.reading)):
        count += sensors.wired_to[k] != k or sensors.frozen[k] != 0 or sensors.resolution[k] != 0
    return count


@kernel
def _measure_specially(sensors: Sensors, noise_at: np.int64, is_first: bool) -> None:
    for k in range(len(sensors.reading)):
        if sensors.frozen[k] and not is_first:
            continue
        value = _reading(sensors, k, sensors.truth[np.uint32(sensors.wired_to[k])], noise_at)
        if sensors.resolution[k]:
            value = np.rint(value / sensors.resolution[k]) * sensors.resolution[k]
        sensors.reading[k] = value
