"""A classifier that selects the chiller level."""

from dataclasses import dataclass

import numpy as np
from numpy import float32

from bms_core import model_inputs
from bms_core.config import Surrogate
from bms_core.protocol.messages import Chiller, ChillerScope
from bms_core.thermal.readings import Readings

# Temperatures are relative to the target, and heat to full cooling power, so a model fits packs of any size.
FEATURES = ("room_k", "coolant_k", "first_k", "mean_k", "last_k", "heat_share")
LEVEL_NAMES = [level.name.lower() for level in Chiller]  # a model's classes are among these
NO_ANSWER = -1


@dataclass
class SurrogateState:
    inputs: model_inputs.Inputs | None = None
    scope: int = ChillerScope.OK
    hold_periods: int = 0  # until an input that was out of range has left the window


def _ask(inputs: model_inputs.Inputs, settings: Surrogate) -> int:
    """The index of the class, or -1."""
    if not settings.table.is_streaming:
        return settings.model.predict(inputs.vector)
    scores = model_inputs.scores(inputs, settings.model)
    return -1 if np.isnan(scores).any() else int(scores.argmax())


def decide(state: SurrogateState, settings: Surrogate, readings: Readings, heat_share: float32, is_first: bool) -> int:
    """Returns no answer outside the range that the model was trained on. `is_first` forgets the past."""
    table = settings.table
    if is_first or state.inputs is None:
        state.inputs, state.hold_periods = model_inputs.start(table, settings.model), 0
    features = [readings.room_k, readings.coolant_k, readings.first_k, readings.mean_k, readings.last_k, heat_share]
    model_inputs.push(state.inputs, table, features, is_first)
    answer = _ask(state.inputs, settings)  # even out of range, since a recurrent model must see every period
    if reason := model_inputs.check_range(state.inputs, table):
        state.scope, state.hold_periods = reason, table.window
    if state.hold_periods:
        state.hold_periods -= 1
        return NO_ANSWER
    state.scope = ChillerScope.BAD_OUTPUT if answer < 0 else ChillerScope.OK
    return NO_ANSWER if answer < 0 else settings.levels[answer]
