import math

import numpy as np
import pytest
from scipy import special

from bms_core.inference import Graph, Model, ModelError, Recurrent, load_model, save_model
from bms_core.inference.graph.functions import FUNCTIONS

ONE = np.ones(1, np.float32)
SIZES = np.concatenate([np.geomspace(1e-44, 3e38, 20_000), np.linspace(0, 20, 20_000)]).astype(np.float32)


def view(memory, offset=0, stride=1):
    return [memory, offset, [stride], 0]


def running_sum():
    update = ["add", [1], 0, view("state"), [view("state"), view("x")]]
    readout = ["mul", [1], 0, view("out"), [view("state"), view("constants")]]
    return Model(3, [Recurrent(2 * ONE, [[1, [update]], [1, [readout]]], 10 * ONE, steps=3, every_step=True)])


@pytest.mark.parametrize(
    ("name", "exact", "least_scale"),
    [
        ("square_root", np.sqrt, 0),
        ("log", np.log, 0),
        ("tanh", np.tanh, 1e-37),
        ("erf", special.erf, 1e-37),
        ("logistic", special.expit, 1e-30),
        ("softplus", lambda x: np.logaddexp(0, x), 1e-30),
    ],
)
def test_a_function_is_within_a_few_roundings_everywhere(name, exact, least_scale):
    x = np.concatenate([SIZES, -SIZES, np.float32([np.inf, -np.inf, np.nan])])
    with np.errstate(all="ignore"):
        found, expected = FUNCTIONS[name][0](x), exact(x.astype(float))
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, expected, rtol=4e-7, atol=least_scale * 1e-7)


def test_a_recurrent_graph_survives_its_file(tmp_path):
    save_model(running_sum(), tmp_path / "sum.npz")
    model = load_model(tmp_path / "sum.npz")
    assert model.scores([1, 2, 3]).tolist() == [22, 26, 32]
    stream = model.stream()
    assert [stream.step([x]).item() for x in (1, 2, 3, 4)] == [22, 26, 32, 40]


@pytest.mark.parametrize(
    ("operation", "message"),
    [
        (["neg", [3], 0, view("out"), [view("x", 1)]], "beyond the memory x"),
        (["neg", [3], 0, view("out"), [view("x", 1, -1)]], "begins before its memory"),
        (["neg", [3], 0, view("out"), [view("constants")]], "beyond the memory constants"),
        (["neg", [3], 0, view("out"), [view("x); evil(")]], "beyond the memory"),
        (["neg", [3], 0, view("x"), [view("x")]], "must write its output, and no input"),
        (["tan", [3], 0, view("out"), [view("x")]], "tan is unknown"),
        (["add", [3], 0, view("out"), [view("x")]], "not well formed"),
        (["neg", [math.pi], 0, view("out"), [view("x")]], "not well formed"),
        (["neg", [10**9], 0, view("out", 0, 0), [view("x", 0, 0)]], "more than 300,000,000 operations"),
    ],
)
def test_a_graph_that_is_not_well_formed_is_refused(operation, message):
    with pytest.raises(ModelError, match=message):
        Model(3, [Graph(ONE, [[1, [operation]]])])
