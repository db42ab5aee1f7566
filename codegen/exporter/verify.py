"""Verifies compiled C against scikit-learn (within a tolerance) and the Python inference (bit for bit)."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from bms_core.inference import Backend, Model, Trees
from bms_core.inference.arithmetic import SINGLE, Array
from bms_core.inference.branches import every_layer, widths
from codegen.exporter import inputs
from codegen.exporter.executor import Answers, Executor
from codegen.exporter.size import operations
from codegen.exporter.threshold_inputs import threshold_inputs

if TYPE_CHECKING:
    from codegen.exporter.reference import Reference

SCORE_TOLERANCE = 1e-5  # of the scores' scale
FOREST_MARGIN, TREE_MARGIN, OTHER_MARGIN = 1e-6, 1e-5, 1e-4  # the class must match if the best score leads by more
SINGLE_RESOLUTION, FINE_RESOLUTION = 1e-6, 1e-11  # distances or decisions closer than this are a tie
MAX_SCORE = 1e37  # near the end of float32, where our exp stops rising
MAX_ROWS, MIN_ROWS = 24_000, 1200
MIN_ROWS_AT_ONCE = 20
C_OPERATIONS, PYTHON_OPERATIONS = 100_000_000, 4_000_000  # a large model is tried on fewer rows


class VerificationError(RuntimeError):
    """The C disagrees with Python. The command line prints the message and exits with 1."""

    def __init__(self, problem: str, x: Array, found: str, expected: str) -> None:
        super().__init__(f"{problem}\n  input:    {_listed(x)}\n  C:        {found}\n  expected: {expected}")
        self.input = x


@dataclass
class Verification:
    """How the compiled C was compared with Python, and how close it came."""

    #: How many inputs of each kind were compared.
    inputs: Counter[str] = field(default_factory=Counter)
    #: The largest difference from scikit-learn's scores, as a fraction of their scale. None for a portable model.
    largest_error: float | None = None
    #: Inputs at which the answers differ because scikit-learn's depends on a tie or on its own rounding.
    ties: int = 0
    #: Samples at which the answers differ only because the C takes float32, or because scikit-learn computed in it.
    rounded_samples: int = 0
    #: How many of those get another class.
    rounded_classes: int = 0
    #: As `largest_error`, but with both sides given the same float32 values. This is what the tolerance bounds.
    arithmetic_error: float | None = None
    #: What the C was compared with, if the model was fitted by scikit-learn, XGBoost or LightGBM.
    library: str = "scikit-learn"
    #: A few inputs of each kind, for a self-test.
    examples: list[Array] = field(default_factory=list, repr=False)


def verify(
    execute: Executor,
    model: Model,
    backend: Backend = "compact",
    reference: "Reference | None" = None,
    samples: Array | None = None,
) -> Verification:
    """Raises VerificationError at the first disagreement."""
    result = Verification(library=reference.library) if reference else Verification()
    check = _ReferenceCheck(reference, backend, result) if reference else None
    for kind, rows in _input_sets(execute, model, reference, samples):
        with np.errstate(over="ignore"):
            x = rows.astype(np.float32)
        usable = ~np.isinf(x).any(axis=1) | (kind == "extremes")
        x = x[usable]
        if not len(x):
            result.inputs.update({kind: 0} if kind == "samples" else {})  # the user must see that none was of use
            continue
        found, compared = execute(x), len(x)
        if check and kind != "extremes":
            compared = check.compare(x, found, rows[usable] if kind == "samples" else None)
        at_once = max(PYTHON_OPERATIONS // operations(model), MIN_ROWS_AT_ONCE)
        parts = math.ceil(len(x) / at_once)
        for first in range(1 if check else parts):  # scikit-learn checked all rows, so a subset is enough
            part = slice(first, None, parts)
            _compare_bits(model, backend, x[part], Answers(found.scores[part], found.classes[part]))
        result.inputs[kind] += compared
        result.examples.append(np.random.default_rng(0).permutation(x)[:256])
    if check:
        check.require_agreement()
    return result


def _input_sets(
    execute: Executor, model: Model, reference: "Reference | None", samples: Array | None
) -> Iterator[tuple[str, Array]]:
    regions = inputs.known_regions(model, reference.first if reference else None, samples)
    if samples is not None:
        yield "samples", _answered(model, samples)
    rows = (C_OPERATIONS if reference else 10 * PYTHON_OPERATIONS) // operations(model)
    yield from inputs.generated(model, regions, execute, min(max(rows, MIN_ROWS), MAX_ROWS))
    for before, trees in inputs.behind_transformers(model.layers):
        if isinstance(trees, Trees):
            typical = inputs.among_thresholds(trees, widths(before, model.inputs)[-1])[0]
            for batch in threshold_inputs(trees, typical, with_nan=model.takes_nan):
                yield "thresholds", _answered(model, inputs.pulled_back(before, model.inputs, batch))
    yield "extremes", inputs.extremes(model)


def _answered(model: Model, x: Array) -> Array:
    return x[~(np.isnan(x) & ~model.nan_mask).any(axis=1)]


def _compare_bits(model: Model, backend: Backend, x: Array, found: Answers) -> None:
    scores, classes = model.evaluate(x, backend)
    differs = (found.scores.view(np.uint32) != scores.view(np.uint32)).any(axis=1)
    for row in np.flatnonzero(differs | (found.classes != classes).any(axis=1))[:1]:
        raise VerificationError(
            "The C does not match bmsloop's own inference bit for bit. Check that the compiler follows IEEE 754.",
            x[row],
            _answer(model, found.scores[row], found.classes[row]),
            _answer(model, scores[row], classes[row]),
        )


class _ReferenceCheck:
    """Compares the C's outputs with scikit-learn's."""

    def __init__(self, reference: "Reference", backend: Backend, result: Verification) -> None:
        self.reference, self.model, self.result = reference, reference.model, result
        self.single = self.model.arithmetic(backend) is SINGLE and not reference.is_folded
        self.min_scale = np.zeros(self.model.outputs)
        self.agreed = 0  # inputs at which the two were compared, and gave the same answer
        self.example: tuple[Array, str, str] | None = None

    def require_agreement(self) -> None:
        if not self.agreed and self.example:
            raise VerificationError(
                "Nothing was verified: at every input, scikit-learn's answer depends on a tie, or is not a number "
                "that float32 holds. Check the model and the data that it was fitted on.",
                *self.example,
            )

    def compare(self, x: Array, found: Answers, given: Array | None) -> int:
        """Returns how many inputs were compared. `given` holds the user's samples, before they were rounded to `x`."""
        expected = self.reference.answers(x)
        ours, theirs = (_answer(self.model, each.scores[0], each.classes[0]) for each in (found, expected))
        self.example = self.example or (x[0], ours, theirs)
        in_range = (np.abs(expected.scores) < MAX_SCORE).all(axis=1)
        scale = self._scale(expected.scores[in_range])
        with np.errstate(all="ignore"):
            error = np.where(in_range, (np.abs(found.scores - expected.scores) / scale).max(axis=1), 0)
            other_class = ((found.classes != expected.classes) & self._clear(expected, scale)).any(axis=1)
        wrong = np.flatnonzero(~(error <= SCORE_TOLERANCE) | (other_class & in_range))
        if len(wrong):
            resolution = SINGLE_RESOLUTION if self.single else FINE_RESOLUTION
            tied = self.reference.undecided(x[wrong], resolution) & np.isfinite(error[wrong])
            slack = self.reference.slack(x[wrong])
            tied |= (slack > SCORE_TOLERANCE / 2) & (error[wrong] <= SCORE_TOLERANCE + slack)
            for row in wrong[~tied][:1]:
                what = "class" if other_class[row] else f"scores, by {error[row]:.1e} of their scale"
                raise VerificationError(
                    f"The C and {self.reference.library} differ in their {what}."
                    + " Try the precision paired." * self.single,
                    x[row],
                    _answer(self.model, found.scores[row], found.classes[row]),
                    _answer(self.model, expected.scores[row], expected.classes[row]),
                )
            error[wrong] = 0
        self.result.ties += len(wrong)
        self.result.arithmetic_error = max(self.result.arithmetic_error or 0.0, float(error.max()))
        self.result.largest_error = max(self.result.largest_error or 0.0, self.result.arithmetic_error)
        agrees = np.setdiff1d(np.flatnonzero(in_range), wrong)
        if given is not None and len(agrees):
            self._count_rounded(given[agrees], Answers(found.scores[agrees], found.classes[agrees]), scale)
        self.agreed += len(agrees)
        return int(in_range.sum())

    def _count_rounded(self, given: Array, found: Answers, scale: Array) -> None:
        """No C that takes float32 can follow every double, so these differences are reported and do not fail."""
        expected = self.reference.answers_as_given(given)
        error = (np.abs(found.scores - expected.scores) / scale).max(axis=1)
        other_class = (found.classes != expected.classes).any(axis=1)
        self.result.rounded_samples += int(np.sum(~(error <= SCORE_TOLERANCE) | other_class))
        self.result.rounded_classes += int(other_class.sum())
        self.result.largest_error = float(error[np.isfinite(error)].max(initial=self.result.largest_error or 0.0))

    def _scale(self, scores: Array) -> Array:
        """1 for probabilities; else the largest size in this set of inputs or in the first, which is typical."""
        if self.reference.gives_probabilities:
            return np.ones(self.model.outputs)
        scale = np.maximum(np.abs(scores).max(axis=0, initial=1e-30), self.min_scale)
        if not self.min_scale.any():
            self.min_scale = scale
        return np.full_like(scale, scale.max()) if self.model.classes else scale

    def _clear(self, expected: Answers, scale: Array) -> Array:
        """For each row and output, whether the best class leads by enough that the C must name it too."""
        last = self.model.layers[-1]
        clear = np.ones(expected.classes.shape, bool)
        if last.RANKS_APART and not getattr(last, "break_ties", False):
            return clear  # votes name the class, whatever the scores say
        has_trees = any(isinstance(layer, Trees) for _, layer in every_layer(self.model.layers))
        is_forest = isinstance(last, Trees) and getattr(last, "activation", "identity") == "identity"
        margin, start = FOREST_MARGIN if is_forest else TREE_MARGIN if has_trees else OTHER_MARGIN, 0
        for output, labels in enumerate(self.model.classes):
            if len(labels) > 1:
                ranked = np.sort(expected.scores[:, start : start + len(labels)], axis=1)
                clear[:, output] = ranked[:, -1] - ranked[:, -2] > margin * scale[0]
            start += len(labels)
        return clear


def _answer(model: Model, scores: Array, classes: Array) -> str:
    return f"scores {_listed(scores)}" + (f", class {', '.join(map(str, classes))}" if model.classes else "")


def _listed(values: Array) -> str:
    return f"[{', '.join(map(str, values))}]"
