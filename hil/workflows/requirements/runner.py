"""Every requirement of a file on one target, one after the other."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hil.core.target import TargetError
from hil.targets import TargetLike
from hil.workflows.requirements import fault_trials, precharge_trials, release_trials, start_trials
from hil.workflows.requirements.bench import (
    CAN_CHARGE,
    CAN_DISCHARGE,
    Bench,
    BlockedError,
    Expectation,
    OutOfServiceError,
    Setup,
)
from hil.workflows.requirements.catalogue import ASPECTS, KINDS, VOLTAGE
from hil.workflows.requirements.causes import Cause, NotApplicableError, Onset, causes_of
from hil.workflows.requirements.equipment import Equipment, survey
from hil.workflows.requirements.examination import Examination, UnsteadyError
from hil.workflows.requirements.levels import scale_of
from hil.workflows.requirements.limit_trials import LimitTrials
from hil.workflows.requirements.loading import Requirements
from hil.workflows.requirements.outcome import STARTUP, Failure, Outcome, time_text
from hil.workflows.requirements.schema import CurrentSensor, Precharge, Requirement
from hil.workflows.requirements.schema import Failure as FailureTable
from hil.workflows.requirements.variants import step_setups, trim_setups
from plant.files.errors import InputError
from plant.files.messages import FieldError

MIN_START_PATIENCE_MS = 30_000
NOT_STATED = "The file does not state it."
NEVER_IN_SERVICE = "The pack never came into service."
STUCK = "Not tried: the board has stayed off."
UNSTEADY = "Not tried: the pack opens with nothing wrong, so a trip would prove nothing."

Selection = Callable[[str, str], bool]  # whether to try an aspect of a requirement


class Examiner:
    """Use it in a `with` block. `folder` gets the board files of chips with other trims."""

    def __init__(
        self,
        requirements: Requirements,
        target: TargetLike,
        options: Mapping[str, Any] | None,
        folder: Path,
        is_wanted: Selection = lambda name, aspect: True,
    ) -> None:
        self.requirements, self._folder, self._is_wanted = requirements, folder, is_wanted
        self._startup_ms = 1000 * (requirements.file.startup_s or 0)
        setup = Setup(requirements.scenario, target, dict(options or {}))
        self.bench = Bench(setup, max(MIN_START_PATIENCE_MS, 3 * self._startup_ms))
        self.blocked: Failure | None = None  # why nothing could be tried
        self.target_error: str | None = None  # if that is why
        self._given_up: str | None = None  # why the remaining requirements are not tried
        self._variants: dict[str, list[Bench]] = {}

    def __enter__(self) -> "Examiner":
        return self

    def __exit__(self, *_: object) -> None:
        self.bench.close()

    @property
    def simulated_s(self) -> float:
        return self.bench.simulated_s + sum(each.simulated_s for group in self._variants.values() for each in group)

    def commission(self) -> Equipment:
        """Power on with nothing wrong, and see what there is. Raises BlockedError if the pack stays off."""
        bench, step_ms = self.bench, self.bench.step_ms
        bench.power_on()
        bench.run(step_ms)
        equipment = survey(bench.session, bool(bench.setup.options.get("power_cycle")))
        if any(
            bench.wait(path, 1, bench.start_within_ms - bench.now_ms) is None for path in (CAN_DISCHARGE, CAN_CHARGE)
        ):
            words = f"The pack never came into service: it was still off after {time_text(bench.start_within_ms)}"
            raise BlockedError(f"{words}, with nothing wrong. No requirement could be tried.", bench.out_of_service())
        service_ms = bench.now_ms - step_ms
        bench.has_clear = "clear" in equipment.inputs
        bench.start_within_ms = max(self._startup_ms, 1.5 * service_ms + 500)
        precharge_ms = None
        if equipment.can_be_reset:
            bench.power_on()
            precharge_ms = bench.wait("precharge_closed", 1, service_ms)
        bench.close()
        return replace(equipment, service_ms=service_ms, precharge_ms=precharge_ms)

    def outcomes(self) -> Iterator[Outcome]:
        """One for each requirement that a file can state, but for those that are not wanted at all."""
        stated, equipment = self.requirements.stated, None
        try:
            equipment = self.commission()
        except BlockedError as blocked:
            self.blocked = Failure(STARTUP, str(blocked), blocked.evidence)
        except TargetError as failure:
            self.target_error = str(failure)
            self.blocked = Failure(STARTUP, f"The target failed with nothing wrong. {failure}", None)
        if self._startup_ms and self._is_wanted(STARTUP, "each"):
            yield self._startup(equipment)
        tried = [name for name in KINDS if name in stated and self._is_wanted(name, "each")]
        for name in KINDS:
            if name not in stated:
                yield Outcome(name, None, not_applicable=NOT_STATED)
            elif name not in tried:
                continue
            elif equipment is None:
                yield Outcome(name, stated[name], blocked=NEVER_IN_SERVICE)
            elif self._given_up:
                yield Outcome(name, stated[name], blocked=self._given_up)
            else:
                yield self._examine(name, stated[name], equipment, is_last=name == tried[-1])

    def _startup(self, equipment: Equipment | None) -> Outcome:
        outcome = Outcome(STARTUP, Requirement(within_ms=self._startup_ms))
        if equipment is None:
            return replace(outcome, blocked=NEVER_IN_SERVICE)
        if not equipment.switched:
            return replace(outcome, not_applicable="Nothing on this board switches the pack.")
        outcome.trials["each"], outcome.reactions_ms = 1, [equipment.service_ms]
        if equipment.service_ms > self._startup_ms:
            self.bench.power_on()
            self.bench.run(self._startup_ms + self.bench.step_ms)
            signal = self.bench.out_of_service().expected.signal
            evidence = self.bench.evidence(Expectation(signal, 1, 0, int(self._startup_ms), is_reaction=True))
            times = f"{time_text(equipment.service_ms)} instead of {time_text(self._startup_ms)}"
            late = replace(evidence, end_ms=equipment.service_ms + self.bench.step_ms)
            outcome.failures.append(Failure("each", f"The pack comes into service after {times}.", late))
            self.bench.close()
        return outcome

    def _examine(self, name: str, required: Requirement, equipment: Equipment, is_last: bool) -> Outcome:
        outcome, began_s = Outcome(name, required), self.simulated_s
        try:
            try:
                exam = Examination(name, required, self.requirements, equipment, self.bench, outcome)
                self._try(exam)
                exam.rule_out_chance(1000 * (self.simulated_s - began_s))
            except NotApplicableError as reason:
                outcome.not_applicable = str(reason)
            if is_last:
                self.bench.confirm_alive()
        except BlockedError as blocked:
            outcome.blocked, outcome.stopped_by = str(blocked), Failure(STARTUP, str(blocked), blocked.evidence)
            if isinstance(blocked, UnsteadyError):
                self._given_up = UNSTEADY
            elif isinstance(blocked, OutOfServiceError) and self.bench.is_hardware:
                self._given_up = STUCK
        except FieldError as error:
            raise InputError(f"{self.requirements.source}: [{name}] {error.key} {error}") from None
        except TargetError as error:
            outcome.error, outcome.stopped_by = str(error), Failure(STARTUP, str(error), self.bench.crash())
            self.bench.close()
        return outcome

    def _try(self, exam: Examination) -> None:
        limit, causes = None, []
        if isinstance(exam.required, FailureTable):
            causes = causes_of(exam.name, exam.required, exam.equipment, exam.load)
        else:
            limit = LimitTrials(exam, scale_of(exam.name, self.requirements, exam.equipment))
        first, stray = limit.scale.at(limit.scale.places[0], limit.beyond) if limit else causes[0], None
        if exam.required.within_ms < self.bench.step_ms and first.onset != Onset.ON_OPENING:
            times = f"{time_text(exam.required.within_ms)} cannot be judged in steps of {time_text(self.bench.step_ms)}"
            raise BlockedError(f"A reaction within {times}. Check within_ms, or set a shorter step_s.")
        exam.control()
        if first.onset == Onset.ON_OPENING:
            exam.control_standby()
        if exam.equipment.can_be_reset and self._is_wanted(exam.name, "precharge"):
            exam.aspect = "precharge"
            stray = start_trials.just_connected(exam, first)
        exam.aspect = "each"
        samples = limit.each_sensor() if limit else fault_trials.each_cause(exam, causes)
        exam.report_stray(first, stray)
        if isinstance(exam.required, CurrentSensor) and any(each.onset == Onset.AT_POWER_ON for each in samples):
            start_trials.with_harmless_offset(exam, exam.required)
        for aspect in list(ASPECTS)[1:]:
            if samples and self._is_wanted(exam.name, aspect):
                exam.aspect = aspect
                self._try_aspect(exam, samples, limit)

    def _try_aspect(self, exam: Examination, samples: Sequence[Cause], limit: LimitTrials | None) -> None:
        equipment, is_sound = exam.equipment, not exam.has_failed("recovery")
        latches = bool(exam.required.latches) and is_sound
        match exam.aspect:
            case "far" if limit:
                limit.far_beyond()
            case "debounce":
                _until_failure(exam, fault_trials.brief, samples)
            case "power-on" if equipment.can_be_reset:
                _until_failure(exam, start_trials.at_power_on, samples)
            case "precharge" if isinstance(required := exam.required, Precharge):
                if required.min_fraction:
                    precharge_trials.link_level(exam, required.min_fraction)
                if required.retry_after_ms:
                    precharge_trials.rest_between_attempts(exam, samples[0], required.retry_after_ms)
            case "precharge" if equipment.can_be_reset:
                start_trials.during_precharge(exam, samples[0])
            case "steps":
                self._on_variants(exam, samples[0], limit)
            case "trims" if exam.kind.quantity == VOLTAGE:
                self._on_variants(exam, samples[0], limit)
            case "recovery":
                release_trials.latch_or_recovery(exam, samples[0], limit.scale if limit else None)
            case "clear" if latches and "clear" in equipment.inputs:
                release_trials.clearing(exam, samples[0])
            case "reset" if latches and equipment.can_be_reset:
                release_trials.resetting(exam, samples[0])

    def _on_variants(self, exam: Examination, sample: Cause, limit: LimitTrials | None) -> None:
        usual, deadline_ms = self.bench, exam.deadline_ms
        if exam.aspect not in self._variants:
            steps = step_setups(usual.setup, self.requirements, exam.equipment)
            setups = steps if exam.aspect == "steps" else trim_setups(usual.setup, exam.equipment, self._folder)
            self._variants[exam.aspect] = [Bench(setup, 2 * usual.start_within_ms) for setup in setups]
        for bench in self._variants[exam.aspect]:
            if bench.is_given_up or exam.has_failed(exam.aspect) or sample.is_random:
                continue
            usual.close()
            bench.settle_ms, bench.has_clear = usual.settle_ms, usual.has_clear
            # A longer step delays both the reading and the contactor.
            exam.bench, exam.deadline_ms = bench, deadline_ms + 2 * max(bench.step_ms - usual.step_ms, 0)
            try:
                if limit:
                    limit.one_sensor()
                else:
                    fault_trials.each_cause(exam, [sample], is_survey=False)
                is_debounced = self._is_wanted(exam.name, "debounce") and not exam.has_failed("debounce")
                if exam.aspect == "steps" and is_debounced and not exam.has_failed("steps"):
                    fault_trials.brief(exam, sample)
            except OutOfServiceError as blocked:
                bench.is_given_up = True
                exam.fail("the pack does not come into service", blocked.evidence)
            except TargetError as error:
                bench.is_given_up = True
                exam.fail(f"the target fails: {str(error).splitlines()[0].rstrip('.')}", bench.crash())
            finally:
                bench.close()
                exam.bench, exam.deadline_ms = usual, deadline_ms


def _until_failure(exam: Examination, trial: Callable[[Examination, Cause], None], samples: Sequence[Cause]) -> None:
    for sample in samples:
        if not exam.has_failed(exam.aspect):
            trial(exam, sample)
