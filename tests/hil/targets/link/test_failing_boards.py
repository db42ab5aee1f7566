"""One contract over serial: and can:. A healthy board passes, and no failing one does."""

import pytest

import bmsloop
from hil.cli.verdict import exit_status
from tests.hil.targets.link.mock_board import NO_TRIP, SPIKE, Board, Bus, Uart, run, scenario, write_mapping

pytestmark = pytest.mark.long

pytest_plugins = ["pytester"]

TRIPS = {"signal": "fault_any", "equals": "tripped", "when": "row1_voltage_reading_v > 4.3"}
BOARDS = {  # its flaw, the deadline in ms, the exit status, and what the result says
    "healthy": ({}, 30_000, 0, "reacted"),
    "mute": ({"lives_for": 0}, 30_000, 3, "Report (0x200) never came as a valid frame. No frame was received at all"),
    "dying": ({"lives_for": 100}, None, 3, "Report (0x200) stopped"),
    "slow": ({"reaction_s": 0.5}, 100, 1, "limit 100 ms"),
    "frozen counter": ({"counts_until": 0}, None, 3, "repeated"),
    "wrong identifier": ({"can_id": 0x201}, 30_000, 3, "Identifiers received: 0x201"),
}


@pytest.mark.parametrize("port", [Uart, Bus], ids=["serial", "can"])
@pytest.mark.parametrize("name", BOARDS)
def test_only_the_healthy_board_passes(tmp_path, port, name):
    flaw, within_ms, status, words = BOARDS[name]
    if within_ms:
        plan = scenario(NO_TRIP | {"until_s": 0.29}, TRIPS | {"within_ms": within_ms}, fault=[SPIKE], duration_s=1.2)
    else:  # nothing but the time-out can fail these
        plan = scenario(NO_TRIP, duration_s=60)
    mapping = write_mapping(tmp_path, **({} if within_ms else {"timeout_ms": 700}))
    with Board(port(), **flaw) as board:
        result = run(board, tmp_path, plan, mapping=mapping, timeout_s=0.3)
    assert exit_status(result) == status
    assert words in (result.error or result.checks[-1].detail)
    if name == "slow":
        assert result.checks[-1].reaction_ms >= 500


@pytest.mark.parametrize("flaw", [{"lives_for": 50}, {"counts_until": 50}], ids=["silent", "frozen counter"])
def test_a_board_that_dies_just_before_the_end_is_found_out(tmp_path, flaw):
    plan = scenario(NO_TRIP, NO_TRIP | {"until_s": 0.3})
    with Board(Bus(), **flaw) as board:
        result = run(board, tmp_path, plan, mapping=write_mapping(tmp_path, timeout_ms=1000))
    assert "Report (0x200) stopped" in result.error
    assert [check.unknown for check in result.checks] == [True, False]
    assert result.sim_s == 0.6


def test_a_board_that_speaks_only_when_spoken_to_and_rarely_is_waited_for(tmp_path):
    class Answering(Board):
        def _report(self):
            if len(self.received) >= self.awaited:
                self.awaited = len(self.received) + 45
                super()._report()

    Answering.awaited = 1
    with Answering(Bus()) as board:
        assert run(board, tmp_path).passed
    assert 90 < len(board.received) < 200


DYING_TEST = """
from tests.hil.targets.link.mock_board import scenario

def test_window(bms):
    bms.start(scenario(duration_s=5)).expect("fault_any", equals="ok", from_s=0.3, until_s=0.6)
"""


def test_a_test_does_not_pass_on_a_board_that_died_in_its_last_window(pytester):
    pytester.makepyfile(DYING_TEST)
    with Board(Bus(), lives_for=50) as board:
        options = f"--bms-mapping={write_mapping(pytester.path, timeout_ms=1000)}", "--bms-option=max_lag_s=600"
        outcome = pytester.runpytest_inprocess(f"--bms-target={board.port.target}", *options)
    assert outcome.ret == 1
    outcome.stdout.re_match_lines([r".*Report \(0x200\) stopped"])


def test_a_port_that_only_echoes_is_no_sign_of_a_board(tmp_path):
    options = {"mapping": write_mapping(tmp_path, receives=False), "max_lag_s": 600, "timeout_s": 0.1}
    result = bmsloop.run(scenario({"signal": "current_a", "max": 1}, duration_s=0.1), "serial:loop://", options=options)
    assert "Nothing shows that a board is attached" in result.error
    assert result.metrics["link_discarded"]["echoes"] >= 9


SLEEPING_TESTS = """
import time
from tests.hil.targets.link.mock_board import scenario

def start(bms):
    run = bms.start(scenario(duration_s=5))
    run.wait_for("fault_any == ok")
    time.sleep(0.7)
    return run

def test_window(bms):
    start(bms).expect("fault_any", equals="ok", for_s=0.1)

def test_reaction(bms):
    run = start(bms)
    run.inject("voltage_stuck", cell=1, value=4.5)
    run.expect("fault_any", equals="tripped", within_ms=100)
"""


def test_a_test_that_sleeps_gives_a_slow_board_no_pass(pytester):
    pytester.makepyfile(SLEEPING_TESTS)
    with Board(Bus(), reaction_s=0.5) as board:
        mapping = write_mapping(pytester.path)
        outcome = pytester.runpytest_inprocess(f"--bms-target={board.port.target}", f"--bms-mapping={mapping}")
    outcome.assert_outcomes(failed=2)
    outcome.stdout.re_match_lines([r".*no violation was seen, but the simulator fell [\d,]+ ms behind real time"])
    outcome.stdout.re_match_lines([r".*(no reaction from|reacted)"])
