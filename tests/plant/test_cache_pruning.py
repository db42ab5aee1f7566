"""Each test has a cache of its own."""

import json
import os
import subprocess
import sys
import time

import pytest

from codegen.toolchain import cached
from plant.cache import LOCK_NAME, cache_folder, fingerprint
from plant.cache.pruning import DAY_S, prune
from tests.conftest import ROOT
from tests.hil.in_process import exit_status_of

USER = "from plant.cache import cache_folder; cache_folder('builds'); print(flush=True); input()"


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("BMSLOOP_CACHE", str(tmp_path))
    return tmp_path


def aged(path, days):
    os.utime(path, (time.time() - days * DAY_S,) * 2)
    return path


def entry(root, days, size_bytes=100, name=None):
    folder = root / (name or f"builds/{fingerprint([str(days)])}")
    folder.mkdir(parents=True)
    (folder / "library.so").write_bytes(bytes(size_bytes))
    return aged(folder, days)


def make_pruning_due(root):
    (root / LOCK_NAME).touch()
    aged(root / LOCK_NAME, 1.1)


@pytest.mark.parametrize(("max_bytes", "kept"), [(1000, 4), (300, 3), (299, 2), (0, 2)])
def test_the_longest_unused_go_first_and_those_of_the_last_day_never(root, max_bytes, kept):
    folders = [entry(root, days) for days in (0, 0.9, 2, 29, 31)]
    prune(root, max_bytes)
    assert sorted((root / "builds").iterdir()) == sorted(folders[:kept])


def test_to_use_a_build_makes_it_young(root):
    def build():
        return cached(["recipe"], "out", lambda folder: (folder / "out").touch())

    aged(build().parent, 40)
    output = build()
    prune(root)
    assert output.exists()


@pytest.mark.parametrize("is_due", [False, True])
def test_the_first_run_of_a_day_prunes(root, is_due):
    old = entry(root, 40)
    if is_due:
        make_pruning_due(root)
    cache_folder("builds")
    assert old.exists() != is_due


@pytest.mark.skipif(sys.platform == "win32", reason="it has no shared locks")
def test_nothing_is_removed_while_another_run_is_under_way(root, capsys):
    old = entry(root, 40)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", USER], cwd=ROOT, **pipes) as other:
        other.stdout.readline()
        make_pruning_due(root)
        cache_folder("builds")
        assert exit_status_of("cache", "--clear") == 2
        other.communicate(b"\n")
    assert "in use by another run" in " ".join(capsys.readouterr().err.split())
    assert old.exists()
    assert exit_status_of("cache", "--clear") == 0
    assert not old.exists()


def test_the_command_shows_and_clears_only_what_is_ours(root, capsys):
    ours = [entry(root, 0, 2000), entry(root, 0, 30, f"kernels/{fingerprint([])}"), entry(root, 0, 5, "zig/o")]
    theirs = [entry(root, 99, name="builds/release"), entry(root, 99, name=f"photos/{fingerprint([])}")]
    assert exit_status_of("cache", "--json") == 0
    assert json.loads(capsys.readouterr().out)["parts"] == {"kernels": 30, "builds": 2000, "blocks": 0, "zig": 5}
    assert exit_status_of("cache", "--clear") == 0
    theirs.append(entry(root, 99, name="zig/lib"))  # as in a copy of the compiler itself
    assert exit_status_of("cache", "--clear") == 0
    assert [path.exists() for path in (*ours, *theirs)] == [False] * 3 + [True] * 3
