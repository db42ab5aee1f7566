"""Boosted trees against the predictions of XGBoost, LightGBM and scikit-learn themselves."""

import json
import sys

import lightgbm
import numpy as np
import pandas as pd
import pytest
import xgboost
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn import ensemble
from sklearn.calibration import CalibratedClassifierCV
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import RobustScaler
from xgboost import XGBClassifier, XGBRegressor

from codegen.exporter import export_model
from codegen.exporter.convert import to_portable
from codegen.exporter.model_files import load_estimator
from codegen.exporter.samples import checked_samples, read_samples
from plant.files.errors import InputError
from tests.codegen.exporter.fitted import assert_same_answers, compiled, exported, fit, recorded

X, Y = recorded()
HOLED = recorded(missing=0.1)[0]
TWO, THREE = (Y > 0) * 1, np.digitize(Y, [-0.5, 0.5])
TRAINING = slice(400)
XGB = {"n_estimators": 5, "max_depth": 3, "n_jobs": 1}
LGB = {"n_estimators": 5, "num_leaves": 8, "verbose": -1, "n_jobs": 1}
CLASSIFIERS = {
    "XGBoost": lambda: XGBClassifier(**XGB),
    "LightGBM": lambda: LGBMClassifier(**LGB),
    "histogram": lambda: ensemble.HistGradientBoostingClassifier(max_iter=5, max_leaf_nodes=8),
    "gradient": lambda: ensemble.GradientBoostingClassifier(n_estimators=5, random_state=0),
}


def own_thresholds(model):
    """Each split's feature and threshold, from the library's own listing."""
    if isinstance(model, XGBClassifier):
        splits = model.get_booster().trees_to_dataframe().dropna(subset="Split")
        return zip(splits.Feature.str[1:].astype(int), splits.Split, strict=True)
    if isinstance(model, LGBMClassifier):
        splits = model.booster_.trees_to_dataframe().dropna(subset="threshold")
        return zip(splits.split_feature.str[7:].astype(int), splits.threshold, strict=True)
    if hasattr(model, "_predictors"):
        nodes = np.concatenate([tree.nodes for stage in model._predictors for tree in stage])
        return nodes[nodes["is_leaf"] == 0][["feature_idx", "num_threshold"]].tolist()
    trees = [member.tree_ for member in model.estimators_.flat]
    return [split for tree in trees for split in zip(tree.feature, tree.threshold, strict=True) if split[0] >= 0]


@pytest.mark.parametrize("backend", ["compact", pytest.param("m2cgen", marks=pytest.mark.long)])
@pytest.mark.parametrize("library", CLASSIFIERS)
def test_no_class_is_wrong_at_thresholds_or_their_neighbours(library, backend):
    x = (X if library == "gradient" else HOLED) + np.random.default_rng(0).normal(0, 1e-3, X.shape)
    model = fit(CLASSIFIERS[library](), x[TRAINING], THREE[TRAINING])
    rows = []
    for feature, threshold in own_thresholds(model):
        on = np.float32(min(threshold, 1e30))
        for value in (np.nextafter(on, -np.inf), on, np.nextafter(on, np.inf)):
            rows.append(x[:20].astype(np.float32))
            rows[-1][:, feature] = value
    assert_same_answers(model, np.vstack(rows).astype(float), compiled(model, backend)(np.vstack(rows)))


@pytest.mark.parametrize("scaled", [False, pytest.param(True, marks=pytest.mark.long)])
@pytest.mark.parametrize("library", CLASSIFIERS)
def test_no_class_is_wrong_on_data_recorded_to_three_decimals(library, scaled):
    x = X if library == "gradient" else HOLED
    model = fit(make_pipeline(*[RobustScaler()] * scaled, CLASSIFIERS[library]()), x[TRAINING], TWO[TRAINING])
    assert_same_answers(model, x, exported(model)(x))


def test_lightgbm_reads_nan_as_zero_if_it_saw_none_and_gradient_boosting_takes_none():
    model = fit(LGBMClassifier(**LGB), X, THREE)
    assert_same_answers(model, HOLED, compiled(model)(HOLED))
    found = compiled(fit(CLASSIFIERS["gradient"](), X[TRAINING], TWO[TRAINING]))(HOLED)
    assert np.array_equal(found.classes[:, 0] == -1, np.isnan(HOLED).any(axis=1))


@pytest.mark.parametrize("library", CLASSIFIERS)
def test_a_tie_between_two_classes_goes_the_way_of_the_library(library):
    x = np.zeros((40, 1))
    model = fit(CLASSIFIERS[library](), x, np.arange(40) % 2)
    assert to_portable(model).predict(x[0]) == model.predict(x[:1])[0]


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (XGBClassifier(objective="multi:softmax", **XGB), THREE),
        (xgboost.XGBRFClassifier(**XGB), THREE),
        (XGBRegressor(booster="dart", rate_drop=0.3, **XGB), np.c_[Y, 1000 * Y**2]),
        (XGBRegressor(objective="count:poisson", **XGB), np.exp(Y)),
        (XGBRegressor(objective="reg:logistic", tree_method="exact", gamma=2, **XGB), TWO),
        (LGBMClassifier(objective="multiclassova", sigmoid=0.7, **LGB), THREE),
        (LGBMClassifier(boosting_type="rf", subsample=0.7, subsample_freq=1, **LGB), TWO),
        (LGBMRegressor(objective="tweedie", boosting_type="dart", **LGB), np.exp(Y)),
        (ensemble.GradientBoostingClassifier(loss="exponential", n_estimators=5), TWO),
        (ensemble.GradientBoostingRegressor(loss="huber", init="zero", n_estimators=5), Y),
        (ensemble.HistGradientBoostingRegressor(loss="gamma", max_iter=5), np.exp(Y)),
    ],
)
def test_other_objectives_and_boosters(model, y):
    assert_same_answers(fit(model, X[TRAINING], y[TRAINING]), X, exported(model)(X))


@pytest.mark.parametrize(
    ("model", "y", "problem"),
    [
        (XGBClassifier(objective="binary:hinge", **XGB), TWO, "the objective binary:hinge"),
        (XGBClassifier(**XGB), np.c_[TWO, TWO], "2 outputs as a classifier"),
        (XGBRegressor(booster="gblinear", n_estimators=2), Y, "the booster gblinear"),
        (XGBRegressor(multi_strategy="multi_output_tree", **XGB), np.c_[Y, Y], "multi_output_tree"),
        (XGBRegressor(feature_types=list("qqqc"), enable_categorical=True, **XGB), THREE, "categorical splits"),
        (XGBRegressor(missing=0, **XGB), Y, "missing=0"),
        (LGBMRegressor(objective="cross_entropy_lambda", **LGB), TWO, "the objective cross_entropy_lambda"),
        (LGBMClassifier(objective=lambda y, raw: (raw - y, np.ones(len(y))), **LGB), TWO, "the objective custom"),
        (LGBMRegressor(reg_sqrt=True, **LGB), Y, "reg_sqrt"),
        (LGBMRegressor(linear_tree=True, **LGB), Y, "linear_tree"),
        (LGBMRegressor(zero_as_missing=True, **LGB), Y, "zero_as_missing"),
        (LGBMRegressor(categorical_column=[3], **LGB), THREE, "categorical splits"),
        (ensemble.HistGradientBoostingRegressor(categorical_features=[3], max_iter=2), Y, "categorical features"),
        (ensemble.GradientBoostingRegressor(init=Ridge(), n_estimators=2), Y, "init=Ridge"),
    ],
)
def test_what_the_c_cannot_follow_is_refused_by_name(model, y, problem):
    fit(model, np.c_[X[:, :3], THREE][TRAINING], y[TRAINING])
    with pytest.raises(InputError, match=f"{problem} cannot be exported|{problem} for 2 classes cannot"):
        export_model(model, "m")


@pytest.mark.long
def test_the_rounding_of_a_long_sum_in_xgboost_is_counted_and_does_not_fail_the_export():
    x, y = recorded(1000, 0.05)
    model = XGBRegressor(n_estimators=1000, max_depth=2, learning_rate=0.05, objective="count:poisson", n_jobs=1)
    export = export_model(fit(model, x, 1000 * np.exp(y / 2)), "m", samples=x)
    assert export.verification.ties > 0
    np.testing.assert_allclose(export.model.scores(x)[:, 0], model.predict(x), rtol=5e-5)


def test_samples_are_found_by_the_names_that_lightgbm_was_given(tmp_path):
    frame = pd.DataFrame(X[:50], columns=["cell v", "pack i", "cell t", "last q"])
    model = to_portable(fit(LGBMRegressor(**LGB), frame, Y[:50]))
    frame.iloc[:, ::-1].to_csv(tmp_path / "x.csv", index=False)
    assert np.array_equal(checked_samples(frame.iloc[:, ::-1], model), X[:50])
    assert np.array_equal(read_samples(tmp_path / "x.csv", model), X[:50])


def test_a_calibration_of_another_lightgbm_is_refused():
    calibrated = fit(CalibratedClassifierCV(LGBMClassifier(**LGB), cv=2), X[TRAINING], TWO[TRAINING])
    del calibrated.calibrated_classifiers_[0].estimator._fitted_with_feature_names  # as up to 4.6
    with pytest.raises(InputError, match="another version of LightGBM"):
        export_model(calibrated, "m")


@pytest.mark.long
@pytest.mark.parametrize("ending", ["json", "ubj"])
def test_the_file_of_an_xgboost_estimator_stops_at_the_best_round_but_that_of_its_booster_does_not(tmp_path, ending):
    model = XGBClassifier(n_estimators=30, learning_rate=1, early_stopping_rounds=3, n_jobs=1)
    model.fit(HOLED[:200], THREE[:200], eval_set=[(HOLED[200:400], THREE[200:400])], verbose=False)
    model.save_model(tmp_path / f"estimator.{ending}")
    model.get_booster().save_model(tmp_path / f"booster.{ending}")
    at_best, at_end = model.predict_proba(HOLED), model.get_booster().predict(xgboost.DMatrix(HOLED))
    assert np.abs(at_best - at_end).max() > 0.1
    for name, expected in (("estimator", at_best), ("booster", at_end)):
        found = load_estimator(tmp_path / f"{name}.{ending}").model.scores(HOLED)
        np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_lightgbm_file_is_exported_with_its_feature_names(tmp_path, line_end):
    data = lightgbm.Dataset(HOLED, TWO, feature_name=list("vitq"))
    booster = lightgbm.train({"objective": "binary", "verbose": -1, "num_threads": 1, "num_leaves": 6}, data, 3)
    (tmp_path / "model.txt").write_text(booster.model_to_string(), newline=line_end)
    export = export_model(load_estimator(tmp_path / "model.txt").estimator, "m")
    assert (export.model.feature_names, export.verification.library) == (list("vitq"), "LightGBM")
    np.testing.assert_allclose(export.model.scores(HOLED)[:, 1], booster.predict(HOLED), atol=1e-6)


@pytest.mark.long
def test_a_file_that_cannot_be_read_is_refused_with_the_remedy(tmp_path, monkeypatch):
    path, lgb = tmp_path / "model", fit(LGBMRegressor(**LGB), X, Y).booster_
    xgb = fit(XGBRegressor(**XGB), X, Y).get_booster().save_raw("json").decode()
    for content, problem in {
        lgb.model_to_string()[:1500]: "is damaged, or LightGBM",
        lgb.model_to_string().replace("left_child=", "left_child=9"): "damaged",
        json.dumps(lgb.dump_model()): "LightGBM's dump_model",
        xgb[:1500]: "is damaged, or XGBoost",
        xgb.replace('"left_children":[1', '"left_children":[99999'): "damaged",
        xgb.replace('"left_children":[1,3', '"left_children":[1,-5'): "damaged",
        "booster[0]:\n0:[f0<1] yes=1,no=2": "XGBoost's dump_model",
    }.items():
        path.write_text(content)
        with pytest.raises(InputError, match=f"model: .*{problem}"):
            load_estimator(path)
    monkeypatch.setitem(sys.modules, "xgboost", None)
    for content in (xgb.encode(), b"\x80\x02cxgboost\nXGBClassifier\n."):
        path.write_bytes(content)
        with pytest.raises(InputError, match="pip install xgboost"):
            load_estimator(path)
