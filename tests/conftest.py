import gc
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["tests.optional_folders"]

ROOT = Path(__file__).parent.parent

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# By default, an eighth of the time goes into scanning the objects of Numba, scikit-learn and pytest for cycles.
gc.set_threshold(50_000, 20, 20)


def pytest_collection_modifyitems(items):
    """Most of these need no loop, so one worker can run them while the other compiles it."""
    items.sort(key=lambda item: ROOT / "tests" / "codegen" not in item.path.parents)


@pytest.fixture(scope="module")
def quick_builds():
    """For a file that builds many firmwares for the host, and runs each only briefly."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hil.targets.host.library.SPEED_FLAGS", ("-O0",))
        yield


@pytest.fixture
def in_process(tmp_path, monkeypatch, capsys):
    """As `bmsloop`, but without the seconds that a new process takes to start."""
    from tests.hil.in_process import exit_status_of

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capsys.readouterr()
        return subprocess.CompletedProcess(arguments, exit_status_of(*arguments), *capsys.readouterr())

    return call


@pytest.fixture
def bmsloop(tmp_path):
    """Runs the command in a process of its own, in the test's temporary folder. No run may end in a traceback."""

    def call(*arguments, env=None):
        done = subprocess.run(
            [sys.executable, "-m", "bmsloop", *map(str, arguments)],
            cwd=tmp_path,
            env={**os.environ, "PYTHONPATH": str(ROOT), **(env or {})},
            capture_output=True,
            text=True,
            timeout=280,
        )
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return call
