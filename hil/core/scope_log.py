"""For how long, and why, a learned model of the controller was out of its scope."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

IN_SCOPE = "ok"


class ScopeText(NamedTuple):
    model: str  # such as "The SoC network"
    fallback: str  # a sentence on what the controller did instead
    reasons: Mapping[str, str]  # each value of the signal, in words


class ScopeLog:
    def __init__(self, text: ScopeText) -> None:
        self._text = text
        self._reason, self._since_s = IN_SCOPE, 0.0
        self._first_s: dict[str, float] = {}
        self._spent_s: dict[str, float] = defaultdict(float)

    def change(self, time_s: float, reason: str) -> None:
        self._spent_s[self._reason] += time_s - self._since_s
        self._reason, self._since_s = reason, time_s
        self._first_s.setdefault(reason, time_s)

    def seconds(self, end_s: float) -> dict[str, Any]:
        """By reason. It is empty for a model that never left its scope."""
        spent_s = {reason: self._spent_s[reason] for reason in self._first_s if reason != IN_SCOPE}
        if self._reason != IN_SCOPE:
            spent_s[self._reason] += max(end_s - self._since_s, 0)
        return {reason: round(seconds, 3) for reason, seconds in spent_s.items()}

    def notes(self, end_s: float) -> list[str]:
        if not (spent_s := self.seconds(end_s)):
            return []
        causes = (
            f"{reason} for {seconds:,.10g} s, first at {self._first_s[reason]:,.10g} s "
            f"({self._text.reasons.get(reason, 'unknown to this bmsloop')})"
            for reason, seconds in spent_s.items()
        )
        return [f"{self._text.model} was out of its scope: {'; '.join(causes)}. {self._text.fallback}"]
