import pytest

from tests.bms_core.bench import ControllerBench, config_for


@pytest.fixture(scope="module", autouse=True)
def _many_configurations(quick_builds):
    """tests/firmware_stubs holds the optimised build to the same frames."""


@pytest.fixture(params=["python", "host"])
def make_bench(request):
    """Every test that takes this holds both languages to the same expectation."""

    def make(pack=None, start_ms=0, **controller):
        bench = ControllerBench(request.param, config_for(pack, **controller), start_ms)
        request.addfinalizer(bench.target.close)
        return bench

    return make


@pytest.fixture
def closed(make_bench):
    bench = make_bench().run(100)
    assert bench.said["state"] == "closed"
    return bench
