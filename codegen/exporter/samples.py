"""The user's sample inputs: an array, a data frame, a .npy file or a table of text."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bms_core.inference import Model
from bms_core.inference.arithmetic import FLOAT_MAX, Array
from plant.files.errors import InputError
from plant.files.text import decode_text, encoding_warning, read_bytes
from plant.logs.values import decimal_mark, numbers

MAX_BYTES = 200_000_000
MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none")
LINES_LOOKED_AT = 50
NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?")
ONE_NUMBER = re.compile(r"\s*-?\d+,\d+([eE][-+]?\d+)?\s*")

Row = tuple[int, list[str]]  # the number of a line, and its fields


def checked_samples(samples: Any, model: Model) -> Array:
    """One row for each input, not rounded. A data frame's columns are taken by name where the model has names."""
    given = list(getattr(samples, "columns", ()))
    columns = {str(name).replace(" ", "_"): name for name in given} | {name: name for name in given}
    if len(model.feature_names) and set(model.feature_names) <= columns.keys():
        samples = samples[[columns[name] for name in model.feature_names]]
    try:
        x = np.asarray(samples.toarray() if hasattr(samples, "toarray") else samples)
        x = x if x.dtype == np.float32 else x.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"The samples are not a table of numbers: {error}") from None
    if x.ndim > 2 and x.size == len(x) * model.inputs:  # such as (windows, steps, features)
        x = x.reshape(-1, model.inputs)
    if x.ndim == 1 and model.inputs in (1, len(x)):
        x = x.reshape(-1, model.inputs)
    if x.ndim != 2 or x.shape[1] != model.inputs or not len(x):
        raise InputError(f"The samples have the shape {x.shape}, but the model takes rows of {model.inputs} inputs.")
    unusable = (np.abs(x) > FLOAT_MAX) | (np.isnan(x) & ~model.nan_mask)
    for row, column in np.argwhere(unusable)[:1]:
        raise InputError(
            f"Sample {row + 1} has {x[row, column]} as input {column + 1}. "
            "Inputs must be finite in float32; only trees and imputers take NaN. Remove that row."
        )
    return x


def read_samples(path: Path, model: Model) -> Array:
    content = read_bytes(path, MAX_BYTES, "Give fewer rows: some thousands are enough.")
    try:
        return checked_samples(_array(content) if content.startswith(b"\x93NUMPY") else _table(content, model), model)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _array(content: bytes) -> Array:
    try:
        return np.load(io.BytesIO(content), allow_pickle=False)
    except Exception as error:  # NumPy's header parser raises many kinds
        raise InputError(f"is damaged, or holds more than plain numbers: {error}") from None


def _table(content: bytes, model: Model) -> Array:
    if content.startswith((b"PK", b"\x1f\x8b", b"\xd0\xcf", b"\x80")):
        raise InputError("is a workbook, an archive or a pickle. Save the samples as CSV, or with numpy.save.")
    rows = _rows(decode_text(content), model.inputs)
    width = max((_filled_width(fields) for _, fields in rows if _is_data(fields)), default=0)
    start = next((place for place, (_, fields) in enumerate(rows) if _is_data(fields) and 2 * len(fields) > width), -1)
    if start < 0:
        raise InputError("holds no row of numbers. Give one row for each sample, and one column for each input.")
    width = max(width, min(len(rows[start][1]), model.inputs))  # a last column may be missing throughout
    above = [fields for _, fields in rows[:start]]
    _check_names_are_legible(content, above, model)
    columns = _columns(above, width, model)
    rows = [(line, fields + [""] * (width - len(fields))) for line, fields in rows[start:]]
    texts = [fields[column] for _, fields in rows for column in columns]
    mark = decimal_mark(texts)
    if mark is None and (unclear := next((text for text in texts if "," in text), None)):
        raise InputError(f"the comma in {unclear} could mark decimals or thousands. Write numbers with a point.")
    values = numbers(texts, mark or ".", {}, 1)
    for place in np.flatnonzero(np.isnan(values)):
        if texts[place].lower() not in MISSING or not model.takes_nan:
            row, column = divmod(int(place), len(columns))
            raise InputError(
                f"line {rows[row][0]}, column {columns[column] + 1}: {texts[place][:40]!r} is not a finite number. "
                "Correct or remove that line."
            )
    return values.reshape(len(rows), len(columns))


def _rows(text: str, inputs: int) -> list[Row]:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"\x1a\0')]
    last = [re.sub(r'"[^"]*"', "", line) for _, line in lines[-LINES_LOOKED_AT:]]
    separator = next((mark for mark in "\t;|," if 2 * sum(mark in line for line in last) >= len(last)), " ")
    if inputs == 1 and separator == "," and all(line.count(",") == 0 or ONE_NUMBER.fullmatch(line) for line in last):
        separator = ";"  # one column, with decimal commas
    rows = []
    for number, line in lines:
        try:
            fields = next(csv.reader([line.strip(" ").lstrip("# ")], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {number} is not text with fields: {error}.") from None
        rows.append((number, [field.strip() for field in fields]))
    return rows


def _is_data(fields: list[str]) -> bool:
    filled = [field for field in fields if field.lower() not in MISSING]
    return bool(filled) and 2 * sum(bool(NUMBER.fullmatch(field)) for field in filled) >= len(filled)


def _filled_width(fields: list[str]) -> int:
    return max(place for place, field in enumerate(fields, 1) if field)


def _check_names_are_legible(content: bytes, above: Sequence[list[str]], model: Model) -> None:
    """Wrongly decoded names would match none of the model's, and the columns would be used in file order."""
    headings = [field for fields in above for field in fields]
    absent = {name.strip().casefold() for name in model.feature_names} - set(map(str.casefold, headings))
    if not all(map(str.isascii, absent)) and (encoding_note := encoding_warning(content, headings)):
        raise InputError(f"its headings are not the names that the model was fitted with. {encoding_note}")


def _columns(above: Sequence[list[str]], width: int, model: Model) -> list[int]:
    """By name where the model and the file both have names. Otherwise the file must hold the inputs and no more."""
    names = [name.strip() for name in model.feature_names]
    for header in (fields[:width] for fields in above):
        if set(map(_loosely, names)) & set(map(_loosely, header)):
            return [_column(name, names, header) for name in names]
    if width != model.inputs:
        raise InputError(
            f"has {width} columns, but the model takes {model.inputs} inputs. Leave out any index or target column."
        )
    return list(range(width))


def _column(name: str, names: Sequence[str], header: Sequence[str]) -> int:
    """Case is ignored only where it tells no two inputs apart: `t` is often the time, and `T` the temperature."""
    found = [place for place, field in enumerate(header) if field == name]
    if not found and sum(_loosely(other) == _loosely(name) for other in names) == 1:
        found = [place for place, field in enumerate(header) if _loosely(field) == _loosely(name)]
    if not found:
        raise InputError(f"has no column {name}, which the model was fitted with.")
    if len(found) > 1:
        raise InputError(f"columns {found[0] + 1} and {found[1] + 1} could both be {name}. Rename or remove one.")
    return found[0]


def _loosely(name: str) -> str:
    return name.casefold().replace(" ", "_")  # LightGBM keeps a name with underscores for its spaces
