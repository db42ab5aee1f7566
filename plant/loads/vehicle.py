"""A car on a level road, following one of the US EPA's schedules."""

from pathlib import Path
from typing import Annotated

import numpy as np

from plant.compiled.jit import Floats
from plant.files.messages import between
from plant.files.numbers import Fraction
from plant.files.toml import Section

SCHEDULES = Path(__file__).parent / "schedules"
AIR_KG_PER_M3 = 1.2
GRAVITY_M_PER_S2 = 9.81


class Vehicle(Section):
    """A compact electric car. The pack under test delivers the same power per watt-hour as the car's battery."""

    mass_kg: Annotated[float, between(1, 1e5)] = 1600.0
    """The mass of the car with its load."""
    drag_area_m2: Annotated[float, between(0, 50)] = 0.7
    """The drag coefficient times the frontal area."""
    rolling_resistance: Fraction = 0.009
    """The coefficient of rolling resistance."""
    drive_efficiency: Annotated[float, between(0.1, 1, "fraction")] = 0.88
    """From the battery to the wheels."""
    regen_efficiency: Fraction = 0.6
    """The part of the braking power that returns to the battery."""
    auxiliary_w: Annotated[float, between(0, 1e6)] = 300.0
    """What the car draws besides its motor."""
    battery_wh: Annotated[float, between(1, 1e7)] = 24_000.0
    """The energy of the car's battery."""


def schedule_names() -> list[str]:
    return sorted(path.stem for path in SCHEDULES.glob("*.csv"))


def battery_power(vehicle: Vehicle, schedule: str) -> tuple[Floats, Floats]:
    """The times of a schedule, and the mean power that the car's battery gives between each and the next."""
    time_s, speed = np.loadtxt(SCHEDULES / f"{schedule}.csv", delimiter=",", skiprows=1, unpack=True)
    mean_speed = (speed[1:] + speed[:-1]) / 2
    inertia_n = vehicle.mass_kg * np.diff(speed) / np.diff(time_s)
    drag_n = AIR_KG_PER_M3 / 2 * vehicle.drag_area_m2 * mean_speed**2
    rolling_n = vehicle.rolling_resistance * vehicle.mass_kg * GRAVITY_M_PER_S2
    wheel_w = (inertia_n + drag_n + rolling_n) * mean_speed
    traction_w = np.where(wheel_w > 0, wheel_w / vehicle.drive_efficiency, wheel_w * vehicle.regen_efficiency)
    return time_s, traction_w + vehicle.auxiliary_w
