"""`suite --requirements` on the reference firmware, whose limits each test sets."""

import re
import shlex
from pathlib import Path
from xml.etree import ElementTree

import pytest

from hil.workflows.requirements.catalogue import KINDS
from hil.workflows.requirements.loading import load_requirements
from hil.workflows.requirements.schema import RequirementsFile
from tests.hil.in_process import exit_status_of

PACK = {"pack": {"cell": "nmc", "series": 4}}
OVER_VOLTAGE = {"id": "SYS-12", "trip_v": 4.25, "tolerance_v": 0.02, "within_ms": 500}
QUICK = [f"--skip=*/{aspect}" for aspect in ("power-on", "precharge", "steps", "reset")]


def over_voltage(**keys):
    return PACK | {"over_voltage": OVER_VOLTAGE | keys}


def test_a_requirement_that_is_met_passes_with_what_was_measured(suite):
    found = suite(over_voltage(latches=True, debounce_ms=150, survives_reset=True) | {"startup_s": 2})

    assert (found["status"], found["passed"], found["failed"], found["blocked"]) == (0, True, 0, 0)
    assert found["over_voltage"]["measured"]["trip_v"] == pytest.approx(4.25, abs=0.0015)
    assert found["over_voltage"]["measured"]["reaction_ms"] == 200  # the controller's debounce
    assert found["over_voltage"]["sensors"] == 4
    tried = {"each", "far", "debounce", "power-on", "precharge", "steps", "recovery", "clear", "reset"}
    assert found["over_voltage"]["trials"].keys() == tried
    assert found["not_applicable"] == len(KINDS) - 1
    assert found["under_voltage"]["verdict"] == "not_applicable"
    assert found["runs"] == found["planned"] == len(found["scenarios"]) == 2
    cases = ElementTree.parse("out/junit.xml").findall(".//testcase")
    assert sum(case.get("name").startswith("SYS-12: ") for case in cases) == len(tried)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"trip_v": 4.2}, r"Over-voltage trips only at 4.25\d? V instead of 4.2 ± 0.02 V\."),
        ({"trip_v": 4.3}, r"Over-voltage trips too early: at 4.25\d? V instead of 4.3 ± 0.02 V\."),
        ({"within_ms": 150}, r"Over-voltage trips too late: after 200 ms instead of 150 ms\."),
        ({"debounce_ms": 300}, r"Cell 1 at 4.272 V for only 300 ms trips\."),
        ({"latches": False}, r"Over-voltage never clears: 5 s after its cause, it is still tripped\."),
    ],
)
def test_one_mistake_gives_one_line_and_a_scenario_that_repeats_it(suite, keys, cause):
    found = suite(over_voltage(**keys), *QUICK)

    assert (found["status"], found["failed"], len(found["causes"])) == (1, 1, 1)
    assert re.fullmatch(cause, found["causes"][0])
    command = shlex.split(found["over_voltage"]["failures"][0]["command"])
    assert exit_status_of(*command[1:]) == 1
    assert found["causes"][0] in ElementTree.parse("out/junit.xml").find(".//failure").text


def test_the_scenario_of_a_failure_passes_once_the_firmware_is_mended(suite):
    path = suite(over_voltage(trip_v=4.2), *QUICK)["over_voltage"]["failures"][0]["scenario"]
    assert exit_status_of("run", path, "--set", "controller.limits.over_voltage.trip_v=4.2") == 0
    assert suite(over_voltage(), *QUICK)["passed"]
    assert not Path(path).exists()


def test_a_one_sided_limit_may_trip_early(suite):
    found = suite(over_voltage(trip_v=4.4, one_sided=True), *QUICK)
    assert found["passed"]
    assert found["over_voltage"]["measured"]["trip_v"] == pytest.approx(4.25, abs=0.0015)


def test_a_cross_check_of_the_pack_voltage_does_not_stand_in_for_a_missing_limit(suite):
    controller = {"limits": {"over_voltage": {"enabled": False}, "voltage_sensor": {"enabled": False}}}
    found = suite(over_voltage() | {"controller": controller}, *QUICK)
    assert found["causes"] == ["Over-voltage is never checked: nothing happens from 4.272 V to 6.5 V."]


def test_a_pack_that_opens_without_a_fault_passes_nothing(suite):
    found = suite(over_voltage() | {"load_a": 20})  # above the controller's limit for a charge
    assert (found["status"], found["over_voltage"]["verdict"], found["failed"]) == (1, "blocked", 0)
    assert "with nothing wrong" in found["over_voltage"]["reason"]


def test_a_late_start_fails_once_and_the_other_times_run_from_it(suite):
    found = suite(over_voltage() | {"startup_s": 0.2, "contactors": {"precharge_ohm": 500}}, *QUICK)
    assert re.fullmatch(r"The pack comes into service after \d+ ms instead of 200 ms\.", *found["causes"])
    assert found["over_voltage"]["verdict"] == "pass"


def test_a_current_sensor_is_tried_on_both_sides_of_its_limit(suite):
    def causes(trip_a):
        return suite(PACK | {"current_sensor": {"trip_a": trip_a, "within_ms": 200}}, *QUICK)["causes"]

    assert causes(1) == []  # the controller's limit, C/5
    assert causes(2) == ["A current sensor that is only 1.881 A off keeps the pack open."]
    assert "is not detected: the pack connects" in causes(0.5)[0]


def test_a_file_of_which_nothing_applies_has_not_passed(suite):
    found = suite(PACK | {"interlock": {"within_ms": 100}})
    assert (found["status"], found["passed"], found["runs"]) == (1, False, 0)
    assert "virtual board" in found["interlock"]["reason"]


def test_to_come_into_service_is_not_enough_to_pass(suite):
    found = suite(PACK | {"startup_s": 2, "interlock": {"within_ms": 100}})
    assert (found["status"], found["passed"], found["startup"]["verdict"]) == (1, False, "pass")
    assert "No protection was checked." in found["printed"]


def test_a_deadline_shorter_than_a_step_is_not_blamed_on_the_firmware(suite):
    found = suite(over_voltage(within_ms=0.5))
    assert (found["status"], found["over_voltage"]["verdict"], found["causes"]) == (1, "blocked", [])
    assert "0.5 ms cannot be judged in steps of 10 ms" in found["over_voltage"]["reason"]


def test_users_text_stays_text(suite):
    found = suite(over_voltage(id="<b>\x1b[2K", description="<i>&", within_ms=100), *QUICK)
    assert "\x1b" not in found["printed"]
    assert "<b>\x1b" not in Path("out/report.html").read_text()
    assert ElementTree.parse("out/junit.xml").find("testsuite").get("name") == "<b>\ufffd[2K: <i>&"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (PACK, "states no requirement"),
        ({"over_voltage": OVER_VOLTAGE}, "pack is missing"),
        (PACK | {"overvoltage": OVER_VOLTAGE}, "Did you mean over_voltage"),
        (over_voltage(trip_v=4250), r"\[over_voltage\] trip_v.*write 4.25"),
        (over_voltage(within_s=1), "Give it as within_ms"),
        (over_voltage(debounce_ms=500), "must be less than within_ms"),
        (over_voltage(recover_v=4.3), "recover_v is above trip_v"),
        (over_voltage(recover_v=4.1, latches=True), "cannot be used with latches"),
        (over_voltage(survives_reset=True), "needs latches = true"),
        (over_voltage() | {"pack": {"cell": "nmc", "series": 0}}, r"requirements.toml: \[pack\] series"),
        (over_voltage() | {"other_steps_s": [0.0015]}, "whole number of milliseconds"),
        (PACK | {"over_temp": {"trip_c": 25, "within_ms": 1}}, "no room for a healthy pack.*ambient_c"),
        (PACK | {"temp_sensor": {"within_ms": 1, "faults": ["temp_shrot"]}}, "Did you mean temp_short"),
        (
            PACK | {"stale_frames": {"within_ms": 100, "messages": ["Comand"]}},
            r"\[stale_frames\] .*Did you mean Command",
        ),
        (over_voltage() | {"sensor_range": {"max_v": 4}}, r"trip_v = 4.25 is above \[sensor_range\] max_v"),
        (PACK | {"duration_s": 1}, "is a scenario"),
    ],
)
def test_a_wrong_file_is_refused_with_its_place(suite, content, words):
    found = suite(content)
    assert found["status"] == 2
    assert re.search(words, found["printed"])


def test_every_table_of_the_file_has_its_trials_and_its_line_in_the_manual():
    manual = (Path(__file__).parents[3] / "docs/how-to/requirements.md").read_text(encoding="utf-8")
    assert list(RequirementsFile.model_fields)[-len(KINDS) :] == list(KINDS)
    assert [name for name in KINDS if f"`{name}`" not in manual] == []


def test_the_formula_student_rules_ship_with_their_deadlines():
    stated = load_requirements("formula-student").stated
    assert [stated[name].within_ms for name in ("over_voltage", "discharge_over_current", "over_temp")] == [
        500,
        500,
        1000,
    ]
    assert stated["over_temp"].trip == 60


def test_a_draft_has_the_controllers_limits_loads_and_never_replaces_a_file(suite):
    limits = {"over_voltage": {"trip_v": 4.1, "debounce_ms": 400, "latches": False, "hysteresis_v": 0.1}}
    limits |= {name: {"enabled": False} for name in ("charge_over_current", "short_circuit")}
    Path("out").mkdir()
    Path("out/requirements.toml").write_text("mine")

    found = suite({"pack": {"cell": "nmc", "series": 2}, "controller": {"limits": limits}}, "--discover")

    assert (found["status"], Path("out/requirements.toml").read_text()) == (0, "mine")
    draft = load_requirements(found["draft"]).stated
    assert draft["over_voltage"].trip == pytest.approx(4.1, abs=0.002)
    assert draft["over_voltage"].recover == pytest.approx(4.0, abs=0.006)
    assert draft["over_voltage"].debounce_ms < 400 < draft["over_voltage"].within_ms < 520
    assert (draft["over_voltage"].latches, draft["under_voltage"].latches) == (False, True)
    assert draft["discharge_over_current"].trip == pytest.approx(30, abs=0.1)
    assert not {"charge_over_current", "short_circuit"} & draft.keys()


@pytest.mark.long
def test_the_firmware_passes_its_own_draft(suite):
    draft = suite(PACK, "--discover")["draft"]
    assert len(load_requirements(draft).stated) == 17
    assert exit_status_of("suite", "--requirements", draft, "--out", "out") == 0
