"""bmsloop's own protocol by the names and units of its DBC, for a controller written in Python."""

from bms_core.protocol import e2e
from bms_core.protocol.frame import Frame
from bms_core.protocol.layout import HEADER
from bms_core.protocol.messages import DATABASE
from plant.files.errors import suggest

BY_ID = {message.frame_id: message for message in DATABASE.messages}


class Messages:
    """One end of the bus. It keeps the counter of each message, received or sent."""

    def __init__(self) -> None:
        self._received: dict[int, int] = {}
        self._sent: dict[int, int] = {}

    def read(self, frame: tuple[int, bytes]) -> tuple[str | None, dict[str, float]]:
        """Decode a received frame: a `Frame`, or a plain pair of its identifier and data.

        Returns:
            The message's name, and its signals in the DBC's units. An unknown, damaged or repeated frame gives None and
            no signals.
        """
        frame = Frame(*frame)
        message = BY_ID.get(frame.id)
        if message is None:
            return None, {}
        verdict = e2e.check(frame, self._received)
        if verdict is e2e.Verdict.CORRUPT or (verdict is e2e.Verdict.REPEATED and message.name != "Hello"):
            return None, {}
        values = message.decode(frame.data, decode_choices=False)
        return message.name, {name: value for name, value in values.items() if name not in HEADER}

    def write(self, name: str, /, **values: float | str) -> Frame:
        """Encode a frame, with its alive counter and CRC.

        Args:
            name: The message's name in the DBC.
            values: Its signals, in the DBC's units or by a value's name. A signal that is left out is 0.

        Raises:
            KeyError: The DBC has no such message or signal.
        """
        message = DATABASE.get_message_by_name(name)
        zeros = {signal.name: 0 for signal in message.signals}
        for unknown in values.keys() - zeros.keys():
            raise KeyError(f"{name} has no signal {unknown}. {suggest(unknown, zeros)}")
        counter = self._sent.get(message.frame_id, 0)
        self._sent[message.frame_id] = (counter + 1) % e2e.COUNTER_PERIOD
        return e2e.protect(message.frame_id, int.from_bytes(message.encode(zeros | values), "little"), counter)
