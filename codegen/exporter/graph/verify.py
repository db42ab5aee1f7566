"""Verifies the C of a graph against onnxruntime (within a tolerance) and the Python inference (bit for bit)."""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from bms_core.inference import Model
from bms_core.inference.arithmetic import Array
from codegen.exporter import inputs
from codegen.exporter.executor import Executor
from codegen.exporter.size import operations
from codegen.exporter.verify import MAX_SCORE, SCORE_TOLERANCE, Verification, VerificationError

if TYPE_CHECKING:
    from codegen.exporter.onnx.reference import OnnxReference

MAX_ROWS, MIN_ROWS = 3000, 96
C_OPERATIONS, PYTHON_OPERATIONS = 1_000_000_000, 20_000_000  # a large model is tried on fewer rows
MIN_PYTHON_ROWS = 2  # of each set
NUDGES = 16  # tries at changing an input by a rounding error
NUDGE_MARGIN = 4  # how many times their effect a difference may be
STREAMED_WINDOWS = 3


def verify_graph(
    execute: Executor, model: Model, reference: "OnnxReference | None", samples: Array | None
) -> Verification:
    """Raises VerificationError at the first disagreement."""
    result = Verification()
    check = _ReferenceCheck(reference, result) if reference else None
    tried = []
    for kind, rows in _input_sets(execute, model, samples):
        x = rows.astype(np.float32)
        found = execute(x).scores
        result.inputs[kind] += check.compare(x, found, kind == "samples") if check and kind != "extremes" else len(x)
        result.examples.append(np.random.default_rng(0).permutation(x)[:256])
        count = len(x) if kind == "extremes" else max(PYTHON_OPERATIONS // operations(model), MIN_PYTHON_ROWS)
        part = slice(None, None, math.ceil(len(x) / count))
        tried.append((x[part], found[part]))
    x, found = (np.vstack(parts) for parts in zip(*tried, strict=True))
    _compare_bits("The C", x, found, model.scores(x))
    if check:
        check.require_agreement()
    return result


def verify_stream(execute: Callable[[Array], Array], model: Model, result: Verification) -> None:
    """Steps must end where N_scores does, and then go on as in Python, also past a sample that is not finite."""
    stream, windows = model.stream(), result.examples[0][:STREAMED_WINDOWS]
    first, *later = windows.reshape(len(windows), stream.steps, stream.inputs)
    samples = np.vstack([first, np.full((1, stream.inputs), np.nan, np.float32), *later, first[:1]])
    found = execute(samples)
    of_window = found[: stream.steps].reshape(1, -1)[:, -model.outputs :]
    _compare_bits("A window of steps", windows[:1], of_window, model.scores(windows[:1]))
    _compare_bits("A step", samples, found, np.array([stream.step(sample) for sample in samples]))
    result.inputs["streamed samples"] += len(samples)


def _input_sets(execute: Executor, model: Model, samples: Array | None) -> Iterator[tuple[str, Array]]:
    if samples is not None:
        yield "samples", samples
    rows = min(max(C_OPERATIONS // operations(model), MIN_ROWS), MAX_ROWS)
    yield from inputs.generated(model, inputs.known_regions(model, None, samples), execute, rows)
    yield "extremes", inputs.extremes(model)


def _compare_bits(what: str, x: Array, found: Array, expected: Array) -> None:
    for row in np.flatnonzero((found.view(np.uint32) != expected.view(np.uint32)).any(axis=1))[:1]:
        problem = (
            f"{what} does not match bmsloop's own inference bit for bit. Check that the compiler follows IEEE 754."
        )
        raise VerificationError(problem, x[row], str(found[row].tolist()), str(expected[row].tolist()))


class _ReferenceCheck:
    """onnxruntime rounds to float32 too, in another order. Where a model magnifies that, no code can follow it."""

    def __init__(self, reference: "OnnxReference", result: Verification) -> None:
        self.reference, self.result = reference, result
        self.min_scale: Array | None = None
        self.agreed = 0
        self.example: tuple[Array, str, str] | None = None

    def compare(self, x: Array, found: Array, are_samples: bool) -> int:
        """Returns how many inputs were compared."""
        expected = self.reference.scores(x)
        self.example = self.example or (x[0], str(found[0].tolist()), str(expected[0].tolist()))
        usable = (np.abs(expected) < MAX_SCORE).all(axis=1)
        x, found, expected = x[usable], found[usable], expected[usable]
        scale = self._scale(expected)
        error = (np.abs(found - expected) / scale).max(axis=1)
        agrees = error <= SCORE_TOLERANCE
        for row in np.flatnonzero(~agrees):
            if not self._is_rounding(x[row], found[row], expected[row], scale):
                problem = f"The C and onnxruntime differ in their scores, by {error[row]:.1e} of their scale."
                raise VerificationError(problem, x[row], str(found[row].tolist()), str(expected[row].tolist()))
        result = self.result
        result.ties += int(np.sum(~agrees))
        result.arithmetic_error = float(error[agrees].max(initial=result.arithmetic_error or 0))
        result.largest_error = float(error[agrees | are_samples].max(initial=result.largest_error or 0))
        self.agreed += int(agrees.sum())
        return len(x)

    def require_agreement(self) -> None:
        if self.agreed <= self.result.ties and self.example:
            raise VerificationError(
                "Too little was verified: at most inputs, onnxruntime's answer depends on its own rounding, or is not "
                "finite. Give samples of real inputs, or scale the inputs before the model sees them.",
                *self.example,
            )

    def _is_rounding(self, x: Array, found: Array, expected: Array, scale: Array) -> bool:
        """Whether evidence from outside the export puts a difference down to onnxruntime's own limits.

        Either its answer moves as much when the inputs move to a neighbouring float32, or a second reference agrees
        with the C: onnxruntime approximates its activations, and a large factor magnifies that.
        """
        nudges = np.random.default_rng(0).integers(-1, 2, (NUDGES, len(x))).astype(np.float32)
        noise = np.max(np.abs(self.reference.scores(x + nudges * np.spacing(x)) - expected) / scale)
        allowed = max(SCORE_TOLERANCE, NUDGE_MARGIN * noise) * scale
        return bool(
            np.all(np.abs(found - expected) <= allowed)
            or np.all(np.abs(found - self.reference.second_opinion(x)) <= allowed)
        )

    def _scale(self, scores: Array) -> Array:
        """For each output tensor, its largest value in this set of inputs or in the first, which is typical."""
        sizes = self.reference.output_sizes
        largest = [np.abs(part).max(initial=1e-30) for part in np.split(scores, np.cumsum(sizes)[:-1], axis=1)]
        scale = np.repeat(largest, sizes)
        if self.min_scale is None:
            self.min_scale = scale
        return np.maximum(scale, self.min_scale)
