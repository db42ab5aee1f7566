"""Which runs a campaign is made of. Each has a number, from which all of it follows."""

import itertools
import json
import math
import shlex
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from hil.campaign.edition import edition
from hil.campaign.luggage import Luggage
from hil.campaign.random_faults import MOST_RANDOM_FAULTS, Choice, choices_for, draw_faults
from hil.scenario import load_scenario
from hil.scenario.schema import Settings
from hil.targets.names import is_board
from plant.cache import fingerprint
from plant.files.errors import InputError

MOST_RUNS = 1_000_000
MOST_CASES = 10_000


@dataclass(frozen=True)
class Case:
    """A scenario at one point of the grid. Its cell and configuration are not kept, since there may be thousands."""

    source: str
    name: str
    settings: Settings
    varied: Mapping[str, Any]
    packed: Mapping[str, Any]  # its content, with paths into the luggage
    fault_choices: Sequence[Choice]

    @cached_property
    def check_names(self) -> list[str]:
        """Checks that share a name are told apart by their numbers."""
        names = [check.name or check.demand for check in self.settings.check]
        uses = Counter(names)
        return [name if uses[name] == 1 else f"{name} (check {number})" for number, name in enumerate(names, 1)]


class Run(NamedTuple):
    number: int  # from 0
    case: Case
    seed: int
    random_faults: list[dict[str, Any]]

    @property
    def changes(self) -> dict[str, Any]:
        """What makes this run of its case."""
        faults = [*self.case.packed.get("fault", []), *self.random_faults]
        return {"seed": self.seed} | ({"fault": faults} if self.random_faults else {})


class Plan:
    """Seeds are the outer loop, so more of them extend a campaign and leave its runs their numbers."""

    def __init__(
        self,
        sources: Sequence[str],
        seeds: int,
        *,
        first_seed: int = 1,
        changes: Mapping[str, Any] | None = None,
        grid: Mapping[str, Sequence[Any]] | None = None,
        random_faults: int = 0,
        fault_kinds: Sequence[Choice] = (),
        target: str = "host",
    ) -> None:
        self.sources, self.seeds, self.first_seed, self.target = sources, seeds, first_seed, target
        self.changes, self.grid, self.random_faults = dict(changes or {}), dict(grid or {}), random_faults
        self._refuse_what_cannot_be()
        self.luggage = Luggage()
        self.packed_target = self.luggage.pack_target(target)
        self.cases = list(self._cases(fault_kinds))

    def _refuse_what_cannot_be(self) -> None:
        cases = len(self.sources) * math.prod(map(len, self.grid.values()))
        if cases > MOST_CASES:
            problem = f"The scenarios and --vary make {cases:,} cases, and the limit is {MOST_CASES:,}"
            raise InputError(f"{problem}. Give fewer values, or split the campaign.")
        if cases * self.seeds > MOST_RUNS:
            problem = f"--seeds {self.seeds} makes {cases * self.seeds:,} runs, and the limit is {MOST_RUNS:,}"
            raise InputError(f"{problem}. Take at most {MOST_RUNS // cases}, and go on with --first-seed.")
        if self.random_faults > MOST_RANDOM_FAULTS:
            raise InputError(f"--random-faults {self.random_faults}: the limit is {MOST_RANDOM_FAULTS} for each run.")
        if "seed" in self.grid or "seed" in self.changes:
            raise InputError("A campaign sets seed itself. Use --seeds and --first-seed.")
        if is_board(self.target):
            raise InputError(f"--target {self.target}: a board serves one run at a time. Use bmsloop suite.")

    def _cases(self, fault_kinds: Sequence[Choice]) -> Iterator[Case]:
        for source, values in itertools.product(self.sources, itertools.product(*self.grid.values())):
            varied = dict(zip(self.grid, values, strict=True))
            scenario = load_scenario(source, self.changes | varied)
            choices = choices_for(scenario, fault_kinds) if self.random_faults else []
            packed = self.luggage.pack_content(scenario.content, scenario.folder)
            yield Case(source, scenario.name, scenario.settings, varied, packed, choices)

    def __len__(self) -> int:
        return self.seeds * len(self.cases)

    def run(self, number: int) -> Run:
        case, seed = self.cases[number % len(self.cases)], self.first_seed + number // len(self.cases)
        faults = draw_faults(case.fault_choices, self.random_faults, case.settings, seed) if case.fault_choices else []
        return Run(number, case, seed, faults)

    @property
    def fingerprint(self) -> str:
        """Of everything that decides what a numbered run comes to."""
        cases = [json.dumps([case.packed, repr(case.fault_choices)], sort_keys=True) for case in self.cases]
        common = (edition(), self.packed_target, self.first_seed, self.random_faults)
        return fingerprint([repr(common), self.luggage.fingerprint, *cases])

    def command(self, run: Run) -> str:
        """What repeats a run on its own, from the folder in which the campaign was started."""
        source = run.case.source
        words = ["bmsloop", "run", f"./{source}" if source.startswith("-") else source, "--seed", str(run.seed)]
        words += ["--target", self.target] if self.target != "host" else []
        for key, value in {**self.changes, **run.case.varied, **run.changes}.items():
            words += ["--set", f"{key}={inline_toml(value)}"] if key != "seed" else []
        return shlex.join(words)


def inline_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {inline_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(inline_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)
