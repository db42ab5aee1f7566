"""The error for bad input. It lives in the lowest layer so that every reader can raise it."""

import difflib
from collections.abc import Iterable

MAX_CHOICES_LISTED = 20
MAX_NAMES_LISTED = 6


class InputError(ValueError):
    """A file or an argument is wrong. The command line prints the message and exits with 2."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Advice for a mistyped name, as a sentence."""
    names = list(choices)
    by_lower_case = {name.lower(): name for name in names}
    if close := difflib.get_close_matches(word.lower(), by_lower_case, n=1, cutoff=0.7):
        return f"Did you mean {by_lower_case[close[0]]}?"
    names.sort(key=lambda name: word.lower() not in name.lower())  # in case the list is cut short
    more = ", ..." if len(names) > MAX_CHOICES_LISTED else "."
    return f"Choose from {', '.join(names[:MAX_CHOICES_LISTED])}{more}"


def listed(names: Iterable[str], limit: int = MAX_NAMES_LISTED) -> str:
    """The first few, and how many more there are."""
    names = list(names)
    return ", ".join(names[:limit]) + f" and {len(names) - limit:,} more" * (len(names) > limit)
