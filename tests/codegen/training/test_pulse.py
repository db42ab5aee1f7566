import numpy as np
import pytest

from codegen.training.pulse import ordinary
from codegen.training.pulse.diagnostic import diagnostic_loss
from codegen.training.pulse.errors import Tolerances
from codegen.training.pulse.logs import find_pulses
from codegen.training.pulse.measured import compare_with_measured
from codegen.training.pulse.responses import CellParameters, responses
from codegen.training.pulse.strings import (
    PAPERS_DESIGNS,
    Conditions,
    NewCells,
    Pool,
    StringDesign,
    alternating,
    new_cells,
)
from plant.cell.definition import Cell, load_cell
from plant.cell.smooth import smoothed
from plant.fitting.record import Record
from tests.plant.bare import SIMPLE, drive

DESIGN = StringDesign(12, 4, 0.1)


@pytest.fixture(scope="module")
def cell():
    return smoothed(load_cell("panasonic-18650pf"))


def test_a_response_is_the_closed_form_of_a_linear_cell():
    one = CellParameters(np.array([0.5]), np.array([0.8]), np.array([2.0]), np.zeros(1))
    charged_s = np.r_[0, 0:60, 60:0:-1]
    expected_v = 3.6 + 1.2 * charged_s / 3600 / 0.8 + np.r_[0, [0.15] * 60, [-0.15] * 60]
    assert responses(Cell.model_validate(SIMPLE), one, 25)[0] == pytest.approx(expected_v, abs=1e-9)


def test_a_virtual_string_equals_a_simulated_series_string(cell):
    conditions = Conditions(temp_c=(6.0, 12.0))
    cells = new_cells(np.random.default_rng(0), DESIGN, conditions, np.array([True]))
    own = {name: getattr(cells, name)[0].tolist() for name in ("soc", "capacity_factor", "resistance_factor")}
    steps = [{"duration_s": 1}, {"current_a": -2.9, "duration_s": 60}, {"current_a": 2.9, "duration_s": 60}]
    pack = {"series": 12, "smooth": True, "ambient_c": 9.3, **own}
    string_v = drive(cell.name, {"steps": steps}, 120, pack=pack).trace["pack_voltage_v"]
    one_by_one = [
        responses(cell, CellParameters._make(values[0, k : k + 1] for values in cells), 9.3) for k in range(12)
    ]
    assert np.sum(one_by_one, axis=0)[0] == pytest.approx(string_v, abs=1e-5)
    polynomial_v = NewCells(cell, conditions).surface.mean_responses(cells, np.array([9.3]))[0]
    assert polynomial_v == pytest.approx(string_v / 12, abs=2e-5)


def test_an_ordinary_string_with_no_errors_is_a_new_plant_whatever_ran_before(cell, monkeypatch):
    source = ordinary.OrdinaryStrings(cell, Conditions(temp_c=(9.0, 9.0)), Tolerances())
    source.strings(np.random.default_rng(0), [24], 60)
    for name in ("OUTLIERS", "TEMP_MARGIN_K", "ABOVE_ROOM_K", "RELAXATION_V", "CURRENT_GAIN", "CURRENT_ASYMMETRY"):
        monkeypatch.setattr(ordinary, name, 0)
    monkeypatch.setattr(ordinary, "KINDS", {"exact": 1})
    monkeypatch.setattr(ordinary, "STEPS_PER_SECOND", (1,))
    drawn, draw = [], ordinary.draw_cells
    monkeypatch.setattr(ordinary, "draw_cells", lambda *given: drawn.append(draw(*given)) or drawn[-1])
    strings = source.strings(np.random.default_rng(1), [7], 1)
    assert strings.voltage_v == pytest.approx(responses(cell, drawn[0], 9).mean(axis=1), abs=1e-5)
    assert strings.spread[~strings.imbalanced].max() <= 0.01 < 0.04 <= strings.spread[strings.imbalanced].min()
    assert not strings.outside.any()


def test_the_plant_answers_a_pulse_as_the_measured_cell_did(data, cell):
    pulses = list(compare_with_measured(cell, (0.22, 0.52)))
    assert len(pulses) == 8
    assert [each.plant_v[-1] for each in pulses] == pytest.approx([each.measured_v[-1] for each in pulses], rel=0.15)


def test_new_cells_lie_in_the_papers_bins_and_their_mean_tells_nothing():
    assert len(set(PAPERS_DESIGNS)) == 110
    imbalanced = alternating(20_000)
    soc = new_cells(np.random.default_rng(0), DESIGN, Conditions(), imbalanced).soc
    assert 0.0099 < np.ptp(soc[~imbalanced], axis=1).max() <= 0.01
    assert 0.099 < np.ptp(soc[imbalanced], axis=1).max() <= 0.1
    assert (soc[imbalanced, 4:].min(axis=1) - soc[imbalanced, :4].max(axis=1)).min() >= 0.01
    assert soc[imbalanced].mean() == pytest.approx(soc[~imbalanced].mean(), abs=0.002)


def test_a_pools_strings_are_drawn_from_the_papers_bins():
    soc = np.array([0.2, 0.27, 0.3, 0.304, 0.34, 0.5])
    strings = Pool(soc, np.eye(6)).strings(np.random.default_rng(0), DESIGN, 200)
    counts = (strings.voltage_v * 12).round()
    assert (counts[strings.imbalanced] == [0, 4, 0, 0, 8, 0]).all()
    assert (counts[~strings.imbalanced][:, 2:4].sum(axis=1) == 12).all()


def test_the_gradient_of_the_loss_matches_finite_differences():
    rng = np.random.default_rng(0)
    logits, y = rng.normal(size=(5, 4)), np.c_[alternating(5), rng.uniform(0, 0.2, 5), [0, 0, 0, 1, 1]]
    loss, slopes = diagnostic_loss(logits, y)
    for place in np.ndindex(logits.shape):
        moved = logits.copy()
        moved[place] += 1e-7
        assert (diagnostic_loss(moved, y)[0] - loss) / 1e-7 == pytest.approx(slopes[place], abs=1e-5)


def logged(step_s=1.0, rests_s=(10, 100), charge_s=60, discharge_a=2.0):
    """Each row closes its interval, as a cycler's does. The voltage is a line in time, with a step for the current."""
    pieces = [piece for rest_s in rests_s for piece in ((0.0, rest_s), (-2.0, charge_s), (discharge_a, 60))]
    current_a = np.concatenate([[0.0], *(np.full(round(seconds / step_s), amperes) for amperes, seconds in pieces)])
    time_s = np.arange(len(current_a)) * step_s
    return Record("log", time_s, current_a, 3 + time_s / 1000 - current_a / 10, time_s * 0 + 8, time_s * 0, time_s * 0)


@pytest.mark.parametrize("step_s", [0.1, 1.0])
def test_logged_pulses_are_sampled_as_the_controller_samples(step_s):
    first, second = find_pulses(logged(step_s), rest_s=100)
    assert (first.time_s, second.time_s, second.current_a) == pytest.approx((10, 230, 2))
    assert second.voltage_v == pytest.approx(3.23 + np.r_[0, 0:120] / 1000 + np.r_[0, [0.2] * 60, [-0.2] * 60])


@pytest.mark.parametrize(
    ("record", "words"),
    [
        (logged(rests_s=(10, 50)), "the pulse at 180 s is left out: it follows only 50 s of rest"),
        (logged(charge_s=31), "its charge lasts 30 s"),
        (logged(discharge_a=2.5), "not constant"),
        (logged(step_s=5), "a row every second"),
    ],
)
def test_what_is_not_quite_a_pulse_is_left_out_with_its_reason(record, words):
    assert words in list(find_pulses(record, rest_s=100))[-1]
