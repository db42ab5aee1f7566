"""From a target's name to the open target."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from hil.targets.kind import resolve
from hil.targets.registry import check_options, kind_of
from hil.targets.request import TargetRequest

if TYPE_CHECKING:
    from bms_core.config import Config
    from hil.board.board import Board
    from hil.core.simulation import Assembly
    from hil.core.target import Target
    from hil.scenario import Scenario

TargetLike = str | object  # a name, or a controller in Python: its class, or an instance


def name_of(target: TargetLike) -> str:
    return target if isinstance(target, str) else f"python:{getattr(target, '__name__', type(target).__name__)}"


def open_target(
    wanted: TargetLike,
    config: "Config",
    step_ms: int,
    options: Mapping[str, Any],
    scenario: "Scenario | None" = None,
    assembly: "Assembly | None" = None,
    board: "Board | None" = None,
) -> "Target":
    name = name_of(wanted)
    kind, given = kind_of(name), check_options(options)
    request = TargetRequest(
        kind=kind.name,
        argument=name.partition(":")[2],
        config=config,
        step_ms=step_ms,
        options={option.name: given.get(option.name, option.default) for option in kind.all_options},
        scenario=scenario,
        assembly=assembly,
        board=board,
        controller=None if isinstance(wanted, str) else wanted,
    )
    target: Target = resolve(kind.opener)(request)
    if request.options["real_time"] and not target.paces_itself:
        from hil.targets.pacing import Paced

        target = Paced(target, step_ms, shakes_hands=request.shakes_hands, max_lag_s=request.options.get("max_lag_s"))
    if assembly is None:  # otherwise the Simulation does this, once it has compiled its loop
        target.begin()
    return target
