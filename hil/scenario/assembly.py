"""From a scenario, all of a simulation that does not depend on the target."""

import math
from functools import partial
from pathlib import Path

from hil.can.handshake import shake_hands
from hil.can.protocol import own_wiring
from hil.core.events import InjectedFault
from hil.core.extension import Extension
from hil.core.faults.kind import Parts
from hil.core.faults.unmeasured import handle_unmeasured
from hil.core.loop.disturbance import build_disturbance
from hil.core.loop.step import CLOCK
from hil.core.signals import Signals, name_signals
from hil.core.simulation import Assembly
from hil.core.target import MAX_FRAMES_PER_STEP
from hil.core.wiring import Wiring
from hil.features import fault_kinds
from hil.scenario.loading import Scenario
from hil.scenario.profiles import read_profile
from plant.compiled.jit import new_record
from plant.compiled.simd import vector
from plant.files.errors import InputError
from plant.files.messages import FieldError
from plant.plant import Plant, build_plant


def assemble(scenario: Scenario, mapping: str | Path | None = None, *, speaks_own_protocol: bool = True) -> Assembly:
    """Firmware with no mapping that does not speak bmsloop's own protocol either is sent no frames."""
    settings = scenario.settings
    notes = [*scenario.cell.report_notes, *scenario.notes]
    plant, soc_estimates = _build_plant(scenario, notes), vector(settings.pack.series)
    soc_estimates[:] = math.nan
    clock = new_record(CLOCK, last_step=settings.steps, step_ms=settings.step_ms, start_ms=settings.clock_start_ms)
    signals = name_signals(plant, clock, soc_estimates)
    for feature in scenario.features:
        feature.add_signals(signals, plant)
    wiring, monitor = _wire(signals, scenario, mapping, speaks_own_protocol)
    checksum_bytes = {slot.can_id: slot.checksum_byte for slot in wiring.sent}
    kinds = fault_kinds()
    if mapping is not None and speaks_own_protocol:  # else a board may measure what the mapping does not send
        kinds = handle_unmeasured(kinds, signals, partial(_note_unsent, notes))
    return Assembly(
        name=scenario.name,
        source=scenario.source,
        settings=settings,
        cell=scenario.cell,
        parts=Parts(plant, build_disturbance(checksum_bytes, MAX_FRAMES_PER_STEP, settings.seed), wiring),
        signals=signals,
        clock=clock,
        soc_estimates=soc_estimates,
        fault_kinds=kinds,
        extensions=(*scenario.features, monitor),
        handshake=None if wiring.tick_id is None else partial(shake_hands, config=scenario.config),
        notes=notes,
    )


def _note_unsent(notes: list[str], fault: InjectedFault, reading: str) -> None:
    notes.append(f"The fault {fault.kind} cannot reach the firmware, because the mapping does not send {reading}.")


def _wire(
    signals: Signals, scenario: Scenario, mapping: str | Path | None, speaks_own_protocol: bool
) -> tuple[Wiring, Extension]:
    config, step_ms = scenario.config, scenario.settings.step_ms
    frames = [feature.frames for feature in scenario.features]
    own_protocol = partial(own_wiring, config=config, step_ms=step_ms, features=frames)
    if mapping is None and speaks_own_protocol:
        return own_protocol(signals)
    for feature in scenario.features:
        if feature.MAPPING_ERROR:
            raise InputError(f"{scenario.source}: {feature.MAPPING_ERROR} Remove one of the two.")
    if mapping is None:
        from hil.can.mapping.codec_tables import CodecTables

        return Wiring(None, (), (), CodecTables([], []).codec, tick_id=None), Extension()
    from hil.can.mapping.wiring import mapped_wiring

    return mapped_wiring(Path(mapping), signals, config.rows, step_ms, lambda scratch: own_protocol(scratch)[0])


def _build_plant(scenario: Scenario, notes: list[str]) -> Plant:
    settings = scenario.settings
    try:
        plant = build_plant(
            scenario.cell,
            settings.pack,
            load=settings.load,
            contactors=settings.contactors,
            sensors=settings.sensors,
            step_ms=settings.step_ms,
            seed=settings.seed,
            read_file=partial(read_profile, scenario, notes),
        )
    except FieldError as error:
        raise InputError(f"{scenario.source}: {error.key} {error}") from None
    for feature in scenario.features:
        plant = feature.add_to_plant(plant)
    return plant
