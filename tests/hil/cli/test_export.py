import json

import joblib
import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

from bms_core.inference import load_model
from tests.hil.in_process import exit_status_of

VOLTS = 3.7 + np.random.default_rng(0).normal(0, 1e-3, (40, 2))
MODEL = LinearRegression().fit(VOLTS, VOLTS @ [0.3, 0.7] - 3.7)


@pytest.fixture
def export(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, which has scikit-learn loaded already."""
    monkeypatch.chdir(tmp_path)
    joblib.dump(MODEL, "model.joblib")
    joblib.dump(LinearRegression(), "unfitted.joblib")
    (tmp_path / "damaged.joblib").write_bytes(b"\x80\x04half")
    np.savetxt("x.csv", VOLTS, delimiter=",")

    return lambda arguments: (exit_status_of("export", "--out", "c", *arguments.split()), *capsys.readouterr())


def test_a_model_becomes_verified_files(export, tmp_path):
    status, out, err = export("model.joblib --name gap --samples x.csv --self-test --portable --json")
    result = json.loads(out)
    assert (status, result["verified"], result["inputs_tried"]["samples"]) == (0, True, 40)
    assert "precision  paired, because" in err
    assert "cost       24 bytes of weights instead of 12" in err  # two weights and a bias
    assert f"{result['rounded_samples']} of your 40 get another answer" in " ".join(err.split())
    exact = MODEL.predict(VOLTS)
    error = np.abs(load_model(tmp_path / "c" / "gap.npz").scores(VOLTS)[:, 0] - exact).max() / np.abs(exact).max()
    assert result["largest_error"] == pytest.approx(error, rel=1e-3)
    written = {path.name.removeprefix("gap") for path in (tmp_path / "c").iterdir()}
    assert written == {".c", ".h", ".npz", "_self_test.c", "_self_test.h"}
    assert load_model(tmp_path / "c" / "gap.npz").precision == "paired"


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("model.joblib --name my-model", 2, "is not a C identifier"),
        ("unfitted.joblib --name m", 2, "unfitted.joblib: LinearRegression is not fitted"),
        ("damaged.joblib --name m", 2, "damaged.joblib: is damaged"),
        ("c/m.npz --name m --portable", 2, "would overwrite c/m.npz"),
        ("absent.joblib --name m", 2, "there is no such file"),
        ("model.joblib --name m --flash-bytes 4", 1, "the budget is 4"),
        ("model.joblib --name m --samples x.csv --precision single", 1, "input:    [3.7"),
    ],
)
def test_a_failure_has_its_exit_status_and_writes_nothing(export, tmp_path, arguments, status, message):
    found, out, err = export(f"{arguments} --json")
    assert found == status
    assert message in err
    assert not json.loads(out).get("verified")
    assert not (tmp_path / "c").exists()


def test_the_help_warns_that_joblib_runs_code(export):
    assert "joblib file runs code" in " ".join(export("--help")[1].split())
