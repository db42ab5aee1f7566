"""The valid range of a pulse model. It is stored in the model's notes, and the controller enforces it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from numpy import float32
from pydantic import Field

from bms_core.config import Floats, PulseEnvelope
from bms_core.diagnostics.likeness import USED
from bms_core.inference import Dense, Model, Scale
from bms_core.inference.arithmetic import Array
from bms_core.inference.layer import Layer
from plant.files.errors import InputError
from plant.files.numbers import CellVolts, Celsius, RatedAmperes
from plant.files.toml import Document, Section, validate

NOTE = "pulse"
MAX_SKEW = 1e-4  # of components that count as orthogonal

Size = Annotated[float, Field(ge=0, le=1e6)]


class Limits(Section):
    """Of the responses that a model may judge. See `PulseEnvelope`."""

    max_distance: Size
    misfit_v: Size
    min_noise_v: Size
    max_noise_v: Size


class Scope(Document):
    cell: str | None  # its name, unless the pulses came from logs
    current_a: RatedAmperes
    fewest_cells: Annotated[int, Field(ge=2)]
    rest_min_v: CellVolts  # the range of SoC, as the string's voltage shows it
    rest_max_v: CellVolts
    temp_min_c: Celsius
    temp_max_c: Celsius
    noise_v: CellVolts
    limits: Limits | None = None  # a model of version 0.1 has none, and was trained with no errors

    def limits_or_defaults(self) -> Limits:
        """The defaults pass nearly all responses of the kind that version 0.1 trained on."""
        noise_v = max(self.noise_v, 1e-4)
        return self.limits or Limits(max_distance=6, misfit_v=noise_v / 2, min_noise_v=0, max_noise_v=2 * noise_v)


def with_scope(model: Model, scope: Scope, credit: str) -> Model:
    return replace(model, notes={NOTE: scope.model_dump(), "credit": credit})


def read_scope(model: Model) -> Scope:
    if not isinstance(note := model.notes.get(NOTE), dict):
        raise InputError("The model does not say what it was trained for. Make one with: bmsloop train pulse")
    return validate(Scope, note, "The model's notes")


def build_envelope(layers: Sequence[Layer], limits: Limits) -> PulseEnvelope | None:
    """A model from `train pulse` begins by whitening its principal components. Returns None for any other model."""
    if len(layers) < 2 or not (isinstance(scale := layers[0], Scale) and isinstance(dense := layers[1], Dense)):
        return None
    columns = (scale.factor[:, None] * dense.weights)[USED].T
    columns = columns[columns.any(axis=1)]  # the noise has a column of its own
    deviations_v = 1 / np.linalg.norm(columns, axis=1)
    directions = columns * deviations_v[:, None]
    if not len(columns) or not np.allclose(directions @ directions.T, np.eye(len(columns)), atol=MAX_SKEW):
        return None
    return PulseEnvelope(
        mean_v=_floats(scale.offset[USED]),
        directions=tuple(map(_floats, directions)),
        deviations_v=_floats(deviations_v),
        max_distance_squared=float32(limits.max_distance**2),
        misfit_v=float32(limits.misfit_v),
        min_noise_v=float32(limits.min_noise_v),
        max_noise_v=float32(limits.max_noise_v),
    )


def _floats(values: Array) -> Floats:
    return tuple(values.astype(float32))
