"""A run on stm32:IMAGE whose budget for load, interrupts, stacks and tasks counts among its checks."""

import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Generic, NamedTuple

from pydantic import Field

from hil.core.checks import Verdict
from hil.core.result import Result
from hil.scenario import Scenario
from hil.targets.stm32 import profile_wording as wording
from hil.workflows.run.runner import Watcher, execute
from hil.workflows.timing import baseline as baselines
from hil.workflows.timing.budget import Allowance, Files, Limit, Value, absolute_ceiling, evaluate, growth_ceiling
from hil.workflows.timing.markdown import profile_markdown
from plant.files.errors import InputError, suggest
from plant.files.toml import Document, Section, load


class InterruptLimits(Section, Generic[Value]):
    load_pct: Value | None = None
    """Its part of the processor's time, without the interrupts that pre-empt it."""
    run_max_us: Value | None = None
    """Its longest run, without the interrupts that pre-empt it."""
    latency_max_us: Value | None = None
    """The longest time from being pending and enabled to its first instruction."""


class TaskLimits(Section, Generic[Value]):
    load_pct: Value | None = None
    """Its part of the processor's time, without interrupts and sleep."""
    stack_bytes: Value | None = None
    """Its stack's high-water mark, with what a task switch saves."""
    stack_used_pct: Value | None = None
    """The same as a part of the stack's size. Above 100 %, the stack has overflowed."""


class Limits(Section, Generic[Value]):
    cpu_load_pct: Value | None = None
    """The time that is not spent asleep or in FreeRTOS's idle task. A busy wait counts as load."""
    cpu_load_max_pct: Value | None = None
    """The same, in the busiest window of 100 ms."""
    cpu_work_pct: Value | None = None
    """The load without busy waits, for firmware that never sleeps. It errs high."""
    interrupt_run_max_us: Value | None = None
    """The longest run of any interrupt."""
    interrupt_latency_max_us: Value | None = None
    """The longest latency of any interrupt."""
    stack_bytes: Value | None = None
    """The main stack's high-water mark. Under an RTOS, that is the stack of the interrupts."""
    flash_bytes: Value | None = None
    """The size of the image."""
    interrupts: dict[str, InterruptLimits[Value]] = Field(default_factory=dict)
    """Limits on one interrupt, named as in `SysTick` or `IRQ28`, or by its peripheral."""
    tasks: dict[str, TaskLimits[Value]] = Field(default_factory=dict)
    """Limits on one FreeRTOS task, by its name."""


class Growth(Limits[Allowance]):
    baseline: str | None = None
    """The path of the baseline, from this file's folder. `--baseline` takes its place."""


class Budget(Limits[Limit], Document):
    growth: Growth = Growth.model_construct()
    """Limits on the growth over a baseline: an amount in the key's unit, or a percentage such as `"5%"`."""


class Rule(NamedTuple):
    group: str | None  # "interrupts" or "tasks"
    member: str  # as the budget names it
    metric: str
    amount: Any


def _rules(limits: Limits[Any]) -> Iterator[Rule]:
    yield from (
        Rule(None, "", name, amount) for name in wording.METRICS if (amount := getattr(limits, name)) is not None
    )
    for group in wording.GROUPS:
        for member, table in getattr(limits, group).items():
            yield from (Rule(group, member, *each) for each in table.model_dump(exclude_none=True).items())


def read_budget(path: Path) -> Budget:
    budget = load(Budget, path)
    for prefix, limits in (("", budget), ("growth.", budget.growth)):
        for group, metrics in wording.GROUPS.items():
            if empty := [name for name, table in getattr(limits, group).items() if not table.model_fields_set]:
                raise InputError(f"{path}: [{prefix}{group}.{empty[0]}] sets no limit. Add {' or '.join(metrics)}.")
    if not [*_rules(budget), *_rules(budget.growth)]:
        raise InputError(f"{path}: sets no limit, so it could never fail. Add one, such as: cpu_load_pct = 50")
    return budget


def measure(
    scenario: Scenario, target: str, out: Path, *, options: Mapping[str, Any], files: Files, watcher: Watcher | None
) -> Result:
    budget = read_budget(files.budget) if files.budget else Budget(format=1)
    from_s = options.get("profile_from_s", 0.0)
    if from_s >= scenario.settings.duration_s:
        raise InputError(f"--from-s {from_s:g} leaves nothing of the scenario's {scenario.settings.duration_s:g} s.")
    conditions, notes = {"scenario": scenario.name, "processor": "stm32", "from_s": from_s}, list[str]()
    if files.save_baseline:
        baselines.check_replaceable(files.save_baseline)
    limits_growth = any(_rules(budget.growth))
    baseline = files.read_baseline(budget.growth.baseline, limits_growth, conditions, notes)

    def amend(result: Result) -> Result:
        if not (profile := result.metrics.get("profile")):
            return result
        before = baseline.figures if baseline else None
        verdicts = [_verdict(rule, profile, None) for rule in _rules(budget)]
        verdicts += [_verdict(rule, profile, before) for rule in _rules(budget.growth) if before is not None]
        metrics = result.metrics | {"profile": profile | ({"baseline": before} if before else {})}
        return dataclasses.replace(result, checks=result.checks + verdicts, metrics=metrics, notes=result.notes + notes)

    options = {**options, "profile_from_s": from_s}
    result = execute(scenario, target, out=out, options=options, watcher=watcher, amend=amend)
    (out / "timing.md").write_text(profile_markdown(result), encoding="utf-8", errors="replace")
    if files.save_baseline and not (result.error or result.interrupted):
        baselines.write_figures(files.save_baseline, conditions, wording.flattened(result.metrics["profile"]), {})
    return result


def _verdict(rule: Rule, profile: wording.Profile, before: Mapping[str, float | None] | None) -> Verdict:
    """What never ran has no value, and so cannot pass."""
    key, why_none = rule.metric, "no interrupt ran"
    if rule.group:
        members = profile[rule.group]
        found = [name for name, each in members.items() if rule.member in (name, *each.get("sources", ()))]
        key = f"{rule.group}.{found[0] if len(found) == 1 else rule.member}.{rule.metric}"
        known = [*members, *(source for each in members.values() for source in each.get("sources", ()))]
        why_none = f"{rule.member} never ran. {suggest(rule.member, known) if known else f'No {rule.group} were seen.'}"
        if len(found) > 1:
            why_none = f"{rule.member} has several interrupts. Name one of {', '.join(found)}."
    label = f"{rule.metric} of {rule.member}" if rule.group else rule.metric
    value = wording.flattened(profile).get(key)
    if before is None:
        return evaluate(absolute_ceiling(key, rule.amount, label), value, why_none)
    if (then := before.get(key)) is None:
        why_none = why_none if value is None else "the baseline has no such metric. Renew it with --save-baseline."
        return evaluate(absolute_ceiling(key, 0)._replace(demand=f"growth of {label}"), None, why_none)
    return evaluate(growth_ceiling(key, rule.amount, then, label), value, why_none)
