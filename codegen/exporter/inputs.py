"""Test inputs for an export: near its training data, far outside it, and at decision boundaries."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bms_core import inference
from bms_core.inference import Branches, Dense, GaussianClasses, Layer, Model, Neighbours, Scale, SupportVectors, Trees
from bms_core.inference.arithmetic import FLOAT_MAX, Array
from bms_core.inference.branches import widths
from codegen.exporter.executor import Executor

FAR = 3  # times the spread of the data
SIZES_WHEN_UNKNOWN = (1.0, 0.01, 30.0, 1000.0)
BISECTIONS = 12
MISSING_FRACTION = 0.25
INVERTIBLE = (Scale, Dense, inference.Clip, inference.Select, inference.Impute, inference.Products, inference.Bins)


class Region(NamedTuple):
    """Where each feature lies."""

    centre: Array
    spread: Array

    def draw(self, rng: np.random.Generator, rows: int, times: float = 1) -> Array:
        return self.centre + times * self.spread * rng.normal(size=(rows, len(self.centre)))


def known_regions(model: Model, first_step: Any, samples: Array | None) -> list[Region]:
    """From the user's samples, and from the training statistics in the model. A bare MLP has none."""
    regions = [] if samples is None else [_region_of(samples)]
    if (points := stored_points(model)) is not None:
        regions.append(_region_of(points))
    if region := _region_of_step(first_step):
        regions.append(region)
    elif first_step is None and isinstance(scale := model.layers[0], Scale):
        regions.append(Region(scale.offset, 1 / np.maximum(np.abs(scale.factor), 1e-30)))
    return regions


def _region_of_step(step: Any) -> Region | None:
    if hasattr(step, "data_range_"):  # MinMaxScaler
        return Region(step.data_min_ + step.data_range_ / 2, step.data_range_ / 3)
    if hasattr(step, "components_") and hasattr(step, "mean_"):  # PCA
        return Region(step.mean_, np.sqrt(step.explained_variance_ @ step.components_**2))
    if getattr(step, "with_std", False):  # StandardScaler
        return Region(step.mean_, np.sqrt(step.var_))
    if getattr(step, "with_centering", False) and step.with_scaling:  # RobustScaler
        return Region(step.center_, step.scale_)
    if hasattr(step, "max_abs_"):  # MaxAbsScaler
        return Region(step.max_abs_ / 2, step.max_abs_ / 2)
    return None


def generated(model: Model, regions: Sequence[Region], execute: Executor, rows: int) -> Iterator[tuple[str, Array]]:
    """About `rows` inputs in named sets. The first set is the most typical."""
    rng = np.random.default_rng(0)
    regions = regions or [Region(np.zeros(model.inputs), np.full(model.inputs, size)) for size in SIZES_WHEN_UNKNOWN]
    rows_per_set = rows // (3 * len(regions))
    for region in regions:
        typical, far = region.draw(rng, rows_per_set), region.draw(rng, rows_per_set, FAR)
        yield "random", typical
        yield "random", far
        if model.takes_nan:
            missing = model.nan_mask & (rng.random(typical.shape) < MISSING_FRACTION)
            yield "missing values", np.where(missing, np.nan, typical)[: rows_per_set // 2]
        if model.classes:
            pairs = rows_per_set // BISECTIONS + 1
            yield "class boundaries", _towards_boundaries(np.vstack([typical[: 2 * pairs], far[:pairs]]), execute)
    if (points := stored_points(model)) is not None:
        chosen = rng.permutation(points)[:rows_per_set]
        yield "stored points", np.vstack([chosen, chosen + regions[0].spread * rng.normal(0, 0.1, chosen.shape)])


def extremes(model: Model) -> Array:
    """Zeros, the float32 extremes and non-finite values. They are checked only against the Python inference."""
    values = np.array([0.0, -0.0, 1e-45, 1e-20, -1e20, FLOAT_MAX, -FLOAT_MAX, np.inf, -np.inf, np.nan], np.float32)
    in_last_place = np.ones((len(values), model.inputs), np.float32)
    in_last_place[:, -1] = values
    return np.vstack([np.repeat(values[:, None], model.inputs, axis=1), in_last_place])


def behind_transformers(layers: Sequence[Layer], before: Sequence[Layer] = ()) -> Iterator[tuple[list[Layer], Layer]]:
    """In each branch, the transformers that `pulled_back` can undo, and the first layer after them."""
    for place, layer in enumerate(layers):
        if not _is_invertible(layer):
            if not isinstance(layer, Branches):
                yield [*before, *layers[:place]], layer
            for branch in layer.branches if isinstance(layer, Branches) else ():
                yield from behind_transformers(branch, [*before, *layers[:place]])
            return


def _is_invertible(layer: Layer) -> bool:
    if isinstance(layer, Branches):
        return all(_is_invertible(inner) for branch in layer.branches for inner in branch)
    return isinstance(layer, INVERTIBLE)


def stored_points(model: Model) -> Array | None:
    """Inputs like the training data, where the model keeps any."""
    found = []
    for before, layer in behind_transformers(model.layers):
        if isinstance(layer, Neighbours):
            points = layer.points
        elif isinstance(layer, SupportVectors):
            points = layer.vectors
        elif isinstance(layer, GaussianClasses):
            deviation = np.sqrt(0.5 / np.maximum(layer.weights, 1 / FLOAT_MAX))
            points = np.vstack([layer.means - deviation, layer.means + deviation])
        elif isinstance(layer, Trees):
            points = among_thresholds(layer, widths(before, model.inputs)[-1])
        else:
            continue
        found.append(pulled_back(before, model.inputs, points))
    return np.vstack(found) if found else None


def pulled_back(layers: Sequence[Layer], inputs: int, points: Array) -> Array:
    """Inputs that the transformers turn into `points`, as nearly as is easily found. One that they drop is 0."""
    for layer, width in reversed(list(zip(layers, widths(layers, inputs), strict=False))):
        given = np.zeros((len(points), width))
        if isinstance(layer, Scale):
            given = points / np.where(layer.factor == 0, 1, layer.factor) + layer.offset
        elif isinstance(layer, Dense):
            given = (points - layer.bias) @ np.linalg.pinv(layer.weights)
        elif isinstance(layer, inference.Select):
            given[:, layer.columns] = points
        elif isinstance(layer, inference.Products):
            linear = np.count_nonzero(layer.factors, axis=1) == 1
            given[:, layer.factors[linear].max(axis=1) - 1] = points[:, linear]
        elif isinstance(layer, inference.Bins):
            for column, knots in enumerate(np.split(layer.knots, layer.starts[1:-1])):
                given[:, column] = np.interp(points[:, column], np.arange(len(knots)), knots)
        elif isinstance(layer, Branches):
            ends = np.cumsum([widths(branch, width)[-1] for branch in layer.branches])
            for branch, own in zip(layer.branches, np.split(points, ends[:-1], axis=1), strict=True):
                given = np.where(given == 0, pulled_back(branch, width, own), given)
        else:
            given = points[:, :width]
        points = given
    return points


def among_thresholds(forest: Trees, features: int, rows: int = 256) -> Array:
    """Inputs whose every feature is one of the thresholds that it is compared with."""
    rng, points = np.random.default_rng(0), np.zeros((rows, features))
    usable = (forest.right != 0) & (np.abs(forest.threshold) < FLOAT_MAX)
    for feature in np.unique(forest.feature[usable]):
        points[:, feature] = rng.choice(forest.threshold[usable & (forest.feature == feature)], rows)
    return points


def _region_of(points: Array) -> Region:
    present = np.ma.masked_invalid(np.asarray(points, np.float64))
    return Region(present.mean(axis=0).filled(0), present.std(axis=0).filled(0))


def _towards_boundaries(x: Array, execute: Executor) -> Array:
    """Bisects between inputs of different classes, and keeps every point. Probability errors are largest there."""
    own, other = x, np.roll(x, 1, axis=0)
    wanted = execute(own).classes
    differ = (execute(other).classes != wanted).any(axis=1)
    own, other, wanted, stops = own[differ], other[differ], wanted[differ], []
    for _ in range(BISECTIONS if differ.any() else 0):
        stops.append(middle := (own + other) / 2)
        same = (execute(middle).classes == wanted).all(axis=1, keepdims=True)
        own, other = np.where(same, middle, own), np.where(same, other, middle)
    return np.vstack([x[:0], *stops])
