"""After the last step: the wait for proof that free-running firmware lived until then."""

from collections.abc import Callable

import numba
import numpy as np

from bms_core.protocol.frame import Frame
from hil.core.loop.mapped.receive import decode_all
from hil.core.loop.mapped.send import encode_chosen
from hil.core.loop.mapped.tables import MappedCodec
from hil.core.loop.memory import address_of
from hil.core.target import FRAME, MAX_FRAMES_PER_STEP, Frames, from_array
from hil.core.wiring import Wiring


class FollowUp:
    """The board is still sent its frames, because it may speak only when spoken to."""

    def __init__(self, wiring: Wiring, step_ms: int) -> None:
        assert isinstance(wiring.codec, MappedCodec)
        self._codec, self._step_ms = wiring.codec, step_ms
        self._periods_ms = np.array([slot.period_ms or step_ms for slot in wiring.sent], np.int64)
        self._phases_ms = np.array([slot.phase_ms for slot in wiring.sent], np.int64)
        self._frames, self._discarded = np.zeros(MAX_FRAMES_PER_STEP, FRAME), np.zeros(1)
        self._words = self._frames.view(np.int64).reshape(-1, 2)
        # Compiled now, so that the board is never kept waiting.
        self._encode = _compiled(encode_chosen, self._codec, self._periods_ms, self._words)
        self._decode = _compiled(decode_all, self._codec, 0, self._words, 0)

    def run(
        self,
        receive: Callable[[], Frames],
        send: Callable[[list[Frame]], None],
        time_ms: float,
        is_stopped: Callable[[], bool],
    ) -> None:
        """Until each periodic message has come again. One that times out first is marked as timed out in the run.

        `receive` waits for one step.
        """
        messages, copy, now_ms = self._codec.messages, self._detached_codec(), int(time_ms)
        is_awaited = (messages.accepted > 0) & np.isfinite(messages.deadline_ms)
        while is_awaited.any() and not is_stopped():
            now_ms, replies = now_ms + self._step_ms, receive()
            self._frames[: len(replies)] = replies
            self._decode(copy, now_ms, self._words, len(replies))
            is_awaited &= copy.messages.accepted == messages.accepted
            if (has_timed_out := is_awaited & (now_ms > messages.deadline_ms)).any():
                messages.deadline_ms[has_timed_out] = -1
                return
            if is_awaited.any():
                is_due = ((now_ms - self._phases_ms) % self._periods_ms < self._step_ms).astype(np.int64)
                send(from_array(self._frames[: self._encode(copy, is_due, self._words)]))

    def _detached_codec(self) -> MappedCodec:
        """A copy that changes no signal and no count of the run."""
        codec = self._codec
        tables = ("bindings", "sent", "messages", "pages", "outputs", "other_ids")
        copy = codec._replace(
            **{name: getattr(codec, name).copy() for name in tables}, state=codec.state.base.copy()[0]
        )
        copy.outputs.address[:], copy.outputs.actuator_address[:] = address_of(self._discarded), 0
        return copy


def _compiled(function: object, *arguments: object) -> Callable[..., int]:
    return function.compile(tuple(map(numba.typeof, arguments)))  # type: ignore[attr-defined]
