"""A baseline: the metrics of an earlier run, stored so that later runs can be compared with them."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from hil.targets.cortex_m.wording import METRICS
from plant.files.errors import InputError
from plant.files.messages import between
from plant.files.text import decode_text, read_bytes
from plant.files.toml import Document, Section, validate

MAX_BASELINE_BYTES = 20_000_000
# The other settings change no metric.
CONDITIONS = ("compiler", "optimise", "clock_mhz", "wait_states", "multiply_cycles", "flash_accelerator")
ASSUMED_CONDITIONS = {"flash_accelerator": "none"}  # of a baseline that does not state them
SAVE_ONE = "Write one with: bmsloop timing SCENARIO --save-baseline FILE"

Amount = Annotated[float, between(0, 1e15)]


class FunctionMetrics(Section):
    bytes: Amount
    """The size of its code."""
    cycles_mean: Amount
    """Its own cycles in an average step, without those of what it calls."""


class Baseline(Document):
    conditions: dict[str, Any]
    """The scenario, the processor and its settings. Growth is judged only under the same conditions."""
    figures: dict[str, Amount | None]
    """Each metric that a budget can limit, by its key. Unit: the metric's."""
    functions: dict[str, FunctionMetrics]
    """Each function's size and cycles, by its name."""


def conditions_of(scenario_name: str, processor: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """What must be the same for two runs' metrics to be comparable."""
    return {"scenario": scenario_name, "processor": processor} | {name: settings[name] for name in CONDITIONS}


def differences(baseline: Baseline, conditions: Mapping[str, Any]) -> str:
    """Such as 'compiler "gcc", not "zig"'. Empty if there are none."""
    return "; ".join(
        f"{name} {json.dumps(then, ensure_ascii=False)}, not {json.dumps(now, ensure_ascii=False)}"
        for name, now in conditions.items()
        if (then := baseline.conditions.get(name, ASSUMED_CONDITIONS.get(name))) != now
    )


def read_baseline(path: Path) -> Baseline:
    if not path.exists():
        raise InputError(f"{path}: there is no such baseline. {SAVE_ONE}")
    try:
        content = json.loads(decode_text(read_bytes(path, MAX_BASELINE_BYTES)))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON. {error}. {SAVE_ONE}") from None
    if not isinstance(content, dict) or "conditions" not in content:
        raise InputError(f"{path}: is not a baseline. {SAVE_ONE}")
    return validate(Baseline, content, path)


def check_replaceable(path: Path) -> None:
    """A typing error must not overwrite a budget or a scenario."""
    content = decode_text(read_bytes(path, MAX_BASELINE_BYTES)) if path.exists() else ""
    if content.strip() and '"conditions"' not in content:
        raise InputError(f"{path}: is not a baseline, so it is kept. Give --save-baseline another name.")


def write_baseline(path: Path, conditions: Mapping[str, Any], metrics: Mapping[str, Any]) -> None:
    """Functions stand in the order of their names, so that a renewed file makes a small diff."""
    figures = {name: metrics[name] for name in METRICS if name in metrics}
    write_figures(path, conditions, figures, dict(sorted(metrics["functions"].items())))


def write_figures(
    path: Path, conditions: Mapping[str, Any], figures: Mapping[str, Any], functions: Mapping[str, Any]
) -> None:
    content = {"format": Baseline.NEWEST_FORMAT, "conditions": conditions, "figures": figures, "functions": functions}
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
