import pytest
from e2e.p11 import e2e_p11_check

import hil
from bms_core.protocol.messages import MESSAGES
from tests.hil.core.faults.rigging import Listener, scenario

COMMAND, CURRENT, TICK = (MESSAGES[name].id for name in ("Command", "PackCurrent", "Tick"))


def heard(*faults, **keys):
    """The frames of each step."""
    listener = Listener()
    hil.run(scenario(*faults, **keys), listener)
    return listener.steps[1:]


def only(can_id, steps):
    return [[frame.data for frame in step if frame.id == can_id] for step in steps]


@pytest.fixture(scope="module")
def sound():
    return heard(duration_s=10)


def test_silence_leaves_only_the_clock_and_outweighs_a_milder_loss(sound):
    window = {"at_s": 0.2, "until_s": 0.4}
    steps = heard({"kind": "silence"} | window, {"kind": "frame_drop", "value": 0.01} | window)

    assert [[frame.id for frame in step] for step in steps[20:40]] == [[TICK]] * 20
    assert steps[:20] + steps[40:] == sound[:20] + sound[40:100]


def test_the_tick_is_struck_only_by_name():
    assert only(TICK, heard({"kind": "silence", "message": "Tick"})) == [[]] * 100


@pytest.mark.parametrize(("kind", "copies"), [("frame_drop", 0), ("frame_repeat", 2)])
def test_a_share_of_one_message_is_dropped_or_repeated(sound, kind, copies):
    steps = heard({"kind": kind, "message": "Command", "value": 0.3}, duration_s=10)

    pairs = [
        (ours, usual) for ours, usual in zip(only(COMMAND, steps), only(COMMAND, sound), strict=True) if ours != usual
    ]
    assert all(ours == usual * copies for ours, usual in pairs)
    assert len(pairs) == pytest.approx(300, abs=50)  # 3.4 standard deviations
    assert only(CURRENT, steps) == only(CURRENT, sound)


def test_corruption_flips_one_bit_anywhere_in_the_data(sound):
    steps = heard({"kind": "frame_corruption", "message": "Command"}, duration_s=10)
    pairs = zip(only(COMMAND, steps), only(COMMAND, sound), strict=True)
    assert {int.from_bytes(ours) ^ int.from_bytes(usual) for (ours,), (usual,) in pairs} == {1 << k for k in range(64)}


def test_a_wrong_checksum_leaves_the_data_and_the_other_messages_as_they_are(sound):
    steps = heard({"kind": "frame_wrong_checksum", "message": "Command", "value": 0.3}, duration_s=10)
    frames = [data for (data,) in only(COMMAND, steps)]
    assert [data[1:] for data in frames] == [data[1:] for (data,) in only(COMMAND, sound)]
    assert sum(not e2e_p11_check(bytearray(data), COMMAND, length=8) for data in frames) == pytest.approx(300, abs=50)
    assert only(CURRENT, steps) == only(CURRENT, sound)


def test_each_delay_shifts_its_own_message_and_loses_nothing(sound):
    long = {"kind": "frame_delay", "message": "Command", "value": 0.3, "until_s": 0.5}
    steps = heard(long, {"kind": "frame_delay", "message": "PackCurrent", "value": 0.07})

    assert only(CURRENT, steps) == [[]] * 7 + only(CURRENT, sound)[:93]
    usual = only(COMMAND, sound)
    assert only(COMMAND, steps) == [(usual[k - 30] if 30 <= k < 80 else []) + usual[k] * (k >= 50) for k in range(100)]


def test_a_frozen_counter_stands_still_under_a_valid_crc(sound):
    frames = [data for (data,) in only(CURRENT, heard({"kind": "frozen_counter", "at_s": 0.1}))]

    assert [data[1] & 0x0F for data in frames] == [*range(10), *[0] * 90]
    assert all(e2e_p11_check(bytearray(data), CURRENT, length=8) for data in frames)
    assert [data[2:] for data in frames] == [data[2:] for (data,) in only(CURRENT, sound)[:100]]


def test_a_reset_builds_the_controller_anew_around_the_same_memory():
    lives = []

    class Counting(Listener):
        def __init__(self, config, nvm):
            super().__init__()
            lives.append((self, nvm[0]))
            nvm[0] = len(lives)

    resets = [{"kind": "controller_reset", "at_s": 0.25}, {"kind": "controller_reset", "when": "time_s >= 0.6"}]
    hil.run(scenario(*resets), Counting)

    assert [(len(life.steps), stored) for life, stored in lives] == [(1 + 25, 0xFF), (36, 1), (39, 2)]
