"""The controller: frames in, a step at each tick, frames out."""

from collections.abc import Callable, Iterable
from types import SimpleNamespace
from typing import Any

from bms_core import contactors, limits, measurements, monitored, protection, publish, storage
from bms_core.balancing import capacitor, layouts, ledger, matrix, matrix_monitored, passive, voltage_check
from bms_core.config import Balancer, Config
from bms_core.diagnostics import pulse
from bms_core.estimation import network_report, schedule
from bms_core.identity import configuration_id
from bms_core.protocol import e2e, messages
from bms_core.protocol.frame import Frame
from bms_core.protocol.layout import Message
from bms_core.protocol.messages import Chiller, Fault, State
from bms_core.protocol.outbox import Outbox, send
from bms_core.thermal import management, readings

MAX_STEP_MS = 60_000
HALF_CLOCK_RANGE_MS = 2**31

# A message, its handler, and the state to update
Route = tuple[Message, Callable[[Any, SimpleNamespace], None], object]


class Controller:
    """Creating an instance is a power-on reset. `nvm` is the non-volatile memory."""

    def __init__(self, config: Config, nvm: bytearray) -> None:
        self.config, self.nvm = config, nvm
        self.outbox = Outbox()
        self.last_counters: dict[int, int] = {}
        self.time_ms: int | None = None
        self.mismatched = False
        self.narrowest = config.narrowest  # the fewest cells in any row; those cells carry the most current
        self.measured = measurements.Measurements(config.rows, config.topology is not None, config.capacitor)
        self.protection = protection.Protection()
        self.contactors = contactors.Contactors()
        self.estimation = schedule.Estimation(config.rows)
        self.passive = passive.Passive(config.rows)
        self.voltage_check = voltage_check.VoltageCheck()
        self.thermal = management.Management(config.thermal.modules if config.thermal else 0)
        self.switching = matrix.MatrixState()
        self.pulse = pulse.Pulse()
        self.capacitor = capacitor.CapacitorBalancer(config.rows)
        if config.capacitor:
            ledger.load(self.capacitor.ledger, nvm)
        self.stored_latches = int.from_bytes(storage.load(storage.LATCHES, nvm) or b"", "little")
        self.protection.latched = self.stored_latches
        self.routes = {route[0].id: route for route in self._routes()}

    def exchange(self, frames: Iterable[Frame]) -> list[Frame]:
        self.outbox.frames = []
        for frame in frames:
            self._receive(frame)
        return self.outbox.frames

    def silence(self) -> list[Frame]:
        """Called by a board when no frames have arrived for too long, by its own clock."""
        self.outbox.frames = []
        protection.force_trip(self.protection, self.config, Fault.STALE_FRAMES)
        self._act(0)
        return self.outbox.frames

    def _routes(self) -> list[Route]:
        """Every message that this controller listens to."""
        config, measured, loop = self.config, self.measured, self.thermal.readings
        reads_taps = config.capacitor and config.capacitor.reads_taps
        table: list[tuple[object, Route]] = [
            (True, (messages.HELLO, Controller._answer_hello, self)),
            (True, (messages.TICK, Controller._step, self)),
            (True, (messages.COMMAND, measurements.take_command, measured)),
            (True, (messages.PACK_CURRENT, measurements.take_pack_current, measured)),
            (True, (messages.PACK_VOLTAGE, measurements.take_pack_voltage, measured)),
            (True, (messages.CELL_VOLTAGES, measurements.take_cell_voltages, measured)),
            (True, (messages.CELL_TEMPS, measurements.take_cell_temps, measured)),
            (config.topology, (messages.SWITCH_STATES, measurements.take_switch_states, measured)),
            (config.topology, (messages.CELL_CURRENTS, measurements.take_cell_currents, measured)),
            (config.capacitor, (messages.CAPACITOR_STATE, measurements.take_capacitor_state, measured)),
            (reads_taps, (messages.CAPACITOR_TAPS, measurements.take_capacitor_taps, measured)),
            (config.thermal, (messages.THERMAL_LOOP_TEMPS, readings.take_loop_temps, loop)),
            (config.thermal, (messages.THERMAL_MODULE_TEMPS, readings.take_module_temps, loop)),
            (config.thermal, (messages.THERMAL_NOTICE, readings.take_charge_notice, loop)),
            (config.pulse, (pulse.COMMAND, pulse.take_command, self.pulse)),
        ]
        return [route for is_built_in, route in table if is_built_in]

    def _receive(self, frame: Frame) -> None:
        if frame.id in self.routes and self._accept(frame):
            message, take, state = self.routes[frame.id]
            take(state, message.unpack(int.from_bytes(frame.data, "little")))

    def _accept(self, frame: Frame) -> bool:
        verdict = e2e.check(frame, self.last_counters)
        if verdict is e2e.Verdict.CORRUPT:
            measurements.take_corrupt_frame(self.measured)
        # Hello is answered even if repeated, since a handshake may be tried again.
        return verdict is e2e.Verdict.FRESH or (verdict is e2e.Verdict.REPEATED and frame.id == messages.HELLO.id)

    def _answer_hello(self, hello: SimpleNamespace) -> None:
        own_id = configuration_id(self.config)
        same_configuration = hello.configuration in (own_id, messages.ANY_CONFIGURATION)
        self.mismatched = hello.version != messages.VERSION or hello.rows != self.config.rows or not same_configuration
        send(self.outbox, messages.IDENTITY, version=messages.VERSION, rows=self.config.rows, configuration=own_id)

    def _advance_clock(self, time_ms: int) -> int:
        elapsed_ms = 0 if self.time_ms is None else (time_ms - self.time_ms) % 2**32
        self.time_ms = time_ms
        return 0 if elapsed_ms >= HALF_CLOCK_RANGE_MS else min(elapsed_ms, MAX_STEP_MS)

    def _step(self, tick: SimpleNamespace) -> None:
        elapsed_ms = self._advance_clock(tick.time_ms)
        measurements.update(self.measured, elapsed_ms)
        self._protect(elapsed_ms)
        schedule.update(self.estimation, self.config, self.measured, self.passive.bleeding, self.nvm, elapsed_ms)
        publish.estimates(self.outbox, self.estimation)
        schedule.end_period(self.estimation, self.config, self.outbox, self.nvm)
        if self.config.estimation.network:
            network_report.publish(self.estimation, self.config, self.outbox)
        self._act(elapsed_ms)
        measurements.end_step(self.measured, elapsed_ms)

    def _protect(self, elapsed_ms: int) -> None:
        config, measured = self.config, self.measured
        if config.topology:
            self.narrowest = layouts.narrowest(measured.series, config.rows)
        values = monitored.find(config, measured, self.contactors, self.narrowest, self.mismatched)
        if config.topology:
            error_uv = matrix_monitored.amend(values, config, measured, self.switching)
            if self.switching.is_made:
                voltage_check.compare_in_parallel(self.voltage_check, config, measured, error_uv, elapsed_ms)
            self.switching.is_suspect = self.voltage_check.is_suspect
        elif config.balancing.strategy is Balancer.PASSIVE or config.capacitor:
            voltage_check.compare_with_pack(self.voltage_check, config, measured, elapsed_ms)
        if config.capacitor:
            capacitor.account(self.capacitor, config, measured, self.estimation, elapsed_ms)
            values[Fault.SWITCH_STUCK] = self.capacitor.is_stuck
        protection.update(self.protection, config, values, measured.clear_rose, elapsed_ms)
        self.protection.warning |= self.voltage_check.is_suspect

    def _act(self, elapsed_ms: int) -> None:
        """Updates all actuators, subject to the protection state."""
        config, measured = self.config, self.measured
        is_connected = not config.topology or self._switch(elapsed_ms)
        seen = matrix.for_contactors(self.switching, config, measured)
        contactors.update(self.contactors, config, seen, self.protection, is_connected, elapsed_ms)
        is_diagnosing = config.pulse is not None and self._diagnose(elapsed_ms)
        self._balance(measured.complete and not self.protection.tripped and not is_diagnosing, elapsed_ms)
        if config.thermal:
            self._run_chiller(elapsed_ms)
        self._store_latches()
        self._report(is_connected)

    def _is_closed(self) -> bool:
        return bool(self.contactors.state == State.CLOSED)

    def _switch(self, elapsed_ms: int) -> bool:
        """Returns whether the matrix has reached its layout, so that current can flow."""
        config, measured, switching, state = self.config, self.measured, self.switching, self.contactors.state
        diagnostic = config.pulse
        wants_string = diagnostic is not None and pulse.wants_string(
            self.pulse, diagnostic, measured, switching.is_made
        )
        matrix.update(switching, config, measured, self.protection, self.estimation, state, wants_string, elapsed_ms)
        self.protection.warning |= switching.is_strained
        matrix.publish(switching, self.outbox)
        return switching.is_made

    def _moves_charge_or_heat(self) -> bool:
        has_parallel_cells = self.config.topology is not None and not matrix.is_string(self.switching, self.config)
        is_balancing = any(self.passive.bleeding) or self.measured.capacitor_row != capacitor.NO_ROW
        return has_parallel_cells or is_balancing or self.thermal.level != Chiller.REST

    def _diagnose(self, elapsed_ms: int) -> bool:
        """Returns whether the diagnostic is active, which suspends balancing."""
        disturbed = self._moves_charge_or_heat()
        pulse.update(self.pulse, self.config, self.measured, self.protection, self._is_closed(), disturbed, elapsed_ms)
        pulse.publish(self.pulse, self.outbox)
        return pulse.is_busy(self.pulse)

    def _balance(self, may_balance: bool, elapsed_ms: int) -> None:
        config, is_suspect = self.config, self.voltage_check.is_suspect
        if config.balancing.strategy is Balancer.PASSIVE:
            passive.update(self.passive, config, self.measured, may_balance and not is_suspect, elapsed_ms)
            passive.publish(self.passive, is_suspect, self.outbox)
        if config.capacitor:
            is_misled = is_suspect and not config.capacitor.reads_taps
            capacitor.update(self.capacitor, config, self.measured, may_balance and not is_misled, elapsed_ms)
            capacitor.store(self.capacitor, config.capacitor, self.nvm, self._is_closed(), elapsed_ms)
            capacitor.publish(self.capacitor, config, is_suspect, self.outbox)

    def _run_chiller(self, elapsed_ms: int) -> None:
        config, measured = self.config, self.measured
        wants_chiller_off = config.pulse is not None and pulse.wants_chiller_off(self.pulse, config.pulse, measured)
        management.update(
            self.thermal, config, measured, self.protection, self.estimation.soc, wants_chiller_off, elapsed_ms
        )
        management.publish(self.thermal, self.outbox)

    def _report(self, is_connected: bool) -> None:
        allowed = limits.Limits()
        if self._is_closed() and is_connected:
            allowed = limits.find(self.config, self.measured, self.estimation.soc, self.narrowest)
        publish.faults(self.outbox, self.protection)
        publish.limits(self.outbox, allowed)
        publish.status(self.outbox, self.contactors, self.protection, self.estimation, self.time_ms or 0)

    def _store_latches(self) -> None:
        if self.protection.latched != self.stored_latches:
            self.stored_latches = self.protection.latched
            storage.write(storage.LATCHES, self.nvm, self.stored_latches.to_bytes(4, "little"))
