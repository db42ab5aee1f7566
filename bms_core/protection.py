"""The fault table at work: debounce, hysteresis and latching."""

from dataclasses import dataclass, field

from bms_core.config import Config, Limit
from bms_core.protocol.messages import Fault, Level


@dataclass
class Debounce:
    held_ms: int = 0


@dataclass
class Watch:
    level: int = Level.OK
    warn_timer: Debounce = field(default_factory=Debounce)
    trip_timer: Debounce = field(default_factory=Debounce)


@dataclass
class Protection:
    watches: list[Watch] = field(default_factory=lambda: [Watch() for _ in Fault])
    latched: int = 0  # a bit for each fault; it outlives a reset
    tripped: bool = False
    warning: bool = False
    alarmed: bool = False  # something is beyond its trip level, if not yet for long enough
    was_quiet: bool = False  # the last step began with nothing raised, and found nothing to time


def debounce(timer: Debounce, violated: bool, elapsed_ms: int, hold_ms: int) -> bool:
    """Report a violation only once it has lasted `hold_ms`."""
    timer.held_ms = min(timer.held_ms + elapsed_ms, hold_ms) if violated else 0
    return violated and timer.held_ms >= hold_ms


def _judge(watch: Watch, limit: Limit, symptom: int, elapsed_ms: int) -> int:
    """The level that a fault has without its latch. A level once reached is left only past the hysteresis."""
    warn_at = limit.warn - (limit.hysteresis if watch.level >= Level.WARNING else 0)
    trip_at = limit.trip - (limit.hysteresis if watch.level == Level.TRIPPED else 0)
    warns = debounce(watch.warn_timer, symptom > warn_at, elapsed_ms, limit.debounce_ms)
    trips = debounce(watch.trip_timer, symptom > trip_at, elapsed_ms, limit.debounce_ms)
    if trips or (watch.level == Level.TRIPPED and symptom > trip_at):
        return Level.TRIPPED
    return Level.WARNING if warns else Level.OK


def _is_quiet(protection: Protection, config: Config, symptoms: list[int]) -> bool:
    is_beyond = any(symptom > limit.warn for symptom, limit in zip(symptoms, config.protection.limits, strict=True))
    return not (is_beyond or protection.tripped or protection.warning)


def update(protection: Protection, config: Config, symptoms: list[int], clear: bool, elapsed_ms: int) -> None:
    was_quiet, protection.was_quiet = protection.was_quiet, _is_quiet(protection, config, symptoms)
    if was_quiet and protection.was_quiet:
        return  # every level and timer is at zero, and would stay there
    protection.tripped = protection.warning = protection.alarmed = False
    for fault, (watch, limit) in enumerate(zip(protection.watches, config.protection.limits, strict=True)):
        bit = 1 << fault
        if not limit.enabled:  # it may have been forced all the same
            watch.level = Level.OK
            protection.latched &= ~bit
            continue
        watch.level = _judge(watch, limit, symptoms[fault], elapsed_ms)
        if watch.level == Level.TRIPPED and limit.latches:
            protection.latched |= bit
        elif clear:
            protection.latched &= ~bit
        if protection.latched & bit:
            watch.level = Level.TRIPPED
        protection.tripped |= watch.level == Level.TRIPPED
        protection.warning |= watch.level == Level.WARNING
        protection.alarmed |= symptoms[fault] > limit.trip


def force_trip(protection: Protection, config: Config, fault: int) -> None:
    protection.watches[fault].level = Level.TRIPPED
    protection.tripped = True
    if config.protection.limits[fault].latches:
        protection.latched |= 1 << fault
