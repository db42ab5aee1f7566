"""Each test builds the state that an older scikit-learn saved, and expects what that version predicted."""

import pickle
import sys

import joblib
import numpy as np
import pytest
import sklearn.base
from scipy.special import expit, softmax
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import GradientBoostingClassifier, RandomForestClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler
from sklearn.tree import DecisionTreeClassifier

from codegen.exporter import export_model
from codegen.exporter.model_files import load_estimator
from plant.files.errors import InputError
from tests.codegen.exporter.fitted import blobs

X, Y = blobs()


@pytest.mark.parametrize("y", [Y, np.c_[Y > 0, Y]])
@pytest.mark.parametrize("estimator", [DecisionTreeClassifier(max_depth=3), RandomForestClassifier(5, max_depth=3)])
def test_leaves_that_hold_counts_give_probabilities(estimator, y):
    expected = estimator.set_params(random_state=0).fit(X, y).predict_proba(X)
    trees = [member.tree_ for member in getattr(estimator, "estimators_", [estimator])]
    for tree in trees:
        tree.value[:] *= tree.weighted_n_node_samples[:, None, None]
    found = export_model(estimator, "m", samples=X).model.scores(X)
    np.testing.assert_allclose(found, np.hstack(expected) if y.ndim == 2 else expected, atol=1e-6)
    assert trees[0].value[0, 0].sum() == pytest.approx(len(X))  # the caller's model is left as it was


def test_a_binary_multinomial_regression_takes_the_softmax_of_both_signs():
    logistic = LogisticRegression().fit(X, Y > 0)
    logistic.multi_class = "multinomial"
    decision = X @ logistic.coef_[0] + logistic.intercept_
    found = export_model(logistic, "m", samples=X).model.scores(X)
    np.testing.assert_allclose(found, softmax(np.c_[-decision, decision], axis=1), atol=1e-5)


@pytest.mark.parametrize(
    ("multi_class", "solver", "fits", "one_vs_rest"),
    [
        ("ovr", "lbfgs", 3, True),
        ("deprecated", "liblinear", 1, True),
        ("auto", "newton-cholesky", 3, True),  # 1.3
        ("deprecated", "newton-cholesky", 3, True),  # 1.5
        ("deprecated", "newton-cholesky", 1, False),  # 1.7
    ],
)
def test_a_regression_fitted_class_by_class_keeps_its_probabilities(multi_class, solver, fits, one_vs_rest):
    logistic = LogisticRegression().fit(X, Y)
    vars(logistic).update(multi_class=multi_class, solver=solver, n_iter_=np.full(fits, 5))
    odds = (expit if one_vs_rest else np.exp)(X @ logistic.coef_.T + logistic.intercept_)
    found = export_model(logistic, "m", samples=X).model.scores(X)
    np.testing.assert_allclose(found, odds / odds.sum(axis=1, keepdims=True), atol=1e-5)


def test_a_ridge_classifier_that_did_not_store_its_classes_is_exported():
    ridge = RidgeClassifier().fit(X, Y + 5)
    expected = ridge.predict(X)
    vars(ridge).pop("classes_", None)
    model = export_model(ridge, "m").model
    assert np.take(model.classes[0], model.predict(X)).tolist() == expected.tolist()


def test_a_model_that_the_installed_version_cannot_run_is_refused():
    knn = KNeighborsClassifier().fit(X, Y)
    del knn.outputs_2d_
    with pytest.raises(InputError, match=r"cannot be verified.*another version"):
        export_model(knn, "m")


class Removed:
    """Stands for an inner class that later versions no longer have."""


@pytest.mark.parametrize("compress", [0, 3, "gzip", "bz2", "xz"])
@pytest.mark.parametrize(("saved", "advice"), [("1.6.99", "Install scikit-learn==1.6.99"), ("1.3.2", "fit the model")])
def test_a_file_that_no_longer_loads_names_its_version(tmp_path, monkeypatch, compress, saved, advice):
    ridge = RidgeClassifier().fit(X, Y)
    ridge.loss_ = Removed()
    with monkeypatch.context() as patch:
        patch.setattr(sklearn.base, "__version__", saved)
        joblib.dump(ridge, tmp_path / "m", compress=compress)
    monkeypatch.delitem(globals(), "Removed")
    with pytest.raises(InputError, match=f"was saved by scikit-learn {saved}, .*{advice}"):
        load_estimator(tmp_path / "m")


@pytest.mark.parametrize(("saved", "warned"), [("1.3.2", False), ("1.0.2", True), ("9.0.0", True)])
def test_a_version_that_was_never_compared_gets_a_warning(tmp_path, monkeypatch, saved, warned):
    with monkeypatch.context() as patch:
        patch.setattr(sklearn.base, "__version__", saved)
        joblib.dump(RidgeClassifier().fit(X, Y), tmp_path / "m")
    (note,) = load_estimator(tmp_path / "m").notes
    assert ("may predict differently" in note) == warned


def test_boosted_trees_load_though_their_compiled_loss_has_moved(tmp_path):
    model = GradientBoostingClassifier(n_estimators=3).fit(X, Y > 0)
    content = pickle.dumps(model, protocol=2)
    older = content.replace(b"csklearn._loss._loss\n", b"c_loss\n")
    assert older != content
    (tmp_path / "model").write_bytes(older)
    np.testing.assert_allclose(load_estimator(tmp_path / "model").model.scores(X), model.predict_proba(X), atol=1e-6)
    assert "_loss" not in sys.modules


def test_transformers_get_the_settings_that_came_later():
    holed = np.where(np.eye(*X.shape), np.nan, X)
    inner = make_pipeline(SimpleImputer(), MaxAbsScaler())
    model = make_pipeline(ColumnTransformer([("all", inner, [2, 0, 1])]), LogisticRegression()).fit(holed, Y)
    expected, (imputer, scaler) = model.predict_proba(holed), model[0].named_transformers_["all"]
    del imputer._fill_dtype, scaler.clip
    np.testing.assert_allclose(export_model(model, "m", samples=holed).model.scores(holed), expected, atol=1e-6)
