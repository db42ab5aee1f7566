"""Reads an .onnx file, with the files beside it that hold its weights."""

from collections.abc import Iterator
from pathlib import Path

import onnx
from google.protobuf.message import DecodeError
from onnx import external_data_helper

from codegen.exporter.onnx.walk import nodes_of, shown, shown_error
from plant.files.errors import InputError

MAX_BYTES = 100_000_000  # of a model with its weights; far more than the limit on weights lets through


def read_onnx(content: bytes, folder: Path) -> onnx.ModelProto:
    _check_size(len(content))
    try:
        proto = onnx.load_model_from_string(content)
    except DecodeError:
        raise InputError("is damaged or cut short, or is not an ONNX model. Export it again.") from None
    total = len(content)
    for tensor in external_tensors(proto):
        place = {entry.key: entry.value for entry in tensor.external_data}
        name = shown(place.get("location", ""))
        try:
            if not (file := folder / place.get("location", "")).is_file():
                raise InputError(f'keeps its weights in the file "{name}", which is missing. Put it beside the model.')
            _check_size(total := total + int(place.get("length", file.stat().st_size)))
            external_data_helper.load_external_data_for_tensor(tensor, str(folder))  # it stays within the folder
            tensor.data_location = onnx.TensorProto.DEFAULT
        except InputError:
            raise
        except (onnx.checker.ValidationError, OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f'its weights cannot be read from "{name}": {shown_error(error)}.') from None
    return proto


def external_tensors(proto: onnx.ModelProto) -> Iterator[onnx.TensorProto]:
    """Those whose values are in another file."""
    attributes = [
        attribute
        for graph in (proto.graph, *proto.functions)
        for node in nodes_of(graph)
        for attribute in node.attribute
    ]
    graphs = [proto.graph, *(attribute.g for attribute in attributes)]
    tensors = [
        *(attribute.t for attribute in attributes),
        *(tensor for graph in graphs for tensor in graph.initializer),
    ]
    return filter(external_data_helper.uses_external_data, tensors)


def _check_size(size_bytes: int) -> None:
    if size_bytes > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES / 1e6:g} MB for ONNX. Use a smaller model.")
