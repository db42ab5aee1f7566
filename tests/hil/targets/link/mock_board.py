"""Someone else's board, in real time. It packs its frames with cantools, and shares no code with the simulator."""

import contextlib
import os
import re
import select
import threading
import time
import uuid

import can
import cantools
import tomli_w
from can.util import len2dlc

import bmsloop
from hil.targets.link.board import open_terminal

DBC = """VERSION ""
BO_ 256 Cells: 8 Sim
 SG_ Cell : 0|16@1+ (0.001,0) [0|6] "V" Bms
 SG_ Request : 16|2@1+ (1,0) [0|3] "" Bms
BO_ 512 Report: 8 Bms
 SG_ Count : 8|4@1+ (1,0) [0|15] "" Sim
 SG_ Closed : 16|1@1+ (1,0) [0|1] "" Sim
 SG_ Fault : 17|1@1+ (1,0) [0|1] "" Sim
BA_DEF_ BO_ "VFrameFormat" ENUM "StandardCAN","ExtendedCAN",{reserved},"StandardCAN_FD","ExtendedCAN_FD";
BA_DEF_DEF_ "VFrameFormat" "StandardCAN";
""".replace("{reserved}", ",".join(12 * ['"reserved"']))
FD_DBC = (
    DBC.replace("Report: 8", "Report: 64").replace("Fault : 17", "Fault : 511")
    + 'BA_ "VFrameFormat" BO_ 256 14;\nBA_ "VFrameFormat" BO_ 512 14;\n'
)
CELLS = {"message": "Cells", "period_ms": 10, "signals": {"Cell": "row1_voltage_reading_v", "Request": "request"}}
OUTPUTS = {"negative_command": "Closed", "positive_command": "Closed", "fault_any": "Fault"}
NO_TRIP = {"signal": "fault_any", "equals": "ok"}
SPIKE = {"kind": "voltage_stuck", "cell": 1, "value": 4.5, "at_s": 0.3}
PATIENT_MS = 60_000  # so that no busy machine can make a healthy board time out
CYCLE_S, TRIP_V = 0.02, 4.3


class Bus:
    """The board's end of can:virtual."""

    def __init__(self):
        channel = uuid.uuid4().hex
        self.target, self._bus = f"can:virtual:{channel}", can.Bus(channel, "virtual")
        self.send, self.close = self._bus.send, self._bus.shutdown

    def receive(self):
        first = self._bus.recv(0.005)
        return [first, *iter(lambda: self._bus.recv(0), None)] if first is not None else []


class Uart:
    """The board's own port. It speaks frames, and answers no command."""

    def __init__(self, kind="serial"):
        self._terminal = open_terminal()
        os.set_blocking(self._terminal.board_end, False)
        self.target, self.commands, self._unfinished = f"{kind}:{self._terminal.path}", [], b""

    def write(self, text):
        with contextlib.suppress(BlockingIOError):
            os.write(self._terminal.board_end, text)

    def send(self, message):
        head = f"{'d' if message.is_fd else 't'}{message.arbitration_id:03X}{len2dlc(len(message.data)):X}"
        self.write(f"{head}{message.data.hex()}\r".encode())

    def receive(self):
        if select.select([self._terminal.board_end], [], [], 0.005)[0]:
            self._unfinished += os.read(self._terminal.board_end, 65536)
        *lines, self._unfinished = self._unfinished.split(b"\r")
        return [message for line in lines if (message := self.take(line.decode())) is not None]

    def take(self, line):
        if not re.match("[tdb]", line):
            self.commands.append(line)
            return None
        flags = {"is_fd": line[0] != "t", "bitrate_switch": line[0] == "b", "is_extended_id": False}
        return can.Message(arbitration_id=int(line[1:4], 16), data=bytes.fromhex(line[5:]), **flags)

    def close(self):
        os.close(self._terminal.board_end)
        os.close(self._terminal.client_end)


class Lawicel(Uart):
    """An adapter in front of the board. It is deaf for `deaf_s` from the first byte, as after a restart by DTR."""

    def __init__(self, kind="serial", deaf_s=0.0):
        super().__init__(kind)
        self.deaf_s, self._first_byte_s = deaf_s, None
        self.is_open, self.rate, self.flags, self.has_room = False, None, 0, True

    def send(self, message):
        if self.is_open:
            super().send(message)

    def take(self, line):
        self._first_byte_s = self._first_byte_s or time.monotonic()
        if time.monotonic() < self._first_byte_s + self.deaf_s:
            return None
        message = super().take(line)
        self.write(self.answer(line))
        return message if self.is_open and self.has_room else None

    def answer(self, line):
        if line == "V":
            return b"V1013\r"
        if self.is_open and line == "F":
            flags, self.flags = self.flags, 0
            return b"F%02X\r" % flags
        if self.is_open and line[:1] == "t":
            return b"z\r" if self.has_room else b"\a"
        if not self.is_open and re.fullmatch("S[0-8]", line):
            self.rate = line
        elif line in (["C"] if self.is_open else ["O", "L"] if self.rate else []):
            self.is_open = line != "C"
        elif line:
            return b"\a"
        return b"\r"


class Canable(Lawicel):
    def answer(self, line):
        self.is_open = {"O": True, "C": False}.get(line, self.is_open)
        return b"16e7497 github.com/normaldotcom/canable2.git\r" * (line == "V")


class Board(contextlib.AbstractContextManager):
    """It reports every 20 ms, and trips `reaction_s` after a reading above 4.3 V."""

    def __init__(self, port, *, dbc=DBC, reaction_s=0.0, lives_for=None, counts_until=1e9, can_id=512, each_cycle=None):
        """`lives_for` and `counts_until` are the numbers of frames that it receives before it or its counter stops."""
        self.port, self.dbc, self.received = port, dbc, []
        self._database = cantools.database.load_string(dbc)
        self._reaction_s, self._lives_for, self._can_id, self._each_cycle = reaction_s, lives_for, can_id, each_cycle
        self._count, self._counts_until = 3, counts_until
        self._trip_s, self._is_running = None, True
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def restart(self):
        self._trip_s = None

    def _run(self):
        due_s = 0.0
        while self._is_running:
            for message in self.port.receive():
                self.received.append(message)
                if self._database.decode_message(message.arbitration_id, message.data)["Cell"] > TRIP_V:
                    self._trip_s = self._trip_s or time.monotonic() + self._reaction_s
            if time.monotonic() >= due_s and (self._lives_for is None or len(self.received) < self._lives_for):
                due_s = time.monotonic() + CYCLE_S
                self._report()

    def _report(self):
        report, is_tripped = self._database.get_message_by_name("Report"), time.monotonic() >= (self._trip_s or 1e99)
        self._count = (self._count + (len(self.received) < self._counts_until)) % 16
        data = report.encode({"Count": self._count, "Closed": int(not is_tripped), "Fault": int(is_tripped)})
        self.port.send(can.Message(arbitration_id=self._can_id, is_extended_id=False, data=data, is_fd=report.is_fd))
        if self._each_cycle:
            self._each_cycle(self)

    def __exit__(self, *_):
        self._is_running = False
        self._thread.join()
        self.received += self.port.receive()
        self.port.close()


def write_mapping(folder, dbc=DBC, *, timeout_ms=PATIENT_MS, send=(CELLS,), receives=True):
    report = {"message": "Report", "signals": OUTPUTS, "timeout_ms": timeout_ms, "counter": "Count"}
    mapping = {"format": 1, "dbc": "bms.dbc", "send": list(send), "receive": [report] * receives}
    (folder / "bms.dbc").write_text(dbc)
    (folder / "bms.toml").write_text(tomli_w.dumps(mapping))
    return folder / "bms.toml"


def scenario(*checks, duration_s=0.6, **tables):
    pack = {"cell": "nmc", "series": 4}
    return {"format": 1, "duration_s": duration_s, "pack": pack, "check": list(checks or [NO_TRIP])} | tables


def run(board, folder, plan=None, *, mapping=None, can_log=None, out=None, **options):
    options = {"mapping": mapping or write_mapping(folder, board.dbc), "max_lag_s": 600} | options
    return bmsloop.run(plan or scenario(), board.port.target, options=options, can_log=can_log, out=out)
