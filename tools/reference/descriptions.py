"""Where descriptions come from, and how they are read.

A settings key is described by the text under its field. Signals, faults and JSON keys are described in text/. A
description may end with "Unit: ...", which is needed for a number whose name gives no unit, and then with
"Default: ...", for a default that the code works out later.
"""

import ast
import functools
import inspect
import re
import tomllib
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel

MISSING = "UNDESCRIBED"
UNITS = {  # by the end of a name; the first that fits counts
    **{"v_per_k": "V/K", "j_per_k": "J/K", "w_per_k": "W/K", "v_per_a": "V/A", "kbit_s": "kbit/s", "m2": "m²"},
    **{"v": "V", "mv": "mV", "uv": "µV", "a": "A", "ah": "Ah", "w": "W", "wh": "Wh", "ohm": "Ω", "f": "F", "nf": "nF"},
    **{"c": "°C", "k": "K", "s": "s", "ms": "ms", "us": "µs", "khz": "kHz", "mhz": "MHz", "kg": "kg", "pct": "%"},
    **{"bytes": "bytes", "frames": "frames", "factor": "factor"},
}
COUNTED = ("cycles", "instructions")  # anywhere in a name


class Description(NamedTuple):
    text: str
    unit: str
    default: str

    def __str__(self) -> str:
        return self.text + f" Unit: {self.unit}." * bool(self.unit) + f" Default: {self.default}." * bool(self.default)


def missing(what: str) -> str:
    """Stands in for a text, so that one run of the generator names all that are missing."""
    return f"{MISSING}({what})"


def read(written: str, name: str = "") -> Description:
    """`name` gives the unit, unless the text does."""
    match = re.fullmatch(r"(.*?)(?: Unit: (.*?)\.)?(?: Default: (.*)\.)?", " ".join(written.split()))
    assert match
    return Description(match[1], match[2] or unit_of(name), match[3] or "")


def unit_of(name: str) -> str:
    endings = (unit for ending, unit in UNITS.items() if f"_{name}".endswith(f"_{ending}"))
    return next(endings, None) or next((word for word in COUNTED if word in name.split("_")), "")


@functools.cache
def texts(name: str) -> dict[str, Any]:
    return tomllib.loads((Path(__file__).parent / "text" / f"{name}.toml").read_text(encoding="utf-8"))


def field_text(model: type[BaseModel], name: str) -> str:
    """Pydantic could read these texts too, but it would parse the source at each start of the product."""
    for owner in model.__mro__:
        if issubclass(owner, BaseModel) and owner is not BaseModel:
            path = inspect.getfile(owner)
            if text := _field_texts(path).get((owner.__name__, name)):
                return text
    advice = f"Describe {name} in a docstring under its field, in {model.__module__}.{model.__name__} or its base"
    return model.model_fields[name].description or missing(advice)


@functools.cache
def _field_texts(path: str) -> dict[tuple[str, str], str]:
    found = {}
    for node in ast.walk(ast.parse(Path(path).read_text(encoding="utf-8"))):
        for pair in pairwise(node.body) if isinstance(node, ast.ClassDef) else ():
            match pair:
                case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                    found[node.name, name] = text  # type: ignore[attr-defined]
    return found
