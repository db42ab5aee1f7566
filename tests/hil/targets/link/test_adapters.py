"""SLCAN adapters as they differ, and boards that print."""

import can
import pytest

import bmsloop
from hil.targets.link import board_log
from hil.targets.link.board_log import BoardLog
from hil.targets.link.counts import Cause
from hil.targets.link.serial_wire import SerialWire
from hil.targets.link.wire import WireSettings
from tests.hil.targets.link.mock_board import (
    FD_DBC,
    SPIKE,
    Board,
    Bus,
    Canable,
    Lawicel,
    Uart,
    run,
    scenario,
    write_mapping,
)
from tests.hil.targets.link.rigging import PATIENCE_S, connect

pytestmark = pytest.mark.long


@pytest.mark.parametrize(("adapter", "kind"), [(Lawicel, "serial"), (Canable, "can:slcan")])
def test_an_adapter_that_restarts_is_opened_again_until_it_answers(tmp_path, adapter, kind):
    with Board(adapter(kind, deaf_s=1.0)) as board:
        result = run(board, tmp_path, bitrate=250_000)
    assert result.passed
    assert "S5" in board.port.commands
    assert len(board.received) >= 60 + 1  # from the first step on, any after the last, and one for the safe state
    assert result.metrics["link_discarded"] == {}
    assert result.board_log == ""


@pytest.mark.parametrize("adapter", [Lawicel, Canable])
def test_an_adapter_that_starts_only_during_the_run_is_opened_and_what_it_missed_is_a_loss(tmp_path, adapter):
    with Board(adapter(deaf_s=1e9)) as board:
        options = {"mapping": write_mapping(tmp_path), "max_lag_s": 600, "timeout_s": 0.1}
        with bmsloop.Session(scenario(duration_s=PATIENCE_S), board.port.target, options=options) as session:
            session.run_until(0.7)
            board.port.deaf_s = 0
            while session["fault_any"] != 0:  # it is NaN until the first report
                session.step()
            session.run_until(session.time_s + 0.2)
    assert session.result().metrics["link_discarded"]["refused_frames"] >= 30
    assert session.result().checks[0].unknown


class Refusing(Lawicel):
    def answer(self, line):
        return b"\a"


@pytest.mark.parametrize("send", [{}, {"send": []}], ids=["sending", "listening"])
def test_an_adapter_that_refuses_everything_is_named(tmp_path, send):
    with Board(Refusing()) as board:
        result = run(board, tmp_path, mapping=write_mapping(tmp_path, **send))
    assert "refused the command S6 and O with BEL" in result.error


def test_the_refusal_is_named_in_lock_step_too():
    with Board(Refusing()) as board, pytest.raises(bmsloop.TargetError, match="refused the command S6 and O with BEL"):
        connect(board.port.target, timeout_s=1)


def test_a_board_that_refuses_commands_but_speaks_frames_works(tmp_path):
    class Strict(Uart):
        def take(self, line):
            self.write(b"\a" * (line[:1] != "t"))
            return super().take(line)

    with Board(Strict()) as board:
        assert run(board, tmp_path).passed


@pytest.mark.parametrize(
    ("adapter", "bitrate", "refusal"),
    [
        (Lawicel, 800_000, None),
        (Canable, 750_000, None),
        (Canable, 800_000, "S7 means 750 kbit/s"),
        (Lawicel, 750_000, "S7 means 800 kbit/s"),
    ],
)
def test_s7_is_sent_only_where_it_means_the_rate_that_was_asked_for(tmp_path, adapter, bitrate, refusal):
    with Board(adapter()) as board:
        if refusal:
            with pytest.raises(bmsloop.TargetError, match=refusal):
                run(board, tmp_path, bitrate=bitrate)
        else:
            assert run(board, tmp_path, bitrate=bitrate).passed
    assert ("S7" in board.port.commands) == ("O" in board.port.commands) == (not refusal)


def test_s7_is_refused_for_an_adapter_that_does_not_say_what_it_is(terminal):
    with pytest.raises(bmsloop.TargetError, match="could mean 750 kbit/s"):
        connect(f"serial:{terminal.path}", bitrate=800_000, timeout_s=0.1)


@pytest.mark.parametrize(
    ("adapter", "listen_only", "commands"),
    [(Lawicel, False, {"O"}), (Lawicel, True, {"L"}), (Canable, True, {"M1", "O", "M0"})],
)
def test_a_mapping_that_only_listens_sends_no_frame(tmp_path, adapter, listen_only, commands):
    with Board(adapter()) as board:
        assert run(board, tmp_path, mapping=write_mapping(tmp_path, send=[]), listen_only=listen_only).passed
    assert not board.received
    assert {"O", "L", "M1", "M0"} & set(board.port.commands) == commands


@pytest.mark.parametrize(("change", "cause"), [({"flags": 0x08}, "overruns"), ({"has_room": False}, "refused_frames")])
def test_no_window_passes_once_the_adapter_has_lost_a_frame(tmp_path, change, cause):
    def lose(board):
        if len(board.received) > 3:
            vars(board.port).update(change)

    with Board(Lawicel(), each_cycle=lose) as board:
        result = run(board, tmp_path)
    assert result.checks[0].unknown
    assert not result.passed
    assert result.metrics["link_discarded"][cause]
    assert any(note.startswith("Lost on the link") for note in result.notes)


@pytest.mark.parametrize(("lines", "overruns"), [(1, 0), (400, 1)])
def test_a_line_that_was_cut_is_an_overrun_only_behind_a_full_buffer(monkeypatch, lines, overruns):
    wire = SerialWire("serial", "loop://", WireSettings())
    wire.open(PATIENCE_S)
    pieces = iter([lines * b"t2003AABBCC\r" + b"t2003AA", b"t2003AABBCC\r"])
    monkeypatch.setattr(wire._port, "read", lambda _: next(pieces, b""))
    assert len(wire.receive(0) + wire.receive(0)) == lines + 1
    wire.close()
    assert (wire.counts[Cause.DAMAGED_LINES], wire.counts[Cause.OVERRUNS]) == (1, overruns)


@pytest.mark.parametrize("kind", ["serial", "can:slcan"])
def test_printed_text_is_saved_and_shown_as_text(tmp_path, kind):
    with Board(Uart(kind), each_cycle=lambda board: board.port.write(b"temp <b>25</b> \xb0C \x1b[2J\r\n")) as board:
        result = run(board, tmp_path, out=tmp_path)
    assert result.passed
    assert result.metrics["link_discarded"].keys() == {"text_lines"}
    assert "] temp <b>25</b> \\xb0C \\x1b[2J\n" in (tmp_path / "board.log").read_text()
    assert "temp &lt;b&gt;25&lt;/b&gt;" in (tmp_path / "report.html").read_text()


def test_the_log_keeps_its_start_and_its_end_within_a_bound(monkeypatch):
    monkeypatch.setattr(board_log, "MAX_PART_BYTES", 220)
    log = BoardLog()
    for number in range(1000):
        log.add(b"line %04d" % number)
    lines = log.text().splitlines()
    assert [line[-4:] for line in lines[:10] + lines[11:]] == [f"{n:04}" for n in [*range(10), *range(990, 1000)]]
    assert "980 lines are left out" in lines[10]


@pytest.mark.parametrize(
    ("port", "options", "brs"),
    [
        (Canable, {"data_bitrate": 5_000_000}, True),
        (Bus, {"data_bitrate": 2_000_000}, True),
        (Bus, {"data_bitrate": 2_000_000, "no_brs": True}, False),
        (Uart, {}, False),
    ],
)
def test_can_fd_goes_both_ways_and_is_marked_in_the_log(tmp_path, port, options, brs):
    trips = {"signal": "fault_any", "equals": "tripped", "when": "row1_voltage_reading_v > 4.3", "within_ms": 30_000}
    plan, log = scenario(trips, fault=[SPIKE], duration_s=0.9), tmp_path / "bus.blf"
    with Board(port(), dbc=FD_DBC) as board:
        assert run(board, tmp_path, plan, can_log=log, **options).passed  # the fault is in the last bit of 64 bytes
    assert {(each.is_fd, each.bitrate_switch, len(each.data)) for each in board.received} == {(True, brs, 8)}
    logged = {(each.is_rx, each.is_fd, each.bitrate_switch, len(each.data)) for each in can.LogReader(log)}
    assert logged == {(False, True, brs, 8), (True, True, False, 64)}
    assert port is not Canable or "Y5" in board.port.commands
