import io
import json
import zipfile

import numpy as np
import pytest

from bms_core.inference import Dense, Model, ModelError, load_model, save_model

HEADER = {"format": 1, "inputs": 2, "layers": [{"layer": "dense", "activation": "relu"}]}


def write_by_hand(path, header=HEADER, bias=(0.5,)):
    """A file made as docs/reference/model-format.md describes it."""
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("model.json", json.dumps(header))
        for name, values in {"0.weights": [[2.0], [3.0]], "0.bias": bias}.items():
            np.save(content := io.BytesIO(), values)
            archive.writestr(f"{name}.npy", content.getvalue())
    return path


def test_a_file_of_format_1_is_read(tmp_path):
    assert load_model(write_by_hand(tmp_path / "m.npz")).scores([1, 10]) == 32.5


def test_a_model_survives_saving_and_gives_the_same_bytes_again(tmp_path):
    model = Model(
        1, [Dense([[0.1, 0.2]], [0, 1], "softmax")], [np.array(["kühl", "hot"])], "paired", ["t"], {"by": "x"}
    )
    save_model(model, tmp_path / "a.npz")
    loaded = load_model(tmp_path / "a.npz")
    save_model(loaded, tmp_path / "b.npz")
    assert (loaded.classes, loaded.precision, loaded.notes) == ([["kühl", "hot"]], "paired", {"by": "x"})
    assert loaded.layers[0].weights.tolist() == [[0.1, 0.2]]
    assert (tmp_path / "a.npz").read_bytes() == (tmp_path / "b.npz").read_bytes()


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"format": 99}, "format 99 is unknown"),
        ({"layers": [{"layer": "lstm"}]}, "the layer lstm is unknown"),
        ({"inputs": 3}, "weights has the shape"),
        ({"layers": 7}, "is damaged"),
        ({"notes": 7}, "notes must be a mapping"),
        ({"feature_names": [1, 2]}, "feature names text"),
        ({"classes": [1]}, "is damaged"),
    ],
)
def test_a_wrong_header_is_refused(tmp_path, change, problem):
    with pytest.raises(ModelError, match=f"m.npz: .*{problem}"):
        load_model(write_by_hand(tmp_path / "m.npz", HEADER | change))


def test_a_pickled_array_is_not_loaded(tmp_path):
    with pytest.raises(ModelError, match="allow_pickle=False"):
        load_model(write_by_hand(tmp_path / "m.npz", bias=np.array([0.5], object)))


def test_a_flipped_byte_is_refused_or_harmless(tmp_path):
    path = tmp_path / "m.npz"
    save_model(Model(2, [Dense([[2], [3]], [0.5])]), path)
    content, answers = path.read_bytes(), set()
    for place in range(len(content)):
        path.write_bytes(content[:place] + bytes([content[place] ^ 0x41]) + content[place + 1 :])
        try:
            answers.add(load_model(path).scores([1, 10]).item())
        except ModelError:
            answers.add("refused")
    assert answers == {32.5, "refused"}
