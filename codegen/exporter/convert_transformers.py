"""scikit-learn's transformers as layers."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from sklearn import decomposition, preprocessing
from sklearn.compose import ColumnTransformer
from sklearn.impute import SimpleImputer

from bms_core.inference import Branches, Clip, Dense, Impute, Layer, Products, Scale, Select
from bms_core.inference.arithmetic import Array
from codegen.exporter.steps import parts, unsupported, without_names


def transformer_layers(steps: Sequence[Any]) -> list[Layer]:
    layers = [layer for step in steps for layer in TRANSFORMERS[type(step)](step)]
    for place in range(len(layers) - 1):
        impute, scale = layers[place : place + 2]
        if isinstance(impute, Impute) and not impute.indicate and isinstance(scale, Scale):
            # Centring leaves only a rounding error of an imputed mean, and trees split on it. So doubles compute it.
            layers[place : place + 2] = scale, Impute((impute.fill - scale.offset) * scale.factor)
    return layers


def check_settings(step: Any) -> None:
    """Refuses what neither a layer nor a threshold can do."""
    if type(step) is preprocessing.FunctionTransformer and step.func is not None:
        raise unsupported(step, "func", "it outside the pipeline, and in your firmware before the model")
    if type(step) is SimpleImputer and str(step.missing_values).lower() not in ("nan", "<na>"):
        raise unsupported(step, "missing_values", "NaN for missing values")
    if type(step) is ColumnTransformer and step.transformer_weights:
        raise unsupported(step, "transformer_weights", "no weights")


def imputation(imputer: Any) -> tuple[Array, list[int]]:
    """What replaces NaN in each input, and the outputs' places among the filled inputs followed by their flags."""
    count, fill = imputer.n_features_in_, np.zeros(imputer.n_features_in_)
    kept = np.flatnonzero(~np.isnan(_exact(imputer.statistics_)) | imputer.keep_empty_features)
    with warnings.catch_warnings(action="ignore"):
        fill[kept] = without_names(imputer).transform(np.full((1, count), np.nan))[0, : len(kept)]
    flags = count + imputer.indicator_.features_ if imputer.add_indicator else []
    return fill, [*kept, *flags]


def _exact(values: Any) -> Array:
    return np.asarray(values, np.float64)


def _centring(scaler: Any, centre: Array | None) -> Scale:
    ones = np.ones(scaler.n_features_in_)
    return Scale(0 * ones if centre is None else centre, ones if scaler.scale_ is None else 1 / _exact(scaler.scale_))


def _min_max_scaler(scaler: Any) -> list[Layer]:
    scale = Scale(-_exact(scaler.min_) / _exact(scaler.scale_), scaler.scale_)
    return [scale, Clip(*map(float, scaler.feature_range))] if scaler.clip else [scale]


def _max_abs_scaler(scaler: Any) -> list[Layer]:
    return [_centring(scaler, None), *[Clip(-1.0, 1.0)] * getattr(scaler, "clip", False)]


def _pca(pca: Any) -> list[Layer]:
    spread = np.sqrt(pca.explained_variance_)
    weights = _exact(pca.components_).T / (np.maximum(spread, np.finfo(spread.dtype).eps) if pca.whiten else 1)
    # Centring first keeps the sums small. The bias is zero unless the PCA was fitted in float32.
    bias = without_names(pca).transform(_exact(pca.mean_)[None])[0]
    return [Scale(pca.mean_, np.ones(len(weights))), Dense(weights, bias)]


def _imputer(imputer: Any) -> list[Layer]:
    fill, kept = imputation(imputer)
    impute = Impute(fill, bool(imputer.add_indicator))
    return [impute] if kept == list(range(impute.outputs(len(fill)))) else [impute, Select(np.array(kept))]


def _polynomial(polynomial: Any) -> list[Layer]:
    powers = polynomial.powers_
    factors = np.zeros((len(powers), max(powers.sum(axis=1).max(), 1)), int)
    for row, own in zip(factors, powers, strict=True):
        row[: own.sum()] = np.repeat(np.arange(len(own)) + 1, own)
    return [Products(factors)]


def _column_transformer(transformer: Any) -> list[Layer]:
    return [Branches([[Select(np.array(columns)), *transformer_layers(own)] for columns, own in parts(transformer)])]


SCALERS: dict[type, Callable[[Any], list[Layer]]] = {
    preprocessing.StandardScaler: lambda scaler: [_centring(scaler, scaler.mean_ if scaler.with_mean else None)],
    preprocessing.RobustScaler: lambda scaler: [_centring(scaler, scaler.center_)],
    preprocessing.MinMaxScaler: _min_max_scaler,
    preprocessing.MaxAbsScaler: _max_abs_scaler,
}
TRANSFORMERS: dict[type, Callable[[Any], list[Layer]]] = {
    **SCALERS,
    decomposition.PCA: _pca,
    decomposition.TruncatedSVD: lambda svd: [Dense(svd.components_.T, np.zeros(len(svd.components_)))],
    SimpleImputer: _imputer,
    preprocessing.PolynomialFeatures: _polynomial,
    ColumnTransformer: _column_transformer,
    preprocessing.FunctionTransformer: lambda _: [],  # without a function, it stands for "passthrough"
}
