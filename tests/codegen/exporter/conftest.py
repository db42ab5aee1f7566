import pytest

from codegen.exporter import executor, verify
from codegen.exporter.graph import verify as graph_verify
from codegen.toolchain import STRICT_FLAGS


@pytest.fixture(autouse=True)
def _strict_and_quick(monkeypatch):
    """Here any warning fails a build, and verification has an eighth of its usual inputs."""
    monkeypatch.setattr(executor, "FLAGS", STRICT_FLAGS)
    monkeypatch.setattr(verify, "MAX_ROWS", verify.MAX_ROWS // 8)
    monkeypatch.setattr(graph_verify, "MAX_ROWS", graph_verify.MAX_ROWS // 8)
