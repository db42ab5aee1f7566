"""A simulation, from the names of a scenario and a target."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hil.core.simulation import Assembly, Simulation
from hil.core.traffic import Listener
from hil.scenario.assembly import assemble
from hil.scenario.loading import Scenario, ScenarioLike, load_scenario
from hil.targets import TargetLike, kind_of, name_of, open_target
from hil.targets.options import BOARD
from hil.targets.registry import check_options, optional_signals
from hil.workflows.panels import plotted_signals
from plant.files.errors import InputError

if TYPE_CHECKING:
    from hil.board.board import Board


class Session(Simulation):
    """A run that you step. Use it in a `with` block, which releases the target.

    `session["cell1_soc"]` is a signal's latest value. With the option `board`, `session.board.uart_text("USART1")` is
    what the firmware has printed.

    Args:
        scenario: A path, the name of a built-in scenario, a dictionary laid out as the file is, or a Scenario.
        target: A name as --target takes it, such as "host:firmware", or a Python controller's class or instance.
        options: The target's options, such as {"mapping": "can.toml", "real_time": True}.
        trace_path: A CSV file to stream the trace to. Without it, the trace stays in memory.
        listener: Called with the time, the frames sent and the replies of each step.
        plots: Keep the signals that a report plots, even with no trace file.

    Raises:
        InputError: The scenario, the target's name or an option is wrong.
        BuildError: A compiler is missing, or refused the firmware.
        TargetError: The target could not be reached, or failed before the first step.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        target: TargetLike = "host",
        *,
        options: Mapping[str, Any] | None = None,
        trace_path: Path | None = None,
        listener: Listener | None = None,
        plots: bool = False,
    ) -> None:
        self.scenario, name, options = load_scenario(scenario), name_of(target), options or {}
        step_ms = self.scenario.settings.step_ms
        assembly, self.board = _assemble(self.scenario, name, options, trace_path)
        assembly.signals.unavailable |= optional_signals()
        try:
            opened = open_target(target, self.scenario.config, step_ms, options, self.scenario, assembly, self.board)
        except BaseException:
            for extension in assembly.extensions:
                extension.close()
            raise
        super().__init__(
            assembly,
            opened,
            name,
            trace_path=trace_path,
            listener=listener,
            plotted=lambda signals: plotted_signals(self.scenario, signals) if trace_path or plots else (),
        )


def _assemble(
    scenario: Scenario, target: str, options: Mapping[str, Any], trace_path: Path | None
) -> "tuple[Assembly, Board | None]":
    """A target that cannot have a board ignores the option, so that `compare` can run it beside one that can."""
    given = check_options(options)
    if "board" not in given or BOARD not in kind_of(target).options_for(target.partition(":")[2]):
        if "transfer_log" in given:
            raise InputError("--transfer-log needs a virtual board. Add --board FILE.")
        return assemble(scenario, given.get("mapping")), None
    from hil.board.assembly import assemble_with_board

    assembly, board = assemble_with_board(scenario, given["board"], given.get("mapping"))
    board.allows_halt = given.get("allow_halt", False)
    board.journal.write_to(trace_path.parent if trace_path else None, given.get("transfer_log"))
    return assembly, board
