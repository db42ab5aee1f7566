"""How something outside the core takes part in a simulation."""

import math
from collections.abc import Callable, Container, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from hil.core.result import Event
from hil.core.signals import Signals

if TYPE_CHECKING:
    from hil.core.fault_schedule import FaultSchedule

Failures = Callable[[], Iterable[tuple[str, float]]]  # lists what has failed so far, each with its time in seconds


class RunState(NamedTuple):
    time_ms: float
    is_final: bool  # a verdict is about to rest on the run so far
    needs_sign_of_life: bool  # checks would pass even if the target were not there, and only its frames show that it is
    has_checks: bool
    faulted_messages: Container[str | None]  # those that a fault names


class Extension:
    """Every method is optional."""

    def schedule(self, schedule: "FaultSchedule", signals: Signals, source: str) -> None:
        """Add timed events of its own. `source` names the scenario in errors."""

    def follow_failures(self, failures: Failures) -> None:
        """Called before the first step, for an extension that keeps evidence of what went wrong."""

    def on_reset(self, time_ms: float) -> None:
        """The target has been reset."""

    def error(self, run: RunState) -> str | None:
        """Why the run cannot count, such as a board that has stopped."""
        return None

    def observed_until_ms(self, signal: str, run: RunState) -> float:
        """If the firmware has stopped publishing, the time after which no check on this signal may pass."""
        return math.inf

    def warnings(self, run: RunState) -> Iterable[str]:
        """Notes about silence of the firmware that is no error."""
        return ()

    def metrics(self, signals: Signals) -> Mapping[str, Any]:
        """What it adds to the result, from the signals as they are now."""
        return {}

    def notes(self) -> Iterable[str]:
        """Sentences for the result."""
        return ()

    def explain(self, signals: Signals) -> Iterable[str]:
        """Notes that follow from the signals as they are now."""
        return ()

    def events(self) -> Iterable[Event]:
        return ()

    def close(self) -> None:
        """Release what it holds. The result may still be asked for afterwards."""
