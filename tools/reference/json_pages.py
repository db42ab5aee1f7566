"""metrics.md and results.md. tests/docs/test_reference.py compares their keys with what the commands really write."""

import functools
from typing import Any, NamedTuple

from hil.workflows.timing import baseline, budget, stm32
from tools.reference.descriptions import Description, field_text, read, texts
from tools.reference.markdown import link_to, page_of, table

PAGES = ("metrics", "results")
# A section's `fields` name these, each with the path under which its fields stand. They are described in the code.
CLASSES: dict[str, Any] = {
    "ByMetric": budget.ByMetric,
    "Limits": stm32.Limits,
    "InterruptLimits": stm32.InterruptLimits,
    "TaskLimits": stm32.TaskLimits,
    "Baseline": baseline.Baseline,
    "FunctionMetrics": baseline.FunctionMetrics,
}


class Section(NamedTuple):
    page: str
    title: str
    about: str
    keys: dict[str, Description]  # by path, such as checks[].name; NAME stands for any key
    holds: dict[str, str]  # the section that describes the value at a path
    also: list[str]  # the sections whose keys it may have too


@functools.cache
def sections() -> dict[str, Section]:
    found = {}
    for page in PAGES:
        for name, section in texts(page)["section"].items():
            written = {
                prefix + key: field_text(CLASSES[model], key)
                for model, prefix in section.get("fields", {}).items()
                for key in CLASSES[model].model_fields
            } | section.get("keys", {})
            keys = {path: read(text, path.removesuffix(".NAME").rpartition(".")[2]) for path, text in written.items()}
            title, about = section["title"], section.get("about", "")
            found[name] = Section(page, title, about, keys, section.get("holds", {}), section.get("also", []))
    return found


def _page(page: str) -> str:
    def link(name: str) -> str:
        other = sections()[name]
        return link_to(other.title, "" if other.page == page else f"{other.page}.md")

    parts = []
    for section in (each for each in sections().values() if each.page == page):
        see = {path.removesuffix("[]"): f" See {link(name)}." for path, name in section.holds.items()}
        rows = [(f"`{path}`", text + see.get(path, ""), unit) for path, (text, unit, _) in section.keys.items()]
        parts += [f"## {section.title}", section.about, table(("Key", "Meaning", "Unit"), rows)]
    return page_of(texts(page)["title"], texts(page)["about"], *parts)


metrics_page = functools.partial(_page, "metrics")
results_page = functools.partial(_page, "results")
