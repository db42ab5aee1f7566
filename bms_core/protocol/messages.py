"""The protocol, as read from the DBC."""

from enum import IntEnum
from pathlib import Path
from typing import Any

import cantools

from bms_core.protocol.layout import Field, read_message

DBC_PATH = Path(__file__).parent / "bmsloop.dbc"
DATABASE: Any = cantools.database.load_string(DBC_PATH.read_text(encoding="ascii"), "dbc", strict=True)
VERSION = int(DATABASE.version)
LINK_IDS = range(0x7E0, 0x7F0)  # these carry the others to a board, and never reach the controller
MESSAGES = {each.name: read_message(each) for each in DATABASE.messages if each.frame_id not in LINK_IDS}
LINK_MESSAGES = {each.name: read_message(each) for each in DATABASE.messages if each.frame_id in LINK_IDS}
ANY_CONFIGURATION = 0

HELLO = MESSAGES["Hello"]
IDENTITY = MESSAGES["Identity"]
COMMAND = MESSAGES["Command"]
PACK_CURRENT = MESSAGES["PackCurrent"]
PACK_VOLTAGE = MESSAGES["PackVoltage"]
CELL_VOLTAGES = MESSAGES["CellVoltages"]
CELL_TEMPS = MESSAGES["CellTemps"]
SWITCH_STATES = MESSAGES["SwitchStates"]
CELL_CURRENTS = MESSAGES["CellCurrents"]
TICK = MESSAGES["Tick"]
FAULTS = MESSAGES["Faults"]
LIMITS = MESSAGES["Limits"]
ROW_SOC = MESSAGES["RowSoc"]
SECOND_OPINION = MESSAGES["SecondOpinion"]
SOC_MODEL = MESSAGES["SocModel"]
HEALTH = MESSAGES["Health"]
ROW_HEALTH = MESSAGES["RowHealth"]
BLEED = MESSAGES["Bleed"]
SWITCHES = MESSAGES["Switches"]
STATUS = MESSAGES["Status"]
THERMAL_LOOP_TEMPS = MESSAGES["ThermalLoopTemps"]
THERMAL_MODULE_TEMPS = MESSAGES["ThermalModuleTemps"]
THERMAL_NOTICE = MESSAGES["ThermalNotice"]
THERMAL = MESSAGES["Thermal"]
CAPACITOR_STATE = MESSAGES["CapacitorState"]
CAPACITOR_TAPS = MESSAGES["CapacitorTaps"]
CAPACITOR_COMMAND = MESSAGES["CapacitorCommand"]
CAPACITOR_LEDGER = MESSAGES["CapacitorLedger"]


def enumeration(name: str, labels: dict[int, str]) -> Any:
    return IntEnum(name, {label.upper(): raw for raw, label in labels.items()})


def member_names(field: Field) -> dict[int, str]:
    return dict(enumerate(bits.name for bits in field.signals))


def groups(rows: int, width: int) -> int:
    """How many frames carry `rows` values at `width` to a frame."""
    return (rows + width - 1) // width


Request = enumeration("Request", COMMAND.field("request").choices)
State = enumeration("State", STATUS.field("state").choices)
Chiller = enumeration("Chiller", THERMAL.field("chiller").choices)
Decider = enumeration("Decider", THERMAL.field("decider").choices)
LoopHealth = enumeration("LoopHealth", THERMAL.field("loop_health").choices)
Suspect = enumeration("Suspect", THERMAL.field("suspect").choices)
SocScope = enumeration("SocScope", SOC_MODEL.field("soc_scope").choices)
ChillerScope = enumeration("ChillerScope", THERMAL.field("chiller_scope").choices)
ForestScope = enumeration("ForestScope", SWITCHES.field("forest_scope").choices)
Level = enumeration("Level", FAULTS.field("fault").choices)
Fault = enumeration("Fault", member_names(FAULTS.field("fault")))
