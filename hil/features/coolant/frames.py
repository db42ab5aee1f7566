"""The signals of the coolant loop, and its frames."""

import numpy as np

from bms_core.protocol.messages import Chiller, ChillerScope, Decider, LoopHealth, Suspect
from hil.can.protocol import ExtraFrames, grouped, slot
from hil.core.scope_log import ScopeText
from hil.core.signals import Signals
from plant.compiled.jit import field, item
from plant.coolant.loop import SIGNALS, Coolant

NOTICE_KEYS = ("starts_in_s", "duration_s", "charge_a")
SCOPE_TEXT = ScopeText(
    "The chiller's model",
    "Meanwhile the thermostat took its place.",
    {
        "room_range": "the room's temperature was outside its training range",
        "coolant_range": "the coolant's temperature was outside its training range",
        "module_range": "a module's temperature was outside its training range",
        "heat_range": "the cells' heat was outside its training range",
        "bad_output": "its answer was not a number",
        "coolant_in_doubt": "the coolant's reading did not fit the rest",
    },
)


def add_coolant_signals(signals: Signals, coolant: Coolant) -> None:
    for name in SIGNALS.split():
        signals.add(name, field(coolant.state, name), traced="reading" not in name)
    for key in NOTICE_KEYS:
        signals[f"notice_{key}"] = np.zeros(1)
    for k in range(len(coolant.modules)):
        signals.add(f"module{k + 1}_temp_c", item(coolant.modules["temp_c"], k))
        signals[f"module{k + 1}_reading_c"] = item(coolant.modules["reading_c"], k)


def coolant_frames(signals: Signals, modules: int, has_model: bool) -> ExtraFrames:
    measurements = [
        *grouped("ThermalModuleTemps", [signals[f"module{k + 1}_reading_c"] for k in range(modules)]),
        slot("ThermalLoopTemps", coolant=signals["coolant_reading_c"], room=signals["room_reading_c"]),
        slot("ThermalNotice", **{key.rpartition("_")[0]: signals[f"notice_{key}"] for key in NOTICE_KEYS}),
    ]
    signals.name_values("chiller_level", Chiller)
    scope = {"chiller_scope": signals.published_scope("chiller_scope", ChillerScope, SCOPE_TEXT)} if has_model else {}
    reply = slot(
        "Thermal",
        chiller=signals["chiller_level"],
        decider=signals.published("chiller_decider", choices=Decider),
        loop_health=signals.published("loop_health", choices=LoopHealth),
        suspect=signals.published("suspect_temp_sensor", choices=Suspect),
        heat=signals.published("heat_estimate_w"),
        **scope,
    )
    return ExtraFrames(slow_measurements=measurements, replies=[reply])
