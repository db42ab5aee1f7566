"""Pipelines with every transformer, and estimators inside others, against scikit-learn's own predictions."""

import numpy as np
import pandas as pd
import pytest
import skops.io
from sklearn import ensemble, linear_model, neighbors, svm
from sklearn import preprocessing as pre
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline

from bms_core.inference import load_model, save_model
from codegen.exporter import export_model
from codegen.exporter.convert import to_portable
from codegen.exporter.model_files import load_estimator
from plant.files.errors import InputError
from tests.codegen.exporter.fitted import assert_same_answers, compiled, exported, fit, recorded

X, Y = recorded(600)
HOLED = recorded(600, missing=0.1)[0]
TWO, THREE, PAIR = np.where(Y > 0, "yes", "no"), np.digitize(Y, [-0.5, 0.5]), np.c_[Y, 1000 * Y**2]
TRAINING = slice(120)


def forest():
    return ensemble.RandomForestClassifier(3, max_depth=3, random_state=0)


def boosted():
    return ensemble.HistGradientBoostingClassifier(max_iter=3, min_samples_leaf=5)


def scaled(final):
    return make_pipeline(pre.RobustScaler(), final)


def columns(**options):
    filled = make_pipeline(SimpleImputer(add_indicator=True), pre.StandardScaler())
    return ColumnTransformer([("filled", filled, [1, 0]), ("last", pre.RobustScaler(), slice(3, 4))], **options)


def calibrated(estimator, method):
    return CalibratedClassifierCV(estimator, method=method, cv=2)


def target(regressor, forward, inverse):
    return TransformedTargetRegressor(regressor, func=forward, inverse_func=inverse)


QUICK = {
    "columns": (make_pipeline(columns(), pre.PolynomialFeatures(2), linear_model.Ridge()), HOLED, Y),
    "isotonic": (make_pipeline(columns(remainder="passthrough"), calibrated(forest(), "isotonic")), HOLED, THREE),
    "svr": (scaled(MultiOutputRegressor(svm.SVR())), X, PAIR),
}
LONG = {
    "max abs": (make_pipeline(pre.MaxAbsScaler(), svm.NuSVR(kernel="linear")), X - X.mean(axis=0), Y),
    "no support vector": (scaled(svm.SVR(epsilon=100)), X, Y),
    "imputed last": (make_pipeline(pre.MinMaxScaler(), SimpleImputer(), linear_model.LogisticRegression()), HOLED, TWO),
    "imputed for trees": (
        make_pipeline(SimpleImputer(strategy="constant", fill_value=-1), ensemble.GradientBoostingRegressor()),
        HOLED,
        Y,
    ),
    "projected": (make_pipeline(PCA(3), boosted()), X, THREE),
    "sigmoid of trees": (calibrated(scaled(boosted()), "sigmoid"), HOLED, THREE),
    "isotonic of boosting": (calibrated(ensemble.GradientBoostingClassifier(n_estimators=9), "isotonic"), X, TWO),
    "sigmoid of votes": (calibrated(scaled(svm.SVC()), "sigmoid"), X, THREE),
    "isotonic of a decision": (calibrated(scaled(svm.SVC()), "isotonic"), X, TWO),
    "temperature": (calibrated(scaled(svm.LinearSVC()), "temperature"), X, TWO),
    "frozen": (calibrated(FrozenEstimator(forest().fit(X, TWO)), "sigmoid"), X, TWO),
    "logarithm": (target(scaled(linear_model.Ridge()), np.log1p, np.expm1), X, np.exp(Y)),
    "root": (target(ensemble.ExtraTreesRegressor(2, random_state=0), np.sqrt, np.square), X, np.exp(PAIR / 1000)),
    "scaled target": (
        TransformedTargetRegressor(scaled(linear_model.Ridge()), transformer=pre.MinMaxScaler()),
        X,
        PAIR,
    ),
}
CASES = QUICK | LONG


@pytest.mark.parametrize(
    ("case", "backend"),
    [
        *((case, "compact") for case in QUICK),
        *(pytest.param(case, "compact", marks=pytest.mark.long) for case in LONG),
        *(pytest.param(case, "m2cgen", marks=pytest.mark.long) for case in QUICK),
    ],
)
def test_an_export_gives_the_answers_of_scikit_learn(case, backend):
    model, x, y = CASES[case]
    x = np.rint(x * 1024) / 1024  # as from an ADC, so that float32 holds each input
    fit(model, x[TRAINING], y[TRAINING])
    unseen = x[TRAINING.stop :]
    assert_same_answers(model, unseen, exported(model, backend=backend, samples=x[TRAINING])(unseen))


def test_behind_a_polynomial_a_value_that_is_a_threshold_itself_goes_left():
    x = np.rint(HOLED * 2048) / 2048
    steps = [SimpleImputer(), pre.StandardScaler(), pre.PolynomialFeatures(2)]
    model = fit(make_pipeline(*steps, ensemble.HistGradientBoostingRegressor(max_iter=3)), x, Y)
    thresholds = np.concatenate([stage[0].nodes["num_threshold"] for stage in model[-1]._predictors])
    assert np.isin(thresholds[thresholds != 0], model[:-1].transform(x)).any()
    np.testing.assert_allclose(to_portable(model, "paired").scores(x)[:, 0], model.predict(x), atol=1e-6)


def test_a_portable_file_and_a_skops_file_hold_a_composite(tmp_path):
    model = fit(make_pipeline(columns(), calibrated(boosted(), "sigmoid")), HOLED[TRAINING], TWO[TRAINING])
    skops.io.dump(model, tmp_path / "model.skops")
    save_model(load_estimator(tmp_path / "model.skops").model, tmp_path / "model.npz")
    np.testing.assert_allclose(load_model(tmp_path / "model.npz").scores(HOLED), model.predict_proba(HOLED), atol=1e-6)


def test_columns_that_were_chosen_by_name_are_found_and_only_imputed_ones_may_be_missing():
    frame = pd.DataFrame(HOLED, columns=["v", "i", "t", "q"]).fillna({"i": 0})
    chosen = ColumnTransformer([("filled", SimpleImputer(), ["v"]), ("kept", "passthrough", ["q", "i"])])
    model = fit(make_pipeline(chosen, ensemble.GradientBoostingClassifier(n_estimators=4)), frame, THREE)
    export = export_model(model, "m", samples=frame[["q", "t", "i", "v"]])
    assert export.model.predict(frame).tolist() == model.predict(frame).tolist()
    assert compiled(model)(np.where(np.eye(4), np.nan, X[0])).classes[:, 0].clip(max=0).tolist() == [0, -1, 0, -1]
    with pytest.raises(InputError, match="has nan as input 2"):
        export_model(model, "m", samples=HOLED)


@pytest.mark.parametrize("options", [{}, {"max_features": 2, "contamination": 0.1}])
def test_an_isolation_forest_finds_the_same_outliers_even_on_its_limit(options):
    x = X[:201]
    model = ensemble.IsolationForest(n_estimators=8, random_state=0, **options).fit(x)
    decisions, found = model.decision_function(X), compiled(model)(X)
    assert not options or 0 in decisions
    np.testing.assert_allclose(found.scores, np.c_[-decisions, decisions], atol=3e-7)
    assert np.take(to_portable(model).classes[0], found.classes[:, 0]).tolist() == model.predict(X).tolist()


def test_a_forest_inside_a_calibration_is_upgraded_from_counts():
    model = fit(calibrated(scaled(forest()), "sigmoid"), X, THREE)
    expected = model.predict_proba(X)
    for fold in model.calibrated_classifiers_:
        for member in fold.estimator[-1].estimators_:
            member.tree_.value[:] *= member.tree_.weighted_n_node_samples[:, None, None]
    np.testing.assert_allclose(to_portable(model).scores(X), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "y", "problem"),
    [
        (svm.SVR(kernel="poly", max_iter=5), Y, "kernel='poly'"),
        (make_pipeline(pre.FunctionTransformer(np.abs), svm.SVR()), Y, "func=absolute"),
        (make_pipeline(SimpleImputer(missing_values=-1), svm.SVR()), Y, "missing_values=-1"),
        (make_pipeline(columns(transformer_weights={"last": 2}), forest()), TWO, "transformer_weights=.*"),
        (make_pipeline(ColumnTransformer([("hot", pre.OneHotEncoder(), [0])]), forest()), TWO, "OneHotEncoder"),
        (MultiOutputRegressor(ensemble.AdaBoostRegressor(n_estimators=1)), PAIR, "AdaBoostRegressor"),
        (target(svm.SVR(), np.arcsinh, np.sinh), Y, "inverse_func=sinh"),
        (TransformedTargetRegressor(transformer=pre.PowerTransformer()), Y, "a PowerTransformer"),
        (calibrated(neighbors.KNeighborsClassifier(), "temperature"), TWO, "method='temperature'"),
    ],
)
def test_a_part_that_cannot_be_exported_is_refused_by_name(model, y, problem):
    with pytest.raises(InputError, match=f"{problem} cannot be exported"):
        export_model(fit(model, X[:30], y[:30]), "m")
