"""A user's own model, described by named inputs, in the closed loop."""

import json
import shutil
import tomllib

import joblib
import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
import skops.io
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression, LogisticRegression

import hil
from bms_core.identity import configuration_id
from bms_core.inference import Dense, Model, save_model
from hil.studies.running import PackedScenario
from hil.workflows.replay.player import one_cell_scenario, play
from plant.files.errors import InputError
from plant.fitting.record import Record
from tests.codegen.exporter.onnx.graphs import MODELS, parsed
from tests.docs.pages import ROOT, blocks
from tests.hil.in_process import exit_status_of

pytestmark = pytest.mark.usefixtures("quick_builds")

CELL = "panasonic-18650pf"
VOLTAGE = {"name": "voltage_v", "range": [2.5, 4.25]}
CURRENT = {"name": "current_a", "range": [-6, 15]}
PLAIN = {"format": 1, "model": "own.npz", "period_s": 1, "input": [VOLTAGE, CURRENT]}
LINE = Model(2, [Dense([[1.1], [0.05]], [-3.55])])  # near enough to this cell's SoC
PACK = {"format": 1, "step_s": 1, "duration_s": 30, "pack": {"cell": CELL, "series": 4, "soc": [0.6, 0.65, 0.7, 0.75]}}


def describe(folder, model=LINE, **keys):
    save_model(model, folder / "own.npz")
    (folder / "own.toml").write_text(tomli_w.dumps(PLAIN | keys))
    return str(folder / "own.toml")


def in_pack(path, **changes):
    estimation = {"controller.estimation.method": "custom", "controller.estimation.network": path}
    return hil.load_scenario(PACK, estimation | {"load.current_a": 2} | changes)


def drive(seconds=40, step_s=1):
    """On the steps of the wire's signals, so that nothing is lost in the frames."""
    time_s, rng = np.arange(0.0, seconds, step_s), np.random.default_rng(0)
    current_a, temp_c = rng.integers(-20, 60, len(time_s)) / 10, rng.integers(240, 260, len(time_s)) / 10
    voltage_v = np.round(3.9 - 0.03 * current_a, 3)
    return Record("made", time_s, current_a, voltage_v, temp_c, np.cumsum(current_a) / 3600, np.ones(len(time_s)))


def played(path, record, target="python"):
    scenario = one_cell_scenario(CELL, method="custom", network=path, max_disagreement=1)
    return play(record, hil.load_scenario(scenario).config, target)


def every_input(record):
    """As a user would compute them for training."""
    voltage_v, current_a = pd.Series(record.voltage_v), -pd.Series(record.current_a)
    columns = {
        "voltage_v": voltage_v,
        "voltage_mv": 1000 * voltage_v.ewm(alpha=1 / 8, adjust=False).mean(),
        "current_a": current_a,
        "current_ma": 1000 * current_a,
        "c_rate": current_a / 2.9,
        "temp_c": record.temp_c,
        "temp_k": record.temp_c + 273.15,
        "power_w": voltage_v * current_a,
        "voltage_change_v": voltage_v.diff().fillna(0),
        "voltage_change_mv": 1000 * voltage_v.diff().fillna(0),
    }
    return pd.DataFrame(columns)


@pytest.mark.parametrize(
    ("layout", "target"), [("time_first", "python"), pytest.param("inputs_first", "host", marks=pytest.mark.long)]
)
def test_the_model_gets_each_named_input_as_pandas_computes_it(tmp_path, layout, target):
    record, window = drive(), 3
    table = every_input(record)
    inputs = [
        {"name": name, "range": [column.min() - 0.01, column.max() + 0.01], "offset": column.mean()}
        | {"scale": column.std(), "average_s": 8 if name == "voltage_mv" else 0}
        for name, column in table.items()
    ]
    scaled = np.pad(((table - table.mean()) / table.std()).to_numpy(), ((window - 1, 0), (0, 0)), mode="edge")
    windows = np.stack([scaled[k : k + window] for k in range(len(table))])
    x = (windows.transpose(0, 2, 1) if layout == "inputs_first" else windows).reshape(len(table), -1)
    weights = np.random.default_rng(1).normal(0, 0.1, (x.shape[1], 2))
    output = {"name": "soc_pct", "index": 1, "offset": 50, "scale": 20}
    keys = {"window": window, "layout": layout, "current_positive": "charge", "check_answers": False}
    path = describe(tmp_path, Model(x.shape[1], [Dense(weights, [0, 0])]), input=inputs, output=output, **keys)
    result = played(path, record, target)
    assert result.soc == pytest.approx(0.5 + 0.2 * x @ weights[:, 1], abs=2e-4)
    assert result.model.out_of_scope_s == {}
    if target == "host":
        assert result.frames_sha256 == played(path, record).frames_sha256


def test_a_scikit_learn_model_gets_its_columns_by_name(tmp_path):
    record = drive()
    table = pd.DataFrame({"current_a": record.current_a, "voltage_v": record.voltage_v + np.linspace(0, 0.1, 40)})
    fitted = LinearRegression().fit(table, 1.1 * table.voltage_v + 0.05 * table.current_a - 3.55)
    skops.io.dump(fitted, tmp_path / "own.skops")
    soc = played(naming(tmp_path, "own.skops"), record).soc
    assert soc == pytest.approx(fitted.predict(table.assign(voltage_v=record.voltage_v)), abs=1e-4)


def naming(folder, file, **keys):
    (folder / "own.toml").write_text(tomli_w.dumps(PLAIN | {"model": file} | keys))
    return str(folder / "own.toml")


@pytest.mark.parametrize(
    ("keys", "record", "reason"),
    [
        ({"input": [VOLTAGE, CURRENT | {"range": [0, 15]}]}, drive(), "current_range"),
        ({"input": [VOLTAGE | {"range": [3.0, 3.7]}, CURRENT], "check_answers": False}, drive(), "voltage_range"),
        ({"temp_range_c": [30, 40]}, drive(), "temp_range"),
        ({"output": {"scale": 3}, "check_answers": False}, drive(), "bad_output"),
        ({"cell": "lfp"}, drive(), "other_cell"),
        ({}, drive(100, step_s=10), "slow_readings"),
    ],
)
def test_what_the_description_states_is_checked_at_run_time(tmp_path, keys, record, reason):
    result = played(describe(tmp_path, **keys), record)
    assert list(result.model.out_of_scope_s) == [reason]
    assert result.soc[-1] == play(record, hil.load_scenario(one_cell_scenario(CELL)).config, "python").soc[-1]


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"input": [CURRENT, VOLTAGE]}, "Check the order of"),
        ({"input": [VOLTAGE]}, "takes 2 values, but 1 inputs with window = 1 give 1. .* write window = 2"),
        ({"input": [VOLTAGE | {"name": "volts"}, CURRENT]}, r'\[\[input\]\] 1: name = "volts" is not one of .*temp_k'),
        ({"input": [VOLTAGE | {"range": [2500, 4250]}, CURRENT]}, "does not suit voltage_v"),
        ({"input": [VOLTAGE | {"name": "voltage_mv"}, CURRENT]}, "usually within 2500 to 4250"),
        ({"input": [VOLTAGE | {"range": [-1.7, 1.7]}, CURRENT]}, "before any scaling"),
        ({"input": [VOLTAGE, CURRENT | {"name": "current_ma"}]}, "does not suit current_ma"),
        ({"input": [{"name": "voltage_v"}, CURRENT]}, "range"),
        ({"input": [VOLTAGE | {"scale": 0}, CURRENT]}, "must not be 0"),
        ({"input": [VOLTAGE | {"average_s": 0.5}, CURRENT]}, "at least period_s"),
        ({"output": {"scale": 100}}, "looks like per cent"),
        ({"output": {"index": 1}}, "index = 0 to 0"),
        ({"period_s": 0.1}, "period_ms = 100"),
        ({"period_s": 0.5}, "step_s must not be longer"),
        ({"window": 4000}, "more than 4,096 values"),
        ({"cell": "nothing.toml"}, "nothing.toml"),
        ({"format": 2}, "Upgrade bmsloop"),
    ],
)
def test_a_wrong_description_is_refused(tmp_path, keys, problem):
    with pytest.raises(InputError, match=problem):
        in_pack(describe(tmp_path, **keys))


def test_the_method_and_the_file_must_fit_each_other_and_no_pickle_is_run(tmp_path):
    with pytest.raises(InputError, match='needs the method "custom"'):
        in_pack(describe(tmp_path), **{"controller.estimation.method": "mlp"})
    with pytest.raises(InputError, match=r"must name a \.toml file"):
        in_pack(str(tmp_path / "own.npz"))
    with pytest.raises(InputError, match=r"missing\.npz"):
        in_pack(naming(tmp_path, "missing.npz"))
    for file in ("own.joblib", "own.onnx"):
        joblib.dump(LinearRegression().fit([[3.3, 0], [4, 1], [4, 0]], [0.1, 0.9, 0.85]), tmp_path / file)
        with pytest.raises(InputError, match=r"own\.(joblib|onnx)"):
            in_pack(naming(tmp_path, file))


NUMBERS = st.one_of(st.floats(), st.integers(-2, 5000), st.sampled_from([1e-9, 1e9, -1e9, "x", [], [1e-9, 1e9]]))


@settings(max_examples=40)
@given(
    key=st.sampled_from(["offset", "scale", "average_s", "range"]), top=st.sampled_from(["period_s", "x"]), a=NUMBERS
)
def test_any_number_is_taken_or_refused_in_words(tmp_path, key, top, a):
    keys = {"period_s": a} if top == "period_s" else {"input": [VOLTAGE | {key: a}, CURRENT]}
    try:
        config = in_pack(describe(tmp_path, check_answers=False, **keys)).config
    except InputError:
        return
    assert np.isfinite([list(vars(each).values()) for each in config.estimation.feed.table.inputs]).all()


def test_the_description_counts_in_the_handshake_and_travels_to_a_worker(tmp_path):
    loaded = in_pack(describe(tmp_path))
    packed = PackedScenario.of(loaded)
    assert configuration_id(in_pack(describe(tmp_path, period_s=2)).config) != configuration_id(loaded.config)
    (tmp_path / "own.npz").unlink()
    with packed.opened() as far:
        assert configuration_id(far.config) == configuration_id(loaded.config)


@pytest.mark.long
def test_it_works_in_run_timing_firmware_and_replay(tmp_path, capsys):
    loaded = in_pack(describe(tmp_path))
    results = [hil.run(loaded, target) for target in ("python", "cortex-m4")]
    assert len({result.frames_sha256 for result in results}) == 1
    trace = results[0].trace
    assert trace["cell3_soc_estimate"][-1] == pytest.approx(1.1 * trace["cell3_voltage_v"][-1] - 3.45, abs=0.005)

    def printed(*arguments):
        capsys.readouterr()
        assert exit_status_of(*arguments, "--out", tmp_path / arguments[0], "--json") == 0
        return json.loads(capsys.readouterr().out)

    (tmp_path / "pack.toml").write_text(tomli_w.dumps(loaded.content))
    assert printed("timing", tmp_path / "pack.toml")["passed"]
    assert "generated/models/bms_estimation_network.c" in printed("firmware", tmp_path / "pack.toml")["files"]
    rows = "".join(f"{k},1,3.87,{k / 3600}\n" for k in range(30))
    (tmp_path / "log.csv").write_text(f"time_s,current_a,voltage_v,ah_counter_ah\n{rows}")
    options = ["--cell", CELL, "--estimator", "custom", "--network", tmp_path / "own.toml", "--true-soc", 0.7]
    options += ["--sign", "discharge-positive"]
    assert printed("replay", tmp_path / "log.csv", *options)["model_soc_rmse_pct"] == pytest.approx(5.85, abs=0.05)
    assert tomllib.loads((tmp_path / "replay" / "scenario.toml").read_text())["controller"]["estimation"]["network"]


@pytest.fixture
def lstm(tmp_path):
    """The documented model. Returns a function that describes it as its page does, with changes."""
    shutil.copy(ROOT / "examples" / "lstm" / "soc-lstm.onnx", tmp_path)
    (page,) = (ROOT / "docs").rglob("own-model.md")
    content = tomllib.loads(next(block.text for block in blocks(page) if block.file_name == "soc-lstm.toml"))
    return lambda **keys: naming(tmp_path, "soc-lstm.onnx", **content | keys)


@pytest.mark.parametrize("keys", [{}, {"streaming": False, "window": 20}])
def test_an_lstm_answers_as_onnxruntime_does(lstm, tmp_path, keys):
    record = drive(20)
    path = lstm(period_s=1, output={"index": 19} if keys else {}, **keys)
    x = (np.c_[record.voltage_v, -record.current_a, record.temp_c] - [3.6, -1, 15]) / [0.3, 2, 10]
    session = onnxruntime.InferenceSession(tmp_path / "soc-lstm.onnx")
    expected = session.run(None, {"x": x[None].astype(np.float32)})[0].ravel()
    whole = slice(-1, None) if keys else slice(None)  # a window is that of onnxruntime only once it is full
    assert played(path, record).soc[whole] == pytest.approx(expected[whole], abs=1e-4)


@pytest.mark.long
def test_each_row_has_its_own_lstm_state_in_python_and_in_c(lstm):
    results = [hil.run(in_pack(lstm(period_s=1)), target) for target in ("python", "host")]
    assert results[0].frames_sha256 == results[1].frames_sha256
    alone = hil.run(in_pack(lstm(period_s=1), **{"pack.series": 1, "pack.soc": 0.75}), "python")
    assert results[0].trace["cell4_soc_estimate"][5:] == pytest.approx(alone.trace["soc_estimate"][5:], abs=2e-3)
    assert not results[0].trace["soc_scope"][1:].any()


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"streaming": False}, "write window = 20. To run one step in each period, write streaming = true"),
        ({"streaming": False, "window": 20}, "gives 20 values"),
        ({"streaming": False, "window": 20, "layout": "inputs_first", "output": {"index": 19}}, '"time_first"'),
        ({"window": 20}, "cannot be used with streaming"),
        ({"input": [VOLTAGE, CURRENT]}, "takes 3 values in each step"),
        ({"input": [VOLTAGE, CURRENT, {"name": "temp_c", "range": [0, 32]}]}, "each name, offset and scale"),
        ({"model": str(MODELS / "keras_mlp.onnx")}, "cannot stream"),
    ],
)
def test_a_wrong_description_of_an_lstm_is_refused(lstm, keys, problem):
    with pytest.raises(InputError, match=problem):
        in_pack(lstm(**keys))


def chiller_scenario(path, temp_c):
    thermal = {"strategy": "surrogate", "model": path}
    return hil.load_scenario(PACK, {"coolant": {}, "controller.thermal": thermal, "pack.ambient_c": temp_c})


@pytest.mark.parametrize("target", ["python", pytest.param("host", marks=pytest.mark.long)])
def test_a_chiller_model_takes_degrees_celsius_and_numbered_classes(tmp_path, target):
    temps_c = np.linspace(20, 32, 50)[:, None].repeat(2, axis=1)
    skops.io.dump(LogisticRegression(C=1e4).fit(temps_c, temps_c[:, 0] > 26), tmp_path / "own.skops")
    keys = {"input": [{"name": "mean_c", "range": [20, 32]}], "window": 2, "period_s": 10}
    with pytest.raises(InputError, match="what each of its 2 scores stands for"):
        chiller_scenario(naming(tmp_path, "own.skops", **keys), 25)
    path = naming(tmp_path, "own.skops", output={"levels": ["rest", "cool_2"]}, **keys)
    for temp_c, level, decider, scope in ((25.5, 0, 1, 0), (26.5, 4, 1, 0), (33, 5, 2, 3)):
        result = hil.run(chiller_scenario(path, temp_c), target)
        names = ("chiller_level", "chiller_decider", "chiller_scope")
        assert [result.trace[name][5] for name in names] == [level, decider, scope]
        if target == "host":
            assert result.frames_sha256 == hil.run(chiller_scenario(path, temp_c), "python").frames_sha256


@pytest.mark.long
def test_a_recurrent_chiller_model_keeps_its_state(tmp_path):
    """Its state is 0.5 * mean_k plus the state before, and it cools once that is above 2."""
    nodes = """
        all, last = RNN<hidden_size = 1, activations = ["Relu"]>(x, w, r)
        scaled = Mul(last, gain)
        y = Add(scaled, bias)
    """
    values = {"w": [[[0.5]]], "r": [[[1]]], "gain": [0, 1], "bias": [2, 0]}
    weights = {name: np.array(each, np.float32) for name, each in values.items()}
    onnx.save(parsed((4, 1, 1), nodes, **weights), tmp_path / "c.onnx")
    keys = {"input": [{"name": "mean_k", "range": [-5, 5]}], "output": {"levels": ["rest", "cool_1"]}}
    loaded = chiller_scenario(naming(tmp_path, "c.onnx", streaming=True, period_s=2, **keys), 25.9)
    python, host = (hil.run(loaded, target) for target in ("python", "host"))
    assert python.frames_sha256 == host.frames_sha256
    assert [event.time_s for event in host.events if "scope" in event.text] == []
    assert np.argmax(host.trace["chiller_level"] == 3) in (8, 9)  # the fifth period: 5 * 0.45 is above 2
