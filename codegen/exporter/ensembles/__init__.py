"""Reads the trees of scikit-learn, XGBoost and LightGBM into one form."""

from collections.abc import Callable
from typing import Any

from codegen.exporter.ensembles import from_lightgbm, from_sklearn, from_xgboost
from codegen.exporter.ensembles.ensemble import BoosterModel, Ensemble, Tree

__all__ = ["Ensemble", "Tree", "as_estimator", "has_trees", "library_of", "read_ensemble"]

# By name, since both packages are optional. A subclass has another package or name, and might predict differently.
READERS: dict[tuple[str, str], Callable[[Any], Ensemble]] = {
    **{("xgboost", name): from_xgboost.read_estimator for name in from_xgboost.ESTIMATORS},
    **{("lightgbm", name): from_lightgbm.read_estimator for name in from_lightgbm.ESTIMATORS},
}
BOOSTERS = {("xgboost", "Booster"): from_xgboost.as_estimator, ("lightgbm", "Booster"): from_lightgbm.as_estimator}


def has_trees(final: Any) -> bool:
    return isinstance(final, BoosterModel) or type(final) in from_sklearn.READERS or _kind(final) in READERS


def read_ensemble(final: Any) -> Ensemble:
    if isinstance(final, BoosterModel):
        return final.ensemble
    return (from_sklearn.READERS.get(type(final)) or READERS[_kind(final)])(final)


def as_estimator(model: Any) -> Any:
    """A Booster with the methods of an estimator. Anything else is returned as it is."""
    return BOOSTERS[_kind(model)](model) if _kind(model) in BOOSTERS else model


def library_of(final: Any) -> str:
    if isinstance(final, BoosterModel):
        return final.library
    return {"xgboost": "XGBoost", "lightgbm": "LightGBM"}.get(_kind(final)[0], "scikit-learn")


def _kind(model: Any) -> tuple[str, str]:
    return type(model).__module__.partition(".")[0], type(model).__name__
