"""The options that say how a target is built, reached and paced."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli.changes import parse_value, split_assignment
from hil.targets.names import is_board, is_emulated
from plant.files.errors import InputError, suggest

BaudOption = Annotated[int | None, typer.Option(help="A serial port's speed. [default: 115200]")]
BitrateOption = Annotated[int | None, typer.Option(help="A CAN bus's speed, in bit/s.")]
TimeoutOption = Annotated[
    float | None, typer.Option(help="Seconds to wait for each answer. [default: 10 for a board, 5 for your own code]")
]
SilenceOption = Annotated[
    float | None, typer.Option(help="Seconds of silence after which a board opens its contactors. [default: 1]")
]
MappingOption = Annotated[Path | None, typer.Option(help="For firmware with its own DBC: the file that maps it.")]
RealTimeFlag = Annotated[bool, typer.Option("--real-time", help="Start each step on time by the wall clock.")]

CompilerOption = Annotated[str | None, typer.Option(help="For a Cortex-M: zig, or gcc. [default: zig]")]
ClockOption = Annotated[float | None, typer.Option(help="The processor's clock. [default: 80 on an M4, 48 on an M0+]")]
WaitStatesOption = Annotated[int | None, typer.Option(help="The wait states of flash. [default: 0]")]
McuOption = Annotated[
    list[str] | None, typer.Option("--mcu", metavar="KEY=VALUE", help="Any setting of a Cortex-M: optimise=2")
]


def target_options(
    targets: Sequence[str],
    *,
    baud: int | None = None,
    bitrate: int | None = None,
    timeout_s: float | None = None,
    silence_s: float | None = None,
    mapping: Path | None = None,
    real_time: bool = False,
    compiler: str | None = None,
    clock_mhz: float | None = None,
    wait_states: int | None = None,
    mcu: list[str] | None = None,
) -> dict[str, Any]:
    """Those that were given, as `hil.run` takes them. One that none of the targets can use is refused."""
    for_a_link = _given(baud=baud, bitrate=bitrate, timeout_s=timeout_s, silence_s=silence_s)
    _check_link(targets, for_a_link)
    for_a_processor = _given(compiler=compiler, clock_mhz=clock_mhz, wait_states=wait_states)
    if for_a_processor or mcu:
        for_a_processor = _processor_settings(targets, for_a_processor, mcu or [])
    return _given(mapping=mapping, real_time=real_time or None) | for_a_link | for_a_processor


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _check_link(targets: Sequence[str], given: dict[str, Any]) -> None:
    has_own_code = any(target.startswith(("host:", "python:")) for target in targets)
    for_a_board = [name for name in given if not (name == "timeout_s" and has_own_code)]
    if for_a_board and not any(map(is_board, targets)):
        option = for_a_board[0].removesuffix("_s")
        raise InputError(f"--{option} is for a board. Name one, as in --target serial:/dev/ttyUSB0, or leave it out.")


def _processor_settings(targets: Sequence[str], given: dict[str, Any], assignments: list[str]) -> dict[str, Any]:
    from hil.targets.cortex_m.settings import Settings, read_settings

    if not any(map(is_emulated, targets)):
        option = next(iter(given), "mcu").replace("_", "-")
        raise InputError(
            f"--{option} is for an emulated processor. Name one, as in --target cortex-m4, or leave it out."
        )
    settings = dict(given)
    for assignment in assignments:
        key, text = split_assignment("--mcu", assignment, "optimise=2")
        if key not in Settings.model_fields:
            raise InputError(f"--mcu {assignment}: {key} is not a setting. {suggest(key, Settings.model_fields)}")
        settings[key] = parse_value(text)
    read_settings(settings)  # to refuse a bad value before any work is done
    return settings
