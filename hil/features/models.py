"""Finding the learned models that a scenario names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from bms_core.inference import Backend, Dense, Model, ModelError, Trees, load_model
from bms_core.learned import RELEASED_CHECKSUMS, SHIPPED, Learned
from hil.features.model_description import Description
from plant.files.errors import InputError, suggest
from plant.files.messages import FieldError
from plant.files.toml import load

DESCRIBED_SUFFIXES = (".npz", ".onnx", ".skops")  # reading these runs no code

DescriptionT = TypeVar("DescriptionT", bound=Description)


@dataclass(frozen=True)
class Models:
    folder: Path  # where the scenario's paths start from
    backend: Backend
    notes: list[str] = field(default_factory=list)  # for the user, about models that are accepted

    def load(
        self, key: str, name: str, *, inputs: int | None = None, outputs: int | None = None, classifier: bool = False
    ) -> Learned:
        """A shipped model or a portable file, if it has the shape asked for. `key` is where the scenario names it."""
        try:
            handshake = RELEASED_CHECKSUMS.get(name, {}).get(self.backend)
            learned = Learned(load_model(self._find(name)), self.backend, handshake)
            _check(learned, inputs, outputs, classifier)
        except (InputError, ModelError) as error:
            raise FieldError(key, f'= "{name}": {error}') from None
        except OSError as error:
            raise FieldError(key, f'= "{name}": {error.filename}: {error.strerror}.') from None
        return learned

    def load_described(self, name: str, schema: type[DescriptionT]) -> tuple[DescriptionT, Learned]:
        """A description, and the model that it names. Raises InputError."""
        from codegen.exporter.model_files import load_estimator

        description = load(schema, self.folder / name)
        path = (self.folder / name).parent / description.model
        if path.suffix.lower() not in DESCRIBED_SUFFIXES:
            raise InputError(
                f'model = "{description.model}" must be an .onnx, .skops or portable .npz file. A joblib or pickle '
                "file runs code as it loads, so convert it first with: bmsloop export FILE --portable"
            )
        try:
            loaded = load_estimator(path, description.input_shape)
            learned = Learned(loaded.model, self.backend)
            _check(learned, None, None, classifier=False)
        except ModelError as error:
            raise InputError(f"{path}: {error}") from None
        except InputError as error:  # the advice of `bmsloop export`, in the words of a description
            raise InputError(re.sub(r"--input-shape ([\d,]+)", r"input_shape = [\1]", str(error))) from None
        self.notes.extend(loaded.notes)
        return description, learned

    def _find(self, name: str) -> Path:
        shipped = sorted(path.stem for path in SHIPPED.glob("*.npz"))
        if name in shipped:
            return SHIPPED / f"{name}.npz"
        if not Path(name).suffix:
            raise InputError(f"That is neither a shipped model nor an .npz file. {suggest(name, shipped)}")
        if Path(name).suffix.lower() != ".npz":
            raise InputError(
                "A scenario takes only portable models. Make one with: bmsloop export --portable. "
                "For the SoC or the chiller, it also takes a .toml file that describes your model."
            )
        return self.folder / name


def input_order(model: Model, names: Sequence[str]) -> list[int]:
    """For each input of the model, its place in `names`. A model with no names, or other names, keeps its order."""
    own = [name.strip().casefold() for name in model.feature_names]
    if sorted(own) == sorted(names):
        return [names.index(name) for name in own]
    for place, name in enumerate(own):
        if name in names and name != names[place]:
            raise InputError(
                f"Its inputs are {', '.join(model.feature_names)}, so {name} is not in its place. "
                f"Name them {', '.join(names)}, in any order."
            )
    return list(range(len(names)))


def reordered(learned: Learned, order: Sequence[int], names: Sequence[str]) -> Learned:
    """The same model, taking its inputs as `names` lists them. No score changes."""
    if list(order) == sorted(order):
        return learned
    first, *rest = learned.model.layers
    if isinstance(first, Trees):
        front = [replace(first, feature=np.take(order, first.feature) * (first.right != 0)), *rest]
        return replace(learned, model=replace(learned.model, layers=front, feature_names=names))
    selection = Dense(np.eye(len(order))[:, order], np.zeros(len(order)))
    return replace(learned, model=replace(learned.model, layers=[selection, first, *rest], feature_names=names))


def _check(learned: Learned, inputs: int | None, outputs: int | None, classifier: bool) -> None:
    from codegen.exporter.size import check_size

    model = learned.model
    for what, found, needed in (("inputs", model.inputs, inputs), ("outputs", model.outputs, outputs)):
        if needed not in (None, found):
            raise InputError(f"The model has {found} {what}, where {needed} are needed.")
    if classifier and not model.classes:
        raise InputError("The model is a regression, where a classifier is needed.")
    check_size(model, learned.backend)
    if learned.backend == "m2cgen":
        from codegen.exporter.with_m2cgen import check_supported

        check_supported(model)
