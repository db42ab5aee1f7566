"""ONNX models as portable ones; see docs/how-to/onnx.md. The other modules of this package need the extra `onnx`."""

import re
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from codegen.installation import install_command
from codegen.toolchain import BuildError
from plant.files.errors import InputError

if TYPE_CHECKING:
    from codegen.exporter.onnx.convert import OnnxModel

FIRST_BYTES = re.compile(rb"\x08[\x03-\x1f][\x12\x1a\x22\x28\x32\x3a\x42]")  # the IR version, then another field
NOT_ONNX = "An input shape is only for ONNX models. Leave it out."


def is_onnx_file(path: Path, content: bytes) -> bool:
    return bool(FIRST_BYTES.match(content)) or path.suffix.lower() == ".onnx"


def load_onnx(path: Path, content: bytes, input_shape: Sequence[int] | None = None) -> "OnnxModel":
    _require_extra()
    from codegen.exporter.onnx.convert import convert
    from codegen.exporter.onnx.reading import read_onnx

    try:
        return convert(read_onnx(content, path.parent), input_shape)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def as_onnx(model: Any, input_shape: Sequence[int] | None) -> "OnnxModel | None":
    """None for a model of any other kind."""
    if type(model).__name__ not in ("ModelProto", "OnnxModel"):
        if input_shape is not None:
            raise InputError(NOT_ONNX)
        return None
    _require_extra()
    from codegen.exporter.onnx.convert import OnnxModel, convert

    try:
        return model if isinstance(model, OnnxModel) else convert(model, input_shape)
    except InputError as error:
        raise InputError(f"The ONNX model: {error}") from None


def _require_extra() -> None:
    if not (find_spec("onnx") and find_spec("onnxruntime")):
        raise BuildError(f"Exporting an ONNX model needs the extra onnx: {install_command('onnx')}")
