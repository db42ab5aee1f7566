"""Three published DBCs, each with a short mapping, in real time against a mock board."""

import shutil
from pathlib import Path

import pytest

import bmsloop
from tests.hil.can.mapping.mock_boards import Gm, Pylontech, Tesla

pytestmark = pytest.mark.long

MAPPINGS = Path(__file__).with_name("published")


def check(name, signal, **keys):
    return {"name": name, "signal": signal, **keys}


def high_cell(cell, value):
    return [{"kind": "voltage_stuck", "cell": cell, "value": value, "at_s": 1.2}]


BENCHES = {
    Tesla: (
        "tesla_model3",
        {
            "pack": {"cell": "nmc", "series": 96, "soc": [0.6] * 95 + [0.4]},
            "load": {"current_a": 8, "obey_limits": True},
            "check": [
                check("closes", "contactors_closed", equals=1, from_s=1.5),
                check("power", "power_w", min=950, max=1050, from_s=1.5),
                check("cell", "reported_row96_voltage_v", matches="row96_voltage_v", tolerance=0.02, from_s=1.5),
                check("voltage", "reported_pack_voltage_v", matches="pack_voltage_v", tolerance=2, from_s=1.5),
                check("current", "reported_current_a", matches="current_a", tolerance=0.3, from_s=1.5),
            ],
        },
    ),
    Gm: (
        "gm_high_voltage",
        {
            "pack": {"cell": "nmc", "series": 96, "soc": 0.6},
            "load": {"current_a": -2, "obey_limits": True},
            "fault": high_cell(96, 4.4),
            "check": [
                check("charges", "current_a", max=-1.9, from_s=0.8, until_s=1.2),
                check(
                    "voltage", "reported_pack_voltage_v", matches="pack_voltage_v", tolerance=1, from_s=0.8, until_s=1.2
                ),
                check("stops", "current_a", min=-0.01, from_s=1.8),
            ],
        },
    ),
    Pylontech: (
        "pylontech",
        {
            "pack": {"cell": "lfp", "series": 15, "soc": 0.6},
            "load": {"current_a": -3, "obey_limits": True},
            "fault": high_cell(15, 3.8),
            "check": [
                check("limit", "current_a", min=-1.51, max=-1.49, from_s=0.8, until_s=1.2),
                check("current", "reported_current_a", matches="current_a", tolerance=0.3, from_s=0.8, until_s=1.2),
                check(
                    "voltage",
                    "reported_pack_voltage_v",
                    matches="pack_voltage_v",
                    tolerance=0.5,
                    from_s=0.8,
                    until_s=1.2,
                ),
                check("temperature", "reported_temp_c", matches="row1_temp_c", tolerance=1, from_s=0.8),
                check("no trip", "fault_over_voltage", equals="ok", from_s=0.8, until_s=1.2),
                check("trips", "fault_over_voltage", equals="tripped", from_s=1.8),
                check("stops", "current_a", min=-0.01, from_s=1.8),
            ],
        },
    ),
}


@pytest.fixture
def run(data, tmp_path):
    def call(kind, bug=None, edit=("", "")):
        name, scenario = BENCHES[kind]
        text = (MAPPINGS / f"{name}.toml").read_text()
        assert len(text.splitlines()) <= 40
        (tmp_path / "bms.toml").write_text(text.replace(*edit))
        dbc = data / "can" / "dbc_more" / f"{name}.dbc"
        shutil.copy(dbc, tmp_path)
        options = {"mapping": tmp_path / "bms.toml", "baud": 3_000_000, "max_lag_s": 600, "timeout_s": 60}
        scenario = {"format": 1, "duration_s": 2} | scenario
        with kind(dbc, bug) as board, bmsloop.Session(scenario, f"serial:{board.port}", options=options) as session:
            for cycle in range(20):
                board.cycle(session)
                session.run_until((cycle + 1) / 10 - 0.01 * (cycle == 19))
            board.cycle(session)  # it shows that the board lived to the end
            session.run_until()
            return session.result()

    return call


def failed(result):
    return {verdict.name for verdict in result.checks if not verdict.passed}


@pytest.mark.parametrize("kind", BENCHES)
def test_a_sound_board_passes(run, kind):
    result = run(kind)
    assert failed(result) == set()
    assert result.passed


@pytest.mark.parametrize(
    ("kind", "bug", "name"),
    [
        (Tesla, "swaps two cells", "cell"),
        (Tesla, "allows too much", "power"),
        (Gm, "misses a cell", "stops"),
        (Pylontech, "has the wrong sign", "current"),
        (Pylontech, "keeps charging", "stops"),
    ],
)
def test_a_bug_fails_the_check_that_looks_for_it(run, kind, bug, name):
    result = run(kind, bug)
    assert failed(result) == {name}
    assert not result.passed


@pytest.mark.parametrize("edit", [(', data_id = "identifier"', ""), ('counter = "DI_systemStatusCounter"', "")])
def test_teslas_checksum_and_counter_are_needed(run, edit):
    assert "closes" in failed(run(Tesla, edit=edit))


@pytest.mark.parametrize("kind", BENCHES)
def test_a_board_that_dies_is_a_failed_target(run, kind):
    edit = ("[[receive]]\n", "[[receive]]\ntimeout_ms = 500\n") if kind is not Tesla else ("", "")
    with pytest.raises(bmsloop.TargetError, match="stopped: its last valid frame"):
        run(kind, "dies", edit)
