"""The campaign of benchmarks/harm: what counts as harm and as a warning, and that it finds real harm."""

import numpy as np
import pytest

from benchmarks.harm.__main__ import main
from benchmarks.harm.features import FEATURES, Setup
from benchmarks.harm.packs import draw_pack
from benchmarks.harm.trial import Run, judge, run

PACK = draw_pack(0)._replace(full_discharges=[2])  # 150 Wh
TIME_S = np.arange(0, 100.0, 10)


def made_up(energy_wh=100.0, peak_c=30.0, trips_s=None, **warns_s):
    """A discharge from 20 s to 70 s. The temperature peaks at 50 s."""
    trace = {
        "time_s": TIME_S,
        "load_step": 1 + (TIME_S >= 20) + (TIME_S >= 70),
        "energy_out_wh": np.interp(TIME_S, [20, 70], [0, energy_wh]),
        "cell_temp_max_c": np.where(TIME_S == 50, peak_c, 10.0),
        "chiller_thermal_wh": TIME_S,
    }
    return Run(trace | {name: 1.0 * (at_s <= TIME_S) for name, at_s in warns_s.items()}, peak_c, trips_s or {})


@pytest.mark.parametrize(
    ("on", "off", "is_exception"),
    [
        ({"energy_wh": 98.1, "peak_c": 32.9}, {}, False),
        ({"energy_wh": 97.9}, {}, True),
        ({"peak_c": 33.1}, {}, True),
        ({"peak_c": 29.9}, {"peak_c": 10}, False),  # it heats to its set point
        ({"peak_c": 30.1}, {"peak_c": 10}, True),
        ({"trips_s": {"over_temp": 80}}, {}, True),
        ({"trips_s": {"over_temp": 80}}, {"trips_s": {"over_temp": 85}}, False),
        ({"energy_wh": 50, "trips_s": {"over_temp": 40}}, {"trips_s": {"over_temp": 85}}, True),
        ({"peak_c": 40, "loop_health": 40}, {}, False),
        ({"peak_c": 40, "loop_health": 50}, {}, True),  # not first
        ({"peak_c": 40, "warning": 0, "capacitor_health": 0}, {}, True),  # not about the chiller
    ],
)
def test_harm_is_excused_only_by_an_earlier_warning_about_the_feature(on, off, is_exception):
    assert judge(PACK, FEATURES["chiller"], made_up(**on), made_up(**off))["is_exception"] == is_exception


@pytest.mark.long
def test_it_finds_the_harm_of_a_lossy_converter_that_follows_noise():
    pack, feature = draw_pack(6), FEATURES["capacitor"]
    hardware = {"capacitance_f": 40, "boost": {"current_a": 8, "efficiency": 0.5}, "taps": {"noise_v": 0.3}}
    reckless = Setup("reckless", {"capacitor": hardware, "controller.capacitor.strategy": "voltage"})
    baseline = run(pack, Setup("the baseline", {}))
    assert judge(pack, feature, run(pack, reckless), baseline)["is_exception"]
    assert not judge(pack, feature, run(pack, feature.fit(pack)), baseline)["harms"]


@pytest.mark.long
def test_it_resumes_after_an_interrupt(tmp_path, capsys):
    def table(packs):
        main(["--first-seed", "0", "--packs", str(packs), "--feature", "passive", "--out", str(tmp_path)])
        return capsys.readouterr().out.splitlines()[:-1]

    whole = table(2)
    (journal,) = tmp_path.iterdir()
    text = journal.read_text()
    journal.write_text(text[:-20])
    assert table(2) == whole
    assert journal.read_text() == text
    assert whole[-1].startswith("| passive | 2 |")
