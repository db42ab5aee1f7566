"""Every built-in scenario of the release keeps its content, its handshake number and its verdict."""

import pytest

import hil
from bms_core.identity import configuration_id
from tests.compat.interface import content_digest
from tests.compat.release import PULSE_MODEL, frozen

BUILTINS = frozen("builtins.json")
QUICK = ("demo", "overvoltage", "precharge", "safety/reset-keeps-latch", "safety/clock-wrap")


def test_the_handshake_numbers_are_the_same():
    numbers = {name: f"{configuration_id(hil.load_scenario(name).config):08X}" for name in BUILTINS}
    assert numbers == {name: then["handshake"] for name, then in BUILTINS.items()}


def test_the_content_is_the_same_because_stored_campaigns_have_its_fingerprint():
    digests = {name: content_digest(hil.load_scenario(name)) for name in BUILTINS}
    assert digests == {name: then["content"] for name, then in BUILTINS.items()}


@pytest.mark.parametrize("name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.long) for n in BUILTINS])
def test_the_verdict_is_the_same(name):
    """The frames differ, because they carry estimates. test_released_projects.py runs the release's own firmware."""
    assert hil.run(name).passed == BUILTINS[name]["passed"]


def test_a_pulse_model_that_the_release_trained_keeps_its_handshake_number():
    scenario = hil.load_scenario("pulse", {"controller.pulse.model": str(PULSE_MODEL)})
    assert f"{configuration_id(scenario.config):08X}" == BUILTINS["pulse"]["handshake"]
