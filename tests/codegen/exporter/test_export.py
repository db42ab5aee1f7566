import numpy as np
import pytest
from sklearn import ensemble, linear_model, neighbors, neural_network, svm, tree
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import QuantileTransformer, StandardScaler

from codegen.exporter import TooLargeError, export_model, size
from plant.files.errors import InputError
from tests.codegen.exporter.fitted import blobs, fit

X, Y = blobs()
TREE = tree.DecisionTreeClassifier(random_state=0).fit(X, Y)


class OwnTree(tree.DecisionTreeClassifier):
    pass


@pytest.mark.parametrize(
    ("estimator", "x", "y", "outputs"),
    [
        (linear_model.PoissonRegressor(), X, Y, 1),
        (linear_model.SGDClassifier(loss="log_loss", random_state=0), X, Y, 3),
        (neural_network.MLPClassifier([4], max_iter=5, random_state=0), X.astype(np.float32), Y > 0, 2),
        (neural_network.MLPClassifier([4], max_iter=5, random_state=0), X, np.c_[Y > 0, Y > 1].astype(int), 2),
        (svm.NuSVC(decision_function_shape="ovo"), X[:30], np.array(["a", "b", "c"])[Y[:30]], 3),
        (tree.DecisionTreeClassifier(), X, np.zeros(len(X)), 1),
        (GridSearchCV(make_pipeline(make_pipeline(StandardScaler()), "passthrough", svm.LinearSVR()), {}), X, Y, 1),
    ],
)
def test_less_usual_estimators_are_exported(estimator, x, y, outputs):
    export = export_model(fit(estimator, x, y), "m")
    assert export.model.outputs == outputs
    assert export.verification.largest_error <= 1e-5


@pytest.mark.parametrize(
    ("estimator", "options", "problem"),
    [
        (ensemble.AdaBoostClassifier(), {}, "AdaBoostClassifier cannot be exported"),
        (make_pipeline(QuantileTransformer(), TREE), {}, "QuantileTransformer cannot be exported"),
        (OwnTree().fit(X, Y), {}, "OwnTree cannot be exported"),
        (svm.SVC(kernel="poly").fit(X, Y), {}, "kernel='poly' cannot be exported"),
        (neighbors.KNeighborsClassifier(p=3).fit(X, Y), {}, "p=3 cannot be exported"),
        (neighbors.KNeighborsClassifier().fit(X, Y), {"backend": "m2cgen"}, "cannot export nearest neighbours"),
        (ensemble.RandomForestClassifier(), {}, "RandomForestClassifier is not fitted"),
        ({"model": TREE}, {}, "A dict is not a fitted"),
        (TREE, {"name": "2nd"}, "is not a C identifier"),
        (TREE, {"name": "../m"}, "is not a C identifier"),
        (TREE, {"name": "m\n"}, "is not a C identifier"),
        (TREE, {"name": "switch"}, "is a keyword"),
        (TREE, {"name": "math"}, "would hide the C library's math.h"),
        (TREE, {"backend": "m2gen"}, "Did you mean m2cgen"),
        (TREE, {"backend": "m2cgen", "precision": "single"}, "always computes in doubles"),
        (TREE, {"samples": X[:, :2]}, r"shape \(90, 2\), but the model takes rows of 3"),
        (TREE, {"samples": [[0, np.inf, 0]]}, "Sample 1 has inf as input 2"),
    ],
)
def test_what_cannot_be_exported_is_refused_by_name(tmp_path, estimator, options, problem):
    with pytest.raises(InputError, match=problem):
        export_model(estimator, **{"name": "m", "out": tmp_path, **options})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("backend", ["compact", "m2cgen"])
@pytest.mark.parametrize("estimator", [TREE, make_pipeline(StandardScaler(), linear_model.LogisticRegression(C=1e4))])
def test_an_export_is_the_same_when_the_caller_has_numpy_raise_errors(estimator, backend):
    options = {"backend": backend, "samples": np.vstack([X, [1e-300, 0, 0]]), "test_vectors": 8}
    expected = export_model(fit(estimator, X, Y), "m", **options).sources
    with np.errstate(all="raise"):
        assert export_model(estimator, "m", **options).sources == expected
        assert set(np.geterr().values()) == {"raise"}


def test_a_model_far_too_large_is_refused_before_any_compiler_runs(monkeypatch):
    monkeypatch.setenv("CC", "absent-compiler")
    monkeypatch.delattr(size, "build_image")
    splits = TREE.tree_.node_count // 2
    with pytest.raises(TooLargeError, match=f"more than {4 * splits} bytes of flash, and the budget is 20"):
        export_model(TREE, "m", flash_budget_bytes=20)


def test_the_flash_budget_holds_to_the_byte():
    needed = export_model(TREE, "m", flash_budget_bytes=10_000).flash_bytes
    assert export_model(TREE, "m", flash_budget_bytes=needed).flash_bytes == needed
    with pytest.raises(TooLargeError, match=f"needs {needed} bytes of flash, and the budget is {needed - 1}"):
        export_model(TREE, "m", flash_budget_bytes=needed - 1)


def test_an_earlier_export_is_replaced_whole_but_the_users_own_file_is_kept(tmp_path):
    export_model(TREE, "m", tmp_path, test_vectors=4)
    export_model(TREE, "m", tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["m.c", "m.h"]
    (tmp_path / "m.h").write_text("/* mine */")
    with pytest.raises(InputError, match=r"m\.h: was not written by bmsloop"):
        export_model(TREE, "m", tmp_path)
    assert (tmp_path / "m.h").read_text() == "/* mine */"
