"""Two main contactors, a precharge contactor with its resistor, and the link capacitor behind them.

The main path may also hold a charge and a discharge FET. One that is off still conducts the other way, through its
body diode.
"""

import math
from typing import Annotated, NamedTuple

from plant.compiled.jit import Floats, Record, kernel, layout, new_record
from plant.compiled.simd import anywhere, lanes_of, vector, where
from plant.files.messages import between
from plant.files.numbers import ABOVE_ZERO, Ohms
from plant.files.toml import Section

NAMES = ("negative", "positive", "precharge")
NEGATIVE, POSITIVE, PRECHARGE = range(3)

LINK = layout(
    "voltage_v next_v inrush_a connected can_charge can_discharge short_siemens precharge_broken"
    " capacitance_f precharge_ohm discharge_siemens step_s"
    " charge_fet discharge_fet diode_v diode_drop_v diode_loss_w has_load",  # a FET is 1 while it is on
    integers="close_ms open_ms step_ms has_fets is_floating",  # floating: the FETs leave the link to itself
)


class ContactorSettings(Section):
    close_ms: Annotated[int, between(0, 10_000)] = 20
    """From the command until the contact closes."""
    open_ms: Annotated[int, between(0, 10_000)] = 10
    """From the command until the contact opens."""
    precharge_ohm: Annotated[Ohms, ABOVE_ZERO] = 50.0
    """The precharge resistor."""
    link_capacitance_f: Annotated[float, between(1e-9, 1000)] = 0.0005
    """The DC link capacitor behind the contactors."""
    link_discharge_ohm: Annotated[Ohms, ABOVE_ZERO] = 4000.0
    """Discharges the link. It is switched in only while the pack is disconnected."""


class Contactors(NamedTuple):
    command: Floats  # each array has one element for each of NAMES
    pulled_in: Floats
    travel_ms: Floats
    welded: Floats
    stuck_open: Floats
    closed: Floats  # the contact itself, which is also what the feedback reports
    link: Record


def build_contactors(settings: ContactorSettings, step_ms: int) -> Contactors:
    link = new_record(
        LINK,
        capacitance_f=settings.link_capacitance_f,
        precharge_ohm=settings.precharge_ohm,
        discharge_siemens=1 / settings.link_discharge_ohm,
        close_ms=settings.close_ms,
        open_ms=settings.open_ms,
        step_ms=step_ms,
        step_s=step_ms / 1000,
        charge_fet=1,
        discharge_fet=1,
    )
    return Contactors._make([*(vector(len(NAMES)) for _ in Contactors._fields[:-1]), link])


@kernel
def settle_contacts(contactors: Contactors) -> bool:
    """Work out which contacts are closed. Returns whether the main path has closed just now."""
    for k in lanes_of(contactors.closed):
        is_pulled_in = (contactors.pulled_in[k] != 0) & (contactors.stuck_open[k] == 0)
        contactors.closed[k] = where(is_pulled_in | (contactors.welded[k] != 0), 1.0, 0.0)
    link = contactors.link
    was_connected, has_path = link.connected, max(link.charge_fet, link.discharge_fet)
    link.connected = contactors.closed[NEGATIVE] * contactors.closed[POSITIVE] * has_path
    link.can_charge, link.can_discharge = link.connected * link.charge_fet, link.connected * link.discharge_fet
    return link.connected > was_connected


@kernel
def pass_fets(link: Record, current_a: float, is_cut: bool) -> bool:
    """Whether the current that the load asks for can flow. `is_cut` says that the main path is open anyway."""
    one_way = link.discharge_fet - link.charge_fet  # 1 if only a discharge can flow, and -1 if only a charge
    flows = not is_cut and (one_way == 0 or current_a * one_way > 0)
    link.has_load = current_a > 0
    link.is_floating = not flows and (is_cut or one_way < 0)
    link.diode_drop_v = one_way * link.diode_v if flows else 0.0
    link.diode_loss_w = link.diode_drop_v * current_a + 0.0  # adding 0 turns -0 into 0
    return flows


@kernel
def charge_link(contactors: Contactors, pack_v: float, pack_ohm: float) -> float:
    """With the main path open, solve the link's voltage exactly over the step. Returns the pack's mean current."""
    link = contactors.link
    if not (contactors.closed[NEGATIVE] and contactors.closed[PRECHARGE]) or link.precharge_broken:
        leak_siemens = link.discharge_siemens + link.short_siemens
        link.next_v = link.voltage_v * math.exp(-link.step_s * leak_siemens / link.capacitance_f)
        return 0.0
    feed_siemens = 1.0 / (pack_ohm + link.precharge_ohm)
    final_v = pack_v * feed_siemens / (feed_siemens + link.short_siemens)
    time_constants = link.step_s * (feed_siemens + link.short_siemens) / link.capacitance_f
    rise_v = (final_v - link.voltage_v) * -math.expm1(-time_constants)
    link.next_v = link.voltage_v + rise_v
    return (pack_v - (final_v - rise_v / time_constants)) * feed_siemens


@kernel
def advance_contactors(contactors: Contactors) -> None:
    link = contactors.link
    link.voltage_v = link.next_v
    for k in lanes_of(contactors.closed):
        wanted = where(contactors.command[k] != 0, 1.0, 0.0)
        is_moving = wanted != contactors.pulled_in[k]
        travel_ms = where(is_moving, contactors.travel_ms[k] + link.step_ms, 0.0)
        if anywhere(is_moving):
            has_arrived = travel_ms >= where(wanted != 0, link.close_ms, link.open_ms)
            contactors.pulled_in[k] = where(has_arrived, wanted, contactors.pulled_in[k])
            travel_ms = where(has_arrived, 0.0, travel_ms)
        contactors.travel_ms[k] = travel_ms
