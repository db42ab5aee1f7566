"""A cell file's content, with each table that it keeps in a CSV file read in."""

import copy
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from plant.cell.csv_table import CsvTable, read_csv_table
from plant.cell.definition import MAX_OCV_POINTS, REFERENCE_TEMP_C
from plant.cell.parameter import MAX_SOC_POINTS, Parameter, ParameterTable, common_grid, sample
from plant.files.errors import InputError
from plant.files.toml import Section, checked
from plant.logs.log import Floats

KINDS = {  # of the keys that may name a file, in the order in which they are read
    "": {"ocv": "ocv", "r0_ohm": "ohm", "r0_charge_ohm": "ohm", "coulombic_efficiency": "number"},
    "ocv": {"entropic_v_per_k": "entropic"},
    "hysteresis": {"dynamic_v": "volts", "instant_v": "volts", "rate": "number"},
    "rc": {"r_ohm": "ohm", "tau_s": "seconds", "c_f": "farad"},
}
PREFIXES = {"r0_ohm": "r0", "r_ohm": "r", "tau_s": "tau", "c_f": "c"}  # of a column's usual name, such as R1


class TableFile(Section):
    file: str
    """The path of a CSV file, from the cell file's folder."""
    column: str | None = None
    """The heading of the column to take. Default: the parameter's usual name, such as R0."""


def named_files(content: dict[str, Any]) -> list[str]:
    files = (table[key] if isinstance(table[key], str) else table[key]["file"] for table, key, _, _ in _uses(content))
    return [file for file in files if isinstance(file, str)]


def with_tables_read(content: dict[str, Any], path: Path) -> dict[str, Any]:
    content, notes = copy.deepcopy(content), []
    capacity_ah = content.get("capacity_ah")
    one_c_a = capacity_ah if isinstance(capacity_ah, int | float) else 0.0  # if it is wrong, the schema says so
    for table, key, kind, usual_name in list(_uses(content)):
        keys = {"file": table[key]} if isinstance(table[key], str) else table[key]
        entropic = keys.pop("entropic_v_per_k", None) if key == "ocv" else None
        named = checked(TableFile, keys, f"{path}: {key}:")
        try:
            read = read_csv_table(path.parent / named.file, kind, named.column, usual_name)
            if key == "ocv":
                keys.clear()  # the same dictionary is filled again, since its entropic table may be next
                table[key] = keys
                keys |= _ocv(read) | ({} if entropic is None else {"entropic_v_per_k": entropic})
            elif kind == "entropic":
                table[key] = _entropic(read, table)
            else:
                table[key] = _parameter(read.at("current_a", one_c_a))
        except InputError as error:
            raise InputError(f"{path}: {key}: {error}") from None
        notes += read.notes
        if len(currents_a := read.axes.get("current_a", np.zeros(0))) > 1:
            has_charge = key == "r0_ohm" and currents_a[0] < 0 and "r0_charge_ohm" not in content
            if has_charge:
                content["r0_charge_ohm"] = _parameter(read.at("current_a", -one_c_a))
            elif key == "r0_charge_ohm" and currents_a[0] < 0:
                table[key] = _parameter(read.at("current_a", -one_c_a))
            ways = "discharge and charge" if has_charge else "charge" if key == "r0_charge_ohm" else "discharge"
            notes.append(f"{named.file} depends on the current, and is taken at a {ways} of 1 C.")
    for pair in _tables(content, "rc"):
        if "c_f" in pair:
            if "tau_s" in pair:
                raise InputError(f"{path}: [[rc]] c_f cannot be used with tau_s, which is r_ohm times c_f.")
            pair["tau_s"] = _product(pair.get("r_ohm"), pair.pop("c_f"), path)
    if notes and isinstance(own := content.get("notes", []), list):
        content["notes"] = [*own, *dict.fromkeys(notes)]
    return content


def _tables(content: dict[str, Any], name: str) -> list[dict[str, Any]]:
    found = content.get(name) if name else content
    return [table for table in (found if isinstance(found, list) else [found]) if isinstance(table, dict)]


def _uses(content: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str, str, str]]:
    """Each key that names a file, with the table that has it, its kind, and the usual name of its column."""
    for name, kinds in KINDS.items():
        for number, table in enumerate(_tables(content, name), 1):
            for key, kind in kinds.items():
                value = table.get(key)
                is_name = isinstance(value, str) and any(map(str.isalpha, Path(value).suffix[1:2]))  # "0.1" is none
                if is_name or (isinstance(value, dict) and "file" in value):
                    yield table, key, kind, PREFIXES.get(key, key) + (str(number) if name == "rc" else "")


def _within_range(soc: Floats, values: Floats, max_points: int) -> tuple[list[float], Any]:
    """Cut to SoC 0 to 1, and resampled evenly if there are too many points."""
    points = np.unique(soc.clip(0, 1).round(9))
    if len(points) > max_points:
        points = np.linspace(points[0], points[-1], max_points).round(9)
    return points.tolist(), np.apply_along_axis(lambda line: np.interp(points, soc, line), -1, values).tolist()


def _at_reference(table: CsvTable) -> CsvTable:
    if len(table.axes.get("temp_c", ())) > 1:
        table.notes.append(f"{table.path.name} depends on the temperature, and is taken at {REFERENCE_TEMP_C:g} degC.")
    return table.at("temp_c", REFERENCE_TEMP_C).at("current_a", 0)


def _ocv(table: CsvTable) -> dict[str, Any]:
    if "soc" not in (table := _at_reference(table)).axes:
        raise InputError(f"{table.path}: has no column of SoC.")
    return dict(zip(("soc", "voltage_v"), _within_range(table.axes["soc"], table.values, MAX_OCV_POINTS), strict=True))


def _entropic(table: CsvTable, ocv: dict[str, Any]) -> list[float]:
    """PyBaMM gives it over the OCV instead of the SoC."""
    table = _at_reference(table)
    table = table.at("ocv_v", 0) if "soc" in table.axes and len(table.axes.get("ocv_v", ())) == 1 else table
    try:
        ((axis, points),) = table.axes.items()
        return list(map(float, np.interp(ocv["soc" if axis == "soc" else "voltage_v"], points, table.values)))
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{table.path}: needs one column of SoC or of OCV, and [ocv] needs its curve.") from None


def _parameter(table: CsvTable) -> Any:
    for axis, points in table.axes.items():
        if len(points) == 1:
            table = table.at(axis, points[0])
    if not table.axes:
        return float(table.values)
    content: dict[str, Any] = {axis: points.tolist() for axis, points in table.axes.items()}
    content["values"] = table.values.tolist()
    if "soc" in content:
        content["soc"], content["values"] = _within_range(table.axes["soc"], table.values, MAX_SOC_POINTS)
    return content


def _product(r_ohm: Any, c_f: Any, path: Path) -> Any:
    try:
        factors = [TypeAdapter(Parameter[float]).validate_python(each, strict=True) for each in (r_ohm, c_f)]
    except ValueError:
        raise InputError(f"{path}: [[rc]] r_ohm and c_f must each be a number, a table or a CSV file.") from None
    if not any(isinstance(each, ParameterTable) for each in factors):
        return r_ohm * c_f
    soc, temp_c = common_grid(factors)
    values = sample(factors[0], soc, temp_c) * sample(factors[1], soc, temp_c)
    return {"soc": soc, "temp_c": temp_c, "values": values.tolist()}
