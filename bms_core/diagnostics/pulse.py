"""Detects an imbalanced string from its voltage during one pulse: 60 s of charge, then 60 s of discharge."""

from types import SimpleNamespace

from numpy import float32
from numpy.typing import NDArray

from bms_core.arithmetic import ZERO, clamp
from bms_core.config import Config, PulseDiagnostic, PulseEnvelope
from bms_core.diagnostics import likeness, settling, steadiness
from bms_core.diagnostics.likeness import HALF_S, SAMPLES, Likeness
from bms_core.measurements import CURRENT_SOURCE, PACK_VOLTAGE_SOURCE, Measurements
from bms_core.protection import Protection
from bms_core.protocol.messages import MESSAGES, enumeration
from bms_core.protocol.outbox import Outbox, send

COMMAND, CURRENT, RESULT = (MESSAGES[name] for name in ("PulseCommand", "PulseCurrent", "PulseResult"))
Action = enumeration("Action", COMMAND.field("pulse_action").choices)
State = enumeration("State", RESULT.field("pulse_state").choices)
Reason = enumeration("Reason", RESULT.field("pulse_reason").choices)
Verdict = enumeration("Verdict", RESULT.field("pulse_verdict").choices)

SAMPLE_MS = 1000
AFTER_PRECHARGE_MS = 60_000  # precharge draws little, so this much rest after it is enough
# The network takes the samples and their noise. It gives the probability of imbalance, the spread of SoC, the error of
# that, and the probability that the pack is outside its training. Older models lack the last input and the last output.
INPUTS, OUTPUTS = SAMPLES + 1, 4
PUBLISHED = 3
NO_INFORMATION_PPM = (500_000, 0, 1_000_000)
# Between these there is no verdict. "Balanced" needs more evidence, since nobody looks at such a pack again.
MAX_BALANCED, MIN_IMBALANCED = float32(0.1), float32(0.7)
MAX_OUTSIDE = float32(0.5)


class Pulse:
    def __init__(self) -> None:
        self.state, self.reason = State.IDLE, Reason.NONE
        self.last_action = self.new_action = Action.NONE
        self.rested_ms = 0
        self.settling = settling.Settling()
        self.steadiness = steadiness.Steadiness()
        self.has_requested_string = False  # from the switch matrix
        self.step_ms = 0  # length of the pulse's first step; all steps must match it
        self.next_ms = 0  # time from the start of the pulse to the next tick
        self.requested_ma = 0
        self.voltage_v = [ZERO] * SAMPLES
        self.scores_ppm = [0] * PUBLISHED


def take_command(pulse: Pulse, message: SimpleNamespace) -> None:
    if message.pulse_action not in (pulse.last_action, Action.NONE):
        pulse.new_action = message.pulse_action
    pulse.last_action = message.pulse_action


def _is_unloaded(settings: PulseDiagnostic, measured: Measurements) -> bool:
    return abs(measured.current_ma) <= settings.tolerance_ma


def is_busy(pulse: Pulse) -> bool:
    """While the diagnostic is busy, nothing else may move charge."""
    return pulse.state in (State.WAITING, State.PULSING)


def wants_chiller_off(pulse: Pulse, settings: PulseDiagnostic, measured: Measurements) -> bool:
    """The chiller must be off while there is no load. A drift of 0.5 K during the pulse hides the signal."""
    return pulse.state == State.PULSING or (pulse.state == State.WAITING and _is_unloaded(settings, measured))


def wants_string(pulse: Pulse, settings: PulseDiagnostic, measured: Measurements, is_made: bool) -> bool:
    """Requests all cells in series, but only after the load has stopped: each cell would carry all of it."""
    has_stopped = is_made and measured.age_ms[CURRENT_SOURCE] == 0 and _is_unloaded(settings, measured)
    pulse.has_requested_string = is_busy(pulse) and (pulse.has_requested_string or has_stopped)
    return pulse.has_requested_string


def _enter_pulse_state(pulse: Pulse, state: int, reason: int) -> None:
    pulse.state, pulse.reason = state, reason
    pulse.step_ms = pulse.next_ms = pulse.requested_ma = 0
    pulse.scores_ppm = [0] * PUBLISHED


def _has_fresh_sample(measured: Measurements) -> bool:
    return measured.age_ms[CURRENT_SOURCE] == 0 and measured.age_ms[PACK_VOLTAGE_SOURCE] == 0


def _is_near_a_limit(protection: Protection) -> bool:
    return protection.warning or protection.alarmed or protection.tripped


def _record_sample(pulse: Pulse, config: Config, measured: Measurements, sample: int) -> None:
    links_ohm = config.protection.busbars_ohm
    if config.topology:
        links_ohm += config.topology.switch_ohm * float32(config.rows - 1)
    links_v = float32(pulse.requested_ma) * 0.001 * links_ohm
    pulse.voltage_v[sample] = (float32(measured.pack_uv) * 1e-6 + links_v) / float32(config.rows)


def _reason_to_decline(settings: PulseDiagnostic, measured: Measurements, protection: Protection) -> int:
    if _is_near_a_limit(protection):
        return int(Reason.LIMIT)
    if measured.coldest_mdegc < settings.min_mdegc or measured.hottest_mdegc > settings.max_mdegc:
        return int(Reason.TEMP_RANGE)
    in_range = settings.rest_min_uv <= measured.pack_uv <= settings.rest_max_uv
    return int(Reason.NONE if in_range else Reason.SOC_RANGE)


def _current_deviates(pulse: Pulse, settings: PulseDiagnostic, measured: Measurements) -> bool:
    deviation_ma = measured.current_ma - pulse.requested_ma
    if not steadiness.is_within(pulse.steadiness, settings.tolerance_ma, deviation_ma):
        return True
    second, into_ms = divmod(pulse.next_ms, SAMPLE_MS)
    return into_ms == 0 and not steadiness.stays_steady(pulse.steadiness, settings.tolerance_ma, deviation_ma, second)


def _reason_to_abort(
    pulse: Pulse,
    settings: PulseDiagnostic,
    measured: Measurements,
    protection: Protection,
    closed: bool,
    elapsed_ms: int,
) -> int:
    if _is_near_a_limit(protection):
        return int(Reason.LIMIT)
    if not closed:
        return int(Reason.CONTACTORS)
    is_on_time = elapsed_ms == pulse.step_ms and elapsed_ms > 0 and SAMPLE_MS % elapsed_ms == 0
    if not is_on_time or (pulse.next_ms % SAMPLE_MS == 0 and not _has_fresh_sample(measured)):
        return int(Reason.LOST_FRAMES)
    return int(Reason.CURRENT if _current_deviates(pulse, settings, measured) else Reason.NONE)


def reason_from_likeness(envelope: PulseEnvelope, found: Likeness) -> int:
    if likeness.has_odd_shape(envelope, found):
        return int(Reason.ODD_SHAPE)
    if found.distance_squared > envelope.max_distance_squared:
        return int(Reason.MODEL_MISMATCH)
    return int(Reason.NOISY if found.noise_v > envelope.max_noise_v else Reason.NONE)


def reason_from_scores(scores: NDArray[float32]) -> int:
    if len(scores) < OUTPUTS:  # an older model keeps its verdicts
        return int(Reason.NONE)
    if not scores[-1] <= MAX_OUTSIDE:
        return int(Reason.MODEL_MISMATCH)
    return int(Reason.NONE if scores[0] <= MAX_BALANCED or scores[0] >= MIN_IMBALANCED else Reason.INCONCLUSIVE)


def _classify_pulse(pulse: Pulse, settings: PulseDiagnostic) -> None:
    reason, noise_v = int(Reason.NONE), ZERO
    if settings.envelope:
        found = likeness.compare(settings.envelope, pulse.voltage_v)
        reason, noise_v = reason_from_likeness(settings.envelope, found), found.noise_v
    scores = settings.network.scores([*pulse.voltage_v, noise_v][: settings.network.model.inputs])
    _enter_pulse_state(pulse, State.DONE, reason or reason_from_scores(scores))
    if pulse.reason in (Reason.NONE, Reason.INCONCLUSIVE):
        pulse.scores_ppm = [int(clamp(score, 0.0, 1.0) * 1e6) for score in scores[:PUBLISHED]]
    else:
        pulse.scores_ppm = list(NO_INFORMATION_PPM)


def _follow_action(pulse: Pulse) -> None:
    if pulse.new_action == Action.START and not is_busy(pulse):
        _enter_pulse_state(pulse, State.WAITING, Reason.NONE)
    elif pulse.new_action == Action.CANCEL and is_busy(pulse):
        _enter_pulse_state(pulse, State.ABORTED, Reason.CANCELLED)
    pulse.new_action = Action.NONE


def _start_when_ready(
    pulse: Pulse, config: Config, measured: Measurements, protection: Protection, is_rested: bool
) -> None:
    settings = config.pulse
    assert settings
    is_settled = not pulse.settling.is_drifting
    pulse.reason = Reason.UNSETTLED if is_rested and not is_settled else Reason.NONE
    is_ready = is_rested and is_settled and _has_fresh_sample(measured)
    if not (is_ready or protection.tripped):
        return
    if reason := _reason_to_decline(settings, measured, protection):
        _enter_pulse_state(pulse, State.DECLINED, reason)
        return
    _record_sample(pulse, config, measured, 0)
    pulse.state, pulse.requested_ma = State.PULSING, -settings.current_ma


def _advance_pulse(pulse: Pulse, config: Config, measured: Measurements, elapsed_ms: int) -> None:
    settings = config.pulse
    assert settings
    if pulse.next_ms % SAMPLE_MS == 0:
        _record_sample(pulse, config, measured, 1 + pulse.next_ms // SAMPLE_MS)
    pulse.next_ms += elapsed_ms
    charges = pulse.next_ms < HALF_S * SAMPLE_MS
    pulse.requested_ma = -settings.current_ma if charges else settings.current_ma
    if pulse.next_ms == 2 * HALF_S * SAMPLE_MS:
        _classify_pulse(pulse, settings)


def update(
    pulse: Pulse,
    config: Config,
    measured: Measurements,
    protection: Protection,
    closed: bool,
    disturbed: bool,
    elapsed_ms: int,
) -> None:
    """`disturbed`: another part moves charge or heat."""
    settings = config.pulse
    assert settings
    is_quiet = not disturbed and (_is_unloaded(settings, measured) or not closed)
    max_ms = settings.rest_ms if closed else max(settings.rest_ms - AFTER_PRECHARGE_MS, 0)
    pulse.rested_ms = min(pulse.rested_ms + elapsed_ms, max_ms) if is_quiet else 0
    settling.update(pulse.settling, settings, measured, elapsed_ms)
    if pulse.state != State.PULSING:
        steadiness.learn_offset(pulse.steadiness, measured.current_ma, _is_unloaded(settings, measured))
    _follow_action(pulse)

    if pulse.state == State.WAITING:
        is_rested = closed and is_quiet and pulse.rested_ms >= settings.rest_ms
        _start_when_ready(pulse, config, measured, protection, is_rested)
    elif pulse.state == State.PULSING:
        pulse.step_ms = pulse.step_ms or elapsed_ms
        reason = _reason_to_abort(pulse, settings, measured, protection, closed, elapsed_ms)
        if reason or disturbed:
            _enter_pulse_state(pulse, State.ABORTED, reason or Reason.DISTURBED)
        else:
            _advance_pulse(pulse, config, measured, elapsed_ms)


def publish(pulse: Pulse, outbox: Outbox) -> None:
    probability_ppm, spread_ppm, error_ppm = pulse.scores_ppm
    verdict = Verdict.IMBALANCED if probability_ppm > 500_000 else Verdict.BALANCED
    has_verdict = pulse.state == State.DONE and pulse.reason == Reason.NONE
    send(outbox, CURRENT, current_ma=pulse.requested_ma)
    send(
        outbox,
        RESULT,
        pulse_state=pulse.state,
        pulse_reason=pulse.reason,
        pulse_verdict=verdict if has_verdict else Verdict.UNKNOWN,
        probability_ppm=probability_ppm,
        spread_ppm=spread_ppm,
        spread_error_ppm=error_ppm,
    )
