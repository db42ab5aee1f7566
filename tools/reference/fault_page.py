"""fault-kinds.md"""

from hil.core.faults.kind import FaultKind
from hil.features import fault_kinds
from tools.reference.descriptions import missing, texts
from tools.reference.markdown import number, page_of, span, table

COLUMNS = ("Kind", "Effect", "Keys", "`value`", "Default", "Range")


def _effects(section: dict) -> dict[str, str]:
    """With QUANTITY written out."""
    quantities = section.get("quantities", [""])
    named = section["kinds"].items()
    return {name.replace("QUANTITY", quantity): text for quantity in quantities for name, text in named}


def effect_of(name: str) -> str:
    found = (_effects(section).get(name) for section in texts("faults")["section"])
    return next(filter(None, found), missing(f"Describe the fault {name} in tools/reference/text/faults.toml"))


def _row(name: str, kind: FaultKind) -> tuple[str, ...]:
    needs = [f"`{key}` or `{kind.row_keys[key]}`" if key in kind.row_keys else f"`{key}`" for key in kind.needs]
    keys = "; ".join([*needs, *(f"optional `{key}`" for key in kind.may_have)])
    if not (value := kind.value):
        return f"`{name}`", effect_of(name), keys, "", "", ""
    default = "required" if value.required else "none" if value.default is None else number(value.default)
    meaning = value.meaning.replace("degC", "°C")
    return f"`{name}`", effect_of(name), keys, meaning, default, span(value.low, value.high)


def page() -> str:
    words, kinds, parts = texts("faults"), fault_kinds(), []
    for section in words["section"]:
        rows = [_row(name, kinds.pop(name)) for name in _effects(section)]
        parts += [f"## {section['title']}", section.get("about", ""), table(COLUMNS, rows)]
    return page_of(words["title"], words["about"], *parts, *map(effect_of, kinds))
