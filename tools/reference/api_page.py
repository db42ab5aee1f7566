"""python-api.md, from the signatures and docstrings of the public names."""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import bmsloop
from tools.reference.descriptions import missing, texts
from tools.reference.markdown import codes, page_of, table

DOCSTRING_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises):\n((?:(?: {4}.*)?\n)+)", re.MULTILINE)
COLUMNS = {"Args": ("Argument", "Meaning"), "Attributes": ("Attribute", "Meaning"), "Raises": ("Raises", "When")}


def _signature(name: str, function: Any) -> str:
    """Without annotations: many name types that are not public, and an editor shows them anyway."""
    parameters = [
        each.replace(annotation=each.empty, default=... if inspect.isfunction(each.default) else each.default)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    return f"{name}{inspect.Signature(parameters)}".replace("'", '"').replace("Ellipsis", "...")


def _docstring(name: str, thing: Any) -> str:
    text = inspect.cleandoc(thing.__doc__ or "")
    if not text or text.startswith(f"{name}("):  # which is what a dataclass without one has
        return missing(f"Give {name} a docstring")

    def section(found: re.Match[str]) -> str:
        title, body = found[1], textwrap.dedent(found[2])
        if title == "Returns":
            return f"Returns: {body}\n"
        rows = re.findall(r"^(\S.*?): (.*(?:\n +.*)*)", body, re.MULTILINE)
        return table(COLUMNS[title], [(f"`{key}`", meaning) for key, meaning in rows]) + "\n\n"

    text = DOCSTRING_SECTION.sub(section, text + "\n")
    text = re.sub(r"(?<=\n\n)((?: {4}.*\n)+)", lambda found: f"```text\n{textwrap.dedent(found[1])}```\n", text)
    return re.sub(r"\n{3,}", "\n\n", text)


def _member(owner: type, name: str) -> Iterator[str]:
    member, full_name = inspect.getattr_static(owner, name), f"{owner.__name__}.{name}"
    yield f"#### `{_signature(full_name, member) if callable(member) else full_name}`"
    yield _docstring(full_name, member)


def _entry(name: str, entry: dict[str, Any]) -> Iterator[str]:
    thing = getattr(bmsloop, name)
    yield f"### `{name}`"
    if entry.get("is_called", inspect.isfunction(thing)):
        yield "```text\n" + textwrap.fill(_signature(name, thing), 110, subsequent_indent="    ") + "\n```"
    yield entry.get("text") or _docstring(name, thing)
    if entry.get("lists_fields"):
        yield f"Its fields are {codes(field.name for field in dataclasses.fields(thing))}."
    for member in entry.get("members", ()):
        yield from _member(thing, member)


def page() -> str:
    words, left, parts = texts("api"), set(bmsloop.__all__), []
    for section in words["section"]:
        parts += [f"## {section['title']}", section.get("about", "")]
        for name, entry in section["names"].items():
            left.remove(name)
            parts += _entry(name, entry)
    parts += [missing(f"List bmsloop.{name} in tools/reference/text/api.toml") for name in sorted(left)]
    return page_of(words["title"], words["about"], *parts)
