"""Our C firmware, built for this computer and loaded into the simulator as a shared library."""

import functools
import platform
import re
import sys
from pathlib import Path
from typing import Any

import cffi
import numpy as np
from llvmlite.binding import get_host_cpu_features

import firmware_stubs
from bms_core.protocol.frame import NVM_BYTES
from bms_core.storage import ERASED
from codegen.firmware import as_one_unit
from codegen.toolchain import STRICT_FLAGS, Sources, build_shared_library
from hil.core.target import FRAME, MAX_FRAMES_PER_STEP, Frames, Target
from hil.targets.libraries import delete_copies, load_copy

AVX_FEATURES = ("avx2", "bmi", "bmi2", "avx512f", "avx512vl", "avx512bw", "avx512dq")


def _simd_flags() -> tuple[str, ...]:
    """Named one by one, unlike -march=native, so that computers with different processors can share a build cache."""
    if platform.machine() not in ("x86_64", "AMD64"):
        return ()
    features = get_host_cpu_features()
    if sys.platform == "win32" or not features.get("avx2"):  # MinGW does not align the stack for AVX
        return ("-msse4.1",)  # for integer min and max
    avx_flags = [f"-m{name}" for name in AVX_FEATURES if features.get(name)]
    return (*avx_flags, "-fno-tree-slp-vectorize")  # packing the values of straight-line code makes the EKF slower


ELF_FLAGS = ("-fno-semantic-interposition",) if sys.platform == "linux" else ()  # Clang refuses it elsewhere
SPEED_FLAGS = ("-O3", "-DBMS_UNROLL_LOOPS", *ELF_FLAGS, *_simd_flags())


@functools.cache
def app_interface() -> Any:
    """The declarations of bms_app.h, for cffi."""
    header = firmware_stubs.APP_HEADER.read_text(encoding="utf-8")
    ffi = cffi.FFI()
    ffi.cdef(re.sub(r"(?m)^(#|extern|}$).*", "", header))
    return ffi


def build_for_host(sources: Sources) -> Path:
    return build_shared_library(as_one_unit(sources), [*STRICT_FLAGS, *SPEED_FLAGS])


class Host(Target):
    def __init__(self, library: Path) -> None:
        self._ffi = app_interface()
        self._library = load_copy(self._ffi, library)
        self.native_exchange = int(self._ffi.cast("uintptr_t", self._library.bms_app_exchange))
        self.nvm = bytearray([ERASED]) * NVM_BYTES
        self._nvm_pointer = self._ffi.from_buffer("uint8_t[]", self.nvm)
        self._replies = np.zeros(MAX_FRAMES_PER_STEP, FRAME)
        self.reset()

    def reset(self) -> None:
        self._library.bms_app_init(self._nvm_pointer)

    def exchange(self, frames: Frames) -> Frames:
        received, replies = (self._ffi.from_buffer("bms_frame_t[]", array) for array in (frames, self._replies))
        return self._replies[: self._library.bms_app_exchange(received, len(frames), replies, len(replies))].copy()

    def close(self) -> None:
        self._ffi.dlclose(self._library)
        delete_copies()
