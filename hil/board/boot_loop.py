"""Firmware that fails after every start. Its pins are inactive for much of the time, so many checks would pass."""

from hil.core.result import Event

TOLERANCE = 1.1  # between the lengths of two starts that fail in the same way
HALT_HINT = "If it stops there on purpose, give --allow-halt."


class BootLoop:
    def __init__(self) -> None:
        self.count = 0  # of the starts that failed
        self._first: Event | None = None
        self._last_start: int | None = None
        self._last_s = self._longest_s = 0.0

    def add(self, failure: Event, start: int) -> None:
        """`start` numbers the starts. Only the first failure of each counts."""
        if start == self._last_start:
            return
        if self._first:
            self._longest_s = max(self._longest_s, failure.time_s - self._last_s)
        self._first, self._last_start, self._last_s = self._first or failure, start, failure.time_s
        self.count += 1

    def explain(self, time_s: float) -> str | None:
        """None if it ran for longer at first, as before a fault of the scenario, or if it has recovered."""
        if self._first is None or self.count < 2:
            return None
        if max(self._first.time_s, time_s - self._last_s) > TOLERANCE * self._longest_s:
            return None
        return (
            f"The firmware is in a reset loop: it failed after each of {self.count:,} starts. "
            f"At {self._first.time_s:.6f} s: {self._first.text.rstrip('.')}. {HALT_HINT}"
        )
