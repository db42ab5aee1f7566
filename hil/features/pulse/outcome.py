"""The outcome of the latest diagnosis, for the result and the report."""

from collections.abc import Iterator, Mapping
from typing import Any

from bms_core.diagnostics.pulse import Reason, State
from hil.core.signals import Signals
from hil.report.page import Mark, Section, Table, Tone

RETRAIN = "Train a model for this pack: bmsloop train pulse"
EXPLANATIONS = {
    Reason.SOC_RANGE: "The string's voltage at rest is outside the model's range.",
    Reason.TEMP_RANGE: "A row's temperature is outside the model's range.",
    Reason.LIMIT: "A fault is at its warning level or beyond.",
    Reason.CURRENT: "The current deviated from the pulse. Check the load, and the gain of the current sensor.",
    Reason.CONTACTORS: "The contactors opened.",
    Reason.LOST_FRAMES: "A sample or a tick was missing.",
    Reason.CANCELLED: "It was cancelled.",
    Reason.DISTURBED: "Another part moved charge or heat.",
    Reason.UNSETTLED: "The cells' temperature still drifts.",
    Reason.INCONCLUSIVE: "The response fits both an imbalance and an error of the cell model or the sensor.",
    Reason.MODEL_MISMATCH: f"The cells or the voltage sensor differ too much from the model's training. {RETRAIN}",
    Reason.ODD_SHAPE: f"The response has a shape that the model never saw, as from a glitch or another cell. {RETRAIN}",
    Reason.NOISY: f"The string's voltage is noisier than in the model's training. {RETRAIN} --noise-mv",
}
NOT_READY = "It still waits for rest: closed contactors, and a current within tolerance_a for rest_s."
TONES: dict[str, Tone] = {"balanced": "good", "imbalanced": "bad"}


def outcome(signals: Signals) -> dict[str, Any]:
    """None stands for what the firmware has not published."""
    found: dict[str, Any] = {}
    for name in ("state", "verdict", "reason", "probability", "spread", "spread_error"):
        (value,) = signals.latest([signal := f"pulse_{name}"]).values()
        found[name] = signals.label(signal, value) if value is not None and signal in signals.choices else value
    return found


def why_unknown(found: Mapping[str, Any]) -> Iterator[str]:
    reasons = {reason.name.lower(): text for reason, text in EXPLANATIONS.items()}
    if explanation := reasons.get(found["reason"]):
        yield f"The pulse's verdict is unknown ({found['reason']}). {explanation}"
    elif found["state"] == State.WAITING.name.lower():
        yield f"The pulse's verdict is unknown. {NOT_READY}"


def report_section(found: Mapping[str, Any]) -> Section:
    verdict = found["verdict"] or "unknown"
    has_scores = found["state"] == "done" and found["reason"] in ("none", "inconclusive")
    probability = f"{found['probability']:.1%}" if has_scores else None
    spread = f"{100 * found['spread']:.1f} ± {100 * found['spread_error']:.1f}" if has_scores else None
    row = [Mark(verdict, TONES.get(verdict, "warn")), found["state"], found["reason"], probability, spread]
    table = Table(["Verdict", "State", "Reason", "Probability of imbalance", "Spread of SoC (points)"], [row])
    return Section("Pulse diagnostic, at the end of the run", [table, *why_unknown(found)])
