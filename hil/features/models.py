"""Finding the learned models that a scenario names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bms_core.inference import Backend, Dense, Model, ModelError, Trees, load_model
from bms_core.learned import SHIPPED, Learned
from plant.files.errors import InputError, suggest
from plant.files.messages import FieldError


@dataclass(frozen=True)
class Models:
    folder: Path  # where the scenario's paths start from
    backend: Backend

    def load(
        self, key: str, name: str, *, inputs: int | None = None, outputs: int | None = None, classifier: bool = False
    ) -> Learned:
        """A shipped model or a portable file, if it has the shape asked for. `key` is where the scenario names it."""
        try:
            learned = Learned(load_model(self._find(name)), self.backend)
            _check(learned, inputs, outputs, classifier)
        except (InputError, ModelError) as error:
            raise FieldError(key, f'= "{name}": {error}') from None
        except OSError as error:
            raise FieldError(key, f'= "{name}": {error.filename}: {error.strerror}.') from None
        return learned

    def _find(self, name: str) -> Path:
        shipped = sorted(path.stem for path in SHIPPED.glob("*.npz"))
        if name in shipped:
            return SHIPPED / f"{name}.npz"
        if not Path(name).suffix:
            raise InputError(f"That is neither a shipped model nor an .npz file. {suggest(name, shipped)}")
        if Path(name).suffix.lower() != ".npz":
            raise InputError("A scenario takes only portable models. Make one with: bmsloop export --portable")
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
