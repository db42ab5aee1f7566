"""Small fitted estimators, and their exports."""

import warnings

import numpy as np

from codegen.exporter import export_model
from codegen.exporter.convert import to_portable
from codegen.exporter.executor import load_on_host
from codegen.exporter.sources import model_sources


def fit(estimator, x, y):
    with warnings.catch_warnings(action="ignore"):  # no test needs a model that has converged
        return estimator.fit(x, y)


def blobs(rows=90, features=3, classes=3):
    rng = np.random.default_rng(0)
    y = np.arange(rows) % classes
    return rng.normal(size=(rows, features)) + rng.normal(size=(classes, features))[y], y


def recorded(rows=1500, missing=0.0):
    """Volts, amperes, degrees and milliampere-hours to three decimals, and a noisy function of them."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=(rows, 4))
    x = np.round(z * [0.02, 0.1, 0.05, 0.1] + [3.7, 0, 25, 2900], 3)
    x[:, :2][rng.random((rows, 2)) < missing] = np.nan
    return x, np.sin(z[:, 0]) + z[:, 1] * z[:, 2] / 2 + z[:, 3] / 2 + rng.normal(0, 0.3, rows)


def assert_same_answers(model, x, found):
    """As the library's own predict and predict_proba, with no allowance for close scores."""
    with warnings.catch_warnings(action="ignore"):
        expected = model.predict_proba(x) if hasattr(model, "classes_") else model.predict(x).reshape(len(x), -1)
        assert np.all(np.abs(found.scores - expected) <= 1e-5 * np.abs(expected).max(axis=0))
        if hasattr(model, "classes_"):
            assert np.array_equal(model.classes_[found.classes[:, 0]], model.predict(x))


def exported(estimator, **options):
    """The verified C as a function of rows."""
    export = export_model(estimator, "m", **options)
    return load_on_host(export.sources, "m", export.model)


def compiled(estimator, backend="compact", precision="single"):
    """The C as a function of rows, without the exporter's own verification."""
    model = to_portable(estimator, precision)
    return load_on_host(model_sources(model, "m", backend), "m", model)
