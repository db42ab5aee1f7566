import csv
import json
import os
import signal
import subprocess
import sys
import time
from xml.etree import ElementTree

import can
import pytest

import hil
from bms_core.protocol.messages import DATABASE
from codegen import toolchain
from tests.conftest import ROOT

SCENARIO = """format = 1
name = "A high cell reading opens the contactors"
duration_s = 60

[pack]
cell = "nmc"
series = 4

[load]
current_a = 3.0

[[fault]]
kind = "voltage_offset"
cell = 3
at_s = 20
value = 0.6

[[check]]
signal = "contactors_closed"
equals = 0
from_s = 22
"""


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "drive.toml").write_text(SCENARIO)
    return tmp_path / "drive.toml"


def test_a_run_prints_one_json_object_and_leaves_its_files(bmsloop, scenario, tmp_path):
    done = bmsloop("run", scenario, "--out", "results", "--json")
    printed = json.loads(done.stdout)
    assert done.returncode == 0
    assert [printed[key] for key in ("passed", "steps", "cells", "sim_s")] == [True, 6000, 4, 60]
    assert printed == json.loads((tmp_path / "results/result.json").read_text())
    assert printed["frames_sha256"] == hil.run(scenario).frames_sha256
    with (tmp_path / "results/trace.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["time_s"] for row in (rows[0], rows[1], rows[-1])] == ["0", "0.1", "60"]
    assert [(row["current_a"], row["contactors_closed"]) for row in (rows[100], rows[300])] == [("3", "1"), ("0", "0")]
    assert {"pack_voltage_v", "cell4_voltage_v", "cell4_soc", "cell4_temp_c", "cell4_soc_estimate"} < set(rows[0])


def test_a_failed_check_exits_with_1_and_is_a_junit_failure(in_process, scenario, tmp_path):
    done = in_process("run", scenario, "--set", "fault.1.value=0.01")
    assert (done.returncode, done.stdout.split()[0]) == (1, "FAILED")
    assert "was 1 at 22 s" in ElementTree.parse(tmp_path / "out/drive/junit.xml").find(".//failure").get("message")


@pytest.mark.parametrize(("arguments", "words"), [(["gone.toml"], "gone.toml"), (["demo", "--target", "hots"], "host")])
def test_bad_input_exits_with_2_and_writes_nothing(in_process, tmp_path, arguments, words):
    done = in_process("run", *arguments, "--json")
    assert done.returncode == 2
    assert words in json.loads(done.stdout)["error"]
    assert not list(tmp_path.iterdir())


def test_a_missing_compiler_says_what_to_install(monkeypatch, scenario):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setattr(toolchain, "zig_compiler", lambda: None)
    with pytest.raises(hil.BuildError, match="apt install build-essential"):
        hil.run(scenario)


def test_an_interrupted_run_keeps_its_trace_and_report(scenario, tmp_path):
    endless = ["--set", "duration_s=1e8", "--set", "record_s=10"]
    command = [sys.executable, "-m", "hil", "run", scenario, *endless, "--out", "."]
    process = subprocess.Popen(
        command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(ROOT)}, stdout=subprocess.DEVNULL
    )
    trace = tmp_path / "trace.csv"
    while process.poll() is None and not (trace.exists() and trace.stat().st_size > 10_000):
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    result, lines = json.loads((tmp_path / "result.json").read_text()), trace.read_text().splitlines()
    assert (result["interrupted"], result["passed"]) == (True, False)
    assert result["sim_s"] - float(lines[-1].split(",")[0]) <= 10
    assert lines[-1].count(",") == lines[0].count(",")
    assert "INTERRUPTED" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("suffix", ["asc", "blf", "csv", "log", "trc"])
def test_python_can_reads_the_can_log_back(scenario, tmp_path, suffix):
    hil.run(hil.load_scenario(scenario, {"duration_s": 1}), can_log=tmp_path / f"bus.{suffix}")
    messages = list(can.LogReader(tmp_path / f"bus.{suffix}"))
    assert [message.arbitration_id for message in messages[:2]] == [0x80, 0x81]
    assert sum(message.arbitration_id == 0x1FF for message in messages) == 100
    assert DATABASE.decode_message(messages[-1].arbitration_id, messages[-1].data)["state"] == "closed"
    assert messages[-1].timestamp - messages[0].timestamp == pytest.approx(0.99)


def test_users_text_stays_text_and_the_report_needs_no_network(scenario, tmp_path):
    nasty = '</script><img src=x onerror="alert(1)"> & \x01'
    hil.run(hil.load_scenario(scenario, {"name": nasty, "description": nasty, "check.1.name": nasty}), out=tmp_path)
    head, body = (tmp_path / "report.html").read_text().split("</head>")[-2:]
    assert "<img" not in body + head[:2000]
    assert "&lt;/script&gt;&lt;img" in body
    assert "trip: over_voltage" in body
    assert "<script src" not in head[:5000] + body
    assert ElementTree.parse(tmp_path / "junit.xml").find(".//testcase").get("name") == nasty.replace("\x01", "\ufffd")


def test_compare_reports_identical_targets(in_process, scenario):
    done = in_process("compare", scenario, "--set", "duration_s=1", "--target", "python", "--target", "host", "--json")
    assert (done.returncode, json.loads(done.stdout)["identical"]) == (0, True)
    digest = json.loads(done.stdout)["frames_sha256"][0]
    assert done.stderr.splitlines()[-3:-1] == [f"  python  {digest}", f"  host    {digest}"]
    assert "Never began" in done.stderr.splitlines()[-1]


def test_a_built_in_scenario_is_listed_and_copied_but_never_over_a_file(in_process, tmp_path):
    assert "precharge" in json.loads(in_process("scenarios", "--json").stdout)["scenarios"]
    assert [in_process("scenarios", "precharge", "--copy", ".").returncode for _ in range(2)] == [0, 2]
    assert hil.load_scenario(tmp_path / "precharge.toml").content == hil.load_scenario("precharge").content
