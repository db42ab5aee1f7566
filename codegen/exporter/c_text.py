"""Formats names, numbers and user text as C source."""

import json
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from plant.files.errors import InputError

LINE_WIDTH = 116
INFINITIES = {"inf": "1.0f / 0.0f", "-inf": "-1.0f / 0.0f"}  # INFINITY would need math.h
MAX_NAME_CHARACTERS = 48
KEYWORDS = """
    auto bool break case char const continue default do double else enum extern false float for goto if inline int long
    register restrict return short signed sizeof static struct switch true typedef union unsigned void volatile while
"""
# A header of the same name, once on the include path, would hide the C library's.
LIBRARY_HEADERS = """
    assert complex ctype errno features fenv inttypes limits locale math setjmp signal stdarg stdbool stddef stdint
    stdio stdlib string time wchar
"""


def check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
        problem = "is not a C identifier. Use letters, digits and underscores, and do not begin with a digit"
    elif name in KEYWORDS.split():
        problem = f"is a keyword, so it is not a C identifier. Try {name}_model"
    elif name.lower() in LIBRARY_HEADERS.split():
        problem = f"would hide the C library's {name.lower()}.h. Try {name}_model"
    elif len(name) > MAX_NAME_CHARACTERS:
        problem = f"is longer than {MAX_NAME_CHARACTERS} characters. Choose a shorter one"
    else:
        return
    raise InputError(f"The name {json.dumps(name[:80], ensure_ascii=False)} {problem}.")


def quoted(label: Any) -> str:
    """A label for a comment. It cannot end the comment, open another or form a trigraph."""
    text = json.dumps(label, default=str)
    return text.replace("*", r"\u002a").replace("??", r"?\u003f")


def literals(values: np.ndarray) -> list[str]:
    """The shortest constants that read back as the same bits."""
    flat = values.ravel()
    if values.dtype == np.complex64:
        return [f"{{{high}, {low}}}" for high, low in zip(literals(flat.real), literals(flat.imag), strict=True)]
    if values.dtype == np.float32:
        with np.printoptions(legacy=False):
            return [INFINITIES.get(text := str(value), text + "f") for value in flat]
    return [repr(value) for value in flat.tolist()]


def array_definition(c_type: str, name: str, values: np.ndarray) -> str:
    return _table(c_type, name, literals(values))


def words_definition(name: str, values: np.ndarray) -> str:
    """The bits of float32 or int32 values."""
    words = [f"0x{word:08X}u" for word in np.ascontiguousarray(values).view(np.uint32).ravel().tolist()]
    return _table("uint32_t", name, words)


def narrowest(values: np.ndarray) -> np.ndarray:
    """Integers in the smallest type that holds them."""
    low, high = int(values.min()), int(values.max())
    return values.astype(np.min_scalar_type(min(low, -high - 1) if low < 0 else high))


def indent(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" if line else "" for line in lines]


def block(opening: str, lines: Iterable[str]) -> list[str]:
    return [f"{opening} {{", *indent(lines), "}"]


def loop(count: int, lines: Iterable[str], index: str = "i") -> list[str]:
    return block(f"for (uint32_t {index} = 0; {index} < {count}u; {index}++)", lines)


def function(signature: str, lines: Iterable[str]) -> str:
    return "\n".join([signature, "{", *indent(lines), "}"])


def _table(c_type: str, name: str, items: list[str]) -> str:
    lines = ["   "]
    for item in items:
        if len(lines[-1]) + len(item) > LINE_WIDTH:
            lines.append("   ")
        lines[-1] += f" {item},"
    return "\n".join([f"static const {c_type} {name}[{len(items)}] = {{", *lines, "};"])
