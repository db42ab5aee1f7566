"""Prepares the targets serial and can. The wire itself opens last, in `Target.begin`."""

import dataclasses
import logging

from hil.core.target import Target
from hil.targets.link import BAUD_LIMITS
from hil.targets.link.follow_up import FollowUp
from hil.targets.link.forecast import StepFrames, shortfall
from hil.targets.link.free_running import FreeRunningTarget
from hil.targets.link.power import power_cycle_of
from hil.targets.link.serial_wire import SerialWire
from hil.targets.link.stepped import SteppedTarget
from hil.targets.link.wire import Wire, WireSettings
from hil.targets.request import TargetRequest
from plant.files.errors import InputError

DEFAULT_SLCAN_BITRATE = 500_000

log = logging.getLogger("bmsloop")


def open_serial(request: TargetRequest) -> Target:
    if not request.argument:
        raise InputError("The target serial needs a port, as in serial:/dev/ttyUSB0.")
    settings = _wire_settings(request)
    with_bitrate = dataclasses.replace(settings, bitrate=settings.bitrate or DEFAULT_SLCAN_BITRATE)
    wire = SerialWire(f"serial:{request.argument}", request.argument, with_bitrate)
    if settings.bitrate:
        wire.add_bus(settings.bitrate)
    return _target_on(wire, request)


def open_can(request: TargetRequest) -> Target:
    from hil.targets.link.can_wire import CanWire

    interface, _, channel = request.argument.partition(":")
    if not interface or not channel:
        raise InputError("The target can needs an interface and a channel, as in can:socketcan:can0.")
    settings = _wire_settings(request)
    wire = _slcan_wire(channel, settings) if interface == "slcan" else CanWire(interface, channel, settings)
    return _target_on(wire, request)


def _slcan_wire(channel: str, settings: WireSettings) -> Wire:
    """python-can's own slcan ignores an adapter's refusals and trips on text, so only its settings are used.

    As there, the channel may end in @ and a baud rate. --baud overrides that.
    """
    from can.util import load_config

    name, (port, _, written), (low, high) = f"can:slcan:{channel}", channel.partition("@"), BAUD_LIMITS
    if written and not (written.isdecimal() and low <= float(written) <= high):
        raise InputError(f"{name}: what follows @ must be a baud rate of {low} to {high}, such as 115200.")
    configured = load_config(config={"interface": "slcan", "channel": port})
    complete = dataclasses.replace(
        settings,
        baud=settings.baud or (int(written) if written else None),
        bitrate=settings.bitrate or configured.get("bitrate"),
    )
    btr = str(configured["btr"]).zfill(4) if "btr" in configured else None
    wire = SerialWire(name, port, complete, rtscts=bool(configured.get("rtscts")), btr=btr)
    if settings.bitrate:
        wire.add_bus(settings.bitrate)
    return wire


def _wire_settings(request: TargetRequest) -> WireSettings:
    options = request.options
    wiring = request.assembly.parts.wiring if request.assembly else None
    if options["listen_only"] and (request.shakes_hands or (wiring and wiring.sent)):
        raise InputError("--listen-only needs a mapping with no [[send]], because the adapter then cannot send.")
    return WireSettings(
        baud=options["baud"],
        bitrate=options["bitrate"],
        data_bitrate=options["data_bitrate"],
        brs=bool(options["data_bitrate"]) and not options["no_brs"],
        fd_ids=wiring.fd_ids if wiring else frozenset(),
        listen_only=options["listen_only"],
        dtr=options["dtr"],
    )


def _target_on(wire: Wire, request: TargetRequest) -> Target:
    return _stepped(wire, request) if request.shakes_hands else _free_running(wire, request)


def _stepped(wire: Wire, request: TargetRequest) -> Target:
    options = request.options
    if wire.lines and request.scenario:
        from hil.targets.link.traffic_estimate import estimate_traffic

        average, busiest = estimate_traffic(request.scenario)
        _check_bandwidth(wire, average, busiest, request.step_ms, real_time=options["real_time"])
    return SteppedTarget(
        wire,
        request.step_ms,
        options["timeout_s"],
        options["silence_s"],
        power_cycle_of(options["power_cycle"], options["timeout_s"]),
        real_time=options["real_time"],
    )


def _free_running(wire: Wire, request: TargetRequest) -> Target:
    """Firmware with its own DBC has no link layer and no Tick, so it always runs in real time."""
    from hil.targets.link.mapped_traffic import average_traffic, safe_state_frames

    assert request.assembly, "a mapping is only used with a scenario"
    options, traffic = request.options, average_traffic(request.assembly, request.step_ms)
    _check_bandwidth(wire, traffic, traffic, request.step_ms, real_time=True)
    return FreeRunningTarget(
        wire,
        request.step_ms,
        safe_state_frames(request.assembly),
        timeout_s=options["timeout_s"],
        max_lag_s=options["max_lag_s"],
        power_cycle=power_cycle_of(options["power_cycle"], options["timeout_s"]),
        follow_up=FollowUp(request.assembly.parts.wiring, request.step_ms),
    )


def _check_bandwidth(wire: Wire, average: StepFrames, busiest: StepFrames, step_ms: int, *, real_time: bool) -> None:
    """Refuse a real-time run that would fall further and further behind. Warn if only some steps would be late."""
    if not (message := shortfall(wire.lines, busiest, step_ms)):
        return
    if not real_time:
        log.warning("%s In lock-step it only takes longer.", message)
    elif shortfall(wire.lines, average, step_ms):
        raise InputError(message)
    else:
        log.warning("%s The average step fits, so the run goes ahead, with overruns.", message)
