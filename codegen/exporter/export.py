"""From a fitted model to verified files."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from bms_core.inference import Backend, Forest, Model, Precision
from bms_core.inference.arithmetic import Array
from codegen.exporter import self_test
from codegen.exporter.c_text import check_name
from codegen.exporter.executor import Loader, load_on_host
from codegen.exporter.graph.streaming import load_stream
from codegen.exporter.graph.verify import verify_graph, verify_stream
from codegen.exporter.onnx import as_onnx
from codegen.exporter.precision import reason_for_paired
from codegen.exporter.samples import checked_samples
from codegen.exporter.size import check_flash, check_size
from codegen.exporter.sources import MARK, model_sources
from codegen.exporter.verify import SCORE_TOLERANCE, Verification, VerificationError, verify
from codegen.toolchain import Sources, write_sources
from plant.files.errors import InputError, suggest

if TYPE_CHECKING:
    from codegen.exporter.onnx.convert import OnnxModel
    from codegen.exporter.reference import Reference

PrecisionChoice = Literal["auto", "single", "paired"]
HEADROOM = 2  # untested inputs may have larger errors than the tested ones


@dataclass(frozen=True)
class Export:
    """What `export_model` returns: the verified C sources, and the model that they compute."""

    #: The portable model, which gives the bits of the C when run with the same back end.
    model: Model
    #: The text of each file, by its name.
    sources: Sources
    verification: Verification
    #: What the C computes with: "single", "paired" or "double".
    precision: str
    #: The reason, if `auto` chose paired precision.
    precision_reason: str = ""
    #: On a Cortex-M4 at -Os. Measured only if a budget was given.
    flash_bytes: int | None = None


@np.errstate(all="ignore")  # verification overflows and underflows on purpose, whatever the caller has set
def export_model(
    estimator: Any,
    name: str,
    out: str | PathLike[str] | None = None,
    *,
    backend: Backend = "compact",
    samples: ArrayLike | None = None,
    precision: PrecisionChoice = "auto",
    flash_budget_bytes: int | None = None,
    test_vectors: int = 0,
    static_scratch: bool = False,
    input_shape: Sequence[int] | None = None,
    loader: Loader = load_on_host,
) -> Export:
    """Turn a model into C, and verify the compiled C against Python. Nothing is written unless they agree.

    Args:
        estimator: A fitted scikit-learn estimator or pipeline, an estimator or Booster of XGBoost or LightGBM, an
            onnx.ModelProto, or a portable Model.
        name: The C identifier that the files and functions are named after.
        out: The folder for NAME.c and NAME.h. Without it, the files are only returned.
        backend: "compact" (tables, float32) or "m2cgen" (code, doubles).
        samples: Inputs of your own to verify on too, one in each row.
        precision: "single", "paired" (two float32 for each number), or "auto": single where that proves exact.
        flash_budget_bytes: Refuse a model that takes more flash on a Cortex-M4 at -Os.
        test_vectors: Also write NAME_self_test.c and .h with this many inputs, to run on your board.
        static_scratch: Keep working arrays off the stack. The C is then not re-entrant.
        input_shape: For an ONNX model with dynamic dimensions besides the batch, the shape of its first input.
        loader: What builds and runs the C for verification. By default, this computer does.

    Returns:
        The sources, the portable model and the verification's metrics.

    Raises:
        InputError: The model is not supported, or an argument is wrong.
        TooLargeError: The model does not fit the flash budget.
        BuildError: A compiler is missing, or refused the code.
        VerificationError: The C disagrees with Python.
    """
    _check_options(name, backend, precision, test_vectors)
    if out is not None:
        _check_folder(Path(out), name)
    from_onnx = as_onnx(estimator, input_shape)
    model, reference = _portable(from_onnx.model if from_onnx else estimator, backend, flash_budget_bytes)
    if model.has_graph and precision == "paired":
        raise InputError("An ONNX model is defined in float32, and is exported so. Leave out the precision.")
    check_size(model, backend, flash_budget_bytes)
    rows = None if samples is None else checked_samples(samples, model)

    def attempt(chosen: Precision, reason: str = "") -> Export:
        candidate = dataclasses.replace(model, precision=chosen)
        sources = model_sources(candidate, name, backend, static_scratch=static_scratch)
        flash = check_flash(sources, name, candidate, backend, flash_budget_bytes) if flash_budget_bytes else None
        if candidate.has_graph:
            verification = _verify_graph(loader, sources, name, candidate, from_onnx, rows)
        else:
            verification = verify(loader(sources, name, candidate), candidate, backend, reference, rows)
        return Export(candidate, sources, verification, candidate.arithmetic(backend).name, reason, flash)

    if precision != "auto":
        export = attempt(precision)
    elif reference is None or backend == "m2cgen" or isinstance(model.layers[0], Forest):
        export = attempt(model.precision)
    elif reason := reason_for_paired(reference, rows):
        export = attempt("paired", reason)
    else:
        try:
            export = attempt("single")
            close = (export.verification.arithmetic_error or 0) <= SCORE_TOLERANCE / HEADROOM
        except VerificationError:
            close = False
        if not close:
            export = attempt("paired", "the error in single precision exceeds half the tolerance")

    if test_vectors:
        export = _with_self_test(export, name, backend, test_vectors)
    if out is not None:
        write_export(export, name, Path(out))
    return export


def write_export(export: Export, name: str, folder: Path) -> None:
    _check_folder(folder, name)
    for stale in _paths(folder, name):  # an earlier self-test would fail with this model
        if stale.name not in export.sources:
            stale.unlink(missing_ok=True)
    write_sources(export.sources, folder)


def _portable(estimator: Any, backend: Backend, budget_bytes: int | None) -> tuple[Model, "Reference | None"]:
    if isinstance(estimator, Model):
        return estimator, None
    from codegen.exporter.convert import to_portable
    from codegen.exporter.reference import Reference

    model = to_portable(estimator, backend=backend, budget_bytes=budget_bytes)
    reference = Reference(estimator, model)
    try:
        reference.answers(np.zeros((1, model.inputs), np.float32))
    except AttributeError as error:
        raise InputError(
            f"{type(reference.final).__name__} cannot be verified, because the installed scikit-learn cannot predict "
            f"with it: {error}. It is damaged, or was saved by another version. Fit it again with this one."
        ) from None
    return model, reference


def _verify_graph(
    loader: Loader, sources: Sources, name: str, model: Model, from_onnx: "OnnxModel | None", samples: Array | None
) -> Verification:
    reference = from_onnx.reference() if from_onnx else None
    verification = verify_graph(loader(sources, name, model), model, reference, samples)
    if model.streams:
        verify_stream(load_stream(sources, name, model), model, verification)
    return verification


def _with_self_test(export: Export, name: str, backend: Backend, count: int) -> Export:
    x = self_test.chosen_vectors(export.verification.examples, count)
    sources = {**export.sources, **self_test.self_test_sources(export.model, name, backend, x)}
    if failed := self_test.run_self_test(sources, name):
        raise VerificationError("The self-test fails on this computer.", x[failed - 1], str(failed), "0")
    return dataclasses.replace(export, sources=sources)


def _check_options(name: str, backend: str, precision: str, test_vectors: int) -> None:
    check_name(name)
    for what, value, kind in (("back end", backend, Backend), ("precision", precision, PrecisionChoice)):
        if value not in get_args(kind):
            raise InputError(f"There is no {what} {value}. {suggest(str(value), get_args(kind))}")
    if backend == "m2cgen" and precision != "auto":
        raise InputError("The m2cgen back end always computes in doubles. Leave out the precision, or use compact.")
    if not 0 <= test_vectors <= self_test.MAX_VECTORS:
        raise InputError(f"A self-test holds up to {self_test.MAX_VECTORS} vectors, not {test_vectors}. Ask for fewer.")


def _check_folder(folder: Path, name: str) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file. Name a folder for {name}.c and {name}.h.")
    for path in _paths(folder, name):
        if path.exists() and not path.read_bytes().startswith(MARK.encode()):
            raise InputError(f"{path}: was not written by bmsloop, so it is kept. Choose another name or folder.")


def _paths(folder: Path, name: str) -> list[Path]:
    return [folder / f"{name}{ending}" for ending in (".c", ".h", "_self_test.c", "_self_test.h")]
