"""The files that a page takes its reader to have."""

import gzip
import re
import shutil

from hil.scenario.loading import BUILT_IN
from hil.starter import write_project
from plant.cell.definition import find_cell
from tests.docs.pages import ROOT, blocks

SCENARIO = """format = 1
duration_s = 10

[pack]
cell = "nmc"
series = 8

[load]
current_a = 3.0
"""
MEASURED = {  # in the Panasonic set
    "pulses_25C.csv": "characterisation/25degC_HPPC.csv.gz",
    "pulses_0C.csv": "characterisation/0degC_HPPC.csv.gz",
    "drive_25C.csv": "drive/25degC_Cycle_1_1Hz.csv.gz",
    "other_drive.csv": "drive/25degC_US06_1Hz.csv.gz",
}


def write_presumed(page, folder, get_data):
    """Those that the page's examples name. `get_data` gives the folder of measured data, or skips the test."""
    text = "".join(block.text for block in blocks(page) if block.language in ("console", "python"))
    named = set(re.findall(r"[\w.-]+", text))
    if "drive.toml" in named:
        (folder / "drive.toml").write_text(SCENARIO)
    if "overcharge.toml" in named:
        shutil.copy(BUILT_IN / "overvoltage.toml", folder / "overcharge.toml")
    if "my-cell.toml" in named and "--out my-cell.toml" not in text:
        shutil.copy(find_cell("panasonic-18650pf"), folder / "my-cell.toml")
    if ":firmware" in text and "bmsloop new" not in text:
        write_project(folder)
    if "forest.joblib" in named and "joblib.dump" not in text:
        _write_forest(folder)
    if "lstm.onnx" in named:
        shutil.copy(ROOT / "tests/codegen/exporter/onnx/models/pytorch_dynamo_lstm.onnx", folder / "lstm.onnx")
    if "soc-lstm.onnx" in named:
        shutil.copy(ROOT / "examples" / "lstm" / "soc-lstm.onnx", folder)
    for name in named & MEASURED.keys():
        (folder / name).write_bytes(gzip.decompress((get_data() / "panasonic_18650pf" / MEASURED[name]).read_bytes()))


def _write_forest(folder):
    import joblib
    import numpy as np
    from sklearn.datasets import load_wine
    from sklearn.ensemble import RandomForestClassifier

    x, y = load_wine(return_X_y=True)
    joblib.dump(RandomForestClassifier(5, random_state=0).fit(x, y), folder / "forest.joblib")
    np.savetxt(folder / "test_inputs.csv", x, delimiter=",")
