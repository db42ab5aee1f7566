import re
import threading
import tomllib
from pathlib import Path

import can
import cantools
import numpy as np
import pytest
import tomli_w

import hil
from bms_core.protocol.frame import EXTENDED
from bms_core.protocol.messages import DBC_PATH
from codegen.board import build_host_board
from codegen.firmware import as_one_unit, firmware_sources
from hil.can.mapping.database import read_database
from hil.core.target import from_array
from hil.targets.link.board import running
from tests.hil.in_process import exit_status_of

MAPPING = Path(__file__).with_name("pack.toml")
DBC_TEXT = MAPPING.with_suffix(".dbc").read_text(encoding="utf-8")
PEER = cantools.database.load_string(re.sub("(VAL_ 999| SG_ Both).*", "", DBC_TEXT))
QUIET = {"voltage": {"noise_v": 0}, "temp": {"noise_c": 0}, "current": {"noise_a": 0}, "pack_voltage": {"noise_v": 0}}
PACK = {"cell": "nmc", "series": 4, "soc": [0.3, 0.5, 0.7, 0.9]}
SECOND = {"format": 1, "duration_s": 1, "pack": PACK, "sensors": QUIET, "load": {"current_a": 9, "obey_limits": True}}
HIGH_CELL = {
    "fault": [{"kind": "voltage_stuck", "cell": 4, "value": 4.3, "at_s": 0.5}],
    "check": [
        {"signal": "contactors_closed", "equals": 0, "from_s": 0.5, "within_ms": 60},
        {"signal": "state", "equals": "error_locked", "from_s": 0.6},
    ],
}


class Theirs:
    """Firmware that knows only its own DBC, and reads it with cantools."""

    def __init__(self):
        self.heard, self.latest, self.tripped = [], {}, False

    def exchange(self, frames):
        for can_id, data in frames:
            message = PEER.get_message_by_frame_id(can_id & ~EXTENDED, bool(can_id & EXTENDED))
            self.heard.append((message.name, message.decode(data)))
            self.latest |= self.heard[-1][1]
        self.tripped |= any(value > 4250 for name, value in self.latest.items() if name.startswith("Cell_"))
        state = 9 if self.tripped else 5 if self.latest.get("Mode") == "Drive" else 0
        values = {"State": state, "HighCell": int(self.tripped), "Soc": 61.5, "Bleed": 0x400, "Limit": -7}
        return [(0x18FEF200 | EXTENDED, PEER.encode_message("Report", values))]

    def values_of(self, signal):
        return [values[signal] for _, values in self.heard if signal in values]


def run(scenario=SECOND, mapping=MAPPING):
    firmware = Theirs()
    return hil.run(scenario, firmware, options={"mapping": mapping}), firmware


def test_firmware_that_publishes_no_soc_for_its_rows_has_no_error_in_it():
    assert run()[0].metrics["soc_error_max"] is None


def test_the_firmware_hears_the_plant_in_its_own_units_and_signs():
    result, firmware = run(SECOND | {"record_s": 0.01})

    heard, trace = firmware.latest, result.trace
    for row in range(4):
        assert heard[f"Cell_0{row}"] == pytest.approx(1000 * trace[f"cell{row + 1}_voltage_v"][-3], abs=0.6)
    assert heard["Temp"] == pytest.approx(273.15 + trace["cell1_temp_c"][-1], abs=0.06)
    assert heard["Current"] == -7
    assert heard["Voltage"] == np.float32(trace["pack_voltage_v"][-2])
    assert (heard["Mode"], heard["Room"], heard["Spare"]) == ("Drive", -5, 165)


def test_the_plant_obeys_the_firmware():
    with hil.Session(SECOND, Theirs(), options={"mapping": MAPPING}) as session:
        session.run_until(0.5)
        assert [session[f"row{row}_bleeding"] for row in (1, 2, 3, 4)] == [0, 0, 1, 0]
        assert (session["current_a"], session["soc_estimate"]) == pytest.approx((7, 0.615))


def test_each_message_keeps_its_period_and_pages_take_turns():
    times = {}

    def note(time_s, sent, _):
        for frame in from_array(sent):
            times.setdefault((frame.id, frame.data[0] >> 4 if frame.id & EXTENDED else 0), []).append(time_s)

    with hil.Session(SECOND, Theirs(), options={"mapping": MAPPING}, listener=note) as session:
        session.run_until(0.1)

    assert times == {
        (0x98FEF100, 0): [0, 0.04, 0.08],
        (0x98FEF100, 1): [0, 0.02, 0.06, 0.1],
        (0x301, 0): [step / 100 for step in range(11)],
        (0x302, 0): [0, 0.05, 0.1],
    }


def test_checks_and_events_use_the_firmwares_own_names():
    result, _ = run(SECOND | HIGH_CELL)
    assert result.passed
    assert result.metrics["trips_s"] == {"over_voltage": 0.5}


def test_a_signal_that_is_not_mapped_cannot_be_checked():
    with pytest.raises(hil.InputError, match="not a signal of this run"):
        run(SECOND | {"check": [{"signal": "fault_under_voltage", "equals": "ok"}]})


def test_a_counter_wraps_and_can_be_frozen_with_nothing_else_touched():
    _, firmware = run(SECOND | {"fault": [{"kind": "frozen_counter", "at_s": 0.84}]})
    assert firmware.values_of("Alive") == [*range(15), 0, 1, 2, 2, 2]
    assert firmware.latest["Current"] == -7


def serve(bus, firmware, stop):
    while not stop.is_set():
        if frame := bus.recv(0.01):
            flag = EXTENDED if frame.is_extended_id else 0
            ((can_id, data),) = firmware.exchange([(frame.arbitration_id | flag, bytes(frame.data))])
            bus.send(can.Message(arbitration_id=can_id & ~EXTENDED, data=data))


def test_it_runs_free_on_a_can_bus_and_is_left_in_standby(tmp_path):
    firmware, stop = Theirs(), threading.Event()
    check = {"signal": "contactors_closed", "equals": 1, "within_ms": 1000}
    (tmp_path / "s.toml").write_text(tomli_w.dumps(SECOND | {"check": [check]}))
    with can.Bus("theirs", "virtual") as bus:
        thread = threading.Thread(target=serve, args=(bus, firmware, stop))
        thread.start()
        try:
            target = ["--target", "can:virtual:theirs", "--mapping", MAPPING]
            status = exit_status_of("run", tmp_path / "s.toml", *target, "--out", tmp_path)
        finally:
            stop.set()
            thread.join()
        while frame := bus.recv(0):
            firmware.exchange([(frame.arbitration_id | EXTENDED * frame.is_extended_id, bytes(frame.data))])

    assert status == 0
    *driving, last = firmware.values_of("Mode")
    assert (driving, last) == (["Drive"] * len(driving), "Sleep")
    assert len(driving) >= 20  # and those sent until the board had been heard once more
    assert firmware.values_of("Alive")[-2:] == [(len(driving) - 1) % 15, len(driving) % 15]
    assert (
        100 <= len(firmware.values_of("Current")) <= 5 * len(driving)
    )  # and nothing of ours, which the peer would not know


def test_a_serial_line_that_cannot_carry_the_mapping_is_refused():
    with pytest.raises(hil.InputError, match="baud"):
        hil.run(SECOND, "serial:loop://", options={"mapping": MAPPING, "baud": 9600})


@pytest.fixture
def ours(tmp_path):
    """bmsloop's own protocol for three rows, as a mapping."""

    def table(message, **signals):
        return {"message": message, "e2e": True, "signals": signals}

    contactors = ("negative", "positive", "precharge")
    send = [
        table("Command", request="request"),
        table("PackCurrent", current="current_reading_a", **{f"{n}_closed": f"{n}_closed" for n in contactors}),
        table("PackVoltage", pack="pack_voltage_reading_v", link="link_voltage_reading_v"),
        table("CellVoltages", **{"voltage_{row}": "row{row}_voltage_reading_v"}),
        table("CellTemps", **{"temp_{row}": "row{row}_temp_reading_c"}),
        table("Tick", time="tick_ms"),
    ]
    receive = [table("Status", **{f"{name}_command": f"close_{name}" for name in contactors})]
    mapping = {"format": 1, "dbc": str(DBC_PATH), "send": [each | {"period_ms": 10} for each in send]}
    (tmp_path / "ours.toml").write_text(tomli_w.dumps(mapping | {"receive": receive}))
    return {"mapping": tmp_path / "ours.toml"}


def test_c_firmware_on_a_serial_line_runs_free_and_trips(ours):
    closes = {"signal": "contactors_closed", "equals": 1, "within_ms": 1400}
    opens = {"signal": "contactors_closed", "equals": 0, "when": "row3_voltage_reading_v > 4.25", "within_ms": 1400}
    fault = {"kind": "voltage_stuck", "cell": 3, "value": 4.3, "when": "contactors_closed == 1"}
    scenario = {"format": 1, "duration_s": 3, "pack": {"cell": "nmc", "series": 3}, "check": [closes, opens]}
    # A busy machine delays the contactors' feedback, which must not count as a fault here.
    patient = {f"controller.limits.contactor_{name}.enabled": False for name in ("welded", "stuck_open")}
    loaded = hil.load_scenario(scenario | {"fault": [fault]}, patient)

    with running(build_host_board(as_one_unit(firmware_sources(loaded.config)), ["-O0"])) as board:
        result = hil.run(loaded, f"serial:{board.port}", options=ours | {"baud": 921_600})

    assert result.passed, result.checks
    assert result.loop_s > 2.9


def test_our_own_protocol_can_be_mapped_like_any_other(ours):
    scenario = {"format": 1, "duration_s": 1, "pack": {"cell": "nmc", "series": 3}, "record_s": 0.01}
    scenario["fault"] = [{"kind": "frozen_counter", "message": "Command", "at_s": 0.5}]

    mapped, usual = hil.run(scenario, options=ours), hil.run(scenario)

    assert set(usual.trace["contactors_closed"][[40, -1]]) == {0, 1}
    assert mapped.trace["contactors_closed"].tolist() == usual.trace["contactors_closed"].tolist()


def test_a_16_cell_pack_is_published_through_foxbms_by_a_mapping_alone(data, tmp_path):
    manual = (Path(__file__).parents[4] / "docs/how-to/mapping.md").read_text(encoding="utf-8")
    example = tomllib.loads(manual.split("## foxBMS")[1].split("```")[1].removeprefix("toml"))
    dbc = data / "can" / "dbc" / "foxbms.dbc"
    (tmp_path / "fox.toml").write_text(tomli_w.dumps(example | {"dbc": str(dbc)}))
    pack = {"cell": "nmc", "series": 16, "soc": np.linspace(0.1, 0.9, 16).tolist()}
    scenario = SECOND | {"pack": pack, "load": {"current_a": 0.2}}

    class Mute:
        def exchange(self, frames):
            return []

    result = hil.run(scenario, Mute(), options={"mapping": tmp_path / "fox.toml"}, can_log=tmp_path / "bus.log")

    peer, heard = cantools.database.load_file(dbc), {}
    for frame in can.LogReader(tmp_path / "bus.log"):
        heard |= peer.decode_message(frame.arbitration_id, frame.data)
    assert result.trace["current_a"][-1] == 0.2
    assert len(heard) == 1 + 2 * 16
    for cell in range(16):
        true_mv = 1000 * result.trace[f"cell{cell + 1}_voltage_v"][-1]
        assert heard[f"CellVoltage_{cell:03}"] == pytest.approx(true_mv, abs=0.51)
        assert heard[f"CellVoltage_{cell:03}_invalidFlag"] == "Valid"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format = 1", "format = 2", "Upgrade bmsloop"),
        ('"pack.dbc"', '"gone.dbc"', "gone.dbc: there is no such file"),
        ('"pack.dbc"', '"pack.toml"', "defines no message"),
        ('"Cells"', '"cells"', r'\[\[send\]\] 1: message = "cells" is not in the DBC. Did you mean Cells'),
        ("{row-1:02}", "{row:02}", "Cells has no signal Cell_04"),
        ("row1_temp_reading_c", "temp", "not a signal of this run"),
        ("row1_temp_reading_c", "current_a", 'is in "K", to which current_a cannot be converted'),
        ("Temp =", "Page =", "Page is a multiplexer"),
        ('Temp = "row1_temp_reading_c"', "Page = 1", "Cell_00 does not travel"),
        ('"Cell_{row-1:02}"', "Cell_00", "Cell_00 is given twice"),
        ("period_ms = 40", "", "period_ms is missing"),
        ("period_ms = 40", "period_ms = 3_600_001", "period_ms = 3600001 is outside"),
        ("period_ms = 10", "period_ms = 5", "step_s = 0.005"),
        ("factor = -1 }\nV", "factor = 0 }\nV", "factor must not be 0"),
        ("factor = -1 }\nV", "factor = 2, on = 1 }\nV", "on cannot be used with"),
        ('off = "Sleep"', 'off = "Slep"', "Did you mean sleep"),
        ('off = "Sleep", ', "", "one value as on"),
        ("counts_to = 14", "counts_to = 16", "does not fit 4 bits"),
        ("Room = -5", "Room = 200", "200 does not fit the 8 bits"),
        ("Room = -5", "Spare = 1\nBoth = 1", "Both overlaps Spare"),
        ('"Demand"', '"Demand"\ne2e = { profile = 5, byte = 1 }', "needs 3 bytes from byte 1 on, and Demand has 3"),
        ('"Demand"', '"Demand"\ne2e = true', "Mode overlaps the checksum or the counter"),
        ('"Demand"', '"Demand"\ne2e = { profile = 2 }', "data_ids is missing"),
        ('"Demand"', '"Demand"\nchecksum = { kind = "crc8", byte = 1 }', "polynomial is missing"),
        ('"Demand"', '"Demand"\nchecksum = { kind = "sum", byte = 3 }', "names a byte that Demand lacks"),
        ('"Demand"', '"Demand"\nchecksum = { kind = "sum", signal = "Both" }', "needs one whole byte"),
        ('"Demand"', '"Demand"\nj1939 = true', "needs a 29-bit identifier"),
        ('"Report"', '"Report"\non_event = true\ntimeout_ms = 5', "cannot be used with on_event"),
        ('"Report"', '"Report"\ndestination_address = 5', "is a broadcast"),
        ("discharge_limit_a", "discharge_limt_a", "Did you mean discharge_limit_a"),
        ("positive_command", "positive_comand", "Did you mean positive_command"),
        ("soc_estimate =", "cell1_soc =", "cell1_soc is set by the simulator"),
        ("soc_estimate =", '"a,b" =', "cannot name a signal"),
        ('"Soc"', "1", r"A constant goes in \[fixed\]"),
        ("{row+7}", "{row+8}", "no bit 12"),
        ("[[receive]]", '[[receive]]\nmessage = 769\nsignals.i = "Current"\n[[receive]]', "both sent and received"),
    ],
)
def test_a_wrong_mapping_is_refused_with_its_place(tmp_path, old, new, words):
    text = MAPPING.read_text()
    assert old in text
    (tmp_path / "pack.toml").write_text(text.replace(old, new))
    (tmp_path / "pack.dbc").write_text(DBC_TEXT, encoding="utf-8")
    with pytest.raises(hil.InputError, match=words):
        run(mapping=tmp_path / "pack.toml")


@pytest.mark.parametrize(("encoding", "newline"), [("cp1252", "\r\n"), ("utf-8-sig", "\n"), ("utf-16", "\r\n")])
def test_a_dbc_reads_alike_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "pack.toml").write_text(MAPPING.read_text().replace("Room = -5", 'Room = "ambient_c"'))
    (tmp_path / "pack.dbc").write_text(DBC_TEXT, encoding=encoding, newline=newline)
    assert run(mapping=tmp_path / "pack.toml")[1].latest["Room"] == 25


def test_labels_in_a_guessed_code_page_are_warned_of(tmp_path, caplog):
    (tmp_path / "pack.dbc").write_text(DBC_TEXT.replace("Sleep", "Сон"), encoding="cp1251", errors="replace")
    read_database(tmp_path / "pack.dbc")
    assert "If 'Ñîí' is garbled, save the file as UTF-8" in caplog.text


@pytest.mark.parametrize("identifier", ["0x18FEF100", "2566844672"])
def test_a_message_of_29_bits_is_found_by_its_identifier_with_or_without_the_flag(tmp_path, identifier):
    (tmp_path / "pack.toml").write_text(MAPPING.read_text().replace('"Cells"', identifier))
    (tmp_path / "pack.dbc").write_text(DBC_TEXT, encoding="utf-8")
    assert "Cell_03" in run(mapping=tmp_path / "pack.toml")[1].latest


def test_a_broken_dbc_is_refused_with_its_line(tmp_path):
    (tmp_path / "pack.toml").write_text(MAPPING.read_text())
    (tmp_path / "pack.dbc").write_text(DBC_TEXT.replace("48|12@1+", "48|12"), encoding="utf-8")
    with pytest.raises(hil.InputError, match=r"\[\[send\]\] 1: .* a flaw in the DBC: line 15: Cells"):
        run(mapping=tmp_path / "pack.toml")
