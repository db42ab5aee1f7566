"""How the readings reach a SoC model: one of the kinds that bmsloop trains, or a user's own."""

from typing import Annotated, Literal

import numpy as np
from numpy import float32
from pydantic import Field

from bms_core.config import Estimator, Feed, InputTable, ModelInput
from bms_core.controller import MAX_STEP_MS
from bms_core.estimation.history import BLOCK_S, FADING_BLOCKS, WINDOW_BLOCKS, Quantity
from bms_core.inference import Model
from bms_core.protocol.messages import SocScope
from hil.features.model_description import UNBOUNDED, Description, NamedInput, Scaled, input_table, output_count
from plant.cell.definition import Cell
from plant.files.errors import InputError
from plant.files.messages import between
from plant.files.numbers import CELSIUS_RANGE, MAX_CELL_VOLTS, RISING, Celsius

MIN_HOLD_MS = 60_000
MAX_C_RATE = 200.0
ZERO_C_IN_K = 273.15
ANY = (-UNBOUNDED, UNBOUNDED)


class SocOutput(Scaled):
    name: Literal["soc", "soc_pct"] = "soc"
    """From 0 to 1, or in per cent."""
    index: Annotated[int, between(0, 1_000_000)] | None = None
    """Which value is the SoC, from 0. It is needed if the model gives several."""


class SocDescription(Description):
    output: SocOutput = SocOutput()
    """How the answer is read."""
    cell: str | None = None
    """The preset or cell file that it was trained on."""
    temp_range_c: Annotated[list[Celsius], Field(min_length=2, max_length=2), RISING] | None = None
    """The range in training, for a model that does not read temperature."""
    current_positive: Literal["discharge", "charge"] = "discharge"
    """The sign of current and power in training."""
    check_answers: bool = True
    """Try the model on steady states of the cell before it is accepted."""


def named_inputs(cell: Cell, current_positive: str = "discharge") -> dict[str, NamedInput]:
    """Each is of one cell, as a mean over the model's period."""
    sign, one_c_a = 1 if current_positive == "discharge" else -1, cell.capacity_ah
    max_a, max_w = MAX_C_RATE * one_c_a, MAX_C_RATE * one_c_a * cell.voltage_max_v
    voltage = NamedInput(
        Quantity.VOLTAGE, SocScope.VOLTAGE_RANGE, (0, MAX_CELL_VOLTS), (cell.voltage_min_v, cell.voltage_max_v)
    )
    # A model of discharges must have seen more than a trickle
    current = NamedInput(Quantity.CURRENT, SocScope.CURRENT_RANGE, (-max_a, max_a), (one_c_a / 50, 10 * one_c_a))
    temp = NamedInput(Quantity.TEMP, SocScope.TEMP_RANGE, CELSIUS_RANGE, (-40, 80))
    change = NamedInput(Quantity.VOLTAGE_CHANGE, SocScope.INPUT_RANGE, (-MAX_CELL_VOLTS, MAX_CELL_VOLTS), (-1, 1))
    return {
        "voltage_v": voltage,
        "voltage_mv": voltage._replace(gain=1000),
        "current_a": current._replace(gain=sign),
        "current_ma": current._replace(gain=1000 * sign),
        "c_rate": current._replace(gain=sign / one_c_a),
        "temp_c": temp,
        "temp_k": temp._replace(offset=ZERO_C_IN_K),
        "power_w": NamedInput(Quantity.POWER, SocScope.INPUT_RANGE, (-max_w, max_w), (0, 40 * one_c_a), sign),
        "voltage_change_v": change,
        "voltage_change_mv": change._replace(gain=1000),
    }


def described_feed(description: SocDescription, model: Model, cell: Cell) -> Feed:
    output, block_ms = description.output, round(description.period_s * 1000)
    if model.classes:
        raise InputError("The model is a classifier, where a regression is needed.")
    table = input_table(description, model, named_inputs(cell, description.current_positive))
    count = output_count(description, model)
    if (output.index is None and count > 1) or (output.index or 0) >= count:
        raise InputError(
            f"The model gives {count} values. Under [output], say which is the SoC: index = 0 to {count - 1}."
        )
    unit = 0.01 if output.name == "soc_pct" else 1.0
    min_temp_c, max_temp_c = description.temp_range_c or ANY
    return Feed(
        table=table,
        block_ms=block_ms,
        max_gap_ms=2 * block_ms,
        starts_with_mean=False,
        output=output.index or 0,
        output_gain=float32(output.scale * unit),
        output_offset=float32(output.offset * unit),
        averaged_blocks=1,
        min_temp_c=float32(min_temp_c),
        max_temp_c=float32(max_temp_c),
        is_for_other_cell=False,
        hold_ms=min(max(MIN_HOLD_MS, (description.window + 1) * block_ms), 2**31 - 1),
    )


def input_count(kind: Estimator) -> int:
    return 2 * len(FADING_BLOCKS) + 2 if kind is Estimator.FADING else 2 * WINDOW_BLOCKS


def trained_feed(kind: Estimator, model: Model) -> Feed:
    """For a network from `train soc`. One that was stored without its ranges gets none."""
    voltage_v, current_a, temp_c = (_stored_range(model, name) for name in ("voltage_v", "current_a", "temp_c"))

    def entry(quantity: int, reason: int, blocks: int = 1, ends: tuple[float, float] = ANY) -> ModelInput:
        return ModelInput(int(quantity), int(reason), *map(float32, (1 / blocks, 1, 0, *ends)))

    def pair(blocks: int) -> tuple[ModelInput, ModelInput]:
        return (
            entry(Quantity.VOLTAGE, SocScope.VOLTAGE_RANGE, blocks, voltage_v),
            entry(Quantity.CURRENT, SocScope.CURRENT_RANGE, blocks, current_a),
        )

    table, averaged_blocks, memory_blocks = InputTable(pair(1), WINDOW_BLOCKS), 1, WINDOW_BLOCKS
    if kind is Estimator.FADING:
        means = (each for blocks in FADING_BLOCKS for each in pair(blocks))
        others = entry(Quantity.TEMP, SocScope.TEMP_RANGE), entry(Quantity.START_WEIGHT, SocScope.INPUT_RANGE)
        table, averaged_blocks, memory_blocks = InputTable((*means, *others)), FADING_BLOCKS[-1], FADING_BLOCKS[-1] // 2
    return Feed(
        table=table,
        block_ms=1000 * BLOCK_S,
        max_gap_ms=2 * MAX_STEP_MS,
        starts_with_mean=True,
        output=0,
        output_gain=float32(1),
        output_offset=float32(0),
        averaged_blocks=averaged_blocks,
        min_temp_c=float32(temp_c[0]),
        max_temp_c=float32(temp_c[1]),
        is_for_other_cell=False,
        hold_ms=1000 * BLOCK_S * memory_blocks,
    )


def _stored_range(model: Model, name: str) -> tuple[float, float]:
    try:
        low, high = np.array(model.notes.get("ranges", {}).get(name, ANY), float).clip(*ANY).tolist()
        if low < high:
            return float(low), float(high)
    except (AttributeError, TypeError, ValueError):
        pass
    raise InputError(f"In its notes, ranges must give {name} as two rising numbers.")
