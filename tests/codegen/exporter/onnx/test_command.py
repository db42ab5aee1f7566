import json
import subprocess
import sys

import numpy as np
import onnx
import pytest

from bms_core.inference import load_model
from hil.workflows.timing.model import export_for_processor
from tests.codegen.exporter.onnx.graphs import assert_close, exported, onnxruntime_scores, parsed, random_inputs

WITHOUT_ONNX = "import sys; sys.modules.update(onnx=None, onnxruntime=None); from bmsloop.__main__ import main; main()"


@pytest.mark.long
def test_the_portable_file_gives_the_same_c_without_onnx_installed(tmp_path):
    def export(start, *arguments):
        command = [sys.executable, *start, "export", "--name", "soc", "--json", *map(str, arguments)]
        return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)

    proto = exported("pytorch_script_gru")
    proto.graph.input[0].type.tensor_type.shape.dim[1].dim_param = "steps"
    onnx.save(proto, tmp_path / "soc.onnx")
    np.save(tmp_path / "windows.npy", random_inputs((9, 3), 7))
    options = ["--input-shape", "1,9,3", "--portable", "--self-test", "--samples", tmp_path / "windows.npy"]
    report = export(["-m", "bmsloop"], tmp_path / "soc.onnx", "--out", tmp_path / "a", *options)
    assert report["streams"]
    assert report["inputs_tried"]["samples"] == 7
    assert 0 < report["largest_error"] <= 1e-5
    export(["-c", WITHOUT_ONNX], tmp_path / "a/soc.npz", "--out", tmp_path / "b")
    for file in ("soc.c", "soc.h"):
        assert (tmp_path / "a" / file).read_text() == (tmp_path / "b" / file).read_text()
    x = random_inputs((1, 9, 3))
    assert_close(load_model(tmp_path / "a/soc.npz").scores(x.reshape(-1, 27)), onnxruntime_scores(proto, x))


@pytest.mark.long
@pytest.mark.parametrize("processor", ["cortex-m4", "cortex-m0plus"])
def test_a_processor_gives_the_same_bits_and_times_one_step(tmp_path, processor):
    nodes = "s, h = LSTM <hidden_size = 9> (x, w, r) a = Softplus(h) b = Log(a) c = Erf(b) d = Sqrt(a) y = Add(c, d)"
    proto = parsed([4, 1, 3], nodes, w=(1, 36, 3), r=(1, 36, 9))
    _, timing = export_for_processor(proto, "soc", tmp_path, processor, {}, static_scratch=True)
    assert timing["stream"]["state_bytes"] == 2 * 9 * 4
    assert 2 < timing["instructions_max"] / timing["stream"]["instructions"] < 4
