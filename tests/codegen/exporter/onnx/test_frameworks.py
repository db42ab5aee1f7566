"""Files that PyTorch and Keras wrote; see models/."""

import numpy as np
import pytest

from codegen.exporter import export_model
from codegen.exporter.executor import load_on_host
from codegen.exporter.model_files import load_estimator
from tests.codegen.exporter.onnx.graphs import MODELS, assert_close, exported, onnxruntime_scores, random_inputs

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
@pytest.mark.parametrize("name", NAMES)
def test_the_c_agrees_with_onnxruntime_on_inputs_that_verification_did_not_see(name):
    export, x = export_model(exported(name), "m"), random_inputs((1, 6, 3))
    assert_close(load_on_host(export.sources, "m", export.model)(x).scores, onnxruntime_scores(exported(name), x))
    assert export.model.streams == (name in STREAMING)


@pytest.mark.parametrize("name", ["pytorch_script_lstm", "pytorch_dynamo_transformer", "keras_gru", "keras_cnn"])
def test_the_portable_model_agrees_with_onnxruntime(name):
    model, x = load_estimator(MODELS / f"{name}.onnx").model, random_inputs((1, 6, 3))
    assert_close(model.scores(x.reshape(len(x), -1)), onnxruntime_scores(exported(name), x))


@pytest.mark.long
@pytest.mark.parametrize(("name", "published"), [("soc_mlp", 0.10859722), ("soc_lstm", -0.03233858)])
def test_published_networks(data, name, published):
    export = export_model(load_estimator(data / "onnx" / f"{name}.onnx").estimator, "m")
    assert export.model.scores(np.full(export.model.inputs, 0.5))[0] == pytest.approx(published, rel=1e-5)
