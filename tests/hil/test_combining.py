"""Optional parts side by side: any two run alike in Python and C, or are refused by name."""

from itertools import combinations

import numpy as np
import pytest

import hil
from codegen.board import build_mps2_board
from codegen.firmware import as_one_unit, firmware_sources
from hil.targets.link.board import QEMU, running
from plant.files.errors import InputError
from tests.hil.combining import ESTIMATORS, PARTS, with_parts, write_mapping
from tests.tools import needs

MAX_FLASH_BYTES = 128_000
PAIRS = [pair for pair in combinations(PARTS, 2) if not set(pair) <= set(ESTIMATORS)]
REFUSED = {
    **{(name, "learn_cells"): 'learn_cells needs method = "ekf"' for name in ESTIMATORS},
    **{(name, "second_opinion"): f'second_opinion cannot be used with method = "{name}"' for name in ESTIMATORS[1:]},
    ("capacitor", "matrix"): r"\[capacitor\] cannot be used with \[matrix\]",
    ("pulse", "mapping"): r"\[controller.pulse\] cannot be used with --mapping",
}
ALLOWED = [pair for pair in PAIRS if pair not in REFUSED]
AT_WORK = {
    "passive": lambda result: result.metrics["bleed_heat_wh"] > 0,
    "capacitor": lambda result: result.trace["capacitor_heat_wh"][-1] > 0,
    "matrix": lambda result: result.trace["matrix_heat_wh"][-1] > 0,
    "coolant": lambda result: result.metrics["chiller_thermal_wh"] > 0,
    "pulse": lambda result: result.metrics["pulse"]["state"] == "done",  # after so short a rest, it may say unknown
}


def assert_work_alike(parts, folder):
    scenario = with_parts(*parts)
    options = {"mapping": write_mapping(scenario, folder)} if "mapping" in parts else {}
    python, host = (hil.run(scenario, target, options=options) for target in ("python", "host"))
    assert python.frames_sha256 == host.frames_sha256
    assert host.trace["contactors_closed"][10:].all()
    assert [part for part in parts if part in AT_WORK and not AT_WORK[part](host)] == []


@pytest.mark.parametrize("pair", REFUSED, ids="+".join)
def test_an_impossible_pair_is_refused_by_name(pair):
    with pytest.raises(InputError, match=REFUSED[pair]):
        hil.run(with_parts(*pair), "python", options={"mapping": "unread.toml"} if "mapping" in pair else {})


def test_every_other_pair_makes_a_controller_of_its_own():
    pairs = [pair for pair in ALLOWED if pair != ("learn_cells", "matrix")]  # a matrix learns by default
    assert len({with_parts(*pair).config for pair in pairs}) == len(pairs)


@pytest.mark.parametrize(
    "parts",
    [
        ("second_opinion", "passive", "matrix", "coolant", "pulse"),
        pytest.param(("cnn", "passive", "capacitor", "coolant", "mapping"), marks=pytest.mark.long),
    ],
    ids="+".join,
)
@pytest.mark.usefixtures("quick_builds")
def test_many_parts_work_alike_in_python_and_c(parts, tmp_path):
    assert_work_alike(parts, tmp_path)


@pytest.mark.long
@pytest.mark.parametrize("pair", ALLOWED, ids="+".join)
def test_each_pair_works_alike_in_python_and_c(pair, tmp_path):
    assert_work_alike(pair, tmp_path)


@pytest.mark.long
@needs(QEMU)
def test_everything_gives_the_same_frames_on_five_targets_and_fits():
    scenario = hil.load_scenario("everything")
    results = {target: hil.run(scenario, target) for target in ("python", "host", "cortex-m4", "cortex-m0plus")}
    with running(build_mps2_board(as_one_unit(firmware_sources(scenario.config)))) as board:
        results["qemu"] = hil.run(scenario, f"serial:{board.port}")
    assert [target for target, result in results.items() if not result.passed] == []
    assert len({result.frames_sha256 for result in results.values()}) == 1
    for target in ("cortex-m4", "cortex-m0plus"):
        assert results[target].metrics["timing"]["flash_bytes"] <= MAX_FLASH_BYTES


@pytest.mark.long
@pytest.mark.parametrize(
    ("changes", "signal"),
    [
        ({"controller.topology.strategy": "fixed"}, "soc_spread"),
        ({"fault.1.kind": "chiller_failed", "fault.1.at_s": 0}, "module_temp_mean_c"),
        ({"controller.estimation.method": "coulomb", "controller.estimation.initial_soc": 0.5}, "soc_error"),
        ({"controller.estimation.network": "soc-fading-lg-18650hg2"}, "second_opinion_disagreement"),
        ({"pack.soc": 0.53, "controller.topology.strategy": "fixed"}, "pulse_verdict"),
    ],
)
def test_everything_fails_when_a_part_does_not_do_its_work(changes, signal):
    checks = hil.run(hil.load_scenario("everything", changes)).checks
    assert signal in [check.signal for check in checks if not check.passed]


def test_a_second_opinion_is_the_network_alone_and_leaves_the_estimator_alone():
    short = {"duration_s": 35, "controller.estimation.initial_soc": 0.9, "controller.estimation.max_disagreement": 1}
    both = hil.run(with_parts("coulomb", "second_opinion", **short), "python").trace
    counted, network = (hil.run(with_parts(method, **short), "python").trace for method in ("coulomb", "fading"))
    assert np.array_equal(both["soc_estimate"], counted["soc_estimate"])
    assert np.array_equal(both["second_opinion_soc"], network["soc_estimate"])
    apart = [abs(counted[f"cell{n}_soc_estimate"][-1] - network[f"cell{n}_soc_estimate"][-1]) for n in range(1, 5)]
    assert both["second_opinion_disagreement"][-1] == pytest.approx(max(apart), abs=1e-4)
    assert both["second_opinion_row"][-1] == np.argmax(apart) + 1


def test_a_second_opinion_that_is_off_costs_no_frame_and_no_model():
    sources = firmware_sources(with_parts().config)
    assert "SECOND_OPINION" not in sources["generated/bms_messages.h"]
    assert "network" not in sources["generated/bms_models.h"]
