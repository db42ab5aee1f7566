"""Selects the chiller level: from the strategy, unless the fallback, diagnostic, preview or guard overrides it."""

from numpy import float32

from bms_core.arithmetic import clamp
from bms_core.config import Config, Thermal
from bms_core.measurements import Measurements
from bms_core.protection import Protection
from bms_core.protocol.messages import THERMAL, Chiller, ChillerScope, Decider, Fault, Level, LoopHealth, Suspect
from bms_core.protocol.outbox import Outbox, send
from bms_core.thermal import guard, heat, loop_monitor, on_off, pid, preview, readings, sensors, surrogate

TEMP_INVALID_FAULTS = (Fault.TEMP_SENSOR, Fault.STALE_FRAMES, Fault.WRONG_CONFIGURATION)
MAX_HEAT_MW = 5e8


class Management:
    def __init__(self, modules: int) -> None:
        self.readings = readings.Readings(modules)
        self.heat, self.pid, self.guard, self.monitor = (
            heat.Heat(),
            pid.Pid(),
            guard.Guard(),
            loop_monitor.LoopMonitor(),
        )
        self.surrogate = surrogate.SurrogateState()
        self.waited_ms = 0
        self.has_decided = False
        self.thermostat = self.decided = self.level = Chiller.REST
        self.decider = Decider.NOBODY


def _ask_strategy(state: Management, settings: Thermal) -> int:
    if settings.surrogate is not None:
        heat_share = state.heat.mean_w / settings.cooling_w
        level = surrogate.decide(state.surrogate, settings.surrogate, state.readings, heat_share, not state.has_decided)
        # A model reads the coolant. While that is in doubt, it may only agree with the thermostat, or cool earlier.
        cools_earlier = state.thermostat == Chiller.REST and level >= Chiller.COOL_1
        is_trusted = not state.monitor.doubts_coolant or level == state.thermostat or cools_earlier
        if not is_trusted and level != surrogate.NO_ANSWER:
            state.surrogate.scope = ChillerScope.COOLANT_IN_DOUBT
        return level if is_trusted else surrogate.NO_ANSWER
    if settings.gains is not None:
        return pid.decide(state.pid, settings.gains, state.readings.first_k, float32(state.waited_ms) * 0.001)
    return state.thermostat


def _decide_level(state: Management, settings: Thermal, elapsed_ms: int) -> None:
    """The strategy runs once a period. The thermostat is the fallback, and uses the cell sensors if necessary."""
    state.waited_ms += elapsed_ms
    if not state.readings.fresh:
        ends_mdegc = state.readings.coldest_cell_mdegc + state.readings.hottest_cell_mdegc
        middle_k = float32(ends_mdegc - 2 * settings.target_mdegc) * 0.0005
        state.thermostat = on_off.decide(settings.thermostat, state.thermostat, middle_k)
        state.decided, state.waited_ms = surrogate.NO_ANSWER, 0
        state.has_decided = state.pid.has_last = False
    elif state.waited_ms >= settings.period_ms or not state.has_decided:
        state.thermostat = on_off.decide(settings.thermostat, state.thermostat, state.readings.first_k)
        state.decided = _ask_strategy(state, settings)
        state.waited_ms, state.has_decided = 0, True


def _command_level(state: Management, settings: Thermal, wants_chiller_off: bool) -> None:
    state.level, state.decider = state.decided, Decider.STRATEGY
    if state.decided == surrogate.NO_ANSWER:
        state.level, state.decider = state.thermostat, Decider.FALLBACK
    if wants_chiller_off:
        state.level, state.decider = Chiller.REST, Decider.DIAGNOSIS
    if settings.preview and state.readings.fresh:
        adjusted = preview.adjust(settings, state.readings, state.heat, state.level)
        if adjusted != state.level:
            state.level, state.decider = adjusted, Decider.PREVIEW
    if guard.update(state.guard, settings, state.readings):
        state.level, state.decider = guard.level(state.guard), Decider.GUARD
    if state.guard.is_torn and state.readings.sensors.cold.timer.violated_ms == 0:  # no single sensor explains it
        sensors.report(state.readings.sensors, Suspect.SEVERAL)


def _temps_are_invalid(protection: Protection) -> bool:
    return any(protection.monitors[fault].level == Level.TRIPPED for fault in TEMP_INVALID_FAULTS)


def update(
    state: Management,
    config: Config,
    measured: Measurements,
    protection: Protection,
    soc: list[float32],
    wants_chiller_off: bool,
    elapsed_ms: int,
) -> None:
    """A trip does not stop the chiller, because a hot pack needs it most. Only invalid temperatures stop it."""
    settings = config.thermal
    assert settings
    readings.update(state.readings, settings, measured, elapsed_ms)
    loop_monitor.update(state.monitor, settings, state.readings, state.level, measured.clear_rose, elapsed_ms)
    protection.warning |= state.monitor.health != LoopHealth.OK or state.readings.sensors.suspect != Suspect.NONE
    if not measured.complete or _temps_are_invalid(protection):
        state.level, state.decider = Chiller.REST, Decider.NOBODY
        state.has_decided = state.pid.has_last = False
        return
    heat.update(state.heat, config, measured, state.readings, soc, elapsed_ms)
    _decide_level(state, settings, elapsed_ms)
    _command_level(state, settings, wants_chiller_off)


def publish(state: Management, outbox: Outbox) -> None:
    heat_mw = int(clamp(state.heat.mean_w * 1000.0, -MAX_HEAT_MW, MAX_HEAT_MW))
    send(
        outbox,
        THERMAL,
        chiller=state.level,
        decider=state.decider,
        loop_health=state.monitor.health,
        suspect=state.readings.sensors.suspect,
        chiller_scope=state.surrogate.scope,
        heat_mw=heat_mw,
    )
