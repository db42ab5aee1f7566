"""TOML files checked against a schema."""

import copy
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from plant.files.errors import InputError, suggest
from plant.files.messages import FieldError, UnknownKeyError, describe
from plant.files.text import decode_text, encoding_warning, read_bytes, warn_if_garbled

MAX_TOML_BYTES = 2_000_000
MAX_INTEGER_BITS = 1000  # a larger one is no float, and may be too long for Python to print
MAX_DEPTH = 20
# Looked for before parsing, which takes time and memory as the square of a key's length.
TOO_MANY_DOTS = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{MAX_DEPTH}}}""")
COMMON_MISTAKES = {  # in a line that is not TOML, and their remedies
    r"[\xa0\u202f]": "It holds a no-break space; type a plain one.",
    r"[\u201c\u201d\u2018\u2019]": "Use straight quotes.",
    r'=\s*".*\\': "In a path, use / for each backslash.",
    r"=\s*-?\d+,\d": "Write decimals with a point, and a list in square brackets.",
    r"=\s*-?[\d.]+\s*[A-Za-z%°]+\s*(#|$)": "Leave out the unit; the key names it.",
    r"^[\w\s]+=\s*(True|False)\b": "Write true and false in lower case.",
    r"^[\w\s]+=\s*(?!true|false)[A-Za-z]": "Put text in quotes.",
}


class Section(BaseModel):
    """A table of a user's file. It takes no unknown keys and converts nothing silently.

    The text under each field goes into the reference pages and the JSON Schemas: see tools/reference/descriptions.py.
    """

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table if isinstance(table, dict) else ():
            if key in known:
                continue
            stem = key.rpartition("_")[0] or key
            same_quantity = [name for name in known if name.rpartition("_")[0] == stem and name != f"{stem}_factor"]
            if len(same_quantity) == 1:
                raise FieldError(key, f"is not a known key. Give it as {same_quantity[0]}, in that unit.")
            raise UnknownKeyError(key, suggest(key, known))
        return table


class Document(Section):
    """A whole file. Its version is looked at first, since a newer file may have keys that are unknown here."""

    NEWEST_FORMAT: ClassVar[int] = 1
    # By format: edits a file's content in place, to make it one of the next format. None is needed for added keys.
    UPGRADES: ClassVar[Mapping[int, Callable[[dict[str, Any]], None]]] = {}

    format: int
    """The version of the file's format."""


SectionT = TypeVar("SectionT", bound=Section)
DocumentT = TypeVar("DocumentT", bound=Document)


def read_toml(path: Path) -> dict[str, Any]:
    content = read_bytes(path, MAX_TOML_BYTES, "Keep a long load in a CSV file, and name that under [load] file.")
    text = decode_text(content)
    try:
        if TOO_MANY_DOTS.search(text):
            raise RecursionError
        tables = tomllib.loads(text + "\n")  # so that an error on the last line is given its number
        leaves = list(_leaves(tables))
    except RecursionError:
        raise InputError(
            f"{path}: nests tables or lists more than {MAX_DEPTH} deep. Check its brackets and dotted keys."
        ) from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        shown = _with_remedy(text.split("\n")[int(place[1]) - 1].strip()[:80], content) if place else "."
        raise InputError(f"{path}: is not valid TOML. {error}{shown}") from None
    if any(isinstance(leaf, int) and leaf.bit_length() > MAX_INTEGER_BITS for leaf in leaves):
        raise InputError(f"{path}: holds a whole number of hundreds of digits. Look for it in the longest line.")
    warn_if_garbled(path, content, (leaf for leaf in leaves if isinstance(leaf, str)))
    return tables


def _leaves(value: Any, depth: int = 0) -> Iterator[Any]:
    """Every key and plain value. Raises RecursionError below MAX_DEPTH, as the parser does much further down."""
    if depth > MAX_DEPTH:
        raise RecursionError
    if isinstance(value, dict | list):
        for inner in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from _leaves(inner, depth + 1)
    else:
        yield value


def _with_remedy(line: str, content: bytes) -> str:
    hint = next((remedy for mistake, remedy in COMMON_MISTAKES.items() if re.search(mistake, line)), "")
    # In an East Asian code page, the second byte of a character can be that of a backslash.
    return "\n".join(filter(None, [f": {line}", hint, encoding_warning(content, [line])]))


def validate(schema: type[DocumentT], content: Mapping[str, Any], source: object) -> DocumentT:
    """Check `content` against `schema`; `source` names it in errors. An older format is upgraded in memory."""
    version = content.get("format")
    if version is None:
        raise InputError(f"{source}: format is missing. Begin the file with: format = {schema.NEWEST_FORMAT}")
    if isinstance(version, int) and not 1 <= version <= schema.NEWEST_FORMAT:
        raise InputError(
            f"{source}: format = {version} is unknown to this bmsloop, which reads up to format "
            f"{schema.NEWEST_FORMAT}. Upgrade bmsloop."
        )
    if type(version) is int and version < schema.NEWEST_FORMAT:
        content = _upgraded(schema, content, source)
    return checked(schema, content, f"{source}:")


def _upgraded(schema: type[Document], content: Mapping[str, Any], source: object) -> dict[str, Any]:
    upgraded = copy.deepcopy(dict(content))
    for version in range(content["format"], schema.NEWEST_FORMAT):
        try:
            if upgrade := schema.UPGRADES.get(version):
                upgrade(upgraded)
        except (LookupError, TypeError, ValueError, AttributeError) as error:  # the content is not checked yet
            raise InputError(f"{source}: is not a valid file of format {version}. Check this: {error}") from None
    return upgraded | {"format": schema.NEWEST_FORMAT}


def checked(schema: type[SectionT], keys: Mapping[str, Any], place: str) -> SectionT:
    """`keys` as a `schema`, or an `InputError` with a line for each problem, which begins with `place`."""
    try:
        return schema.model_validate(dict(keys))
    except ValidationError as error:
        problems = describe(error, _homes(schema) if issubclass(schema, Document) else {})
        raise InputError("\n".join(f"{place} {problem}" for problem in problems)) from None


def _homes(schema: type[Section]) -> dict[str, str]:
    """Where each key belongs: at the top of the file, or else in the tables nearest to the top that know it."""
    homes = dict.fromkeys(schema.model_fields, "at the top of the file, above the first heading")
    tables = list(_tables_in(schema))
    for level in (tables, [inner for _, name, table in tables for inner in _tables_in(table, f"{name}.")]):
        for key in {key for _, _, table in level for key in table.model_fields} - homes.keys():
            homes[key] = "under " + " or ".join(heading for heading, _, table in level if key in table.model_fields)
    return homes


def _tables_in(schema: type[Section], prefix: str = "") -> Iterator[tuple[str, str, type[Section]]]:
    """The heading, the dotted name and the schema of each table directly below."""
    for key, field in schema.model_fields.items():
        name = prefix + key
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, Section):
                yield f"[[{name}]]" if get_origin(field.annotation) is list else f"[{name}]", name, kind


def load(schema: type[DocumentT], path: Path) -> DocumentT:
    return validate(schema, read_toml(path), path)
