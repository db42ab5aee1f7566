from dataclasses import replace

import numpy as np
import pytest

from codegen.training.soc import method, networks
from codegen.training.soc.series import OFFSET_V, Series, augmented, measured, simulated
from plant.cell.definition import Cell
from plant.files.errors import InputError
from plant.fitting.record import Record
from tests.plant.bare import SIMPLE

CELL = Cell.model_validate(SIMPLE)


def made_series(seed):
    current_a = np.repeat(np.random.default_rng(seed).uniform(0, 15, 100), 30)
    current_a[0] = 0
    soc = 1 - np.cumsum(current_a) / 3600 / 5
    rows = soc > 0
    voltage_v = 3 + 1.2 * soc - 0.015 * current_a
    return Series(f"made {seed}", voltage_v[rows], current_a[rows], np.full(rows.sum(), 25.0), soc[rows])


def test_augmentation_moves_only_the_voltage_and_that_smoothly():
    original, rng = made_series(0), np.random.default_rng(0)
    copies = [augmented(original, rng) for _ in range(100)]
    offsets_v = np.array([copy.voltage_v - original.voltage_v for copy in copies])
    assert all((copy.current_a == original.current_a).all() and (copy.soc == original.soc).all() for copy in copies)
    assert offsets_v.std() == pytest.approx(OFFSET_V, rel=0.2)
    assert np.abs(np.diff(offsets_v)).max() < OFFSET_V / 20


def test_simulated_runs_are_rescaled_to_the_real_end_voltages():
    real = replace(made_series(0), voltage_v=np.linspace(4.15, 3.1, len(made_series(0).soc)))
    runs = simulated(CELL, [real], np.random.default_rng(0))
    voltages_v = np.concatenate([run.voltage_v for run in runs])
    assert (voltages_v.min(), voltages_v.max()) == pytest.approx((3.1, 4.15))
    assert (runs[0].current_a[1], runs[5].current_a[1]) == pytest.approx((0.1 * 5, 2 * 5))


def test_simulated_charges_reach_full_at_each_rate_and_follow_the_cells_equations():
    real = made_series(0)
    charges = [run for run in simulated(CELL, [real], np.random.default_rng(0), charges=True) if run.is_charge]
    assert [run.soc.max() for run in charges] == pytest.approx([1] * 8, abs=0.01)
    assert {-0.1 * 5, -1.0 * 5, -1.5 * 5} <= {round(current_a, 6) for run in charges for current_a in run.current_a}
    for run in charges:
        assert np.diff(run.soc) == pytest.approx(-run.current_a[1:] / 3600 / 5)


def test_a_network_stores_its_cell_and_the_ranges_that_it_saw():
    notes = method.best_model(CELL, [method.train_once("linear", CELL, [made_series(0)], {}, 1, [0])]).notes
    assert (notes["capacity_ah"], notes["ocv_v"][-1], notes["ranges"]["temp_c"]) == (5, 4.2, [20, 30])
    assert notes["ranges"]["current_a"][0] <= -1.5 * 5


def test_a_log_loses_its_opening_rest_and_is_cut_where_charge_went_unlogged():
    time_s, ones = np.arange(0, 100.0, 2), np.ones(50)
    known = np.where((time_s > 60) & (time_s < 80), 0, 1.0)
    record = Record("log", time_s, 1.0 * (time_s > 20), 3.7 * ones, 25 * ones, time_s / 3600, known)
    assert [(len(each.soc), each.soc[0]) for each in measured(record, 1 - time_s / 100)] == [
        (41, pytest.approx(0.8)),
        (19, pytest.approx(0.2)),
    ]


def test_a_log_may_span_two_million_seconds():
    def lasting(span_s):
        return measured(Record("log", np.array([0.0, span_s]), *np.ones((5, 2))), np.ones(2))

    assert len(lasting(2_000_000)[0].soc) == 2_000_001
    with pytest.raises(InputError, match="log: spans 2,000,001 s, and the limit"):
        lasting(2_000_001)


def test_the_linear_model_is_one_line_above_the_middle_voltage_and_another_below():
    voltage_v = np.linspace(3, 4, 1000)
    x = np.tile(np.c_[voltage_v, np.cos(50 * voltage_v)], 40)
    soc = np.where(voltage_v < 3.5, 0.2 * (voltage_v - 3), 0.4 + voltage_v - 3.5)
    model = networks.linear(x, soc, {"middle_v": 3.5}, np.random.default_rng(0)).model
    assert model.scores(x)[:, 0] == pytest.approx(soc, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "widths"),
    [
        ("mlp", [80, 80, 14, 8, 4, 1, 1]),
        ("cnn", [80, 80, 14, 80, 36, 12, 8, 1, 1]),
        ("fading", [14, 14, 14, 24, 24, 1, 1]),
    ],
)
def test_a_network_of_the_stated_shape_learns_a_cell(name, widths):
    settings = {"rate": 0.02, "epochs": 1, "filters": 4, "kernel": 8, "width": 24}
    model = method.train_once(name, CELL, [made_series(0), made_series(1)], settings, 2, [0]).learned.model
    assert model.widths == widths
    assert method.rmse(name, model, [made_series(2)]) < 0.015


def test_the_grid_search_evaluates_on_the_log_that_it_set_aside(monkeypatch):
    monkeypatch.setitem(
        networks.DESIGNS, "mlp", replace(networks.DESIGNS["mlp"], grid={"rate": (1e-7, 0.02), "epochs": (1,)})
    )
    shifted = replace(made_series(1), soc=made_series(1).soc - 0.1)
    search = method.grid_search("mlp", CELL, [made_series(0), shifted], seed=0)
    assert (search.best["rate"], search.set_aside) == (0.02, "made 1")
    assert min(rmse for _, rmse in search.tried) == pytest.approx(0.1, abs=0.01)
