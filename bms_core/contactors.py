"""The state machine that connects the pack. docs/reference/controller.md draws it."""

from dataclasses import dataclass

from bms_core.config import Config
from bms_core.measurements import MAX_AGE_MS, NEGATIVE, POSITIVE, PRECHARGE, Measurements
from bms_core.protection import Protection
from bms_core.protocol.messages import Request, State

WANTED = {
    State.PRECHARGE: NEGATIVE | PRECHARGE,
    State.CLOSING: NEGATIVE | PRECHARGE | POSITIVE,
    State.CLOSED: NEGATIVE | POSITIVE,
}


@dataclass
class Contactors:
    state: int = State.STANDBY
    in_state_ms: int = 0
    failures: int = 0
    gave_up: bool = False
    wanted: int = 0


def _may_start(measured: Measurements, protection: Protection, is_connected: bool) -> bool:
    return is_connected and measured.complete and not protection.alarmed and measured.closed == 0


def _is_precharged(config: Config, measured: Measurements) -> bool:
    level_uv = measured.pack_uv // 100 * config.contactors.precharge_percent
    return measured.closed == NEGATIVE | PRECHARGE and measured.link_uv >= level_uv


def _next_state(
    contactors: Contactors, config: Config, measured: Measurements, protection: Protection, is_connected: bool
) -> int:
    if protection.tripped:
        return State.FAULT
    if measured.request != Request.CLOSED or contactors.state == State.FAULT:
        return State.STANDBY
    match contactors.state:
        case State.STANDBY if _may_start(measured, protection, is_connected):
            return State.PRECHARGE
        case State.PRECHARGE if _is_precharged(config, measured):
            return State.CLOSING
        case State.PRECHARGE if contactors.in_state_ms >= config.contactors.precharge_timeout_ms:
            return State.RETRY_WAIT
        case State.RETRY_WAIT if contactors.in_state_ms >= config.contactors.retry_wait_ms and not contactors.gave_up:
            return State.PRECHARGE if _may_start(measured, protection, is_connected) else State.RETRY_WAIT
        case State.CLOSING if measured.closed & POSITIVE:
            return State.CLOSED
    return contactors.state


def update(
    contactors: Contactors,
    config: Config,
    measured: Measurements,
    protection: Protection,
    is_connected: bool,
    elapsed_ms: int,
) -> None:
    """`is_connected` is false while a switch matrix keeps the string of cells open."""
    contactors.in_state_ms = min(contactors.in_state_ms + elapsed_ms, MAX_AGE_MS)
    state = _next_state(contactors, config, measured, protection, is_connected)
    if state == contactors.state:
        return
    if state == State.RETRY_WAIT:
        contactors.failures += 1
    elif state != State.PRECHARGE:
        contactors.failures = 0
    contactors.gave_up = contactors.failures >= config.contactors.attempts
    contactors.state, contactors.in_state_ms, contactors.wanted = state, 0, WANTED.get(state, 0)
