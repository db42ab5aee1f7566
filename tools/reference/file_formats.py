"""The JSON Schema of each kind of TOML file, with what its reader allows or demands beyond its settings class."""

import json
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from pydantic import create_model

from hil.board.chips import PARTS
from hil.board.schema import BoardFile
from hil.can.mapping.schema import MappingFile
from hil.features import fault_kinds
from hil.features.coolant.model import ChillerDescription
from hil.scenario.schema import scenario_schema
from hil.scenario.soc_feed import SocDescription
from hil.workflows.requirements.catalogue import KINDS as REQUIREMENT_KINDS
from hil.workflows.requirements.schema import SCENARIO_KEYS, RequirementsFile
from hil.workflows.timing import budget, stm32
from plant.cell import table_files
from plant.cell.data_sheet import DataSheet
from plant.cell.definition import Cell, preset_names
from plant.files.toml import Document
from tools.reference.fault_page import effect_of
from tools.reference.json_schema import NUMBER, TEXT, Schema, any_of, in_any_case, json_schema, table_of, within

CSV_NAME = TEXT | {"pattern": r"\.[A-Za-z][^./\\]*$"}
PARAMETER_TABLE, CSV_TABLE = "Tables over SoC and temperature", "Tables from CSV files"


def file_schemas() -> dict[str, Schema]:
    """By the names that `bmsloop schema` takes."""
    return {
        "scenario": _document("scenario", scenario_schema(), _add_presets, _add_fault_kinds),
        "cell": _document("cell file", Cell, _add_data_sheet, _add_csv_files),
        "mapping": _document("mapping", MappingFile),
        "board": _document("board file", BoardFile, _add_chips),
        "requirements": _document("requirements file", _requirements_file(), _add_presets, _add_causes),
        "budget": _document("budget", budget.Budget),
        "stm32-budget": _document("budget for stm32:IMAGE", stm32.Budget),
        "soc-model": _document("SoC model", SocDescription),
        "chiller-model": _document("chiller model", ChillerDescription),
    }


def _document(title: str, model: type[Document], *amendments: Callable[[Schema], None]) -> Schema:
    schema = json_schema(model)
    keys = schema["properties"]
    version = keys.pop("format") | {"enum": list(range(1, model.NEWEST_FORMAT + 1))}
    schema["properties"] = {"format": version} | keys
    for amend in amendments:
        amend(schema)
    return {"$schema": schema["$schema"], "title": f"bmsloop {title}"} | schema


def _table(schema: Schema, name: str) -> Schema:
    return table_of(schema["properties"][name], schema) if name else schema


def _retype(table: Schema, key: str, kind: Schema) -> None:
    kept = {name: value for name, value in table["properties"][key].items() if name in ("description", "default")}
    table["properties"][key] = kind | kept


def _widen(table: Schema, key: str, *others: Schema) -> None:
    own = {name: value for name, value in table["properties"][key].items() if name not in ("description", "default")}
    _retype(table, key, any_of(own, *others))


def _add_presets(schema: Schema) -> None:
    for name in ("pack", "controller"):
        _retype(_table(schema, name), "cell", any_of({"enum": preset_names()}, TEXT))


def _add_fault_kinds(schema: Schema) -> None:
    fault, kinds, names_by_rule = _table(schema, "fault"), fault_kinds(), defaultdict(list)
    _retype(fault, "kind", {"enum": list(kinds), "x-taplo": {"docs": {"enumValues": list(map(effect_of, kinds))}}})
    for name, kind in kinds.items():
        needs = [key for key in kind.needs if key not in kind.row_keys]
        rule: Schema = {"required": needs + ["value"] * bool(kind.value and kind.value.required)}
        if kind.value:
            rule["properties"] = {"value": {"minimum": kind.value.low, "maximum": kind.value.high}}
        if rule := {word: part for word, part in rule.items() if part}:
            names_by_rule[json.dumps(rule)].append(name)
    fault["allOf"] = [
        {"if": {"required": ["kind"], "properties": {"kind": {"enum": names}}}, "then": json.loads(rule)}
        for rule, names in names_by_rule.items()
    ]


def _add_data_sheet(schema: Schema) -> None:
    """With a base, most keys may be left out."""
    keys, sheet = schema["properties"], json_schema(DataSheet)
    _retype(sheet, "base", in_any_case(preset_names()))
    keys |= {key: kind for key, kind in sheet["properties"].items() if key not in keys}
    thermal = _table(schema, "thermal")
    whole = {"required": schema["required"], "properties": {"thermal": {"required": thermal.pop("required")}}}
    schema |= {"required": ["format", "capacity_ah"], "if": {"required": ["base"]}, "else": whole}
    for table, rule in ((schema, whole), (thermal, whole["properties"]["thermal"])):
        for key in [key for key in rule["required"] if key not in schema["required"]]:
            default = "the file's name" if key == "name" else "the preset's"
            table["properties"][key]["description"] += f" Default: required; with `base`, {default}."


def _add_csv_files(schema: Schema) -> None:
    definitions, rc = schema["definitions"], _table(schema, "rc")
    for name, table in definitions.items():
        table |= {"title": PARAMETER_TABLE} if name.startswith("ParameterTable") else {}
    file = {key: part for key, part in json_schema(table_files.TableFile).items() if key[0] != "$" and part != {}}
    definitions["TableFile"] = file | {"title": CSV_TABLE}
    forms = (CSV_NAME, {"$ref": "#/definitions/TableFile"})

    text = "In place of `tau_s`: the capacitance. Unit: F."
    definitions["Capacitances"] = farads = json.loads(json.dumps(table_of(rc["properties"]["tau_s"], schema)))
    for part in within(farads["properties"]["values"]):
        part.pop("maximum", None)
    rc["properties"]["c_f"] = any_of(NUMBER | {"exclusiveMinimum": 0}, {"$ref": "#/definitions/Capacitances"})
    rc["properties"]["c_f"]["description"] = text
    rc["properties"]["tau_s"]["description"] += " Default: `r_ohm` times `c_f`."
    rc |= {"required": ["r_ohm"], "oneOf": [{"required": ["tau_s"]}, {"required": ["c_f"]}]}

    tables = {name: _table(schema, name) for name in table_files.KINDS}
    for name, kinds in table_files.KINDS.items():
        for key in kinds.keys() - {"ocv"}:
            _widen(tables[name], key, *forms)
    entropic = {"entropic_v_per_k": tables["ocv"]["properties"]["entropic_v_per_k"]}
    _widen(schema, "ocv", CSV_NAME, definitions["TableFile"] | {"properties": file["properties"] | entropic})


def _add_chips(schema: Schema) -> None:
    monitor = _table(schema, "monitor")
    _retype(monitor, "chip", in_any_case(PARTS))
    one_chip = monitor["properties"]["inputs"]["items"]
    _retype(monitor, "inputs", any_of(one_chip, {"type": "array", "items": one_chip}))


def _requirements_file() -> type[Document]:
    """Its class leaves some keys for a scenario to check."""
    scenario = scenario_schema().model_fields
    fields: dict[str, Any] = {key: (scenario[key].annotation, scenario[key]) for key in SCENARIO_KEYS}
    return create_model("Requirements", __base__=RequirementsFile, **fields)


def _add_causes(schema: Schema) -> None:
    for name, kind in REQUIREMENT_KINDS.items():
        if kind.faults:
            causes = {"faults": {"items": {"enum": [*kind.faults, *kind.optional_faults]}}}
            reference = {"$ref": schema["properties"][name].pop("$ref")}
            schema["properties"][name] |= {"anyOf": [reference], "properties": causes}
