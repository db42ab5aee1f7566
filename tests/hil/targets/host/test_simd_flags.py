"""The host build may use only the instructions that this processor has."""

import pytest

from hil.targets.host import library


@pytest.mark.parametrize(
    ("machine", "system", "features", "expected"),
    [
        ("x86_64", "linux", {"avx2": True, "bmi": True, "fma": True, "avx512f": False}, ["-mavx2", "-mbmi"]),
        ("x86_64", "linux", {"avx2": False, "bmi": True}, ["-msse4.1"]),
        ("AMD64", "win32", {"avx2": True}, ["-msse4.1"]),
        ("aarch64", "linux", {"neon": True}, []),
    ],
)
def test_the_flags_follow_the_processor(monkeypatch, machine, system, features, expected):
    with monkeypatch.context() as patch:
        patch.setattr(library, "get_host_cpu_features", lambda: features)
        patch.setattr("platform.machine", lambda: machine)
        patch.setattr("sys.platform", system)
        flags = library._simd_flags()
    assert [flag for flag in flags if flag.startswith("-m")] == expected
