"""Every value of a run that has a name. Checks, conditions, the trace and the frames all find theirs here."""

import math
from collections.abc import Callable, Iterable
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from hil.core.condition import parse_condition
from hil.core.loop.memory import Signal, address_of
from hil.core.quantities import SOC_SIGNAL, quantity_text
from hil.core.scope_log import ScopeText
from plant.compiled.jit import Floats, Record, field, item
from plant.files.errors import InputError, suggest
from plant.loads.programme import NO_LIMITS
from plant.pack.contactors import NAMES
from plant.pack.sensors import channels
from plant.plant import SUMMARY, Plant

TOLERANCE = 1e-9  # of "equal", since a scaled signal is seldom exact
MAX_SOC_LEVEL = 1.5  # a higher value looks like a percentage


class EventText(NamedTuple):
    """How a change of a monitored signal is listed among a run's events."""

    kind: str
    text: str | tuple[str, str]  # with {} for the new value; or for a flag, the texts for 0 and for 1


class Signals(dict[str, Signal]):
    #: Adds a signal that is made only when named, such as a variable of the firmware. It returns advice if it does not
    #: know the name, and raises ValueError with the reason if it does but cannot add it.
    add_on_demand: Callable[[str], str | None] | None = None

    def __init__(self) -> None:
        super().__init__()
        self.traced: dict[str, None] = {}  # an ordered set
        self.monitored: dict[str, EventText] = {}
        self.scopes: dict[str, ScopeText] = {}  # signals that say why a learned model is not used
        self.choices: dict[str, dict[str, int]] = {}  # the names of a signal's values
        self.actuators: dict[str, Signal] = {}  # inputs of the plant, which keep their last known value
        self._expected_by_ms: dict[int, float] = {}  # by address, for the signals that the firmware publishes
        self.unavailable: dict[str, str] = {}  # signals that this run lacks, and what each would need

    def add(self, name: str, value: Signal, *, traced: bool = True) -> Signal:
        self[name] = value
        if traced:
            self.traced[name] = None
        return value

    def create(self, name: str, choices: type[IntEnum] | None = None) -> Signal:
        """A signal with memory of its own. One with named values is monitored."""
        if choices:
            self.name_values(name, choices)
            self.monitor(name)
        return self.add(name, np.zeros(1))

    def published(self, name: str, choices: type[IntEnum] | None = None) -> Signal:
        """A signal that the firmware sets. It is NaN, for unknown, until then.

        If the name was that of an input of the plant, that input moves to `actuators`.
        """
        if name not in self:
            self.create(name, choices)[0] = math.nan
        elif address_of(self[name]) not in self._expected_by_ms:
            self.actuators[name], self[name] = self[name], np.full(1, math.nan)
        self.expect_by(name, 0)
        return self[name]

    def published_scope(self, name: str, choices: type[IntEnum], text: ScopeText) -> Signal:
        """A signal by which the firmware says that a learned model is out of its scope. The result sums it up."""
        self.scopes[name] = text
        return self.published(name, choices)

    def expect_by(self, name: str, time_ms: float) -> None:
        """Until then, checks wait for the first value of a published signal. Later, an unknown one cannot pass."""
        self._expected_by_ms[address_of(self[name])] = max(time_ms, self.expected_by_ms(name))
        if name.endswith("_soc_estimate") and time_ms:
            self.expect_by("soc_error", time_ms)

    def published_names(self) -> list[str]:
        return [name for name, value in self.items() if address_of(value) in self._expected_by_ms]

    def expected_by_ms(self, name: str) -> float:
        return self._expected_by_ms.get(address_of(self[name]), 0.0)

    def monitor(self, name: str, kind: str = "state", text: str | tuple[str, str] | None = None) -> None:
        """Make each change of a signal an event. See `EventText`."""
        self.monitored[name] = EventText(kind, text or f"{name}: {{}}")

    def latest(self, names: Iterable[str]) -> dict[str, float | None]:
        """The values as JSON can hold them."""
        return {name: float(self[name][0]) if math.isfinite(self[name][0]) else None for name in names}

    def name_values(self, name: str, choices: type[IntEnum]) -> None:
        self.choices[name] = {member.name.lower(): member.value for member in choices}

    def trace(self, names: Iterable[str]) -> None:
        self.traced.update(dict.fromkeys(names))

    def address(self, name: str, place: str) -> int:
        """`place` says in an error where the name was written."""
        try:
            why_not = self.add_on_demand(name) if self.add_on_demand and name not in self else None
        except ValueError as error:
            raise InputError(f'{place} names "{name}". {error}') from None
        if name not in self:
            advice = f"It needs {self.unavailable[name]}." if name in self.unavailable else suggest(name, self)
            if why_not:
                advice = why_not if advice.startswith("Choose") else f"{advice} {why_not}"
            raise InputError(f'{place} names "{name}", which is not a signal of this run. {advice}')
        return address_of(self[name])

    def number(self, name: str, level: float | str, place: str) -> float:
        if not isinstance(level, str):
            if level > MAX_SOC_LEVEL and SOC_SIGNAL.fullmatch(name):
                raise InputError(f"{place}: {name} runs from 0 to 1. For {level:g} %, write {level / 100:g}.")
            return float(level)
        choices = self.choices.get(name, {})
        if level.lower() not in choices:
            advice = suggest(level, choices) if choices else "Give a plain number."
            raise InputError(f'{place} names "{level}", which is not a value of {name}. {advice}')
        return choices[level.lower()]

    def label(self, name: str, value: float, limits: Iterable[float] = ()) -> str:
        """The name of a value, or else the number with its unit."""
        labels = (label for label, raw in self.choices.get(name, {}).items() if raw == value)
        return next(labels, None) or quantity_text(name, value, limits)

    def condition(self, text: str | None, place: str) -> dict[str, Any]:
        """The fields that hil.core.loop.conditions reads."""
        if text is None:
            return {}
        name, comparison, written = parse_condition(text)
        address, level = self.address(name, place), self.number(name, written, place)
        low, high, outside = {
            "<": (-math.inf, math.nextafter(level, -math.inf), False),
            "<=": (-math.inf, level, False),
            ">": (math.nextafter(level, math.inf), math.inf, False),
            ">=": (level, math.inf, False),
            "==": (level - TOLERANCE, level + TOLERANCE, False),
            "!=": (level - TOLERANCE, level + TOLERANCE, True),
        }[comparison]
        self.trace([name])
        return {"when_address": address, "when_low": low, "when_high": high, "when_outside": outside}


def name_signals(plant: Plant, clock: Record, soc_estimates: Floats) -> Signals:
    signals = Signals()
    signals.add("time_s", field(clock, "time_s"))
    for name in SUMMARY.names or ():
        signals.add(name, field(plant.summary, name))
    texts = ("every SoC is back between 0 and 1", "a cell is past full or empty; its OCV is extrapolated")
    signals.monitor("soc_out_of_range", "plant", texts)
    _name_contactors(signals, plant)
    signals.actuators |= {name: field(plant.load.state, name) for name in NO_LIMITS}
    for name in ("charge_limit_a", "discharge_limit_a"):
        signals.published(name)
    signals.add("load_step", field(plant.load.state, "step_number"))
    signals.add("load_limited", field(plant.load.state, "limited"))
    signals.add("power_short", field(plant.load.state, "power_short"))
    texts = ("the pack meets the load again", "the load asks for more power than the pack can give")
    signals.monitor("power_short", "plant", texts)
    signals.add("ambient_c", field(plant.cells.shared, "ambient_c"), traced=False)
    signals.add("soc_error", field(clock, "soc_error"))
    for name in ("tick_ms", "rejected_replies"):
        signals.add(name, field(clock, name), traced=False)
    signals.add("request", np.ones(1), traced=False)
    signals.add("clear_request", np.zeros(1), traced=False)
    _name_rows(signals, plant, soc_estimates)
    return signals


def _name_contactors(signals: Signals, plant: Plant) -> None:
    contactors = plant.contactors
    signals.add("contactors_closed", field(contactors.link, "connected"))
    signals.monitor("contactors_closed", "state", ("contactors opened", "contactors closed"))
    signals.add("link_voltage_v", field(contactors.link, "voltage_v"))
    for name in ("inrush_a", "can_charge", "can_discharge"):
        signals.add(name, field(contactors.link, name), traced=False)
    for k, name in enumerate(NAMES):
        signals.add(f"{name}_closed", item(contactors.closed, k))
        signals.add(f"{name}_command", item(contactors.command, k), traced=False)


def _name_rows(signals: Signals, plant: Plant, soc_estimates: Floats) -> None:
    rows, cells, readings = plant.rows, plant.cells, plant.sensors.reading
    where = channels(len(rows.voltage_v))
    for kind, unit in (("current", "a"), ("pack_voltage", "v"), ("link_voltage", "v")):
        signals[f"{kind}_reading_{unit}"] = item(readings, where[kind][0])
    has_parallel_cells = len(cells.soc) > len(rows.voltage_v)
    for row in range(len(rows.voltage_v)):
        prefix = f"row{row + 1}_"
        for name in ("voltage_v", "soc", "temp_c", "bleeding", "bleed_command"):
            signals[prefix + name] = item(getattr(rows, name), row)
        signals[prefix + "voltage_reading_v"] = item(readings, where["voltage"][row])
        signals[prefix + "temp_reading_c"] = item(readings, where["temp"][row])
        signals[prefix + "soc_estimate"] = item(soc_estimates, row)
        signals.expect_by(prefix + "soc_estimate", 0)
        for i in range(rows.first_cell[row], rows.first_cell[row + 1]):
            signals.add(f"cell{i + 1}_voltage_v", signals[prefix + "voltage_v"])
            signals.add(f"cell{i + 1}_soc", item(cells.soc, i))
            signals.add(f"cell{i + 1}_temp_c", item(cells.temp_c, i))
            signals.add(f"cell{i + 1}_soc_estimate", signals[prefix + "soc_estimate"])
            signals.add(f"cell{i + 1}_current_a", item(cells.current_a, i), traced=has_parallel_cells)
