"""Recognises the models of other frameworks, to say what they are and what can be done with them."""

import io
import re
import zipfile
from pathlib import Path

KERAS_ADVICE = 'Save it as ONNX with model.export("model.onnx", format="onnx"), and export that file.'
PYTORCH_ADVICE = 'Save it as ONNX with torch.onnx.export(model.eval(), (example,), "model.onnx"), and export that file.'
TFLITE_ADVICE = "Save the Keras or PyTorch model that it was made from as ONNX, and export that file."
ADVICE = {
    "a Keras or TensorFlow model": KERAS_ADVICE,
    "an HDF5 file, such as a Keras model": KERAS_ADVICE,
    "a PyTorch model": PYTORCH_ADVICE,
    "a safetensors file, such as a PyTorch model's weights": PYTORCH_ADVICE,
    "a TFLite model": TFLITE_ADVICE,
    "an onnxruntime model": "Export the .onnx file that it was made from.",
}
KERAS, HDF5, PYTORCH, SAFETENSORS, TFLITE, ONNXRUNTIME = ADVICE
PACKAGES = {
    **dict.fromkeys(("keras", "tf_keras", "tensorflow", "scikeras"), KERAS),
    **dict.fromkeys(("torch", "skorch"), PYTORCH),
    "onnxruntime": ONNXRUNTIME,
}
FIRST_BYTES = {
    HDF5: rb"\x89HDF\r\n",
    PYTORCH: rb"\x80.(\x95.{8})?\x8a\x0a\x6c\xfc\x9c\x46\xf9\x20\x6a\xa8\x50\x19",  # torch.save without a zip archive
    SAFETENSORS: rb'.{4}\0{4}\{"',
    TFLITE: rb".{4}TFL3",
    KERAS: rb"\x08\x01\x12[\x80-\xff]",  # saved_model.pb
    ONNXRUNTIME: rb".{4}ORTM",
}
ARCHIVE_MEMBERS = {KERAS: r"model\.weights\.(h5|npz)", PYTORCH: r"(.*/)?(data\.pkl|archive_format)"}


def refusal_of_file(content: bytes) -> str | None:
    kinds = [kind for kind, pattern in FIRST_BYTES.items() if re.match(pattern, content[:256], re.DOTALL)]
    if content.startswith(b"PK") and zipfile.is_zipfile(io.BytesIO(content)):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = archive.namelist()
        kinds = [kind for kind, member in ARCHIVE_MEMBERS.items() if any(re.fullmatch(member, name) for name in names)]
    return _refusal(kinds[0]) if kinds else None


def refusal_of_folder(path: Path) -> str | None:
    return _refusal(KERAS) if (path / "saved_model.pb").is_file() else None


def refusal_of_module(module: str) -> str | None:
    kind = PACKAGES.get(module.partition(".")[0])
    return _refusal(kind) if kind else None


def refusal_of_object(model: object) -> str | None:
    return next(filter(None, (refusal_of_module(base.__module__) for base in type(model).__mro__)), None)


def _refusal(kind: str) -> str:
    return f"is {kind}, which bmsloop cannot export. {ADVICE[kind]}"
