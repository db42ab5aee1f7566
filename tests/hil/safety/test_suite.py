import json
import re
from xml.etree import ElementTree

import pytest
import tomli_w

import hil
from codegen.firmware import firmware_sources
from codegen.toolchain import write_sources
from hil.workflows.requirements.built_in import built_in_requirements
from hil.workflows.requirements.runner import Examiner
from hil.workflows.suite.runner import find_scenarios, run_scenarios
from tests.hil.in_process import exit_status_of
from tests.hil.safety.bugs import BUGS, seeded

REQUIREMENTS = 18  # one for each of the controller's faults that a plain pack can have
SECOND = {"format": 1, "duration_s": 1, "pack": {"cell": "nmc", "series": 4}, "load": {"current_a": 2}}


@pytest.fixture(scope="module")
def safety():
    return [hil.load_scenario(name) for name in find_scenarios(["safety"])]


@pytest.fixture(scope="module")
def buggy(safety, tmp_path_factory):
    folder = tmp_path_factory.mktemp("buggy")
    write_sources(seeded(firmware_sources(safety[0].config)) | {"compile_flags.txt": "-O0"}, folder)
    return f"host:{folder}"


def test_each_scenario_states_a_requirement_with_a_time_and_one_image_serves_all(safety):
    assert len({scenario.name for scenario in safety}) == len(safety) >= 30
    assert [each.source for each in safety if not re.search(r"\d m?s\b", each.name) or not each.settings.check] == []
    assert all(scenario.config == safety[0].config for scenario in safety)


def test_our_firmware_passes_it_by_one_command_into_one_report(safety, tmp_path, capsys):
    assert exit_status_of("suite", "--out", tmp_path, "--seed", 7, "--json") == 0

    summary = json.loads(capsys.readouterr().out)
    assert (summary["passed"], summary["runs"], summary["failed"]) == (True, len(safety) + REQUIREMENTS, 0)
    assert [run["scenario"] for run in summary["scenarios"][: len(safety)]] == [each.source for each in safety]
    assert [note for run in summary["scenarios"] for note in run["notes"]] == []  # so every fault has begun
    assert len(ElementTree.parse(tmp_path / "junit.xml").findall("testsuite")) == len(safety) + REQUIREMENTS
    assert sorted(path.name for path in tmp_path.iterdir()) == ["junit.xml", "report.html", "result.json"]


def test_with_no_bug_awake_the_seeded_firmware_is_ours(buggy, monkeypatch):
    monkeypatch.setenv("SEEDED_BUG", "0")
    names = sorted({f"safety/{bug.caught_by}" for bug in BUGS})
    assert [name for name in names if not hil.run(name, buggy).passed] == []


@pytest.mark.parametrize("bug", BUGS, ids=lambda bug: bug.title)
def test_a_seeded_bug_is_caught(buggy, monkeypatch, bug):
    monkeypatch.setenv("SEEDED_BUG", str(BUGS.index(bug) + 1))
    result = hil.run(f"safety/{bug.caught_by}", buggy)
    assert result.error is None
    assert not result.passed


def test_firmware_without_a_crc_check_fails_corrupt_frames_though_wrong_values_trip_it(buggy, monkeypatch, tmp_path):
    monkeypatch.setenv("SEEDED_BUG", str([bug.title for bug in BUGS].index("CRC check skipped") + 1))
    wanted = ("corrupt_frames", "each")
    with Examiner(built_in_requirements(), buggy, {}, tmp_path, lambda *trial: trial == wanted) as examiner:
        problems = [problem for outcome in examiner.outcomes() for problem in outcome.problems]
    assert problems == ["A wrong checksum in 30% of the frames is not detected: nothing is switched off."]


def test_a_seed_that_no_longer_applies_is_told():
    with pytest.raises(AssertionError, match="no longer applies"):
        seeded({"core/bms_app.c": "int rewritten;"})


@pytest.mark.parametrize("seed", range(12))
def test_a_drive_without_faults_trips_nothing(seed):
    spread = {"soc": 0.01, "capacity": 0.02, "resistance": 0.05}
    changes = {
        "seed": seed,
        "duration_s": 600,
        "pack.soc": (0.35, 0.6, 0.8, 0.95)[seed % 4],
        "pack.ambient_c": (-10, 10, 25, 40)[seed // 3],
        "pack.spread": spread,
        "load": {"drive": ("udds", "hwfet", "us06")[seed % 3]},
        "fault": [],
        "check": [{"signal": "contactors_closed", "equals": 1, "from_s": 0.5}],
    }
    result = hil.run(hil.load_scenario("safety/silence", changes))
    assert (result.passed, result.metrics["trips_s"]) == (True, {})
    assert result.metrics["current_max_a"] > 3


def test_a_users_folder_is_run_with_its_failures_first_and_its_text_kept_as_text(tmp_path, capsys):
    gentle = {"name": "<b>gentle</b>", "signal": "current_a", "max": 1}
    files = {
        "mine/a.toml": SECOND,
        "mine/deep/b.TOML": SECOND | {"name": "Too <much>", "check": [gentle]},
        "mine/cell.toml": {"format": 1, "capacity_ah": 5},
        "mine/.old/c.toml": {"duration_s": -1},
    }
    write_sources({name: tomli_w.dumps(content) for name, content in files.items()}, tmp_path)
    arguments = ["suite", tmp_path / "mine", "--out", tmp_path / "out"]

    assert exit_status_of(*arguments) == 1
    assert "0 of 2 scenarios passed. Nothing was checked in 1" in capsys.readouterr().out
    page = (tmp_path / "out" / "report.html").read_text()
    assert "<b>gentle" not in page
    assert page.index("Too &lt;much&gt;") < page.index("a.toml")
    assert len(ElementTree.parse(tmp_path / "out" / "junit.xml").findall(".//failure")) == 1

    assert exit_status_of(*arguments, "--without-checks", "current_*") == 0
    assert exit_status_of(*arguments, "--skip", "*/deep/*") == 0
    assert exit_status_of(*arguments, "--skip", "typo") == 2
    assert exit_status_of(*arguments, "--without-checks", "curent_*") == 2
    assert exit_status_of("suite", tmp_path / "out") == 2


def test_the_report_says_what_was_changed_and_left_out(tmp_path):
    options = ["--skip", "*/clear", "--without-checks", "fault_*", "--set", "pack.ambient_c=23.5", "--out", tmp_path]
    assert exit_status_of("suite", "safety/silence", "safety/clear", *options) == 0
    words = " ".join(re.sub(r"<[^<>]*>", " ", (tmp_path / "report.html").read_text()).split())
    assert "pack.ambient_c 23.5 Scenarios left out */clear Checks left out fault_*" in words


def test_a_target_that_never_starts_is_tried_three_times(safety, tmp_path):
    (tmp_path / "dead.py").write_text("def Dead(config, nvm): raise OSError('no power')")
    target = f"python:{tmp_path / 'dead.py'}:Dead"

    errors = [outcome.error for outcome in run_scenarios(safety[:5], target)]

    assert ["no power" in error for error in errors] == [True, True, True, False, False]
    assert exit_status_of("suite", "safety/latch", "--target", target, "--out", tmp_path) == 3
    assert "no power" in ElementTree.parse(tmp_path / "junit.xml").find(".//error").text


def test_a_scenario_that_does_not_fit_the_target_is_refused_and_the_rest_are_run(tmp_path, capsys):
    (tmp_path / "a.toml").write_text(tomli_w.dumps(SECOND | {"check": [{"signal": "link_overruns", "max": 0}]}))

    assert exit_status_of("suite", tmp_path / "a.toml", "safety/latch", "--out", tmp_path) == 2
    assert "1 of 2 scenarios passed" in capsys.readouterr().out
    assert exit_status_of("suite", "safety/latch", "--target", "hots", "--out", tmp_path) == 2
    assert "Did you mean host" in capsys.readouterr().err
