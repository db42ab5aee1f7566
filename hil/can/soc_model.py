"""What the controller's SoC network publishes about its scope, in words."""

from bms_core.config import Config
from hil.core.scope_log import ScopeText

REASONS = {
    "other_cell": "the cell is not the one that it was trained on",
    "slow_readings": "readings came more than two of its periods apart",
    "temp_range": "the temperature was outside its training range",
    "voltage_range": "the voltage was outside its training range",
    "current_range": "the current was outside its training range",
    "input_range": "an input was outside its training range",
    "bad_output": "its answer was no SoC",
    "disagreement": "it was more than max_disagreement from the estimator",
}


def scope_text(config: Config) -> ScopeText:
    is_opinion = config.estimation.second_opinion is not None
    fallback = "It is only a second opinion." if is_opinion else "Meanwhile the EKF's SoC was published."
    return ScopeText("The SoC network", fallback, REASONS)
