"""The plant against measured packs, on data that no fit has seen (docs/background/plant.md). `-s` prints the errors."""

import gzip
import tomllib

import numpy as np
import pytest

from plant.cell.definition import load_cell
from plant.cell.parameter import sample
from plant.cell.states import build_cells
from plant.fitting.open_loop import soc_along
from plant.fitting.record import to_record
from plant.fitting.residuals import residuals
from plant.logs import read_log
from plant.pack.open_loop import row_voltages
from plant.pack.rows import build_rows
from plant.pack.settings import Pack

pytestmark = pytest.mark.long


def soc_at_rest(cell, voltage_v):
    return np.interp(voltage_v, cell.ocv.voltage_v, cell.ocv.soc)


def build(cell, step_s, /, **settings):
    pack = Pack(**settings)
    cells = build_cells(cell, pack, step_s, seed=0)
    return build_rows(cell, pack, cells), cells


def rms(values, axis=None):
    return np.sqrt(np.mean(np.square(values), axis=axis))


def test_the_leaf_pack_at_1_c_follows_from_its_cell_and_its_log_at_0_3_c(bmsloop, data, tmp_path):
    leaf = data / "nissan_leaf"
    logs = leaf / "cell_hppc_25degC.csv.gz", leaf / "pack_0.3C.csv.gz"
    assert bmsloop("fit", *logs, "--parallel", 2, "--out", "leaf.toml").returncode == 0
    cell, fitted = load_cell(tmp_path / "leaf.toml"), tomllib.loads((tmp_path / "leaf-pack.toml").read_text())["pack"]

    # Of the scored log, only the rest before it is used: it moves each group's SoC from where the other log began.
    slow, log = read_log(logs[1]), read_log(leaf / "pack_1C.csv.gz")
    slow_soc, soc = (soc_at_rest(cell, [volts[0] for volts in each.cell_voltages_v]) for each in (slow, log))
    start = fitted["soc"] + soc - slow_soc
    time_s = np.arange(0, log.time_s[-1], 1.0)
    current_a = np.interp(time_s, log.time_s, log.current_a)
    measured_v = np.column_stack([np.interp(time_s, log.time_s, volts) for volts in log.cell_voltages_v])

    def errors_mv(**settings):
        model_v = row_voltages(*build(cell, 1.0, **fitted | {"soc": start.tolist()} | settings), current_a)
        return 1000 * (model_v - measured_v)

    socs = start - np.cumsum(current_a)[:, None] / 3600 / (2 * cell.capacity_ah * np.array(fitted["capacity_factor"]))
    scored = (socs > 0.1) & (current_a > 1)[:, None]
    with_factors, without = (
        np.array([rms(errors[scored[:, group], group]) for group in range(6)])
        for errors in (errors_mv(), errors_mv(capacity_factor=1.0, resistance_factor=1.0))
    )
    print(f"RMSE of each group {with_factors.round(1)} mV; with factors of 1, {without.round(1)} mV")
    assert scored.mean() > 0.85
    assert with_factors.max() < 20
    assert rms(with_factors) < rms(without)


def test_two_unequal_cells_in_parallel_share_a_discharge_as_measured(data, tmp_path):
    folder = data / "parallel_pair"
    _, time_s, voltage_v, *branches = np.loadtxt(folder / "expt_c_over_4.csv.gz", delimiter=",", skiprows=1).T
    branches_a = -np.column_stack(branches)  # the file counts charge as positive
    total_a = branches_a.sum(axis=1)
    step_s = float(np.median(np.diff(time_s)))

    # The tables give no capacity, so each is the charge of its branch in the charge that comes first.
    charging = np.flatnonzero(total_a < -0.05)
    charge = slice(charging[charging > 100][0] - 1, charging[-1] + 1)
    models = []
    for name in ("151805", "152098"):
        (tmp_path / f"{name}.csv").write_bytes(gzip.decompress((folder / f"params_cell{name}.csv.gz").read_bytes()))
        limits = "capacity_ah = 2.0\nvoltage_min_v = 3.0\nvoltage_max_v = 4.2"
        tables = f'ocv = "{name}.csv"\nr0_ohm = "{name}.csv"'
        (tmp_path / f"{name}.toml").write_text(f'format = 1\nname = "{name}"\n{limits}\n{tables}\n')
        models.append(load_cell(tmp_path / f"{name}.toml"))
    rest = charge.stop + np.flatnonzero(total_a[charge.stop :] > 0.05)[0] - 1  # the last row before the discharge
    empty, full = ([soc_at_rest(each, voltage_v[row]) for each in models] for row in (charge.start, rest))
    capacities_ah = -branches_a[charge.start : rest].sum(axis=0) * step_s / 3600 / np.subtract(full, empty)

    # A pack has one cell file, so the first cell is the second with factors.
    cell = models[1]
    ohms = [sample(each.r0_ohm, np.linspace(0, 1, 101), 25).mean() for each in models]
    factors = {"capacity_factor": (capacities_ah / 2).tolist(), "resistance_factor": [float(ohms[0] / ohms[1]), 1.0]}
    rows, cells = build(cell, step_s, cell="pair", series=1, parallel=2, soc=float(full[1]), **factors)
    model_a = []
    for current_a in total_a[rest:]:
        row_voltages(rows, cells, np.array([current_a]))
        model_a.append(np.array(cells.current_a[:2]))
    loaded = total_a[rest:] > 0.05
    measured_a, scale_a = branches_a[rest:][loaded], rms(total_a[rest:][loaded])
    error = rms(np.array(model_a)[loaded] - measured_a) / scale_a
    halves = rms(total_a[rest:][loaded, None] / 2 - measured_a) / scale_a
    print(f"{capacities_ah.round(3)} Ah, {factors}: {error:.1%} of the total; an even split is {halves:.1%} off")
    assert loaded.sum() * step_s > 3 * 3600
    assert error < min(0.05, halves)


def test_the_calce_cell_fitted_on_dst_follows_us06(bmsloop, data, tmp_path):
    folder = data / "calce/inr18650_20r"
    assert bmsloop("fit", folder / "25degC_DST.xls", "--out", "20r.toml").returncode == 0
    cell = load_cell(tmp_path / "20r.toml")
    record = to_record(read_log(folder / "25degC_US06.xls"))

    # The end of the CC-CV charge is SoC 1, so nothing is fitted to the scored voltage.
    soc = soc_along(cell, record, 1 + record.discharged_ah.min() / cell.capacity_ah)
    drive = np.arange(len(soc)) >= np.flatnonzero(record.current_a > 1.2)[0]  # before it the current is 1 A at most
    error_mv = residuals(cell, record, soc).error_mv
    whole, upper = (
        np.sqrt(np.average(error_mv[rows] ** 2, weights=record.step_s[rows])) for rows in (drive, drive & (soc > 0.1))
    )
    print(f"RMSE {whole:.1f} mV over the drive, {upper:.1f} mV above 10 % SoC; it ends at SoC {soc[-1]:.3f}")
    assert upper < 12
