"""Files that PyTorch and Keras wrote; see models/."""

import numpy as np
import pytest

from codegen.exporter import export_model
from codegen.exporter.model_files import load_estimator
from codegen.exporter.onnx.convert import convert
from tests.codegen.exporter.onnx.graphs import (
    MODELS,
    assert_close,
    c_scores,
    exported,
    onnxruntime_scores,
    random_inputs,
)

NAMES = sorted(path.stem for path in MODELS.glob("*.onnx"))
STREAMING = {
    *(
        f"pytorch_{way}_{kind}"
        for way in ("script", "dynamo")
        for kind in ("lstm", "gru", "lstm_sequence", "rnn", "cells")
    ),
    *("keras_lstm_unrolled", "keras_lstm", "keras_gru", "keras_rnn"),
}


@pytest.mark.long
def test_the_c_gives_the_answers_of_onnxruntime_and_the_bits_of_python():
    x = random_inputs((1, 6, 3))
    calls = [(convert(exported(name)).model, x.reshape(len(x), -1)) for name in NAMES]
    for name, (model, rows), found in zip(NAMES, calls, c_scores(calls), strict=True):
        assert_close(found, onnxruntime_scores(exported(name), x), name)
        assert found.tobytes() == model.scores(rows).tobytes(), name
        assert model.streams == (name in STREAMING), name


@pytest.mark.parametrize("name", ["pytorch_script_lstm", "pytorch_dynamo_transformer", "keras_gru", "keras_cnn"])
def test_the_portable_model_agrees_with_onnxruntime(name):
    model, x = load_estimator(MODELS / f"{name}.onnx").model, random_inputs((1, 6, 3))
    assert_close(model.scores(x.reshape(len(x), -1)), onnxruntime_scores(exported(name), x))


@pytest.mark.long
@pytest.mark.parametrize(("name", "published"), [("soc_mlp", 0.10859722), ("soc_lstm", -0.03233858)])
def test_published_networks(data, name, published):
    export = export_model(load_estimator(data / "onnx" / f"{name}.onnx").estimator, "m")
    assert export.model.scores(np.full(export.model.inputs, 0.5))[0] == pytest.approx(published, rel=1e-5)
