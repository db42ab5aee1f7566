"""The portable file: a NumPy .npz archive of a JSON header and plain arrays. Reading it runs no code."""

import dataclasses
import io
import json
import zipfile
import zlib
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from bms_core.inference.branches import Branches, every_layer
from bms_core.inference.calibration import Bins, Interpolation, Normalise
from bms_core.inference.columns import Impute, Products, Select
from bms_core.inference.distances import GaussianClasses, Neighbours
from bms_core.inference.forest import Forest, TreeSum
from bms_core.inference.graph import Graph, Recurrent
from bms_core.inference.layer import Layer, ModelError
from bms_core.inference.model import Model
from bms_core.inference.network import Clip, Conv1D, Dense, Pool1D, Scale
from bms_core.inference.svm import Coupling, SupportVectors, Votes

FORMAT = 2  # the newest that is read
# The format that brought in each layer kind or setting after the first. A new setting needs a default.
ADDED_IN: dict[str, int] = dict.fromkeys(
    ("nan_inputs", "tree_sum", "branches", "select", "impute", "products", "bins", "interpolation", "normalise"), 2
) | dict.fromkeys(("graph", "recurrent"), 2)
HEADER = "model.json"
MAX_UNPACKED_BYTES = 200_000_000
KINDS: dict[str, Any] = {
    "scale": Scale,
    "clip": Clip,
    "dense": Dense,
    "conv1d": Conv1D,
    "pool1d": Pool1D,
    "forest": Forest,
    "gaussian_classes": GaussianClasses,
    "neighbours": Neighbours,
    "support_vectors": SupportVectors,
    "votes": Votes,
    "coupling": Coupling,
    "tree_sum": TreeSum,
    "branches": Branches,
    "select": Select,
    "impute": Impute,
    "products": Products,
    "bins": Bins,
    "interpolation": Interpolation,
    "normalise": Normalise,
    "recurrent": Recurrent,  # before the class that it extends
    "graph": Graph,
}
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError, RuntimeError, MemoryError)


def save_model(model: Model, path: str | PathLike[str]) -> None:
    """Write `model` to the .npz file `path`, replacing it. The same model always gives the same bytes."""
    files = members(model)
    with zipfile.ZipFile(path, "w") as archive:
        for name, member in files.items():
            archive.writestr(zipfile.ZipInfo(name), member, zipfile.ZIP_DEFLATED)  # a bare ZipInfo has a fixed date


def members(model: Model) -> dict[str, bytes]:
    """The files of the archive, in the oldest format that can hold the model.

    So an upgrade changes neither the bytes of a model nor its checksum, which is part of the handshake number.
    """
    fields, layers = _fields(model), [_settings(layer) for layer in model.layers]
    placed = dict(every_layer(model.layers))
    used = [*fields, *(name for layer in map(_settings, placed.values()) for name in (layer["layer"], *layer))]
    header = {"format": max(ADDED_IN.get(name, 1) for name in used), **fields, "layers": layers}
    files = {HEADER: json.dumps(header, indent=1, default=lambda value: value.tolist()).encode()}
    for place, layer in placed.items():
        for name in layer.ARRAYS:
            np.save(content := io.BytesIO(), getattr(layer, name), allow_pickle=False)
            files[f"{place}.{name}.npy"] = content.getvalue()
    return files


def load_model(path: str | PathLike[str]) -> Model:
    """Read a portable model from the .npz file `path`. No code from the file is run.

    Raises:
        ModelError: The file is damaged, is not a portable model, or has a later format.
        OSError: The file cannot be opened.
    """
    with Path(path).open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(archive)
        except ModelError as error:
            raise ModelError(f"{path}: {error}") from None
        except (*DAMAGE, OSError) as error:
            raise ModelError(f"{path}: is damaged, or is not a portable model: {error}") from None


def _read(archive: zipfile.ZipFile) -> Model:
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise ModelError(f"unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB. Fit a smaller model.")
    header = dict(json.loads(archive.read(HEADER)))
    if (version := header.pop("format")) not in range(1, FORMAT + 1):
        problem = f"format {version} is unknown to this bmsloop, which reads up to format {FORMAT}"
        raise ModelError(f"{problem}. Upgrade bmsloop.")
    return Model(layers=_read_layers(archive, header.pop("layers")), **header)


def _read_layers(archive: zipfile.ZipFile, listed: list[Any], prefix: str = "") -> list[Layer]:
    layers = []
    for index, settings in enumerate(map(dict, listed)):
        if (kind := settings.pop("layer")) not in KINDS:
            raise ModelError(f"the layer {kind} is unknown to this bmsloop. Upgrade bmsloop.")
        for name in KINDS[kind].ARRAYS:
            settings[name] = np.load(io.BytesIO(archive.read(f"{prefix}{index}.{name}.npy")), allow_pickle=False)
        if kind == "branches":
            branches = enumerate(settings["branches"])
            settings["branches"] = [_read_layers(archive, own, f"{prefix}{index}.{at}.") for at, own in branches]
        layers.append(KINDS[kind](**settings))
    return layers


def _fields(instance: Any) -> dict[str, Any]:
    """Without the settings of later formats that are at their defaults."""
    return {
        field.name: getattr(instance, field.name)
        for field in dataclasses.fields(instance)
        if field.name not in ADDED_IN or getattr(instance, field.name) != field.default
    }


def _settings(layer: Layer) -> dict[str, Any]:
    kind = next(name for name, known in KINDS.items() if isinstance(layer, known))
    if isinstance(layer, Branches):
        return {"layer": kind, "branches": [list(map(_settings, branch)) for branch in layer.branches]}
    return {"layer": kind} | {name: value for name, value in _fields(layer).items() if name not in layer.ARRAYS}
