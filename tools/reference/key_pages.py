"""The pages of keys. They are made from the JSON Schemas, so that an editor and the manual say the same."""

import json
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from bms_core.protocol.messages import Fault
from hil.board.schema import MAX_TABLES as MAX_BOARD_TABLES
from hil.scenario.limits import LimitSettings, fault_table
from hil.workflows.requirements.catalogue import KINDS as REQUIREMENT_KINDS
from hil.workflows.requirements.schema import SCENARIO_KEYS
from plant.cell.definition import load_cell
from tools.reference.descriptions import read, texts
from tools.reference.file_formats import CSV_NAME, CSV_TABLE
from tools.reference.json_schema import Schema, alternatives, table_of
from tools.reference.markdown import codes, link_to, number, page_of, span, table

COLUMNS = ("Key", "Meaning", "Unit", "Default", "Range")
MIN_SHARED_KEYS = 4  # so many keys of an earlier table are linked to, and not listed again
MAX_CHOICES_LISTED = 20
IN_HEX = ("address", "first_id", "fill", "polynomial", "start", "final_xor", "source_address", "destination_address")

Rows = dict[str, tuple[str, ...]]


class _Listed(NamedTuple):
    heading: str
    rows: Rows
    shown: Rows


class KeyTables:
    """The tables of one kind of file, each under its heading."""

    def __init__(self, root: Schema, extras: Mapping[str, str] = {}, in_scenario: Collection[str] = ()) -> None:
        """`extras` is added to the section of a table, by its path. The tables `in_scenario` are only linked to."""
        self._root, self._extras, self._in_scenario = root, extras, in_scenario
        self._listed: list[_Listed] = []

    def sections(self, top_heading: str = "The top of the file", prefix: str = "") -> Iterator[str]:
        self._prefix = prefix
        yield from self._section(top_heading, "", "", self._root)
        titled = {table["title"]: table for table in self._root["definitions"].values() if "title" in table}
        for title, form in titled.items():
            rows = {
                key: (*row[:-1], "that of the key") if key == "values" else row for key, row in self._rows(form).items()
            }
            yield from (f"## {title}", self._extras.get(title, ""), table(COLUMNS, rows.values()))

    def _section(self, heading: str, path: str, about: str, keys: Schema) -> Iterator[str]:
        yield from (f"{'###' if '.' in path else '##'} {heading}", about)
        if path in self._in_scenario:
            yield f"See {link_to(heading, 'scenario-keys.md')}."
            return
        yield from self._key_table(heading, self._rows(keys))
        yield self._extras.get(path, "")
        for key, kind in keys["properties"].items():
            if inner := self._inner_table(kind):
                inner_heading, inner_path = self._heading(path, key, kind)
                yield from self._section(inner_heading, inner_path, self._about(kind), inner)

    def _inner_table(self, kind: Schema) -> Schema:
        inner = table_of(kind, self._root)
        return {} if "title" in inner else inner

    def _heading(self, path: str, key: str, kind: Schema) -> tuple[str, str]:
        path = f"{path}.{key}".lstrip(".") + ".NAME" * ("$ref" in kind.get("additionalProperties", ()))
        return self._prefix + (f"`[[{path}]]`" if kind.get("type") == "array" else f"`[{path}]`"), path

    def _about(self, kind: Schema) -> str:
        about = read(kind["description"]).text
        if "anyOf" in kind.get("additionalProperties", ()):
            return f"{about} A value that is a table has these keys."
        if kind.get("maxItems") in (None, MAX_BOARD_TABLES):  # a board's parts have limits of their own
            return about
        return f"{about} There may be up to {number(kind['maxItems'])} of these tables."

    def _key_table(self, heading: str, rows: Rows) -> Iterator[str]:
        if not rows:
            return
        if same := [each for each in self._listed if each.rows == rows]:
            yield f"It has the same keys as {link_to(same[0].heading)}."
            return
        shown = rows
        for earlier in self._listed:
            shared = [key for key, row in shown.items() if earlier.shown.get(key) == row]
            if len(shared) >= MIN_SHARED_KEYS:
                yield f"It has these keys of {link_to(earlier.heading)}: {codes(shared)}."
                shown = {key: row for key, row in shown.items() if key not in shared}
        self._listed.append(_Listed(heading, rows, shown))
        yield table(COLUMNS, shown.values())

    def _rows(self, keys: Schema) -> Rows:
        rows, required = Rows(), keys.get("required", ())
        for key, kind in sorted(keys["properties"].items(), key=lambda item: item[0] not in required):
            is_table, is_required = bool(self._inner_table(kind)), key in required
            if is_table and not is_required and len(alternatives(kind)) == 1:
                continue  # its heading says enough
            text, unit, default = read(kind["description"])
            default = "required" if is_required else default or _default(key, kind)
            rows[key] = (f"`{key}`", text, unit, default, self._range(key, kind))
        return rows

    def _range(self, key: str, kind: Schema) -> str:
        forms = alternatives(kind)
        if any("enum" in form for form in forms):
            forms = [form for form in forms if "pattern" not in form]
        words = []
        for form in forms:
            item = form.get("items")
            is_list_of_the_others = item and all(each in forms for each in alternatives(item))
            words.append(f"a list of {_count(form)}these" if is_list_of_the_others else self._form(key, form))
        return ", or ".join(filter(None, dict.fromkeys(words)))

    def _form(self, key: str, form: Schema) -> str:
        match form:
            case {"$ref": _} | {"title": _}:
                title = (table_of(form, self._root) or form).get("title")
                words = "a CSV file" if title == CSV_TABLE else "a table"
                return link_to(title).replace(title, words) if title else words
            case _ if form == CSV_NAME:
                return ""
            case {"enum": choices} if len(choices) > MAX_CHOICES_LISTED and key == "kind":
                return "a [kind of fault](fault-kinds.md)"
            case {"enum": choices}:
                return codes(dict.fromkeys(map(str, choices)))
            case {"type": "array", "items": item}:
                return f"a list of {_count(form)}items: {self._range(key, item)}".replace("of items:", "of:")
            case {"type": "object", "additionalProperties": dict(value)}:
                return f"a table of: {self._range(key, value)}"
            case {"type": "number" | "integer"}:
                return _number_range(key, form)
        words = {"string": "text", "boolean": "true or false", "object": "a table"}[form["type"]]
        return words + (f", up to {number(form['maxLength'])} characters" if "maxLength" in form else "")


def _count(array: Schema) -> str:
    if "maxItems" not in array:
        return ""
    return f"{'' if array.get('minItems') == array['maxItems'] else 'up to '}{number(array['maxItems'])} "


def _number_range(key: str, form: Schema) -> str:
    if "exclusiveMinimum" in form:
        return "above 0" + (f", up to {number(form['maximum'])}" if "maximum" in form else "")
    if "maximum" not in form:
        return "any whole number" if form["type"] == "integer" else "any number"
    if key in IN_HEX:
        return f"0x{form['minimum']:02X} to 0x{form['maximum']:02X}"
    return span(form["minimum"], form["maximum"]) + ", whole" * (form["type"] == "integer")


def _default(key: str, kind: Schema) -> str:
    match kind.get("default"):
        case None:
            return "none"
        case bool(flag):
            return json.dumps(flag)
        case int() | float() as value:
            return f"0x{value:02X}" if key in IN_HEX else number(value)
        case other:
            return f"`{json.dumps(other)}`"


def _default_limits() -> str:
    limits, rows = fault_table(LimitSettings(), load_cell("nmc"), 16), []
    kind: Any
    for name, kind in LimitSettings():
        limit, unit = limits[Fault[name.upper()]], read("", kind.UNIT).unit
        sign = -1 if "under" in name else 1
        levels = (sign * limit.warn, sign * limit.trip, limit.hysteresis)
        cells = [f"{number(level / kind.PER_UNIT)} {unit}" if unit else "" for level in levels]
        rows.append((f"`{name}`", *cells, f"{limit.debounce_ms} ms"))
    about = "The defaults follow from the cell and the pack. These are those of 16 rows of the preset `nmc`:"
    return f"{about}\n\n{table(('Fault', 'Warns', 'Trips', 'Hysteresis', 'Debounce'), rows)}"


def _default_causes() -> dict[str, str]:
    return {
        name: f"By default, `faults` has {codes(kind.faults)}."
        + f" It may also have {codes(kind.optional_faults)}." * bool(kind.optional_faults)
        for name, kind in REQUIREMENT_KINDS.items()
        if kind.faults
    }


def key_pages(schemas: Mapping[str, Schema]) -> dict[str, str]:
    words = texts("files")
    sections = {
        "scenario": KeyTables(schemas["scenario"], {"controller.limits": _default_limits()}).sections(),
        "cell": KeyTables(schemas["cell"], words["cell"]["forms"]).sections(),
        "mapping": KeyTables(schemas["mapping"]).sections(),
        "board": KeyTables(schemas["board"]).sections(),
        "requirements": KeyTables(schemas["requirements"], _default_causes(), SCENARIO_KEYS).sections(),
        "budget": [
            *KeyTables(schemas["budget"]).sections(),
            *KeyTables(schemas["stm32-budget"]).sections("STM32: the top of the file", "STM32: "),
        ],
        "model": [
            *KeyTables(schemas["soc-model"]).sections(),
            *KeyTables(schemas["chiller-model"]).sections("Chiller: the top of the file", "Chiller: "),
        ],
    }
    pages = {}
    for name, parts in sections.items():
        editors = words["editors"].format(name=words[name].get("schema", name))
        pages[f"{name}-keys"] = page_of(words[name]["title"], words[name]["about"], editors, *parts)
    return pages
