"""The target stm32:IMAGE: the image that is flashed, run from reset at register level, on a virtual board."""

from hil.targets.kind import Form, TargetKind
from hil.targets.options import BOARD_OPTIONS, COVERAGE, SCENARIO_COMMANDS, Option

DEFAULT_HANG_S = 2.0

OPTIONS = (
    Option(
        "no_idle_skipping",
        bool,
        "Run every lap of an idle loop. The result is the same, only slower.",
        flag="--no-idle-skipping",
        default=False,
        commands=SCENARIO_COMMANDS,
    ),
    Option(
        "hang_s",
        float,
        "Simulated seconds after which a stuck image ends the run.",
        flag="--hang-s",
        default=DEFAULT_HANG_S,
        limits=(0.25, 1e7),
        commands=SCENARIO_COMMANDS,
    ),
    Option(
        "load_address",
        str,
        "Where a BIN file lies in flash, such as 0x08008000. By default its vector table tells.",
        flag="--load-address",
        metavar="ADDRESS",
        commands=SCENARIO_COMMANDS,
    ),
    Option(
        "gdb_port",
        int,
        "Wait at reset for gdb on this port of 127.0.0.1. With 0, a free port is chosen.",
        flag="--gdb",
        metavar="PORT",
        limits=(0, 65_535),
        commands=("run",),
    ),
    Option(
        "profile_from_s",
        float,
        "On stm32: measure loads and interrupts from this time on, to leave out the start. [default: 0]",
        flag="--from-s",
        limits=(0, 1e7),
        commands=("timing",),
    ),
)


def _guess(name: str) -> str | None:
    return name if name.lower().endswith((".elf", ".axf", ".hex", ".bin")) else None


KIND = TargetKind(
    "stm32",
    "hil.targets.stm32.opening:open_stm32",
    forms=(Form("IMAGE", "an ELF, AXF, HEX or BIN file", _guess),),
    needs_argument=True,
    options=(*BOARD_OPTIONS, *OPTIONS, COVERAGE),
    signals=("reset_count", "watchdog_reset_count", "cpu_fault_count"),
    is_timed=True,
    report="hil.targets.stm32.report:processor_sections",
)
