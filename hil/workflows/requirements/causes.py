"""The faults with which each requirement is tried, for the equipment that is there."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

from hil.workflows.requirements.bench import Action, action
from hil.workflows.requirements.catalogue import KINDS
from hil.workflows.requirements.equipment import Equipment
from hil.workflows.requirements.places import Place
from hil.workflows.requirements.schema import CurrentSensor, Failure, StaleFrames
from plant.files.errors import suggest
from plant.files.messages import FieldError

CORRUPT_FRACTION = 0.3  # of the frames. Enough good ones remain that nothing goes stale
LINK_SHORT_OHM = 1.0
MAIN_CONTACTORS = {"negative": "positive", "positive": "negative"}  # and the other one


class Onset(Enum):
    """When a fault can be found."""

    IN_SERVICE = auto()
    ON_OPENING = auto()  # a weld: the pack must not connect again
    AT_POWER_ON = auto()  # the pack must never connect


@dataclass(frozen=True)
class Cause:
    text: str  # such as "cell 3 at 4.27 V"
    actions: tuple[Action, ...]  # with the load
    place: Place | None = None
    pattern: str = "{}"  # `text`, with {} for the place
    onset: Onset = Onset.IN_SERVICE
    witness: str | None = None  # what goes to 0 as the firmware reacts, if the fault itself disconnects the pack
    is_random: bool = False
    has_own_code: bool = False  # firmware handles each message apart, so one cannot stand for the others
    shows_at_once: bool = True  # a counter has to be seen twice before it can be called frozen


class NotApplicableError(Exception):
    """The equipment lacks what the requirement is about."""


Causes = Iterator[Cause]


def causes_of(name: str, table: Failure, equipment: Equipment, load: Action) -> list[Cause]:
    found = [
        cause
        for fault in table.faults or KINDS[name].faults
        for cause in MAKERS[fault](_Maker(fault, table, equipment, load))
    ]
    if found and not equipment.can_be_reset:
        found = [cause for cause in found if cause.onset != Onset.AT_POWER_ON]
    if not found:
        raise NotApplicableError(NEEDS[name])
    return found


@dataclass(frozen=True)
class _Maker:
    fault: str
    table: Failure
    equipment: Equipment
    load: Action

    def at(self, places: Sequence[Place], pattern: str, *, kind: str = "", **keys: object) -> Causes:
        for place in places:
            fault = action(kind or self.fault, **dict([place.key] if place.key else []), **keys)
            yield Cause(pattern.format(place), (self.load, fault), place, pattern)

    def once(self, text: str, is_possible: object, onset: Onset = Onset.IN_SERVICE, **keys: object) -> Causes:
        if is_possible:
            yield Cause(text, (self.load, action(self.fault, **keys)), pattern=text, onset=onset)

    def open_sense_wires(self) -> Causes:
        cells, chips = self.equipment.cells, self.equipment.chips
        yield from self.at(cells, "an open sense wire above {}")
        lowest = [cells[chip.first_row - 1] for chip in chips]
        yield from self.at(lowest, "an open sense wire below {}", kind="sense_wire_open", side="bottom")

    def thermistors(self, word: str, on_pin: str) -> Causes:
        for place in self.equipment.temp_sensors:
            yield from self.at([place], f"{word} at {{}}", kind=on_pin if place.key and place.key[0] == "pin" else "")

    def current_offsets(self) -> Causes:
        table = self.table
        if isinstance(table, CurrentSensor) and table.trip_a and "current_reading" in self.equipment.inputs:
            beyond_a = round(table.offsets_a[1], 3)
            for offset_a in (beyond_a, -beyond_a):
                text = f"a current of {offset_a:g} A, read with the pack open,"
                yield from self.once(text, True, Onset.AT_POWER_ON, value=offset_a)

    def lost_messages(self, pattern: str) -> Causes:
        sent = self.equipment.messages
        named = self.table.messages if isinstance(self.table, StaleFrames) else None
        for name in named or ():
            if name not in sent:
                raise FieldError("messages", f'has "{name}", which the simulator does not send. {suggest(name, sent)}')
        names = named if named is not None else sent if self.equipment.has_own_protocol else []
        return self.at([Place("message", "messages", name, ("message", name)) for name in names], pattern)

    def silences(self) -> Causes:
        if self.equipment.messages:
            yield from (replace(each, has_own_code=True) for each in self.lost_messages("the loss of {}"))
            yield from self.once("a silent bus", True)

    def frozen_counters(self) -> Causes:
        if self.equipment.has_own_protocol or (self.table.faults and self.equipment.messages):
            yield from (replace(each, shows_at_once=False) for each in self.lost_messages("a frozen counter in {}"))

    def corruption(self, damage: str, is_possible: object) -> Causes:
        if is_possible:
            text, fault = f"{damage} in {CORRUPT_FRACTION:.0%} of the frames", self.fault
            yield Cause(
                text,
                (self.load, action(fault, value=CORRUPT_FRACTION)),
                pattern=text,
                is_random=True,
                shows_at_once=False,
            )

    def chips(self, pattern: str, bus: str | None = None) -> Causes:
        numbers = [chip.number for chip in self.equipment.chips if bus in (None, chip.bus)]
        return self.at([Place("chip", "chips", number, ("chip", number)) for number in numbers], pattern)

    def contactors(self, pattern: str, onset: Onset) -> Causes:
        needs_request = onset == Onset.ON_OPENING and "request" not in self.equipment.inputs
        for name, other in MAIN_CONTACTORS.items() if self.equipment.has_contactors and not needs_request else ():
            text, actions = pattern.format(name), (self.load, action(self.fault, contactor=name))
            witness = f"{other}_closed" if onset == Onset.IN_SERVICE else None
            yield Cause(text, actions, pattern=text, onset=onset, witness=witness)

    def failed_precharge(self, text: str, **keys: object) -> Causes:
        if self.equipment.precharge_ms is not None:
            actions = (self.load, action(self.fault, **keys))
            yield Cause(text, actions, pattern=text, onset=Onset.AT_POWER_ON, witness="precharge_closed")


MAKERS: dict[str, Callable[[_Maker], Causes]] = {
    "voltage_open_wire": _Maker.open_sense_wires,
    "voltage_short": lambda make: make.at(make.equipment.cells, "a shorted input of {}"),
    "temp_open_wire": lambda make: make.thermistors("an open wire", "thermistor_open"),
    "temp_short": lambda make: make.thermistors("a short", "thermistor_short"),
    "current_offset": _Maker.current_offsets,
    "ivt_silence": lambda make: make.once("a silent IVT-S", make.equipment.has_ivt),
    "ivt_error": lambda make: make.once("an error that the IVT-S reports", make.equipment.has_ivt),
    "silence": _Maker.silences,
    "frozen_counter": _Maker.frozen_counters,
    "frame_wrong_checksum": lambda make: make.corruption("a wrong checksum", make.equipment.has_checksums),
    "frame_corruption": lambda make: make.corruption("a flipped bit", make.equipment.messages),
    "pec_error": lambda make: make.chips("a wrong PEC or CRC in every reply of {}"),
    "command_pec_error": lambda make: make.chips("a wrong PEC or CRC in every command to {}"),
    "chain_break": lambda make: make.chips("a broken connection to {}"),
    "stuck_conversion": lambda make: make.chips("a conversion that never ends in {}"),
    "i2c_hang": lambda make: make.chips("an I2C bus held low by {}", "i2c"),
    "interlock_open": lambda make: make.once("an open interlock", "interlock" in make.equipment.inputs),
    "contactor_welded": lambda make: make.contactors("a welded {} contactor", Onset.ON_OPENING),
    "contactor_stuck_open": lambda make: make.contactors("a {} contactor that drops out", Onset.IN_SERVICE),
    "precharge_open": lambda make: make.failed_precharge("an open precharge resistor"),
    "external_short": lambda make: make.failed_precharge("a shorted link", value=LINK_SHORT_OHM),
}
NO_TEMP_SENSOR = "No temperature reaches the firmware. It needs a [[thermistor]], or row1_temp_reading_c in a mapping."
NEEDS = {
    "voltage_sensor": "The pack has no cell that it could be tried on.",
    "temp_sensor": NO_TEMP_SENSOR,
    "current_sensor": "It needs an [ivt_s] in the board file. Or else trip_a, a current sensor and power cycles.",
    "stale_frames": "The simulator sends this firmware no frames.",
    "corrupt_frames": "No frame to this firmware has a checksum. It needs checksum or e2e in a [[send]] of a mapping.",
    "monitor_lost": "It needs a virtual board with a [[monitor]].",
    "interlock": "It needs a virtual board with an [interlock].",
    "contactor_welded": "It needs two contactors, and a request for standby that reaches the firmware.",
    "contactor_stuck_open": "It needs two contactors.",
    "precharge_failed": "It needs a precharge contactor, and a way to cut the power.",
}
