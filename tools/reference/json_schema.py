"""A settings class as a JSON Schema of what a user may write in TOML."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

from hil.core.condition import PATTERN as CONDITION
from hil.workflows.timing.budget import MAX_LIMIT, PERCENTAGE
from plant.files.messages import Range
from plant.loads.vehicle import schedule_names
from tools.reference.descriptions import field_text, missing, read, unit_of

Schema = dict[str, Any]

DRAFT = "http://json-schema.org/draft-07/schema#"  # the newest that most editors read
TEXT, NUMBER, WHOLE, FLAG = ({"type": name} for name in ("string", "number", "integer", "boolean"))
IS_FRACTION = "is_fraction"  # a note on a number, from its range to its field


def any_of(*schemas: Schema) -> Schema:
    return {"anyOf": [each for schema in schemas for each in alternatives(schema)]}


def alternatives(schema: Schema) -> list[Schema]:
    return schema.get("anyOf", [schema])


def within(schema: Schema) -> Iterator[Schema]:
    """Itself, and what it may be or hold, short of other tables."""
    yield schema
    for inner in [*schema.get("anyOf", ()), schema.get("items"), schema.get("additionalProperties")]:
        if isinstance(inner, dict):
            yield from within(inner)


def in_any_case(names: Iterable[str]) -> Schema:
    """Editors complete the names. The pattern lets their other spellings pass."""
    names = list(names)
    either_case = re.sub("[A-Za-z]", lambda letter: f"[{letter[0].upper()}{letter[0].lower()}]", "|".join(names))
    return any_of({"enum": names}, TEXT | {"pattern": rf"^\s*({either_case})\s*$"})


def _unchanged(schema: Schema) -> Schema:
    return schema


def _or(*others: Schema) -> Callable[[Schema], Schema]:
    return lambda schema: any_of(*others, schema)


# What a validator means for the file, by its function's name. One that runs before the type is checked may accept more
# than the type does, so each of those must be listed. Otherwise an editor could flag a good file.
BEFORE: dict[str, Callable[[Schema], Schema]] = {
    "as_list": lambda schema: any_of(schema["items"], schema),
    "str": lambda schema: schema | {"enum": [*schema["enum"], *map(int, filter(str.isdigit, schema["enum"]))]},
    "_as_bytes": _or(WHOLE | {"minimum": 0, "maximum": 2**32 - 1}),
    "_check_allowance": lambda _: any_of(
        NUMBER | {"minimum": 0, "maximum": MAX_LIMIT}, TEXT | {"pattern": rf"^\s*{PERCENTAGE.pattern}\s*$"}
    ),
    "_count_of_rounds": lambda _: any_of(WHOLE | {"minimum": 1, "maximum": 10**9}, FLAG),
    "_counter_spelt_out": _or(TEXT),
    "_e2e_spelt_out": _or(FLAG),
    "_flag_without_quotes": _unchanged,
    "_line_spelt_out": _or(TEXT),
    "_one_chip_needs_one_list": _unchanged,  # see file_formats.py
    "_output_spelt_out": _or(TEXT),
    "_position_as_text": _or(WHOLE),
    "_refuse_unknown_keys": _unchanged,
    "_spelt_out": _or(TEXT, NUMBER, FLAG),
}
AFTER: dict[str, Callable[[Schema], Schema]] = {
    "_above_zero": lambda schema: schema | {"exclusiveMinimum": 0},
    "_is_condition": lambda schema: schema | {"pattern": f"^{CONDITION.pattern}$"},
    "_level_or_volts": lambda _: any_of({"enum": ["high", "low"]}, NUMBER | {"minimum": -100, "maximum": 100}, FLAG),
    "_rising": lambda schema: schema | {"minItems": 2},
    "_schedule": lambda _: in_any_case(schedule_names()),
}


class _ForToml(GenerateJsonSchema):
    def sort(self, value: Any, parent_key: str | None = None) -> Any:
        return value

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])  # TOML has no null

    def default_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])

    def literal_schema(self, schema: Any) -> Schema:
        return {"enum": list(schema["expected"])}

    def tagged_union_schema(self, schema: Any) -> Schema:
        return any_of(*map(self.generate_inner, schema["choices"].values()))

    def function_before_schema(self, schema: Any) -> Schema:
        name, inner = schema["function"]["function"].__name__, self.generate_inner(schema["schema"])
        advice = f"Say what the validator {name} accepts, in BEFORE of tools/reference/json_schema.py"
        return BEFORE[name](inner) if name in BEFORE else inner | {"$comment": missing(advice)}

    def function_after_schema(self, schema: Any) -> Schema:
        function, inner = schema["function"]["function"], self.generate_inner(schema["schema"])
        if isinstance(limits := getattr(function, "__self__", None), Range):
            inner = inner | {"minimum": limits.low, "maximum": limits.high}
            return inner | {IS_FRACTION: True} if limits.unit == "fraction" else inner
        return AFTER.get(getattr(function, "__name__", ""), _unchanged)(inner)

    def model_schema(self, schema: Any) -> Schema:
        table, model = super().model_schema(schema), schema["cls"]
        for name, field in model.model_fields.items():
            key = field.alias or name
            table["properties"][key] = _described(table["properties"][key], model, name)
        return table


def _described(schema: Schema, model: type[BaseModel], name: str) -> Schema:
    field, parts = model.model_fields[name], list(within(schema))
    description = read(field_text(model, name))
    is_fraction = any([part.pop(IS_FRACTION, False) for part in parts])  # noqa: C419 - all are removed
    unit = description.unit or "fraction" * is_fraction
    kinds = {part.get("type") for part in parts}
    if not unit and kinds & {"number", "integer"}:
        unit = unit_of(name)
    if not unit and "number" in kinds and not any("$ref" in part for part in parts):
        unit = missing(f"End the docstring of {name} in {model.__module__}.{model.__name__} with `Unit: ...`")
    schema = schema | {"description": str(description._replace(unit=unit))}
    default = None if field.is_required() else field.get_default(call_default_factory=True)
    default = float(f"{default:.7g}") if isinstance(default, float) else default  # some have been a float32
    return schema if isinstance(default, BaseModel) or default in (None, "", [], {}) else schema | {"default": default}


def json_schema(model: type[BaseModel]) -> Schema:
    schema = model.model_json_schema(schema_generator=_ForToml, ref_template="#/definitions/{model}")
    definitions = dict(sorted(schema.pop("$defs", {}).items()))
    for table in (schema, *definitions.values()):  # the names and docstrings of classes are for programmers
        table.pop("title", None)
        table.pop("description", None)
    return {"$schema": DRAFT, **schema, "definitions": definitions}


def table_of(schema: Schema, root: Schema) -> Schema:
    """The table that a key holds, alone or in a list or beside other forms. Empty if it holds none."""
    names = [part["$ref"].rpartition("/")[2] for part in within(schema) if "$ref" in part]
    return root["definitions"][names[0]] if names else {}
