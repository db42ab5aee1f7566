"""The model that selects the chiller level: a portable file with the six standard inputs, or a described one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from numpy import float32
from pydantic import Field

from bms_core import config
from bms_core.learned import Learned
from bms_core.protocol.messages import ChillerScope
from bms_core.thermal.surrogate import FEATURES, LEVEL_NAMES
from hil.features.model_description import (
    UNBOUNDED,
    Description,
    NamedInput,
    input_table,
    is_description,
    output_count,
    with_handshake,
)
from hil.features.models import Models, input_order, reordered
from plant.files.errors import InputError
from plant.files.messages import FieldError
from plant.files.numbers import CELSIUS_RANGE
from plant.files.toml import Section

MODEL_KEY = "[controller.thermal] model"
DEFAULT_PERIOD_S = 150.0  # for a model that does not say
REASONS = (  # for each of FEATURES
    ChillerScope.ROOM_RANGE,
    ChillerScope.COOLANT_RANGE,
    *[ChillerScope.MODULE_RANGE] * 3,
    ChillerScope.HEAT_RANGE,
)
MAX_HEAT_SHARE = 100.0


class ChillerOutput(Section):
    levels: Annotated[list[str], Field(min_length=2, max_length=64)]
    """The level of each class or score, in the model's order."""


class ChillerDescription(Description):
    output: ChillerOutput | None = None
    """A classifier whose classes are named after levels needs none."""


def chiller_model(name: str, models: Models, target_c: float, cooling_w: float) -> tuple[config.Surrogate, float]:
    """Also returns the period for which the model was trained."""
    try:
        if is_description(name):
            return _described(name, models, named_inputs(target_c, cooling_w))
        return _standard(name, models)
    except InputError as error:
        raise FieldError(MODEL_KEY, f'= "{name}": {error}') from None


def named_inputs(target_c: float, cooling_w: float) -> dict[str, NamedInput]:
    possible_k = (CELSIUS_RANGE[0] - target_c, CELSIUS_RANGE[1] - target_c)
    named = {}
    for k, name in enumerate(FEATURES[:-1]):
        usual_k = (-10.0, 10.0) if REASONS[k] == ChillerScope.MODULE_RANGE else (-60.0, 40.0)
        named[name] = NamedInput(k, REASONS[k], possible_k, usual_k)
        named[name.removesuffix("k") + "c"] = named[name]._replace(offset=target_c)
    heat = NamedInput(len(FEATURES) - 1, REASONS[-1], (-MAX_HEAT_SHARE, MAX_HEAT_SHARE), (0.0, 1.0))
    return named | {"heat_share": heat, "heat_w": heat._replace(gain=cooling_w)}


def _surrogate(learned: Learned, table: config.InputTable, labels: Sequence[object]) -> config.Surrogate:
    if any(label not in LEVEL_NAMES for label in labels):
        raise InputError(f"Its classes must be among {', '.join(LEVEL_NAMES)}.")
    lowest, highest = zip(*((each.lowest, each.highest) for each in table.inputs), strict=True)
    return config.Surrogate(learned, tuple(LEVEL_NAMES.index(str(label)) for label in labels), lowest, highest, table)


def _described(name: str, models: Models, known: dict[str, NamedInput]) -> tuple[config.Surrogate, float]:
    description, learned = models.load_described(name, ChillerDescription)
    model, count = learned.model, output_count(description, learned.model)
    labels = description.output.levels if description.output else [label for each in model.classes for label in each]
    if len(labels) != count or any(label not in LEVEL_NAMES for label in labels):
        raise InputError(
            f"Say what each of its {count} scores stands for, under [output] as levels = [...], "
            f"from {', '.join(LEVEL_NAMES)}."
        )
    table = input_table(description, model, known)
    if not description.streaming:
        learned = replace(learned, model=replace(model, classes=[labels]))
    return _surrogate(with_handshake(learned, table), table, labels), description.period_s


def _standard(name: str, models: Models) -> tuple[config.Surrogate, float]:
    learned = models.load(MODEL_KEY, name, inputs=len(FEATURES), classifier=True)
    if len(learned.model.classes) != 1:
        raise InputError("It must have one output, whose classes are the levels.")
    notes = learned.model.notes
    try:
        lowest = np.array(notes.get("lowest", [-UNBOUNDED] * len(FEATURES)), float)
        highest = np.array(notes.get("highest", [UNBOUNDED] * len(FEATURES)), float)
        period_s = float(notes.get("period_s", DEFAULT_PERIOD_S))
        is_valid = lowest.shape == highest.shape == (len(FEATURES),) and all(lowest <= highest)
    except (TypeError, ValueError):
        is_valid = False
    if not (is_valid and 0.001 <= period_s <= 3600):
        wanted = f"lowest and highest must be {len(FEATURES)} numbers each, and period_s from 0.001 to 3600"
        raise InputError(f"In its notes, {wanted}.")
    if not {"lowest", "highest"} <= notes.keys():
        models.notes.append(
            f"The chiller's model {name} does not store its training ranges, so the controller cannot tell when it "
            "leaves them. Describe it in a .toml file, with a range for each input."
        )
    order = input_order(learned.model, FEATURES)
    low, high = (ends[np.argsort(order)].clip(-UNBOUNDED, UNBOUNDED).astype(float32) for ends in (lowest, highest))
    as_measured = float32(1), float32(1), float32(0)
    inputs = (config.ModelInput(k, int(reason), *as_measured, low[k], high[k]) for k, reason in enumerate(REASONS))
    table, labels = config.InputTable(tuple(inputs)), learned.model.classes[0]
    return _surrogate(reordered(learned, order, FEATURES), table, labels), period_s
