"""The targets cortex-m4 and cortex-m0plus."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bms_core.protocol.frame import EXTENDED, NVM_BYTES
from bms_core.protocol.messages import HELLO, MESSAGES
from bms_core.storage import ERASED
from codegen.cortex_m import APP_FUNCTIONS
from hil.targets.base import FRAME, MOST_FRAMES_PER_STEP, Frames, Target, TargetError
from hil.targets.cortex_m.emulator import Emulator
from hil.targets.cortex_m.figures import summarise
from hil.targets.cortex_m.image import Image
from hil.targets.cortex_m.machine import READ
from hil.targets.cortex_m.meter import Count
from hil.targets.cortex_m.settings import Settings
from hil.targets.cortex_m.step_log import StepLog

MESSAGE_NAMES = {message.id: name for name, message in MESSAGES.items()}


class CortexM(Target):
    def __init__(self, image: Image, processor: str, settings: Settings, step_ms: int, *, is_prebuilt: bool) -> None:
        self.emulator = Emulator(image, processor, settings)
        self._settings, self._step_ms, self._is_prebuilt = settings, step_ms, is_prebuilt
        machine = self.emulator.machine
        self._nvm = machine.allocate(NVM_BYTES)
        self._nvm.content.fill(ERASED)
        self._inbox = machine.allocate(MOST_FRAMES_PER_STEP * FRAME.itemsize, READ)
        self._outbox = machine.allocate(MOST_FRAMES_PER_STEP * FRAME.itemsize)
        self._received, self._replies = self._inbox.content.view(FRAME), self._outbox.content.view(FRAME)
        self._log = StepLog(self.emulator.meter.names)
        self._latest = np.zeros(len(Count._fields))
        self._greeted = False
        self._in_worst_step: dict[str, Any] = {}
        self._stack_bytes = self._init_cycles = 0
        self.reset()

    def reset(self) -> None:
        self._was_reset = True
        self.emulator.power_on()
        cost = self.emulator.call("bms_app_init", self._nvm.address)
        self._stack_bytes = max(self._stack_bytes, cost.stack_bytes)
        self._init_cycles = max(self._init_cycles, cost.cycles_most)

    def exchange(self, frames: Frames) -> Frames:
        self._received[: len(frames)] = frames
        inbox, outbox = self._inbox.address, self._outbox.address
        cost = self.emulator.call("bms_app_exchange", inbox, len(frames), outbox, MOST_FRAMES_PER_STEP)
        replies = self._take_replies(self.emulator.machine.result)
        self._stack_bytes = max(self._stack_bytes, cost.stack_bytes)
        if not self._log.steps and frames["id"].tolist() == [HELLO.id]:
            self._greeted = True
            return replies
        self._latest[:] = cost
        if self._log.add(cost, self.emulator.meter.profile):
            traffic = {"received": self._tally(frames), "sent": self._tally(replies)}
            self._in_worst_step = {"follows_reset": self._was_reset, **traffic}
        self._was_reset = False
        return replies

    def signals(self) -> Mapping[str, NDArray[np.float64]]:
        return {f"step_{name}": self._latest[index : index + 1] for index, name in enumerate(Count._fields)}

    def metrics(self) -> Mapping[str, Any]:
        if not self._log.steps:
            return {}
        figures = summarise(self.emulator, self._settings, self._log, APP_FUNCTIONS, self._stack_bytes)
        figures["worst_step"] |= {"time_s": figures["worst_step"]["step"] * self._step_ms / 1000, **self._in_worst_step}
        load_percent = figures["cycles_max"] / figures["settings"]["clock_mhz"] / self._step_ms / 10
        own = {"step_ms": self._step_ms, "init_cycles": self._init_cycles, "load_max_percent": round(load_percent, 2)}
        return {"timing": figures | own | {"is_prebuilt": self._is_prebuilt}}

    def _tally(self, frames: Frames) -> dict[str, int]:
        """By name in our own protocol, and by identifier in a user's."""
        names = MESSAGE_NAMES if self._greeted else {}
        return dict(Counter(names.get(can_id, f"0x{can_id & ~EXTENDED:03X}") for can_id in frames["id"].tolist()))

    def _take_replies(self, count: int) -> Frames:
        place = f"{self.emulator.processor}: bms_app_exchange returned"
        if count > MOST_FRAMES_PER_STEP:
            raise TargetError(f"{place} {count:,} replies, but had room for {MOST_FRAMES_PER_STEP}.")
        replies = self._replies[:count].copy()
        if count and (length := max(replies["length"].tolist())) > 8:
            raise TargetError(f"{place} a frame of {length:,} bytes. A CAN frame holds 8.")
        return replies
