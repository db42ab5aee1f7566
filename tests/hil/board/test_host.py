"""host:DIR with a board: main() in virtual time."""

import shutil
from pathlib import Path

import pytest

from hil.core.target import TargetError
from hil.workflows.run.runner import run
from hil.workflows.session import Session
from tests.hil.board.probe import LTC6811, scenario, write_board
from tests.tools import SANITISERS, needs

HERE = Path(__file__).parent
BOARD = f"""{LTC6811}clock_khz = 500
[[monitor]]
chip = "BQ76920"
i2c = "I2C1"
crc = false
starts_awake = true
[[uart]]
bus = "UART"
baud = 2000000
[pins]
PA0 = 1.25
PA1 = 7.0
"""
DBC = """VERSION ""
BU_: A
BO_ 256 Question: 2 A
 SG_ Ambient : 0|16@1+ (1,0) [0|100] "degC" A
BO_ 257 Answer: 2 A
 SG_ Echo : 0|16@1+ (1,0) [0|100] "degC" A
"""
MAPPING = """format = 1
dbc = "echo.dbc"
send = [{ message = "Question", period_ms = 100, signals = { Ambient = "ambient_c" } }]
receive = [{ message = "Answer", signals = { echo_c = "Echo" } }]
"""


@pytest.fixture(scope="module")
def firmware(tmp_path_factory):
    folder = tmp_path_factory.mktemp("firmware")
    shutil.copy(HERE / "calls.c", folder)
    return f"host:{folder}"


@pytest.fixture
def obey(firmware, tmp_path):
    def obey(command, board=BOARD, timeout_s=None, **keys):
        content = scenario(10, **{"duration_s": 0.5, "uart_send": [{"text": command, "at_s": 0.05}]} | keys)
        options = {"board": write_board(tmp_path, board), "timeout_s": timeout_s}
        return run(content, firmware, options=options, out=tmp_path / "out")

    return obey


def printed(tmp_path):
    lines = (tmp_path / "out" / "uart-UART.log").read_text().splitlines()
    return [(name, float(value)) for name, value in map(str.split, lines)]


def test_each_call_takes_as_long_as_it_would_on_the_wire(obey, tmp_path):
    result = obey("t")
    said = dict(printed(tmp_path))
    assert [said[name] - 1 for name in ("delay", "spi", "i2c")] == [25_000, 100 * 8 * 2, 5 * 9 * 10]
    assert [said[name] for name in ("poll", "acknowledged", "absent", "adc", "clipped")] == [30_000, 1, 0, 1.25, 3.3]
    assert [event.text for event in result.events if event.kind == "board"] == [
        "PZ9: The firmware uses it, but the board file does not wire it.",
        "processor: main() returned 3. The pins stay as they are.",
    ]


@pytest.mark.parametrize("kind", ["controller_reset", "power_cycle", None])
def test_a_reset_starts_main_afresh_and_keeps_only_the_nvm(obey, tmp_path, kind):
    obey("?" if kind else "r", fault=[{"kind": kind, "at_s": 0.2}] if kind else [])
    first, second = dict(printed(tmp_path)[:3]), dict(printed(tmp_path)[3:])
    assert (first, second) == ({"boots": 8, "stored": 255, "uptime_ms": 0}, {"boots": 8, "stored": 0, "uptime_ms": 0})


def test_can_goes_through_the_mapping_both_ways(obey, tmp_path):
    (tmp_path / "echo.dbc").write_text(DBC)
    (tmp_path / "echo.toml").write_text(MAPPING)
    check = {"signal": "echo_c", "equals": 40, "from_s": 0.25, "within_ms": 100}
    fault = {"kind": "ambient", "value": 40.0, "at_s": 0.25}
    result = obey("e", 'mapping = "echo.toml"\n[[uart]]\nbus = "UART"\nbaud = 2000000', check=[check], fault=[fault])
    assert result.checks[0].reaction_ms == 60  # asked at 0.3 s, and answered within that step


def test_frames_leave_no_faster_than_the_bus_carries_them(obey):
    sent = obey("f", BOARD + "[can]\nrate_kbit_s = 250").metrics["board"]["transfers"]["CAN"]
    assert sent == pytest.approx((0.49 - 0.051) * 250_000 / (47 + 64), abs=2)
    assert "CAN frames in one step, and the limit is 512" in obey("f", step_s=0.25, duration_s=2).error


@needs("addr2line")
@pytest.mark.parametrize(
    ("command", "words", "place"),
    [
        ("s", "spins without letting time pass", "in wait_for_an_interrupt at calls.c:"),
        ("c", "crashed in main with SIGSEGV", "in main at calls.c:"),
        ("l", "sent a frame of 9 bytes", "in main at calls.c:"),
        ("x", "ended its process in main, with status 5", ""),
    ],
)
def test_a_firmware_that_fails_is_told_how_and_where(obey, command, words, place):
    result = obey(command, timeout_s=1.0 if command == "s" else None)
    assert not result.passed
    assert result.error.startswith("At 0.06 s: The firmware ")
    assert words in result.error
    assert place in result.error
    last = result.metrics["board"]["failures"][0]["transfers"][-1]
    assert last["source"] == "UART"


@needs("g++")
def test_cpp_is_built_and_its_objects_start_afresh_at_a_reset(tmp_path):
    (tmp_path / "main.cpp").write_text(
        """
        #include "bms_board.h"
        template <typename T> struct Counter { static T next() { static T count = '0'; return ++count; } };
        int main() { char *digit = new char(Counter<char>::next()); bms_board_uart_write("UART", digit, 1); }
        """
    )
    content = scenario(duration_s=0.1, fault=[{"kind": "controller_reset", "at_s": 0.05}])
    result = run(content, f"host:{tmp_path}", options={"board": write_board(tmp_path, "")})
    assert (result.error, result.metrics["board"]["uart"]) == (None, {"UART": ["11"]})


def test_firmware_and_option_must_go_together(firmware, tmp_path):
    with pytest.raises(TargetError, match="needs --board FILE"):
        Session(scenario(), firmware)
    (tmp_path / "no_main.c").write_text("int other;")
    result = run(scenario(), f"host:{tmp_path}", options={"board": write_board(tmp_path, "")})
    assert "could not be loaded: undefined symbol: main" in result.error


@pytest.mark.long
@needs("cc")
def test_random_calls_under_the_sanitisers(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("CC", "cc")
    shutil.copy(HERE / "fuzz.c", tmp_path)
    (tmp_path / "compile_flags.txt").write_text("\n".join(SANITISERS))
    board = BOARD.replace('"SPI1"', '{ bus = "SPI1", clock = "PA5", miso = "PA6", mosi = "PA7" }')
    board = board.replace('"I2C1"', '{ bus = "I2C1", scl = "PB8", sda = "PB9" }').replace("PA0 = 1.25", "")
    board += """CHIP2_WAKE = "PA8"
    pack_enable = "PB0"
    [ivt_s]
    [[i2c_device]]
    i2c = "I2C1"
    address = 0x49
    register_bytes = 4
    registers = { 0 = { from = "pack_voltage_reading_v", factor = -1e12, signed = true } }
    [[multiplexer]]
    name = "M"
    output = "PA0"
    part = "ADG728"
    address = 0x48
    i2c = "I2C1"
    [[thermistor]]
    pins = ["M_0", "M_7"]
    table_ohm = [[0, 30000], [50, 4000]]
    pull_up_ohm = 10000
    """
    kinds = ["power_cycle", "chip_reset", "i2c_hang", "pec_error", "controller_reset"]
    faults = [
        {"kind": kind, "at_s": 3.0 * k} | ({"duration_s": 1.0} if 0 < k < 4 else {}) for k, kind in enumerate(kinds)
    ]
    texts = {"uart_signals": {"number": "a*{} *", "word": "b a"}, "uart_send": [{"text": "x" * 4000}] * 20}
    options = {"board": write_board(tmp_path, board), "transfer_log": tmp_path / "log.txt", "timeout_s": 60}

    result = run(scenario(10, duration_s=20, fault=faults, **texts), f"host:{tmp_path}", options=options, out=tmp_path)

    assert (result.error, capfd.readouterr().err) == (None, "")
    assert min(result.metrics["board"]["transfers"][bus] for bus in ("SPI1", "I2C1", "CAN")) > 1000
    assert (tmp_path / "uart-.._x.log").exists()
