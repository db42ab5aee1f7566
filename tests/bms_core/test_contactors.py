import pytest

from bms_core.protocol.messages import PACK_CURRENT


def test_the_main_contactor_closes_only_once_the_link_is_charged(make_bench):
    bench = make_bench()
    bench.link_share = 0.94
    assert bench.run(500).commands == {"negative", "precharge"}
    bench.link_share = 0.951
    assert bench.run(10).commands == {"negative", "precharge", "positive"}
    assert (bench.run(10).commands, bench.said["state"]) == ({"negative", "positive"}, "closed")


def test_precharge_is_tried_three_times_with_pauses_and_then_trips(make_bench):
    bench = make_bench()
    bench.link_share = 0.5
    states = [bench.run(500, 500).said["state"] for _ in range(19)]
    attempt = ["precharge"] * 4
    assert states == [*attempt, "retry_wait", "retry_wait"] * 2 + [*attempt, "retry_wait", "fault", "fault"]
    assert (bench.said["precharge_failed"], bench.commands) == ("tripped", set())


def test_standby_after_precharge_has_stuck_twice_ends_all_open_with_every_attempt_restored(make_bench):
    bench = make_bench()
    bench.stuck = {"precharge": 0}
    assert bench.run(5500, 50).said["state"] == "retry_wait"
    bench.request = "standby"
    assert (bench.run(4000, 50).said["state"], bench.commands, bench.said["tripped"]) == ("standby", set(), 0)
    bench.request = "closed"
    assert bench.run(7500, 50).said["state"] == "precharge"


def test_nothing_closes_onto_a_welded_contactor(make_bench):
    bench = make_bench()
    bench.stuck = {"positive": 1}
    assert all(not bench.run(10).commands for _ in range(40))
    assert bench.said["contactor_welded"] == "tripped"


def without_feedback(frames):
    return [frame for frame in frames if frame.id != PACK_CURRENT.id]


@pytest.mark.parametrize("request_meanwhile", ["closed", "standby"])
def test_feedback_that_has_stopped_coming_is_not_taken_for_a_weld(closed, request_meanwhile):
    closed.tamper, closed.request = without_feedback, request_meanwhile
    assert (closed.run(1000).said["stale_frames"], closed.said["contactor_welded"]) == ("tripped", "ok")


def test_a_weld_is_found_as_soon_when_four_in_five_frames_of_feedback_are_lost(closed):
    closed.tamper = lambda frames: without_feedback(frames) if closed.time_ms % 50 else frames
    closed.stuck, closed.request = {"positive": 1}, "standby"
    assert closed.ms_until("contactor_welded", "tripped") == 10 + 200


def test_nothing_closes_even_briefly_on_a_pack_that_starts_beyond_a_limit(make_bench):
    bench = make_bench()
    bench.volts[2] = 4.3
    assert all(not bench.run(10).commands for _ in range(40))
    assert bench.said["over_voltage"] == "tripped"


def test_the_precharge_contactor_stays_closed_until_the_main_one_has_closed(make_bench):
    bench = make_bench()
    bench.stuck = {"positive": 0}
    assert (bench.run(150).said["state"], bench.commands) == ("closing", {"negative", "precharge", "positive"})


WITHOUT_TRIPS = {"contactor_welded": {"enabled": False}, "precharge_failed": {"enabled": False}}


@pytest.mark.parametrize(("welded_at_ms", "state"), [(0, "standby"), (2500, "retry_wait")])
def test_no_precharge_begins_on_a_closed_contactor_even_if_welds_do_not_trip(make_bench, welded_at_ms, state):
    bench = make_bench(limits=WITHOUT_TRIPS)
    bench.link_share = 0.5
    bench.run(welded_at_ms, 100).stuck = {"positive": 1}
    assert {bench.run(100, 100).said["state"] for _ in range(15)} == {state}


def test_precharge_is_given_up_even_if_that_does_not_trip(make_bench):
    bench = make_bench(limits=WITHOUT_TRIPS)
    bench.link_share = 0.5
    bench.run(8500, 500)
    assert {bench.run(500, 500).said["state"] for _ in range(10)} == {"retry_wait"}
