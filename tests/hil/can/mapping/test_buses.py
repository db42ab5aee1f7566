"""What real batteries put on their buses: limits, J1939, CAN FD and counters."""

import numpy as np
import pytest

import bmsloop
from tests.hil.can.mapping.bench import CELLS, NO_TRIP, PEER, Firmware, frame, receive, report, run

LONG = {
    "send": [{"message": "LongOut", "period_ms": 50, "signals": {"Tail": "pack_voltage_reading_v"}}],
    "receive": [{"message": "LongIn", "signals": {"echo_v": "Tail"}}],
}


def drive(tmp_path, current_a, signals, **values):
    load = {"current_a": current_a, "obey_limits": True}
    return run(tmp_path, lambda _: [report(**values)], mapping={"receive": [receive(**signals)]}, load=load)


@pytest.mark.parametrize(("demand_a", "drawn_a"), [(2, 2), (15, 10)])
def test_a_negative_limit_never_turns_the_load_around(tmp_path, demand_a, drawn_a):
    result = drive(tmp_path, demand_a, {"discharge_limit_a": "Signed"}, Signed=-10)
    assert (result.trace["current_a"][-1], result.trace["discharge_limit_a"][-1]) == (drawn_a, -10)
    assert any("negative limit: discharge_limit_a" in note for note in result.notes)


@pytest.mark.parametrize(("name", "demand_a", "power_w"), [("discharge_limit_w", 9, 40), ("charge_limit_w", -9, -40)])
def test_a_limit_in_watts_bounds_the_load(tmp_path, name, demand_a, power_w):
    assert drive(tmp_path, demand_a, {name: "Power"}, Power=0.04).trace["power_w"][-1] == pytest.approx(power_w)


@pytest.mark.parametrize(
    ("name", "enable", "demand_a", "drawn_a"),
    [
        ("charge_enable", 0, -2, 0),
        ("charge_enable", 0, 2, 2),
        ("discharge_enable", 0, 2, 0),
        ("discharge_enable", 1, 2, 2),
    ],
)
def test_an_enable_bit_stops_the_current_in_its_direction(tmp_path, name, enable, demand_a, drawn_a):
    assert drive(tmp_path, demand_a, {name: "Enable"}, Enable=enable).trace["current_a"][-1] == drawn_a


def test_the_load_keeps_the_last_limit_that_was_available(tmp_path):
    mapping, load = {"receive": [receive(discharge_limit_a="Limit")]}, {"current_a": 9, "obey_limits": True}
    result = run(tmp_path, lambda t: [report(Limit=3 if t < 1000 else 6553.5)], mapping=mapping, load=load)
    assert result.trace["current_a"][-1] == pytest.approx(3)


def sent_values(firmware, name):
    return [PEER.decode_message(can_id & 0x1FFFFFFF, data)[name] for can_id, data in firmware.received]


@pytest.mark.parametrize(("clamp", "sent_v"), [(True, 5), (False, 6.5535)])
def test_an_open_wire_is_sent_within_the_range_of_its_signal(tmp_path, clamp, sent_v):
    firmware = Firmware(lambda _: [report()])
    send = [CELLS | {"signals": {"MaxCell": {"from": "row2_voltage_reading_v", "clamp": clamp}}}]
    result = run(tmp_path, firmware, mapping={"send": send}, fault=[{"kind": "voltage_open_wire", "cell": 1}])
    assert sent_values(firmware, "MaxCell")[-1] == pytest.approx(sent_v)
    assert any("Cells.MaxCell" in note for note in result.notes)


@pytest.mark.parametrize("keys", [{"signals": {"Alive": {"counts_to": 15}}}, {"counter": "Alive", "signals": {}}])
def test_two_tables_of_one_message_share_its_counter(tmp_path, keys):
    firmware = Firmware(lambda _: [report()])
    send = [CELLS | keys | {"signals": keys["signals"] | {"Part": part}} for part in (1, 2)]
    run(tmp_path, firmware, mapping={"send": send})
    assert sent_values(firmware, "Alive")[:18] == [*range(16), 0, 1]


def test_a_mapping_may_only_listen(tmp_path):
    firmware = Firmware(lambda _: [report()])
    assert run(tmp_path, firmware, NO_TRIP, mapping={"send": []}).passed
    assert firmware.received == []


@pytest.mark.parametrize(
    ("keys", "can_id", "passed"),
    [
        ({}, 0x18FF1003, False),
        ({"j1939": True}, 0x0CFF1003, True),  # another priority and source
        ({"j1939": True}, 0x18FF1103, False),
        ({"j1939": True}, 0x19FF1003, False),  # the other data page
        ({"source_address": 3}, 0x0CFF1003, True),
        ({"source_address": 4}, 0x18FF1003, False),
        ({"message": "Addressed", "j1939": True}, 0x1806E5F4, True),
        ({"message": "Addressed", "destination_address": 0xE5}, 0x1806E5F4, True),
        ({"message": "Addressed", "destination_address": 0xE6}, 0x1806E5F4, False),
    ],
)
def test_j1939_matches_by_pgn(tmp_path, keys, can_id, passed):
    table = {"message": "Broadcast", "signals": {"level": "Level"}} | keys
    check = {"signal": "level", "equals": 7}
    result = run(tmp_path, lambda _: [(can_id | 1 << 31, b"\7" * 8)], check, mapping={"receive": [table]})
    assert result.passed is passed
    assert keys or "0x18FF1003 has the PGN of Broadcast" in result.error


def test_j1939_addresses_are_set_in_a_sent_identifier(tmp_path):
    firmware = Firmware(lambda _: [report()])
    table = {"message": "Addressed", "period_ms": 1000, "source_address": 0xF4, "destination_address": 0xE5}
    run(tmp_path, firmware, mapping={"send": [table]})
    assert {can_id for can_id, _ in firmware.received} == {0x1806E5F4 | 1 << 31}


@pytest.mark.parametrize(
    "fault",
    [[], [{"kind": "frame_delay", "value": 0.03}], [{"kind": "frame_repeat"}], [{"kind": "frame_drop", "value": 0.3}]],
)
def test_long_frames_of_can_fd_travel_whole_both_ways(tmp_path, fault):
    firmware = Firmware(
        lambda _: [frame("LongIn", Tail=sent_values(firmware, "Tail")[-1])] if firmware.received else []
    )
    check = {"signal": "echo_v", "matches": "pack_voltage_v", "tolerance": 0.003}
    assert run(tmp_path, firmware, check, mapping=LONG, fault=fault).passed
    assert {len(data) for _, data in firmware.received} == {24}


def test_corruption_can_strike_any_byte_of_a_long_frame(tmp_path):
    firmware = Firmware(lambda _: [frame("LongIn")])
    run(tmp_path, firmware, mapping=LONG, fault=[{"kind": "frame_corruption"}], duration_s=30)
    assert np.array([list(data[:22]) for _, data in firmware.received]).any(axis=0).all()


def test_a_wrong_checksum_is_put_where_the_mapping_has_it_and_needs_one(tmp_path):
    firmware, fault = Firmware(lambda _: [frame("LongIn")]), [{"kind": "frame_wrong_checksum"}]
    with pytest.raises(bmsloop.InputError, match="has no checksum"):
        run(tmp_path, firmware, mapping=LONG, fault=fault)
    send = [LONG["send"][0] | {"checksum": {"kind": "xor", "byte": 13}}]
    run(tmp_path, firmware, mapping=LONG | {"send": send}, fault=fault)
    sent = np.array([list(data) for _, data in firmware.received])
    assert np.bitwise_xor.reduce(sent, axis=1).all()
    assert not np.delete(sent, [13, 22, 23], axis=1).any()


def test_a_target_without_can_fd_refuses_a_long_message(tmp_path):
    with pytest.raises(bmsloop.InputError, match="LongOut has 24 bytes, and the target host carries only 8"):
        run(tmp_path, "host", mapping=LONG)
