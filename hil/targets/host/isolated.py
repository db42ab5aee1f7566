"""The target host:DIR: a user's C sources, built for this machine and run in a process of their own."""

import functools
import mmap
import tempfile
from contextlib import ExitStack
from enum import IntEnum
from pathlib import Path
from typing import Any

import cffi
import numpy as np

import firmware_stubs
from bms_core.protocol.frame import NVM_BYTES
from bms_core.storage import ERASED
from codegen.toolchain import build, build_shared_library, host_compiler, read_sources
from codegen.user_firmware import UserFirmware
from hil.core.target import FRAME, MAX_FRAMES_PER_STEP, Frames, Target, TargetError
from hil.targets.failures import bad_identifier, hung, not_loaded, too_long, too_many
from hil.targets.host.process import HARNESS_FLAGS, FirmwareProcess, build_firmware, exit_message, sanitiser_flags
from hil.targets.libraries import load_copy

PORT_FLAGS = (*HARNESS_FLAGS, f"-DMAX_FRAMES={MAX_FRAMES_PER_STEP}u")


class Problem(IntEnum):
    """As in proxy.c."""

    ENDED = 1
    HUNG = 2
    TOO_MANY_REPLIES = 3
    TOO_LONG = 4
    BAD_IDENTIFIER = 5


@functools.cache
def _proxy_interface() -> Any:
    ffi = cffi.FFI()
    ffi.cdef(
        "extern uint32_t proxy_problem, proxy_bad_value;"
        "int32_t proxy_connect(int descriptor, int timeout_ms);"
        "int32_t proxy_exchange(const void *received, uint32_t count, void *replies, uint32_t capacity);"
    )
    return ffi


def _port(unit: str) -> dict[str, str]:
    port = read_sources(firmware_stubs.ROOT / "ports" / "isolated")
    interface = firmware_stubs.APP_HEADER.read_text(encoding="utf-8")
    return {unit: port[unit], "channel.h": port["channel.h"], "process.h": port["process.h"], "bms_app.h": interface}


class Isolated(Target):
    def __init__(self, firmware: UserFirmware, timeout_s: float, library: Path | None = None) -> None:
        self._names, self._timeout_s = list(firmware.sources), timeout_s
        self._library, flags = library or build_firmware(firmware), ["-O1", *PORT_FLAGS, *sanitiser_flags(firmware)]
        self._harness = build(host_compiler(), _port("harness.c"), flags, "harness", ["-ldl"])
        self._ffi = _proxy_interface()
        self._replies = np.zeros(MAX_FRAMES_PER_STEP, FRAME)
        self._power = ExitStack()  # closed at each reset
        with ExitStack() as stack:
            self._proxy = load_copy(self._ffi, build_shared_library(_port("proxy.c"), ["-O2", *PORT_FLAGS]))
            stack.callback(self._ffi.dlclose, self._proxy)
            self.native_exchange = int(self._ffi.cast("uintptr_t", self._proxy.proxy_exchange))
            self._nvm = stack.enter_context(tempfile.TemporaryFile(buffering=0))
            self._nvm.write(bytes([ERASED]) * max(mmap.PAGESIZE, NVM_BYTES))
            stack.enter_context(self._power)
            self.reset()
            self._resources = stack.pop_all()

    def reset(self) -> None:
        """A new process, so that static variables start afresh as they do on a microcontroller."""
        self._power.close()
        self._process = FirmwareProcess(self._harness, self._library, self._names, self._nvm.fileno())
        self._power.callback(self._process.close)
        if self._proxy.proxy_connect(self._process.channel.fileno(), round(self._timeout_s * 1000)) < 0:
            raise self._failure("bms_app_init")

    def exchange(self, frames: Frames) -> Frames:
        received, replies = (self._ffi.from_buffer(array) for array in (frames, self._replies))
        count = self._proxy.proxy_exchange(received, len(frames), replies, len(self._replies))
        if count < 0:
            raise self.native_failure()
        return self._replies[:count].copy()

    def native_failure(self) -> TargetError:
        return self._failure("bms_app_exchange")

    def close(self) -> None:
        self._resources.close()

    def _failure(self, function: str) -> TargetError:
        problem, bad_value = self._proxy.proxy_problem, self._proxy.proxy_bad_value
        wrong = {Problem.TOO_MANY_REPLIES: too_many, Problem.TOO_LONG: too_long, Problem.BAD_IDENTIFIER: bad_identifier}
        if problem in wrong:
            return TargetError(f"{function} {wrong[problem](bad_value)}")
        status, report = self._process.end(is_hung=problem == Problem.HUNG)
        if cause := self._process.load_problem(status, report):
            advice = (
                "Firmware that calls the functions of bms_board.h needs --board FILE."
                if "bms_board_" in cause
                else "The sources must define bms_app_init, bms_app_exchange and all that they use. "
                "Leave out code that needs the hardware."
            )
            return TargetError(not_loaded(cause, advice))
        headline = hung(function, self._timeout_s) if problem == Problem.HUNG else exit_message(function, status)
        return TargetError(self._process.with_calls(headline, report))
