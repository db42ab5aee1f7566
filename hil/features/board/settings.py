"""The scenario's tables for a virtual board's UARTs."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from hil.core.events import Timed

MAX_PATTERN_CHARACTERS = 200
MAX_SENT_CHARACTERS = 4096


def _name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z_][\w.]{0,23}", text, re.ASCII):
        raise ValueError("must be a name of up to 24 letters, digits and underscores that begins with a letter.")
    return text


def _pattern(text: str) -> str:
    if not text.strip("* ") or len(text) > MAX_PATTERN_CHARACTERS:
        raise ValueError(f"must hold some text to look for, of up to {MAX_PATTERN_CHARACTERS} characters.")
    if re.search(r"[\0\r\n]", text):
        raise ValueError("cannot span lines. Give text from one line.")
    if text.count("{}") > 1:
        raise ValueError("can read only one number. Write * in place of the others.")
    return text


Name = Annotated[str, AfterValidator(_name)]  # of a pin or a bus
Pattern = Annotated[str, AfterValidator(_pattern)]


class SentText(Timed):
    text: Annotated[str, Field(min_length=1, max_length=MAX_SENT_CHARACTERS)]
    """What is sent, with its line ending."""
    bus: Name | None = None
    """The UART, such as `"USART2"`. Default: the board's only `[[uart]]`."""
