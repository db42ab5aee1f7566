"""The wiring of bmsloop's own protocol."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bms_core.balancing.passive import ROWS_PER_MASK
from bms_core.config import Balancer, Config, Estimator
from bms_core.protocol.messages import (
    DATABASE,
    MESSAGES,
    ROW_HEALTH,
    TICK,
    Fault,
    Level,
    SocScope,
    State,
    groups,
)
from hil.can.codec_tables import build_codec
from hil.can.reply_monitor import ReplyMonitor
from hil.can.soc_model import scope_text
from hil.core.extension import Extension
from hil.core.loop.memory import Signal
from hil.core.signals import Signals
from hil.core.wiring import Binding, Slot, Wiring
from plant.pack.contactors import NAMES

TEMPS_PERIOD_MS = 100
FIRST_REPLY_MS = 1000  # checks wait this long for the first frame of a message, and one period of the estimator


class ExtraFrames(NamedTuple):
    """What an optional feature adds to the protocol."""

    commands: Sequence[Slot] = ()  # sent in every step, before the measurements
    measurements: Sequence[Slot] = ()  # sent in every step
    slow_measurements: Sequence[Slot] = ()  # sent at the rate of the temperatures
    replies: Sequence[Slot] = ()


def slot(message: str, **values: Signal) -> Slot:
    bindings = [Binding(name, value) for name, value in values.items()]
    found = DATABASE.get_message_by_name(message)
    return Slot(found, found.frame_id, bindings)


def grouped(message: str, values: Sequence[Signal]) -> Iterator[Slot]:
    """The frames of a message that carries an array, a group at a time."""
    names = [bits.name for field in MESSAGES[message].fields if field.is_array for bits in field.signals]
    for group in range(groups(len(values), len(names))):
        members = dict(zip(names, values[group * len(names) :], strict=False))
        yield replace(slot(message, **members), constants={"group": group})


def each_row(signals: Signals, rows: int, name: str) -> list[Signal]:
    return [signals[f"row{row}_{name}"] for row in range(1, rows + 1)]


def voltage_suspect(signals: Signals) -> Signal:
    """Every balancer reports it in its own frame."""
    texts = ("the cells' voltage readings agree again", "a cell's voltage reading is in doubt, so balancing stops")
    signals.monitor("voltage_suspect", "state", texts)
    return signals.published("voltage_suspect")


def own_wiring(
    signals: Signals, config: Config, step_ms: int, features: Sequence[Callable[[Signals, Config], ExtraFrames]]
) -> tuple[Wiring, Extension]:
    """Adds what the controller publishes to `signals`. The extension reports on the received frames."""
    replies = list(_replies(signals, config))
    extras = [frames(signals, config) for frames in features]
    replies += [reply for extra in extras for reply in extra.replies]
    for name in signals.published_names():
        signals.expect_by(name, FIRST_REPLY_MS + config.estimation.period_ms)
    if config.estimation.method is not Estimator.COULOMB:
        replies += _health(signals, config, max(config.estimation.period_ms, step_ms))
    sent = list(_sent(signals, config.rows, step_ms, extras))
    codec = build_codec(sent, replies)
    return Wiring(DATABASE, sent, replies, codec, TICK.id), ReplyMonitor(codec, replies, signals)


def _sent(signals: Signals, rows: int, step_ms: int, extras: Sequence[ExtraFrames]) -> Iterator[Slot]:
    yield slot("Command", request=signals["request"], clear=signals["clear_request"])
    yield from (frame for extra in extras for frame in extra.commands)
    feedback = {f"{name}_closed": signals[f"{name}_closed"] for name in NAMES}
    yield slot("PackCurrent", current=signals["current_reading_a"], **feedback)
    yield slot("PackVoltage", pack=signals["pack_voltage_reading_v"], link=signals["link_voltage_reading_v"])
    yield from grouped("CellVoltages", each_row(signals, rows, "voltage_reading_v"))
    yield from (frame for extra in extras for frame in extra.measurements)
    slow = list(grouped("CellTemps", each_row(signals, rows, "temp_reading_c")))
    slow += [frame for extra in extras for frame in extra.slow_measurements]
    steps = max(TEMPS_PERIOD_MS // step_ms, 1)
    for number, frame in enumerate(slow):  # in turn, which evens out the load on the bus
        yield replace(frame, period_ms=steps * step_ms, phase_ms=number * steps // len(slow) * step_ms)
    yield slot("Tick", time=signals["tick_ms"])


def _health(signals: Signals, config: Config, period_ms: int) -> Iterator[Slot]:
    def published(name: str, periods: int) -> Signal:
        value = signals.add(name, np.full(1, math.nan), traced=not name.startswith("row"))
        signals.expect_by(name, FIRST_REPLY_MS + periods * period_ms)
        return value

    yield slot(
        "Health",
        soh=published("soh_estimate", 1),
        resistance_factor=published("resistance_factor_estimate", 1),
        soc_uncertainty=published("soc_uncertainty", 1),
        current_offset=published("current_offset_estimate_a", 1),
    )
    for group in range(groups(config.rows, ROW_HEALTH.width)):  # one in each period
        rows = range(group * ROW_HEALTH.width + 1, min((group + 1) * ROW_HEALTH.width, config.rows) + 1)
        members = {
            f"{name}_{k}": published(f"row{row}_{name}_estimate", group + 1)
            for k, row in enumerate(rows, 1)
            for name in ("soh", "resistance_factor")
        }
        yield replace(slot("RowHealth", **members), constants={"group": group})


def _replies(signals: Signals, config: Config) -> Iterator[Slot]:
    yield slot(
        "Status",
        state=signals.published("state", choices=State),
        tripped=signals.published("tripped"),
        warning=signals.published("warning"),
        soc=signals.published("soc_estimate"),
        **{f"close_{name}": signals[f"{name}_command"] for name in NAMES},
    )
    names = [fault.name.lower() for fault in Fault]
    yield slot("Faults", **{name: signals.published(f"fault_{name}", choices=Level) for name in names})
    limits = [f"{way}_limit" for way in ("charge", "discharge")]
    bindings = [Binding(name, values[f"{name}_a"]) for name in limits for values in (signals, signals.actuators)]
    yield replace(slot("Limits"), bindings=bindings)
    yield from grouped("RowSoc", each_row(signals, config.rows, "soc_estimate"))
    if config.estimation.second_opinion:
        names = ["soc", "disagreement", "row"]
        yield slot("SecondOpinion", **{name: signals.published(f"second_opinion_{name}") for name in names})
    if config.estimation.network:
        yield slot(
            "SocModel",
            soc_scope=signals.published_scope("soc_scope", SocScope, scope_text(config)),
            soc=signals.published("model_soc"),
            rows_out=signals.published("soc_scope_rows"),
        )
    commands, is_passive = (
        each_row(signals, config.rows, "bleed_command"),
        config.balancing.strategy is Balancer.PASSIVE,
    )
    for group in range(groups(config.rows, ROWS_PER_MASK)):
        rows = commands[group * ROWS_PER_MASK : (group + 1) * ROWS_PER_MASK]
        bits = [Binding("mask", command, bit) for bit, command in enumerate(rows)]
        bits += [Binding("voltage_suspect", voltage_suspect(signals))] if is_passive else []
        yield replace(slot("Bleed"), bindings=bits, constants={"group": group})
    if is_passive:
        signals.trace(f"row{row}_bleeding" for row in range(1, config.rows + 1))
