"""The target host:DIR with --board: a user's own main(), in virtual time."""

import functools
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import cffi

import firmware_stubs
from codegen.toolchain import build, build_shared_library, host_compiler, read_sources
from codegen.user_firmware import UserFirmware
from hil.board.board import Board
from hil.board.native import LIBRARIES, board_sources
from hil.core.target import TargetError
from hil.targets.failures import not_loaded
from hil.targets.host.process import HARNESS_FLAGS, FirmwareProcess, build_firmware, exit_message, sanitiser_flags
from hil.targets.on_board import BoardTarget

PORTS = firmware_stubs.ROOT / "ports"
# A reset jumps out of the firmware, perhaps from a stack of its own, which a fortified longjmp would refuse.
FLAGS = ("-O2", *HARNESS_FLAGS, "-fvisibility=hidden", "-rdynamic", "-U_FORTIFY_SOURCE")
LOAD_ADVICE = (
    "With --board, the sources must define main and all that they use. "
    "Give the functions that touch the hardware a port that calls those of bms_board.h."
)


@functools.cache
def _proxy() -> tuple[Any, Any]:
    """It has no variables of its own, so all runs share it."""
    ffi = cffi.FFI()
    ffi.cdef(
        "typedef struct { uintptr_t memory; int32_t channel, timeout_ms, is_hung; } proxy_t;"
        "int32_t proxy_run_step(proxy_t *proxy);"
    )
    sources = {"proxy.c": _port()["proxy.c"], "layout.h": board_sources()["engine/layout.h"]}
    return ffi, ffi.dlopen(str(build_shared_library(sources)))


@functools.cache
def _port() -> dict[str, str]:
    shared = (PORTS / "isolated" / "process.h", firmware_stubs.APP_HEADER)
    return read_sources(PORTS / "virtual_board") | {path.name: path.read_text(encoding="utf-8") for path in shared}


def _build_harness(firmware: UserFirmware) -> Path:
    sources = board_sources() | {name: text for name, text in _port().items() if name != "proxy.c"}
    return build(host_compiler(), sources, [*FLAGS, *sanitiser_flags(firmware)], "harness", ["-ldl", *LIBRARIES])


class HostOnBoard(BoardTarget):
    max_frame_bytes = 8  # as bms_frame_t has

    def __init__(self, firmware: UserFirmware, board: Board, timeout_s: float, library: Path | None = None) -> None:
        super().__init__(board)
        self._timeout_s = timeout_s
        library, harness, (ffi, proxy) = library or build_firmware(firmware), _build_harness(firmware), _proxy()
        with ExitStack() as stack:
            self._process = FirmwareProcess(harness, library, list(firmware.sources), board.memory.file.fileno())
            stack.callback(self._process.close)
            self._state = ffi.new("proxy_t *", [board.address, self._process.channel.fileno(), round(timeout_s * 1000)])
            self.connect(int(ffi.cast("uintptr_t", proxy.proxy_run_step)), int(ffi.cast("uintptr_t", self._state)))
            self._resources = stack.pop_all()

    def processor_failure(self) -> TargetError:
        status, report = self._process.end(bool(self._state.is_hung))
        if cause := self._process.load_problem(status, report):
            return TargetError(not_loaded(cause, LOAD_ADVICE))
        if refused := re.match(r"!(.*)\n", report):
            headline, report = f"The firmware {refused[1]}.", report[refused.end() :]
        elif self._state.is_hung:
            headline = (
                f"The firmware spins without letting time pass: it called no function of bms_board.h for "
                f"{self._timeout_s:g} s. Only those calls move virtual time on, so a loop that waits must make one, "
                "such as bms_board_delay_us. If it is only slow, raise --timeout."
            )
        else:
            headline = exit_message("main", status)
        return TargetError(self._process.with_calls(headline, report))

    def close(self) -> None:
        self._resources.close()
        super().close()
