"""The TOML file that describes a user's own model: its inputs by name, their ranges, its period and its output."""

import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

from numpy import float32
from pydantic import AfterValidator, Field, model_validator

from bms_core.config import InputTable, ModelInput
from bms_core.inference import Model, ModelError, Stream
from bms_core.learned import Learned
from plant.cell.table_files import named_files
from plant.files.errors import InputError
from plant.files.messages import FieldError, between
from plant.files.numbers import RISING
from plant.files.toml import Document, Section, read_toml

MAX_INPUTS = 32
MAX_VECTOR_LENGTH = 4096  # the controller holds one vector for each row
UNBOUNDED = 1e30


def _not_zero(value: float) -> float:
    if abs(value) < 1e-9:
        raise ValueError("must not be 0, or nearly so.")
    return value


Number = Annotated[float, between(-1e9, 1e9)]
Range = Annotated[list[Number], Field(min_length=2, max_length=2), RISING]


class Scaled(Section):
    """The model works with (value - offset) / scale."""

    offset: Number = 0.0
    """Such as the mean in training. Unit: that of the name."""
    scale: Annotated[Number, AfterValidator(_not_zero)] = 1.0
    """Such as the standard deviation in training. Unit: that of the name."""


class DescribedInput(Scaled):
    name: str
    """Which quantity it is, and in which unit."""
    range: Range
    """The lowest and highest value in training, before it is scaled. Unit: that of the name."""
    average_s: Annotated[float, between(0, 86_400)] = 0.0
    """The time constant of an exponential moving average, or 0 for none."""


class Description(Document):
    model: str
    """The path of an ONNX, skops or portable file."""
    period_s: Annotated[float, between(0.001, 3600)]
    """How often the model runs."""
    input: Annotated[list[DescribedInput], Field(min_length=1, max_length=MAX_INPUTS)]
    """The inputs of one period, in the model's order."""
    window: Annotated[int, between(1, MAX_VECTOR_LENGTH)] = 1
    """How many periods the model takes at once, the oldest first."""
    layout: Literal["time_first", "inputs_first"] = "time_first"
    """The order of a window: (time, input) or (input, time)."""
    streaming: bool = False
    """A recurrent model takes one step in each period, and keeps its state."""
    input_shape: Annotated[list[Annotated[int, between(1, 1_000_000)]], Field(max_length=8)] | None = None
    """For an ONNX input with a dynamic length."""

    @model_validator(mode="after")
    def _fits_in_a_controller(self) -> Self:
        if self.streaming and self.window > 1:
            raise FieldError("window", "cannot be used with streaming = true, which takes one period at a time.")
        if self.window * len(self.input) > MAX_VECTOR_LENGTH:
            raise FieldError("window", f"times {len(self.input)} inputs is more than {MAX_VECTOR_LENGTH:,} values.")
        return self


class NamedInput(NamedTuple):
    """One name that a model may ask for. Its value is `quantity` * `gain` + `offset`."""

    quantity: int
    reason: int
    #: What the quantity may be, and what it usually is. A range that does not fit these is in another unit.
    possible: tuple[float, float]
    usual: tuple[float, float]
    gain: float = 1.0
    offset: float = 0.0


def is_description(name: str) -> bool:
    return Path(name).suffix.lower() == ".toml"


def files_named_in(path: Path) -> list[Path]:
    """What must travel with a description."""
    content = read_toml(path)
    named = [path.parent / name for key in ("model", "cell") if isinstance(name := content.get(key), str)]
    files = [each for each in named if each.is_file()]
    cells = [each for each in files if each.suffix.lower() == ".toml"]
    return files + [cell.parent / table for cell in cells for table in named_files(read_toml(cell))]


def input_table(description: Description, model: Model, known: Mapping[str, NamedInput]) -> InputTable:
    """Checks the described inputs against the names that the controller knows, and against the model."""
    _check_length(description, model)
    _check_layout(description, model)
    numbered = list(enumerate(description.input, 1))
    inputs = [_model_input(each, description.period_s, known, f"[[input]] {number}:") for number, each in numbered]
    order = _model_order([each.name for each in description.input], description.window, model, known)
    is_inputs_first = description.layout == "inputs_first"
    return InputTable(tuple(inputs[k] for k in order), description.window, is_inputs_first, description.streaming)


def output_count(description: Description, model: Model) -> int:
    """How many values the model gives in one period."""
    return _stream(model).outputs if description.streaming else model.outputs


def _stream(model: Model) -> Stream:
    try:
        return model.stream()
    except ModelError as error:
        raise InputError(f"streaming = true: {error}") from None


def with_handshake(learned: Learned, derived: object) -> Learned:
    """Firmware that was built from another description must not pass for this one."""
    return replace(learned, handshake=zlib.crc32(repr(_numbers(derived)).encode(), learned.checksum))


def _numbers(value: object) -> object:
    if hasattr(value, "__dataclass_fields__"):
        return _numbers(tuple(vars(value).values()))
    return [_numbers(item) for item in value] if isinstance(value, tuple) else float(value)  # type: ignore[arg-type]


def _check_layout(description: Description, model: Model) -> None:
    """An ONNX model knows the shape of its input, so a window that is laid out the other way round can be noticed."""
    shapes = model.notes.get("inputs")
    if not (
        isinstance(shapes, dict) and len(shapes) == 1 and isinstance(shape := next(iter(shapes.values())), list | tuple)
    ):
        return
    sizes, layout = [description.window, len(description.input)], description.layout
    other = "inputs_first" if layout == "time_first" else "time_first"
    listed = sizes if layout == "time_first" else sizes[::-1]
    if [size for size in shape if size != 1] == listed[::-1] != listed:
        raise InputError(f'The model\'s input has the shape {tuple(shape)}. Write layout = "{other}".')


def _check_length(description: Description, model: Model) -> None:
    count, window = len(description.input), description.window
    if description.streaming:
        if (taken := _stream(model).inputs) != count:
            raise InputError(f"The model takes {taken} values in each step, but {count} inputs are listed.")
        return
    if model.inputs == count * window:
        return
    advice = "List every input."
    if model.inputs % count == 0:
        advice = f"If it takes that many periods at once, write window = {model.inputs // count}."
        advice += " To run one step in each period, write streaming = true." if model.streams else ""
    raise InputError(
        f"The model takes {model.inputs} values, but {count} inputs with window = {window} give "
        f"{count * window}. {advice}"
    )


def _model_input(each: DescribedInput, period_s: float, known: Mapping[str, NamedInput], place: str) -> ModelInput:
    if each.name not in known:
        raise InputError(f'{place} name = "{each.name}" is not one of the inputs {", ".join(known)}.')
    named = known[each.name]
    lowest, highest = sorted((end - named.offset) / named.gain for end in each.range)
    is_possible = named.possible[0] <= lowest and highest <= named.possible[1]
    if not is_possible or highest < named.usual[0] or lowest > named.usual[1]:
        low, high = sorted(end * named.gain + named.offset for end in named.usual)
        raise InputError(
            f"{place} range = {each.range} does not suit {each.name}, which is usually within {low:.4g} to "
            f"{high:.4g} here. Give it in the unit of the name, before any scaling."
        )
    if 0 < each.average_s < period_s:
        raise InputError(f"{place} average_s must be at least period_s, which is {period_s:g}.")
    gain, offset = named.gain / each.scale, (named.offset - each.offset) / each.scale
    weight = period_s / each.average_s if each.average_s else 1.0
    return ModelInput(int(named.quantity), int(named.reason), *map(float32, (weight, gain, offset, lowest, highest)))


def _model_order(names: list[str], window: int, model: Model, known: Mapping[str, NamedInput]) -> list[int]:
    """A model that has names for its inputs decides their order."""
    own = [name.strip().casefold() for name in model.feature_names] if window == 1 else []
    if own != names and sorted(own) == sorted(set(names)):
        return [names.index(name) for name in own]
    for number, (name, described) in enumerate(zip(own, names, strict=False), 1):
        if name in known and name != described:
            raise InputError(f"[[input]] {number} is {described}, but the model calls that input {name}.")
    return list(range(len(names)))
