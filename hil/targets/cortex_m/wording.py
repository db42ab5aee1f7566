"""The metrics in words and tables, for the terminal, the report and a pull request alike."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from hil.core.result import Event

METRICS = {  # those that a budget can limit
    "cycles_estimate": "Worst step, cycles (estimate)",
    "step_estimate_us": "Worst step, µs (estimate)",
    "cycles_mean_estimate": "Mean step, cycles (estimate)",
    "flash_bytes": "Flash, bytes",
    "ram_bytes": "Static RAM, bytes",
    "stack_bytes": "Stack, most seen, bytes",
    "stack_bound_bytes": "Stack, static bound, bytes",
    "instructions_max": "Worst step, instructions",
    "cycles_max": "Worst step, cycles at most",
    "cycles_mean": "Mean step, cycles at most",
    "step_max_us": "Worst step, µs at most",
    "load_max_pct": "Worst step, % of the period",
    "init_cycles": "bms_app_init, cycles at most",
}
MAX_CHANGES_SHOWN = 8
PASS, FAIL = "PASS", "FAIL"
ACCELERATORS = {"none": "", "prefetch": " behind a prefetch buffer", "cache": " behind a cache"}
# The mean and the largest error on programs that the rules were not settled on; see docs/background/cycle-accuracy.md.
ERRORS_PCT = {"none": (6, 16), "prefetch": (11, 32), "cache": (7, 22)}
ERRORS_WITHOUT_WAITS_PCT = (2, 10)

Metrics = Mapping[str, Any]


class Sheet(NamedTuple):
    """A table of text. The first column names the row, and the others are metrics."""

    headings: list[str]
    rows: list[list[str]]


def number(value: float | None, sign: str = "") -> str:
    return "none" if value is None else f"{value:{sign},.2f}".rstrip("0").rstrip(".")


def span(least: int, most: int) -> str:
    return number(most) if least == most else f"{number(least)} to {number(most)}"


def part_words(metrics: Metrics) -> str:
    settings = metrics["settings"]
    waits = settings["wait_states"]
    words = [
        f"{metrics['processor']} at {settings['clock_mhz']:g} MHz",
        f"{waits} flash wait {'state' if waits == 1 else 'states'}"
        + (ACCELERATORS[settings["flash_accelerator"]] if waits else ""),
    ]
    if metrics["processor"] == "cortex-m0plus":
        words.append(f"{settings['multiply_cycles']}-cycle multiplier")
    if not metrics.get("is_prebuilt"):
        words.append(f"built by {settings['compiler']} at -O{settings['optimise']}")
    return ", ".join(words)


def cycles_words(cost: Metrics) -> str:
    """Such as "about 120 cycles (100 to 150)"."""
    least, most = cost["cycles_least"], cost["cycles_most"]
    return f"{most:,} cycles" if least == most else f"about {cost['cycles_estimate']:,} cycles ({span(least, most)})"


def caveat(metrics: Metrics) -> str:
    seen = "one call" if "function" in metrics else f"the worst seen in {metrics['steps']:,} steps"
    words = f"This is {seen}, not a proven worst case (WCET). Cycles leave out interrupts and drivers."
    settings = metrics["settings"]
    if metrics["processor"] == "cortex-m0plus":
        return words + " With wait states, the estimate for an M0+ is unchecked." * bool(settings["wait_states"])
    mean, largest = ERRORS_PCT[settings["flash_accelerator"]] if settings["wait_states"] else ERRORS_WITHOUT_WAITS_PCT
    return (
        f"{words} On published integer programs, the estimate was off by {mean} % on average and {largest} % at most."
    )


def stack_words(metrics: Metrics) -> str:
    if metrics["stack_bound_bytes"] is None:
        words = f"The stack has no static bound, because {metrics['stack_unbounded_because']}."
        return f"{words} {metrics['stack_bound_advice']}".strip()
    return f"The deepest stack is that of {' > '.join(metrics['stack_bound_path'])}."


def worst_step_words(metrics: Metrics, events: Iterable["Event"]) -> list[str]:
    worst = metrics["worst_step"]
    cost = f"{worst['instructions']:,} instructions, {cycles_words(worst)}"
    if "function" in metrics:
        return [f"{metrics['function']} takes {cost}."]
    start_ms = worst["step"] * metrics["step_ms"]
    happened = [event.text for event in events if 0 <= round(event.time_s * 1000) - start_ms < metrics["step_ms"]]
    if worst["follows_reset"]:
        happened.insert(0, f"the first step after {'a reset' if worst['step'] else 'power-on'}")
    return [
        f"The worst is step {worst['step']:,}, at {worst['time_s']:.10g} s: {cost}.",
        *([f"What happened: {'; '.join(happened)}."] if happened else []),
        f"It received {_frames(worst['received'])}, and sent {_frames(worst['sent'])}.",
    ]


def _frames(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.items()) or "nothing"


def metrics_sheet(metrics: Metrics) -> Sheet:
    """The columns of a baseline and of a budget appear if the run had them."""
    before, limits = metrics.get("baseline", {}).get("figures"), metrics.get("limits")
    rows = []
    for name, label in METRICS.items():
        if name not in metrics or ("function" in metrics and label.startswith("Mean") and name not in (limits or ())):
            continue
        value = metrics[name]
        if "function" in metrics:
            label = label.replace("Worst step", "The call").replace("Mean step", "The call")
        row = [label, number(value)]
        if before:
            row += [number(before.get(name)), _change(before.get(name), value)]
        if limits:
            passed = name in limits and value is not None and value <= limits[name]
            row += [number(limits[name]), PASS if passed else FAIL] if name in limits else ["", ""]
        rows.append(row)
    return Sheet(["Metric", "Now", *["Baseline", "Change"] * bool(before), *["Budget", ""] * bool(limits)], rows)


def _change(before: float | None, now: float | None) -> str:
    if before is None or now is None or now == before:
        return ""
    return number(now - before, "+") + (f" ({now / before - 1:+.1%})" if before else "")


def functions_sheet(metrics: Metrics, max_rows: int) -> Sheet:
    """The worst step's cost by function. A function that was inlined counts towards its caller."""
    rows = [
        [
            cost["name"],
            number(cost["calls"]),
            number(cost["instructions"]),
            number(cost["cycles_estimate"]),
            span(cost["cycles_least"], cost["cycles_most"]),
            number(cost["cycles_estimate_with_callees"]),
            number(cost["cycles_mean_estimate_with_callees"]),
        ]
        for cost in metrics["worst_step"]["functions"][:max_rows]
    ]
    headings = ["Function", "Calls", "Instructions", "Own cycles", "Range", "With callees", "On average"]
    columns = len(headings) - ("function" in metrics)  # one call has no average
    return Sheet(headings[:columns], [row[:columns] for row in rows])


def changes_sheet(metrics: Metrics) -> Sheet:
    """The functions whose size or time has changed most since the baseline. It has no rows without one."""
    now, before = metrics["functions"], metrics.get("baseline", metrics)["functions"]
    changes = {
        name: [now.get(name, {}).get(key, 0) - before.get(name, {}).get(key, 0) for key in ("bytes", "cycles_mean")]
        for name in now | before
    }
    changed = sorted((name for name in changes if any(changes[name])), key=lambda name: -sum(map(abs, changes[name])))
    rows = [
        [
            name + (" (gone)" if name not in now else " (new)" if name not in before else ""),
            *(number(change, "+") if change else "" for change in changes[name]),
        ]
        for name in changed[:MAX_CHANGES_SHOWN]
    ]
    return Sheet(["Changed function", "Bytes", "Own cycles in a mean step, at most"], rows)
