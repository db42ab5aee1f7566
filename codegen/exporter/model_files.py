"""Reads a model from a joblib, skops, ONNX, XGBoost, LightGBM or portable file. The content identifies the format."""

import bz2
import contextlib
import io
import lzma
import re
import warnings
import zipfile
import zlib
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bms_core.inference import Model, ModelError, load_model
from bms_core.inference.files import HEADER
from codegen.exporter.booster_files import load_booster, missing_package
from codegen.exporter.onnx import NOT_ONNX, is_onnx_file, load_onnx
from codegen.exporter.other_frameworks import refusal_of_file, refusal_of_folder, refusal_of_module
from codegen.exporter.size import SHRINK_ADVICE
from plant.files.errors import InputError
from plant.files.text import read_bytes

MAX_BYTES = 1_000_000_000
MIN_SCIKIT_LEARN = (1, 6)  # that bmsloop runs with
COMPARED_VERSIONS = ("1.3", "1.4", "1.5", "1.6", "1.7", "1.8")  # exports of their files match their own predictions
SAVED_VERSION = re.compile(rb"_sklearn_version.{1,16}?(\d+\.\d+(\.\d+)?)", re.DOTALL)
# Parts of the supported estimators that skops does not trust by default. None of them runs code from the file, and tree
# indices are checked before scikit-learn uses them.
TRUSTED = re.compile(
    r"""sklearn\.(
        _loss\.(_?loss\.(Cy)?Half\w+ | link\.(\w+Link|MultinomialLogit|Interval))
        | _loss\._?loss\.(Cy)?(AbsoluteError|ExponentialLoss|HuberLoss|PinballLoss)
        | calibration\._(CalibratedClassifier|SigmoidCalibration|TemperatureScaling)
        | ensemble\._hist_gradient_boosting\.(binning\._BinMapper | predictor\.TreePredictor)
        | metrics\._dist_metrics\.(Euclidean|Manhattan)Distance(32|64)
        | metrics\._scorer\._PassthroughScorer
        | model_selection\._split\.(Stratified)?KFold
        | neighbors\.(_ball_tree\.BallTree | _kd_tree\.KDTree)
        | neural_network\._stochastic_optimizers\.(Adam|SGD)Optimizer
        | tree\._tree\.Tree
    )""",
    re.VERBOSE,
)


class Loaded(NamedTuple):
    estimator: Any  # or an ONNX or a portable model
    model: Model
    notes: list[str]


@np.errstate(all="ignore")
def load_estimator(path: Path, input_shape: Sequence[int] | None = None) -> Loaded:
    """A joblib or pickle file runs code as it loads."""
    if refusal := refusal_of_folder(path):
        raise InputError(f"{path}: {refusal}")
    content = read_bytes(path, MAX_BYTES, f"{SHRINK_ADVICE}.")
    if not content:
        raise InputError(f"{path}: is empty.")
    if is_onnx_file(path, content) and not refusal_of_file(content):
        converted = load_onnx(path, content, input_shape)
        return Loaded(converted, converted.model, [])
    if input_shape is not None:
        raise InputError(f"{path}: {NOT_ONNX}")
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            estimator = _load(path, content)
    except InputError:
        raise
    except ModelError as error:
        raise InputError(str(error)) from None
    except (Exception, SystemExit) as error:  # a damaged pickle can raise anything
        raise InputError(f"{path}: {_why_unreadable(content, error)}") from None
    saved_by = {getattr(warning.message, "original_sklearn_version", None) for warning in caught or ()} - {None}
    notes = [_version_note(path, str(saved)) for saved in saved_by]
    model = estimator if isinstance(estimator, Model) else _converted(path, estimator, saved_by)
    return Loaded(estimator, model, notes)


def _version_note(path: Path, saved: str) -> str:
    note = f"{path} was saved by scikit-learn {saved}, and is verified with {version('scikit-learn')}."
    if ".".join(saved.split(".")[:2]) in COMPARED_VERSIONS:
        return note
    return f"{note} The two may predict differently: compare the C with predictions that {saved} made."


def _why_unreadable(content: bytes, error: BaseException) -> str:
    cause = f"{type(error).__name__}: {str(error)[:200]}"
    missing = (error.name or str(error)) if isinstance(error, ImportError) else ""
    if missing and missing.partition(".")[0] not in ("sklearn", "_loss"):
        return (
            missing_package(missing) or refusal_of_module(missing) or f"needs {missing}, which is not installed here."
        )
    saved, installed = _saved_version(content), version("scikit-learn")
    if saved in (None, installed):
        return (
            f"is damaged, or is not a joblib, skops or portable model file ({cause}). "
            "Save the model again with joblib.dump."
        )
    usable = tuple(map(int, str(saved).split(".")[:2])) >= MIN_SCIKIT_LEARN
    way_out = f"Install scikit-learn=={saved}, or fit" if usable else f"bmsloop does not run with {saved}, so fit"
    return (
        f"was saved by scikit-learn {saved}, and {installed} cannot read it ({cause}). "
        f"{way_out} the model again with scikit-learn=={installed}."
    )


def _saved_version(content: bytes) -> str | None:
    """Read from the bytes of a pickle, because loading can fail before scikit-learn reports the version."""
    for unpacker in (zlib.decompressobj(zlib.MAX_WBITS | 32), bz2.BZ2Decompressor(), lzma.LZMADecompressor()):
        with contextlib.suppress(zlib.error, OSError, lzma.LZMAError):
            content = unpacker.decompress(content, MAX_BYTES)
            break
    found = SAVED_VERSION.search(content)
    return found[1].decode() if found else None


def _converted(path: Path, estimator: Any, saved_by: set[Any]) -> Model:
    from codegen.exporter.convert import to_portable

    try:
        return to_portable(estimator)
    except InputError as error:
        origin = "".join(f" It was saved by scikit-learn {saved}." for saved in saved_by)
        raise InputError(f"{path}: {error}{origin}") from None


def _load(path: Path, content: bytes) -> Any:
    if refusal := refusal_of_file(content):
        raise InputError(f"{path}: {refusal}")
    if (booster := load_booster(path, content)) is not None:
        return booster
    # A pickle with such a suffix is never run
    if content.startswith(b"PK") or path.suffix.lower() in (".skops", ".npz"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if HEADER in archive.namelist():
                return load_model(path)
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError(f"{path}: unpacks to more than the limit of {MAX_BYTES / 1e6:g} MB. {SHRINK_ADVICE}.")
        return _load_skops(path, content)
    import joblib

    from codegen.exporter.older_versions import older_losses

    with older_losses():
        return joblib.load(io.BytesIO(content))


def _load_skops(path: Path, content: bytes) -> Any:
    import skops.io

    asked = skops.io.get_untrusted_types(data=content)
    for refusal in filter(None, map(refusal_of_module, asked)):
        raise InputError(f"{path}: {refusal}")
    if foreign := [name for name in asked if not TRUSTED.fullmatch(name) and name != "numpy.dtype"]:
        raise InputError(
            f"{path}: holds {', '.join(foreign)}, which bmsloop does not trust. "
            "If you do, load the file in Python and call export_model."
        )
    return skops.io.loads(content, trusted=asked)
