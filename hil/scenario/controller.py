"""The [controller] table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bms_core.inference import Backend
from hil.core.settings import CellAmperes
from hil.scenario.limits import LimitSettings, Milliseconds
from plant.files.messages import FieldError, between
from plant.files.numbers import CellVolts, Fraction
from plant.files.toml import Section

Period = Annotated[int, between(1, 60_000)]


class PrechargeSettings(Section):
    share: Annotated[float, between(0.5, 0.99, "fraction")] = 0.95
    """The part of the pack's voltage that the DC link must reach."""
    timeout_ms: Milliseconds = 2000
    """The longest time for one attempt."""
    retry_wait_ms: Milliseconds = 1000
    """The rest between two attempts."""
    attempts: Annotated[int, between(1, 100)] = 3
    """After this many, `precharge_failed` trips."""


class EstimationSettings(Section):
    method: Literal["ekf", "coulomb", "linear", "mlp", "cnn", "fading", "custom"] = "ekf"
    """The estimator: an extended Kalman filter, coulomb counting, a network, or your own model."""
    second_opinion: Literal["linear", "mlp", "cnn", "fading", "custom"] | None = None
    """A network that runs beside `ekf` or `coulomb`."""
    network: str | None = None
    """For either of these: a shipped name, a model, or for `custom` its .toml file. Default: the shipped one."""
    max_disagreement: Annotated[float, between(0.01, 1, "fraction")] = 0.08
    """A network whose SoC is further than this from the estimator's is out of its scope, and is not used."""
    period_ms: Period = 500
    """How often each row is updated. Charge is counted in every step regardless."""
    initial_soc: Fraction | None = None
    """The first guess, if the controller's memory has none. Default: from the first voltage."""
    learn_cells: bool | None = None
    """The EKF learns each row's capacity and resistance. Default: true."""
    capacity_error: Annotated[float, between(0, 1, "fraction")] = 0.2
    """How far a row's capacity may be from the model's at first, as a standard deviation."""
    resistance_error: Annotated[float, between(0, 2)] = 0.4
    """The same for its resistance. Unit: fraction."""
    rest_s: Annotated[float, between(0, 86_400)] = 1800.0
    """For `coulomb`: after a rest of this length, the voltage is taken for the OCV."""
    rest_a: CellAmperes | None = None
    """For `coulomb`: the largest current of a cell that counts as rest. Default: C/50."""
    initial_soc_error: Annotated[float, between(0.0001, 1, "fraction")] = 0.2
    """For the EKF: the standard deviation of the first guess."""
    soc_noise: Annotated[float, between(0, 0.1)] = 1.4e-5
    """For the EKF: the standard deviation that one second adds to SoC. Unit: fraction."""
    hysteresis_error: Annotated[float, between(0, 1)] = 0.15
    """For the EKF: the standard deviation of hysteresis, as a part of its full voltage. Unit: fraction."""
    rc_noise_v: Annotated[float, between(0, 1)] = 0.0001
    """For the EKF: the standard deviation that one second adds to an RC voltage."""
    voltage_noise_v: Annotated[float, between(0.0001, 10)] = 0.012
    """For the EKF: the standard deviation of the voltage's mean over one second. Raise it for a poor model."""
    offset_drift_v: Annotated[float, between(0, 1)] = 0.003
    """For the EKF: the standard deviation of the drift of the model's voltage over one whole discharge."""
    rc_error: Annotated[float, between(0, 10)] = 0.35
    """For the EKF: the standard deviation of each RC voltage, as a part of itself. Unit: fraction."""
    loss_error: Annotated[float, between(0, 10)] = 0.3
    """For the EKF: adds this part of the overpotential to `voltage_noise_v`. Unit: fraction."""


class BalancingSettings(Section):
    strategy: Literal["none", "passive"] = "none"
    """`passive` bleeds the high rows through their resistors."""
    period_ms: Period = 1000
    """The time between decisions."""
    start_v: CellVolts = 0.015
    """A row starts to bleed when it is this far above the lowest."""
    stop_v: CellVolts = 0.005
    """It stops when it is only this far above the lowest."""
    floor_v: CellVolts | None = None
    """No row bleeds below this voltage. Default: the OCV at SoC 0.3."""
    quiet_a: CellAmperes | None = None
    """No row bleeds while a cell's current is above this. Default: C/5."""

    @model_validator(mode="after")
    def _stops_below_its_start(self) -> Self:
        if self.stop_v > self.start_v:
            raise FieldError("stop_v", f"must not be above start_v, which is {self.start_v:g}.")
        return self


class ControllerSettings(Section):
    cell: str | None = None
    """The cell that the controller assumes: a preset, or the path of a cell file. Default: the pack's, without its
    spread."""
    model_backend: Backend = "compact"
    """How learned models become C: as tables in float32 (`compact`), or as code in doubles (`m2cgen`)."""
    limits: LimitSettings = Field(default_factory=LimitSettings)
    """The fault monitors. A trip opens the contactors."""
    precharge: PrechargeSettings = Field(default_factory=PrechargeSettings)
    """How the DC link is charged before the pack connects."""
    estimation: EstimationSettings = Field(default_factory=EstimationSettings)
    """How each row's SoC is estimated."""
    balancing: BalancingSettings = Field(default_factory=BalancingSettings)
    """Passive balancing."""
