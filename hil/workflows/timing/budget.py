"""A budget: limits on the metrics, absolute or as growth over a baseline."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Generic, NamedTuple, TypeVar

from pydantic import BeforeValidator

from hil.core.checks import Verdict
from hil.targets.cortex_m.settings import Settings
from hil.targets.cortex_m.stack_hints import StackHints
from hil.targets.cortex_m.wording import METRICS, number
from hil.workflows.timing.baseline import Baseline, differences, read_baseline
from plant.files.errors import InputError
from plant.files.messages import between
from plant.files.toml import Document, Section, load

PERCENTAGE = re.compile(r"\+?(\d{1,6}(?:\.\d+)?)\s*%")
MAX_LIMIT = 1e12


def _check_allowance(value: Any) -> Any:
    is_amount = type(value) in (int, float) and 0 <= value <= MAX_LIMIT
    if is_amount or (isinstance(value, str) and PERCENTAGE.fullmatch(value.strip())):
        return value
    raise ValueError('must be an amount in the unit of the key, such as 256, or a percentage, such as "2.5%".')


Limit = Annotated[float, between(0, MAX_LIMIT)]
Allowance = Annotated[float | str, BeforeValidator(_check_allowance)]
Value = TypeVar("Value")


class ByMetric(Section, Generic[Value]):
    cycles_estimate: Value | None = None
    """The best estimate of the worst step's cycles."""
    step_estimate_us: Value | None = None
    """The same as time at the clock."""
    cycles_mean_estimate: Value | None = None
    """The best estimate of an average step's cycles."""
    flash_bytes: Value | None = None
    """Code, constants and initial values, with start-up code and arithmetic routines."""
    ram_bytes: Value | None = None
    """Variables. The stack, the heap, the frames and the non-volatile memory are not among them."""
    stack_bytes: Value | None = None
    """The stack's high-water mark in this run."""
    stack_bound_bytes: Value | None = None
    """The most stack that any path through the machine code can use. Without a bound, a limit fails."""
    instructions_max: Value | None = None
    """The most instructions in a step."""
    cycles_max: Value | None = None
    """The upper bound of the worst step's cycles, for the path taken."""
    cycles_mean: Value | None = None
    """The upper bound of an average step's cycles."""
    step_max_us: Value | None = None
    """`cycles_max` as time at the clock."""
    load_max_pct: Value | None = None
    """`step_max_us` as a part of the scenario's step."""
    init_cycles: Value | None = None
    """The upper bound of the cycles of `bms_app_init`."""


class Growth(ByMetric[Allowance]):
    baseline: str | None = None
    """The path of the baseline, from this file's folder. `--baseline` takes its place."""


class FunctionLimits(Section):
    """For one call of a function, with all that it calls."""

    cycles_estimate: Limit | None = None
    """The best estimate of the cycles of its longest call."""
    cycles_max: Limit | None = None
    """The upper bound of the cycles of its longest call."""
    stack_bound_bytes: Limit | None = None
    """The most stack that any path through it can use."""


class Budget(ByMetric[Limit], Document):
    functions: dict[str, FunctionLimits] = {}  # noqa: RUF012 - pydantic copies it
    """Limits on one function, with all that it calls. One that never ran, or was inlined, fails its limit."""
    stack: StackHints = StackHints()
    """What the machine code does not show about calls, for the static bound of the stack."""
    growth: Growth = Growth.model_construct()
    """Limits on the growth over a baseline: an amount in the key's unit, or a percentage such as `"5%"`."""
    settings: Settings = Settings.model_construct()
    """How the image is built, and the part that it runs on. Options on the command line come first."""


class Ceiling(NamedTuple):
    metric: str
    most: float
    demand: str


class Files(NamedTuple):
    budget: Path | None = None
    baseline: Path | None = None  # it takes the place of the budget's
    save_baseline: Path | None = None

    def read_budget(self) -> Budget:
        return read_budget(self.budget) if self.budget else Budget(format=1)

    def read_baseline(
        self, named_by_budget: str | None, limits_growth: bool, conditions: Mapping[str, Any], notes: list[str]
    ) -> Baseline | None:
        """The one to compare with. What the user should know of it is added to `notes`."""
        budget_path, path, save_path = self
        if budget_path and named_by_budget and not path:
            path = budget_path.parent / named_by_budget
        if save_path and (path or save_path).resolve() == save_path.resolve():
            if limits_growth:
                notes.append("Growth was not judged, since this run is the new baseline.")
            return None
        if not path:
            if limits_growth:
                raise InputError(
                    f'{budget_path}: [growth] has nothing to grow from. Add baseline = "FILE", or use --baseline.'
                )
            return None
        baseline = read_baseline(path)
        if unlike := differences(baseline, conditions):
            if limits_growth:
                raise InputError(
                    f"{path}: was measured with {unlike}, so growth over it would mean nothing. "
                    f"Run as it was run, or renew it with --save-baseline {path}"
                )
            notes.append(f"The baseline was measured with {unlike}.")
        return baseline


def read_budget(path: Path) -> Budget:
    budget = load(Budget, path)
    for name, limits in budget.functions.items():
        if not limits.model_fields_set:
            raise InputError(f"{path}: [functions.{name}] sets no limit. Add one, such as: cycles_estimate = 5000")
    if not (limits_of(budget) or limits_of(budget.growth) or budget.functions):
        raise InputError(f"{path}: sets no limit, so it could never fail. Add one, such as: flash_bytes = 32768")
    return budget


def limits_of(table: Budget | Growth) -> dict[str, Any]:
    return {name: getattr(table, name) for name in METRICS if getattr(table, name) is not None}


def ceilings(budget: Budget, baseline: Baseline | None) -> list[Ceiling]:
    """Without a baseline, only the absolute ones."""
    found = [absolute_ceiling(name, most) for name, most in limits_of(budget).items()]
    if baseline is None:
        return found
    for name, allowance in limits_of(budget.growth).items():
        before = baseline.figures.get(name)
        if before is None:
            raise InputError(
                f"The budget limits the growth of {name}, and the baseline has no such metric. "
                "Limit it absolutely, or save the baseline again with --save-baseline."
            )
        found.append(growth_ceiling(name, allowance, before))
    return found


def absolute_ceiling(metric: str, most: float, label: str = "") -> Ceiling:
    return Ceiling(metric, most, f"{label or metric} at most {number(most)}")


def growth_ceiling(metric: str, allowance: Any, before: float, label: str = "") -> Ceiling:
    if percentage := PERCENTAGE.fullmatch(str(allowance).strip()):
        more, words = before * float(percentage[1]) / 100, f"{percentage[1]} %"
    else:
        more, words = allowance, number(allowance)
    return Ceiling(metric, round(before + more, 2), f"{label or metric} grows by at most {words} from {number(before)}")


def evaluate(ceiling: Ceiling, value: float | None, why_none: str) -> Verdict:
    """A value that is unknown fails."""
    name = f"Budget: {ceiling.demand}"
    if value is None:
        return Verdict(name, name, ceiling.metric, passed=False, detail=why_none)
    margin = round(ceiling.most - value, 2)
    detail = f"is {number(value)} ({number(abs(margin))} {'to spare' if margin >= 0 else 'too much'})"
    return Verdict(name, name, ceiling.metric, passed=margin >= 0, detail=detail, margin=margin)
