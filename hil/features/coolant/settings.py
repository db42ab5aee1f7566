"""[controller.thermal] and [[notice]], and the configuration that the first makes with the design of a loop."""

from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from numpy import float32
from pydantic import model_validator

from bms_core import config
from bms_core.thermal.guard import HYSTERESIS_MDEGC
from hil.core.events import Timed
from hil.core.settings import Settings
from hil.features.coolant.model import chiller_model
from hil.features.models import Models
from plant.coolant.design import Design
from plant.files.messages import FieldError, between
from plant.files.numbers import Celsius, Fraction, RatedAmperes
from plant.files.toml import Section

ONLY_WITH = {"kp": "pid", "ki": "pid", "kd": "pid", "model": "surrogate"}
# From the coldest to the hottest, with each default as kelvins from the target.
THRESHOLDS = {"heat_start_c": -2.0, "heat_stop_c": 0.0, "cool_stop_c": 0.0, "cool_start_c": 2.0}
SAFE_WINDOW_K = 10.0

Gain = Annotated[float, between(0, 1e6)]


class ThermalSettings(Section):
    strategy: Literal["none", "on_off", "pid", "surrogate", "tuned"] = "on_off"
    """What commands the chiller. `surrogate` is a classifier, and `tuned` is a shipped linear policy."""
    target_c: Celsius = 25.0
    """The temperature at which the modules should stay."""
    period_s: Annotated[float, between(0.001, 3600)] | None = None
    """The time between decisions. Default: 1, or what the model says."""
    heat_start_c: Celsius | None = None
    """On-off control starts to heat below this. Default: 2 K below the target."""
    heat_stop_c: Celsius | None = None
    """On-off control stops heating above this. Default: the target."""
    cool_stop_c: Celsius | None = None
    """On-off control stops cooling below this. Default: the target."""
    cool_start_c: Celsius | None = None
    """On-off control starts to cool above this. Default: 2 K above the target."""
    kp: Gain | None = None
    """The proportional gain of `pid`, whose output is -1 to 1. Unit: 1/K. Default: by Ziegler and Nichols if no gain is
    given, else 0."""
    ki: Gain | None = None
    """The integral gain of `pid`. Unit: 1/(K s). Default: as for `kp`."""
    kd: Gain | None = None
    """The derivative gain of `pid`. Unit: s/K. Default: as for `kp`."""
    model: str | None = None
    """The classifier of `surrogate`: a shipped name, a portable model, or a .toml file. Default: `"thermal-tree"`."""
    preview: bool = False
    """Cools ahead of a charge that a `[[notice]]` announces. Not with `[matrix]`."""
    precool_share: Fraction = 0.5
    """With `preview`, the charge begins below the target by this part of the expected rise."""
    safe_min_c: Celsius | None = None
    """Below this, the guard heats whatever the strategy says. Default: 10 K below the target."""
    safe_max_c: Celsius | None = None
    """Above this, the guard cools whatever the strategy says. Default: 10 K above the target."""
    uneven_c: Annotated[float, between(0.1, 200)] = 5.0
    """Modules that are this far apart for 60 s are reported as a fault of the loop."""

    def above_target_k(self, key: str, default_k: float) -> float:
        return default_k if getattr(self, key) is None else float(getattr(self, key) - self.target_c)

    @model_validator(mode="after")
    def _keys_fit_each_other(self) -> Self:
        for key, strategy in ONLY_WITH.items():
            if getattr(self, key) is not None and self.strategy != strategy:
                raise FieldError(key, f'has no meaning without strategy = "{strategy}".')
        levels = [(key, self.target_c + self.above_target_k(key, default_k)) for key, default_k in THRESHOLDS.items()]
        for (colder, colder_c), (warmer, warmer_c) in pairwise(levels):
            if warmer_c < colder_c:
                raise FieldError(warmer, f"is {warmer_c:g}, and must not be below {colder}, which is {colder_c:g}.")
        for key, side, sign in (("safe_min_c", "below", -1), ("safe_max_c", "above", 1)):
            if sign * self.above_target_k(key, sign * SAFE_WINDOW_K) * 1000 < HYSTERESIS_MDEGC:
                raise FieldError(key, f"must be at least 2 K {side} target_c, which is {self.target_c:g}.")
        return self


class Notice(Timed):
    """The vehicle announces a charge. Whether one comes is up to the load."""

    starts_in_s: Annotated[float, between(0, 65_535)]
    """The time from the notice to the charge."""
    duration_s: Annotated[float, between(1, 16_383)]
    """How long the charge will last."""
    charge_a: RatedAmperes
    """The current of the charge."""


def check_coolant(scenario: Settings) -> None:
    thermal = scenario.controller.thermal
    if scenario.coolant is None and (scenario.notice or (thermal.model_fields_set and thermal.strategy != "none")):
        key = "[[notice]]" if scenario.notice else "[controller.thermal]"
        raise FieldError(key, "needs a chiller. Add a [coolant] table; an empty one is sized to the pack.")
    if thermal.preview and scenario.matrix:
        problem = (
            "cannot be used with [matrix], because the heat of a charge depends on a layout that is not yet chosen."
        )
        raise FieldError("[controller.thermal] preview", problem)


def configure_thermal(settings: ThermalSettings, design: Design, models: Models) -> config.Thermal | None:
    if settings.strategy == "none":
        return None
    name = {"surrogate": settings.model or "thermal-tree", "tuned": _tuned_model(settings)}.get(settings.strategy)
    surrogate, default_period_s = (
        chiller_model(name, models, settings.target_c, design.cooling_w) if name else (None, 1.0)
    )
    lift_k = np.array(design.levels_w) / design.loop_w_per_k
    return config.Thermal(
        modules=design.modules,
        places=design.places,
        target_mdegc=round(settings.target_c * 1000),
        period_ms=round((settings.period_s or default_period_s) * 1000),
        thermostat=config.Thermostat(*(float32(settings.above_target_k(*pair)) for pair in THRESHOLDS.items())),
        gains=_gains(settings, design) if settings.strategy == "pid" else None,
        surrogate=surrogate,
        preview=settings.preview,
        precool_share=float32(settings.precool_share),
        cooling_w=float32(design.cooling_w),
        pack_j_per_k=float32(design.pack_j_per_k + design.coolant_j_per_k),
        safe_min_mdegc=round((settings.target_c + settings.above_target_k("safe_min_c", -SAFE_WINDOW_K)) * 1000),
        safe_max_mdegc=round((settings.target_c + settings.above_target_k("safe_max_c", SAFE_WINDOW_K)) * 1000),
        lift_k=tuple(lift_k.astype(float32)),
        coolant_lag_ms=float32(1000 * design.coolant_j_per_k / design.loop_w_per_k),
        astray_k=float32(max(-lift_k[-1] / 2, 1.0)),
        uneven_mdegc=round(settings.uneven_c * 1000),
    )


def _tuned_model(settings: ThermalSettings) -> str:
    return "thermal-preview" if settings.preview else "thermal-tuned"


def _gains(settings: ThermalSettings, design: Design) -> config.Gains:
    from codegen.training.thermal.step_test import pid_outputs, ziegler_nichols

    given = (settings.kp, settings.ki, settings.kd)
    kp, ki, kd = ziegler_nichols(design) if given == (None, None, None) else (gain or 0.0 for gain in given)
    return config.Gains(float32(kp), float32(ki), float32(kd), tuple(pid_outputs(design).astype(float32)))
