"""The release, taken from git history, writes a firmware tree and a starter project. Today's version runs them."""

import os
import shutil
import subprocess
import sys

import pytest

import hil
from hil.targets.link.board import running
from tests.compat.release import COMMIT, FOLDER, frozen, output_of
from tests.tools import needs

ROOT = FOLDER.parents[2]
pytestmark = pytest.mark.long


def python(source, folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(source)}
    done = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """The folder of its sources."""
    archive = shutil.which("git") and subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True)
    if not archive or archive.returncode:
        pytest.skip(f"needs git and the release's commit {COMMIT}; in a shallow clone, run: git fetch --unshallow")
    folder = tmp_path_factory.mktemp("release")
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    assert python(folder, folder.parent, "-c", "import hil; print(hil.__file__)").startswith(str(folder))
    return folder


@needs("cc")
@pytest.mark.parametrize("name", ["overvoltage", "everything"])
def test_a_board_built_from_a_released_tree_is_accepted_and_sends_the_same_frames(release, tmp_path, name):
    python(release, tmp_path, "-m", "hil", "firmware", name, "--out", "tree")
    tree, port = tmp_path / "tree", release / "firmware_stubs" / "ports" / "host"
    subprocess.run(["make", "-s", "CFLAGS=-O1"], cwd=tree, env={"PATH": os.environ["PATH"]}, check=True)
    includes = {f"-I{header.parent}" for header in tree.rglob("*.h")}
    libraries = ["build/libbms_link.a", "build/libbms.a", "-lm"]
    subprocess.run(["cc", *includes, *port.glob("*.c"), *libraries, "-o", "board"], cwd=tree, check=True)
    with running(tree / "board") as board:
        result = hil.run(name, f"serial:{board.port}")
        assert (result.passed, result.frames_sha256) == (True, frozen("builtins.json")[name]["frames_sha256"])
        with pytest.raises(hil.TargetError, match="configuration"):  # so the handshake did compare the numbers
            hil.run(hil.load_scenario(name, {"controller.precharge.attempts": 5}), f"serial:{board.port}")


def test_a_released_tree_runs_as_the_users_sources_and_can_be_updated(release, tmp_path, monkeypatch):
    python(release, tmp_path, "-m", "hil", "firmware", "overvoltage", "--out", "tree")
    monkeypatch.chdir(tmp_path)
    frames = frozen("builtins.json")["overvoltage"]["frames_sha256"]
    then = hil.run("overvoltage", "host:tree")
    assert then.frames_sha256 == frames
    assert output_of("firmware overvoltage --out tree")["files"]  # without --force
    now = hil.run("overvoltage", "host:tree")
    assert now.frames_sha256 == hil.run("overvoltage").frames_sha256
    for signal in ("state", "tripped", "warning", "fault_over_voltage", "contactors_closed"):
        assert now.trace[signal].tolist() == then.trace[signal].tolist()


def test_a_released_starter_project_passes_its_tests_the_suite_and_its_budget(release, tmp_path, monkeypatch):
    python(release, tmp_path, "-m", "hil", "new", "project")
    monkeypatch.chdir(tmp_path / "project")
    assert " passed" in python(ROOT, ".", "-m", "pytest", "-p", "no:cacheprovider")
    assert output_of("suite --target host:firmware")["passed"]
    assert output_of("timing scenarios/overcharge.toml --target cortex-m4:firmware --budget budget.toml")["passed"]
