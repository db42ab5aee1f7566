"""signals.md. Names, named values and what is traced come from assembled simulations."""

import re
from collections.abc import Iterable

from hil.core.signals import Signals
from hil.scenario import load_scenario
from hil.scenario.assembly import assemble
from hil.targets.registry import optional_signals
from tools.reference.descriptions import missing, read, texts
from tools.reference.markdown import codes, page_of, table

MAX_VALUES_LISTED = 32  # a switch matrix has many more layouts
# Together, they have every optional part that adds signals.
SCENARIOS: dict[str, dict[str, object]] = {
    "everything": {"controller.estimation.second_opinion": "mlp"},
    "capacitor": {"capacitor.taps": {}},
}


def pattern_of(name: str) -> str:
    """The name under which a signal is described."""
    name = re.sub(r"^(cell|row|module|switch)\d+_", r"\1N_", name)
    return re.sub(r"^(switchN_)(top|series|bottom)_", r"\1SWITCH_", "fault_NAME" if name.startswith("fault_") else name)


def undescribed_signals(names: Iterable[str]) -> list[str]:
    described = {name for section in texts("signals")["section"] for name in section["signals"]}
    return sorted(set(map(pattern_of, names)) - described)


def _row(name: str, written: str, runs: list[Signals]) -> tuple[str, ...]:
    found = [(signals, each) for signals in runs for each in signals if pattern_of(each) == name]
    choices = next((signals.choices[each] for signals, each in found if each in signals.choices), {})
    text, unit, _ = read(written, name)
    if not (unit or choices):
        unit = missing(f'End the text of {name} in tools/reference/text/signals.toml with "Unit: ..."')
    values = ", ".join(f"{raw} `{word}`" for word, raw in choices.items()) if len(choices) <= MAX_VALUES_LISTED else ""
    traced = {each in signals.traced for signals, each in found}
    return (
        f"`{name}`",
        text,
        values or unit,
        "" if not found else "depends" if len(traced) > 1 else "yes" if all(traced) else "no",
    )


def page() -> str:
    words, parts = texts("signals"), []
    runs = [assemble(load_scenario(name, changes)).signals for name, changes in SCENARIOS.items()]
    faults = codes(name.removeprefix("fault_") for name in runs[0] if name.startswith("fault_"))
    for section in words["section"]:
        rows = [_row(name, text.replace("FAULTS", faults), runs) for name, text in section["signals"].items()]
        parts += [f"## {section['title']}", section.get("about", "")]
        parts.append(table(("Signal", "Meaning", "Unit or values", "Traced"), rows))
    for name in undescribed_signals([*(name for signals in runs for name in signals), *optional_signals()]):
        parts.append(missing(f"Describe the signal {name} in tools/reference/text/signals.toml"))
    return page_of(words["title"], words["about"], *parts)
