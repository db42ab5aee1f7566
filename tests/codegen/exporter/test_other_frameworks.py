import io
import zipfile

import pytest

from codegen.exporter import export_model
from codegen.exporter.model_files import load_estimator
from plant.files.errors import InputError


def archive(*names):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as file:
        for name in names:
            file.writestr(name, "{}")
    return content.getvalue()


FILES = {
    "keras": (archive("metadata.json", "config.json", "model.weights.h5"), "Keras"),
    "h5": (b"\x89HDF\r\n\x1a\n\0\0", "Keras"),
    "pt": (archive("net/data.pkl", "net/data/0", "net/version"), "PyTorch"),
    "old pt": (b"\x80\x02\x8a\x0a" + (0x1950A86A20F9469CFC6C).to_bytes(10, "little") + b".", "PyTorch"),
    "safetensors": (b'\x40\0\0\0\0\0\0\0{"bias":{"dtype":"F32"', "PyTorch"),
    "tflite": (b"\x1c\0\0\0TFL3\x14\0", "TFLite"),
    "ort": (b"\x14\0\0\0ORTM\0\0", "onnxruntime"),
}


@pytest.mark.parametrize("form", FILES)
def test_a_file_of_another_framework_is_named_with_a_way_forward(tmp_path, form):
    content, framework = FILES[form]
    (tmp_path / "model").write_bytes(content)
    with pytest.raises(InputError, match=f"model: is an? [^.]*{framework} .*cannot export.*(onnx|ONNX)"):
        load_estimator(tmp_path / "model")


def test_a_saved_model_folder_is_named(tmp_path):
    (tmp_path / "saved_model.pb").touch()
    with pytest.raises(InputError, match="is a Keras or TensorFlow model"):
        load_estimator(tmp_path)


def test_a_pickle_does_not_ask_for_a_package_that_would_not_help(tmp_path):
    (tmp_path / "model").write_bytes(b"\x80\x02ctorch.absent\nModule\n.")
    with pytest.raises(InputError, match="is a PyTorch model"):
        load_estimator(tmp_path / "model")


def test_an_object_of_another_framework_is_named():
    module = type("Module", (), {"__module__": "torch.nn.modules.module"})
    with pytest.raises(InputError, match="SocNet is a PyTorch model"):
        export_model(type("SocNet", (module,), {})(), "m")
