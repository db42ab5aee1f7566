"""The targets serial and can: a controller on a real board (hardware in the loop, HIL)."""

import re

from hil.targets.kind import Form, TargetKind
from hil.targets.options import SCENARIO_COMMANDS, Option, timeout_option

BAUD_LIMITS = (300, 100_000_000)
MAX_SILENCE_S = 65  # LinkOpen carries it as 16 bits of milliseconds
PORT_NAME = re.compile(r"/dev/|COM\d+$|\w+://", re.IGNORECASE)
SIGNALS = ("link_latency_ms", "link_retries", "link_bad_lines", "link_dropped_frames", "link_lag_ms")

OPTIONS = (
    Option("baud", int, "The serial port's baud rate. [default: 115200]", flag="--baud", limits=BAUD_LIMITS),
    Option("bitrate", int, "The CAN bit rate, in bit/s.", flag="--bitrate", limits=(1000, 1_000_000)),
    Option(
        "data_bitrate",
        int,
        "The data bit rate of CAN FD, in bit/s. CAN FD frames are then sent with bit rate switching.",
        flag="--data-bitrate",
        limits=(1000, 20_000_000),
    ),
    Option("no_brs", bool, "Send CAN FD frames without bit rate switching.", flag="--no-brs", default=False),
    Option(
        "listen_only",
        bool,
        "Have the adapter acknowledge nothing. The mapping must have no [[send]].",
        flag="--listen-only",
        default=False,
        commands=SCENARIO_COMMANDS,
    ),
    Option("dtr", str, "The serial port's DTR line. [default: on]", flag="--dtr", choices=("on", "off", "pulse")),
    Option(
        "power_cycle",
        str,
        "A shell command that switches the board off and on. It runs before each scenario.",
        flag="--power-cycle",
        metavar="COMMAND",
        takes_function=True,
    ),
    Option(
        "max_lag_s",
        float,
        "Seconds that a run on a board may fall behind real time. Beyond that, no time window passes.",
        flag="--max-lag",
        default=0.2,
        limits=(0.001, 3600),
        commands=SCENARIO_COMMANDS,
    ),
    timeout_option(10.0),
    Option(
        "silence_s",
        float,
        "Seconds of silence after which a board opens its contactors.",
        flag="--silence",
        default=1.0,
        limits=(0.05, MAX_SILENCE_S),
    ),
)

SERIAL = TargetKind(
    "serial",
    "hil.targets.link.opening:open_serial",
    forms=(Form("PORT", "a serial port", lambda name: name if PORT_NAME.match(name) else None),),
    needs_argument=True,
    options=OPTIONS,
    signals=SIGNALS,
    is_hardware=True,
    report="hil.targets.link.report:board_log_section",
)
CAN = TargetKind(
    "can",
    "hil.targets.link.opening:open_can",
    forms=(Form("INTERFACE:CHANNEL", "a CAN adapter"),),
    needs_argument=True,
    options=OPTIONS,
    signals=SIGNALS,
    is_hardware=True,
    report="hil.targets.link.report:board_log_section",
)
