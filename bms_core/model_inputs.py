"""The input vector of a learned model, built from measured quantities by a table."""

from collections.abc import Sequence
from dataclasses import dataclass

from numpy import float32
from numpy.typing import NDArray

from bms_core.arithmetic import ONE, ZERO
from bms_core.config import InputTable
from bms_core.inference import Stream
from bms_core.learned import Learned

IN_RANGE = 0


@dataclass
class Inputs:
    latest: list[float32]  # each input of the newest period, before it is scaled
    vector: list[float32]  # as the model takes it
    stream: Stream | None  # the state of a recurrent model


def start(table: InputTable, learned: Learned) -> Inputs:
    count = len(table.inputs)
    return Inputs(
        [ZERO] * count, [ZERO] * (count * table.window), learned.model.stream() if table.is_streaming else None
    )


def scores(inputs: Inputs, learned: Learned) -> NDArray[float32]:
    """In C, the caller picks N_step or N_scores."""
    return inputs.stream.step(inputs.vector) if inputs.stream else learned.scores(inputs.vector)


def push(
    inputs: Inputs, table: InputTable, quantities: Sequence[float32], is_first: bool, min_weight: float32 = ZERO
) -> None:
    """Adds one period. The first fills the whole window, and starts each moving average."""
    input_stride, time_stride = (table.window, 1) if table.is_inputs_first else (1, len(table.inputs))
    for k, each in enumerate(table.inputs):
        value, weight = quantities[each.quantity], max(each.weight, min_weight)
        if not is_first and weight < ONE:
            value = inputs.latest[k] + weight * (value - inputs.latest[k])
        inputs.latest[k] = value
        scaled, oldest = value * each.gain + each.offset, k * input_stride
        newest = oldest + (table.window - 1) * time_stride
        for place in range(oldest, newest, time_stride):
            inputs.vector[place] = scaled if is_first else inputs.vector[place + time_stride]
        inputs.vector[newest] = scaled


def check_range(inputs: Inputs, table: InputTable) -> int:
    """The reason of the first input that is outside its range, or IN_RANGE."""
    for each, value in zip(table.inputs, inputs.latest, strict=True):
        if not each.lowest <= value <= each.highest:
            return each.reason
    return IN_RANGE
