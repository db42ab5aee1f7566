"""The C file of one model while it is being put together."""

import functools
import re
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bms_core.inference.arithmetic import DOUBLE, PAIRED, SINGLE, Arithmetic
from bms_core.inference.functions import ELEMENTWISE, LN2_HIGH, LN2_LOW, exp_series
from codegen.exporter.c_text import array_definition, loop, narrowest

RUNTIME = Path(__file__).parent / "runtime"
SYMBOL = re.compile(r"\bml_(\w+)")  # the prefix that stands for the model's name
NUMBER_TYPES = {
    SINGLE: "typedef float ml_num;",
    DOUBLE: "typedef double ml_num;",
    PAIRED: "/* The sum of two floats carries about 44 bits (Dekker). */\n"
    "typedef struct {\n    float high, low;\n} ml_num;",
}


class Program:
    """Collects tables, functions and working arrays. Definitions that nothing uses are left out of the text."""

    def __init__(self, ar: Arithmetic) -> None:
        self.ar = ar
        self.tables = {"num": NUMBER_TYPES[ar]}
        self.functions: dict[str, str] = {}
        self.scratch: dict[str, tuple[str, int]] = {}  # the type and length of each working array
        self.numbers("ln2", [LN2_HIGH, LN2_LOW])
        self.tables["exp_series"] = array_definition("ml_num", "ml_exp_series", exp_series(ar))

    def numbers(self, name: str, values: ArrayLike) -> str:
        return self.table("ml_num", name, self.ar.of(values))

    def floats(self, name: str, values: ArrayLike) -> str:
        return self.table("float", name, np.asarray(values, np.float32))

    def integers(self, name: str, values: ArrayLike) -> str:
        packed = narrowest(np.asarray(values))
        return self.table(f"{packed.dtype}_t", name, packed)

    def working_array(self, name: str, length: int, c_type: str = "ml_num") -> str:
        """A second request with the same name shares the array, and enlarges it if necessary."""
        self.scratch[name] = (c_type, max(length, self.scratch.get(name, ("", 0))[1]))
        return name

    def copy_functions(self, file: str, tag: str, **placeholders: str) -> None:
        """Adds the functions of a runtime file, with `tag` in place of own_ in every name."""
        for name, definition in _definitions(file).items():
            for placeholder, value in placeholders.items():
                definition = definition.replace(placeholder, value)
            self.functions[name.replace("own_", tag)] = definition.replace("ml_own_", f"ml_{tag}")

    def text(self, entry_points: str, name: str) -> str:
        definitions = {**self.tables, **_runtime("paired" if self.ar is PAIRED else "plain"), **self.functions}
        needed: set[str] = set()
        unread = [entry_points]
        while unread:
            found = (set(SYMBOL.findall(unread.pop())) & definitions.keys()) - needed
            needed |= found
            unread += [definitions[symbol] for symbol in found]
        parts = [definition for symbol, definition in definitions.items() if symbol in needed]
        return SYMBOL.sub(rf"{name}_\1", "\n\n".join([*parts, entry_points]))

    def table(self, c_type: str, name: str, values: np.ndarray) -> str:
        self.tables[name] = array_definition(c_type, f"ml_{name}", values)
        return f"ml_{name}"


def activate(activation: str, values: str, count: int) -> list[str]:
    if activation == "identity":
        return []
    if activation in ELEMENTWISE:
        return loop(count, [f"{values}[i] = ml_{activation}({values}[i]);"])
    return [f"ml_{activation}({values}, {count}u);"]


@functools.cache
def _runtime(arithmetic: str) -> dict[str, str]:
    """Each definition by its name, in an order in which C can read them."""
    files = ("common", arithmetic, "functions", "network", "forest", "distances", "svm", "calibration", "graph")
    return {name: part for file in files for name, part in _definitions(file).items()}


@functools.cache
def _definitions(file: str) -> dict[str, str]:
    _heading, *parts = (RUNTIME / f"{file}.c").read_text(encoding="utf-8").strip().split("\n\n")
    return {re.findall(r"\bml_(\w+)(?:\(|;$)", part)[0]: part for part in parts}
