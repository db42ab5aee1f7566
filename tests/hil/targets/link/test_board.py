"""The real controller on a board, through the commands and the tools that users have."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import can
import cantools
import e2e
import pytest

import hil
from bms_core.protocol.messages import DBC_PATH
from codegen.board import build_host_board
from codegen.firmware import as_one_unit, firmware_sources
from hil.core.target import from_array
from hil.targets.link import slcan
from hil.targets.link.board import running
from hil.targets.link.traffic_estimate import estimate_traffic
from tests.hil.targets.link.rigging import PATIENCE_S, Cable, noise, wait_until

pytestmark = pytest.mark.long

ROOT = Path(hil.__file__).parent.parent
DBC = cantools.database.load_file(DBC_PATH)
PATIENT = {"silence_s": PATIENCE_S, "timeout_s": PATIENCE_S, "max_lag_s": PATIENCE_S}
ENDLESS_RUN = ("-m", "hil", "run", "overvoltage", "--set=load.current_a=0", "--set=duration_s=9999", "--silence=60")
EVENTFUL = [
    {"kind": "frame_corruption", "value": 0.02},
    {"kind": "voltage_offset", "cell": 3, "value": 0.6, "at_s": 0.7, "until_s": 1.4},
    {"kind": "controller_reset", "at_s": 1.6},  # the trip outlives it only in the non-volatile memory
]


def scenario(duration_s, **changes):
    return hil.load_scenario("overvoltage", {"duration_s": duration_s, "check": [], **changes})


@contextlib.contextmanager
def python(*arguments, cwd=ROOT):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    with subprocess.Popen([sys.executable, *arguments], cwd=cwd, env=environment, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def served(*options):
    with python("-m", "hil", "board", "overvoltage", *options) as process:
        port = process.stdout.readline().strip()
        assert port, process.stderr.read()
        yield port, process


@pytest.fixture(scope="module")
def port():
    with served() as (path, process):
        yield path
        process.send_signal(signal.SIGINT)
        assert process.wait() == 0


def last_status(cable):
    frames = slcan.Parser().feed(b"\r".join([*cable.from_board[-50:], b""]))
    statuses = [DBC.decode_message(*frame) for frame in frames if frame.id == 0x2FF]
    return statuses[-1] if statuses else {"state": None}


def assert_stock_tools_can_drive(port):
    """Sends what a run sent, with nothing of ours between, and then falls silent."""
    steps = []
    with hil.Session(scenario(0.6), listener=lambda _, *frames: steps.append(list(map(from_array, frames)))) as host:
        host.run_until()

    def receive():
        message = bus.recv(PATIENCE_S)
        assert e2e.p11.e2e_p11_check(message.data, message.arbitration_id)
        return (message.arbitration_id, message.data), DBC.decode_message(message.arbitration_id, message.data)

    with can.Bus(port, "slcan", bitrate=500_000, sleep_after_open=0) as bus:
        assert receive()[1]["status"] == "no_session"  # a sign of life
        bus.set_filters([{"can_id": 0, "can_mask": 0x400}])
        for sent, replies in steps:
            for can_id, data in sent:
                bus.send(can.Message(arbitration_id=can_id, data=data, is_extended_id=False))
            frames, decoded = zip(*(receive() for _ in replies), strict=True)
            assert list(frames) == replies
        assert decoded[-1]["state"] == "closed"
        assert decoded[-1]["soc"] == pytest.approx(0.9025, abs=0.02)

        unasked = {}
        while "state" not in unasked:
            unasked |= receive()[1]
        assert unasked["stale_frames"] == "tripped"
        assert unasked["close_positive"] == unasked["close_negative"] == unasked["close_precharge"] == 0


@pytest.mark.parametrize("on_qemu", [False, True], ids=["process", "qemu"])
def test_a_board_serves_stock_tools_and_then_gives_the_frames_of_host_over_any_line(request, on_qemu):
    if on_qemu:
        request.getfixturevalue("qemu")
    eventful = scenario(2, fault=EVENTFUL)
    on_host = hil.run(eventful)
    assert on_host.trace["contactors_closed"].any()
    assert on_host.trace["fault_over_voltage"][-1] == 2

    with served(*["--qemu"] * on_qemu) as (port, _):
        assert_stock_tools_can_drive(port)
        assert hil.run(eventful, f"serial:{port}", options=PATIENT).frames_sha256 == on_host.frames_sha256
        with Cable(port, noise(0.01, 1), noise(0.01, 2)) as cable:
            noisy = hil.run(eventful, f"serial:{cable.port}", options=PATIENT)
    assert noisy.frames_sha256 == on_host.frames_sha256
    assert noisy.metrics["link_retries"] > 20


def test_a_board_built_for_another_pack_is_refused(port):
    with pytest.raises(hil.TargetError, match="is for 8 rows, and the pack has 4"):
        hil.run(scenario(1, **{"pack.series": 4, "pack.soc": 0.5}), f"can:slcan:{port}", options=PATIENT)


def test_timing_is_open_to_checks_and_stands_in_the_report(port, tmp_path):
    checks = [{"signal": name, "max": most} for name, most in [("link_latency_ms", 0), ("link_overruns", 20)]]
    result = hil.run(scenario(0.2, check=checks), f"serial:{port}", out=tmp_path, options=PATIENT | {"real_time": True})
    assert [check.passed for check in result.checks] == [False, True]
    assert result.loop_s > 0.19
    page = (tmp_path / "report.html").read_text()
    assert all(words in page for words in ("of 20 deadlines met", "Latency (ms)", "Jitter (ms)"))


def test_a_check_on_timing_says_what_it_needs_and_any_target_can_be_paced():
    timed = scenario(0.05, check=[{"signal": "link_overruns", "max": 5}])
    with pytest.raises(hil.InputError, match="It needs --real-time"):
        hil.run(timed)
    assert hil.run(timed, options={"real_time": True}).loop_s > 0.04


def test_the_forecast_counts_the_lines_that_then_cross_the_cable(port):
    with Cable(port) as cable, hil.Session(scenario(2), f"serial:{cable.port}", options=PATIENT) as session:
        sent, received = len(cable.from_rig), len(cable.from_board)
        session.step(110)
        lines = [len(cable.from_rig) - sent, len(cable.from_board) - received]
    average, busiest = estimate_traffic(scenario(2))
    assert lines == pytest.approx([110 * average.sent, 110 * average.received], rel=0.05)  # a stall adds a repeat
    assert busiest.sent == 3 + 3 + 2 + 1 + 1  # pack, voltages, temperatures, tick, trailer


def test_a_line_too_slow_for_real_time_is_refused_before_anything_is_sent(port):
    with Cable(port) as cable, pytest.raises(hil.InputError, match=r"115200 baud cannot carry.*use --baud \d+"):
        hil.run(scenario(1), f"serial:{cable.port}", options={"baud": 115_200, "real_time": True})
    assert not [line for line in cable.from_rig if line.startswith(b"t")]


def test_a_port_that_disappears_in_mid_run_leaves_the_trace_a_message_and_status_3(tmp_path):
    trace = tmp_path / "trace.csv"
    program = build_host_board(as_one_unit(firmware_sources(scenario(1).config)))
    with running(program) as (port, board), python(*ENDLESS_RUN, f"--target=serial:{port}", f"--out={tmp_path}") as rig:
        wait_until(lambda: trace.exists() and trace.read_text().count("\n") > 5)
        board.kill()
        assert rig.wait() == 3
        errors = rig.stderr.read()
    assert f"serial:{port} has disappeared" in errors
    assert "Traceback" not in errors
    result = json.loads((tmp_path / "result.json").read_text())
    assert float(trace.read_text().splitlines()[-1].partition(",")[0]) == result["sim_s"] > 0


def test_a_run_that_is_terminated_opens_the_contactors_and_keeps_its_report(port, tmp_path):
    with Cable(port) as cable, python(*ENDLESS_RUN, "--live", f"--target=serial:{cable.port}", cwd=tmp_path) as rig:
        wait_until(lambda: last_status(cable)["state"] == "closed")
        rig.terminate()
        assert rig.wait() == 130
        assert last_status(cable)["close_positive"] == 0
        assert "contactors closed, state closed" in rig.stderr.read()
    assert json.loads((tmp_path / "out/overvoltage/result.json").read_text())["interrupted"]


# Numba takes its lock to load a kernel from the cache just as to compile one, so the cache need not be empty.
CARELESS_PROGRAM = """
import os, signal, sys, time
from pathlib import Path
from numba.core import event
import hil

signal.signal(signal.SIGHUP, signal.SIG_DFL)  # in case the tests run under nohup
options = {"real_time": True, "silence_s": 60}
with event.install_recorder("numba:compiler_lock") as before:
    session = hil.Session("overvoltage", sys.argv[1], options=options, trace_path=Path("trace.csv"))
with event.install_recorder("numba:compiler_lock") as after:
    session.run_until(0.6)
print(len(before.buffer) > 0, len(after.buffer), session["contactors_closed"], flush=True)
os.kill(os.getpid(), signal.SIGHUP)
time.sleep(60)
"""


def test_a_program_compiles_nothing_once_paced_and_leaves_the_board_safe_without_closing_it(port, tmp_path):
    with Cable(port) as cable, python("-c", CARELESS_PROGRAM, f"serial:{cable.port}", cwd=tmp_path) as program:
        assert program.communicate()[0].split() == ["True", "0", "1.0"]
        assert last_status(cable)["close_positive"] == 0
