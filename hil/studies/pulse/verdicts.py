"""The controller's verdicts on virtual strings, and how good verdicts are."""

import numpy as np

from bms_core.diagnostics.likeness import Likeness
from bms_core.diagnostics.pulse import Verdict, reason_from_likeness, reason_from_scores
from bms_core.inference import Model
from codegen.training.pulse.diagnostic import compare_all
from codegen.training.pulse.scope import build_envelope, read_scope
from codegen.training.pulse.strings import Flags
from plant.compiled.jit import Floats, Integers

VERDICT_COLUMNS = {"right_pct": "Right (%)", "wrong_pct": "Wrong (%)", "unknown_pct": "Unknown (%)"}


def diagnose(model: Model, voltage_v: Floats) -> tuple[Integers, Floats]:
    """The verdict and the network's scores for each response."""
    envelope = build_envelope(model.layers, read_scope(model).limits_or_defaults())
    assert envelope
    found = compare_all(envelope, voltage_v)
    scores = model.scores(np.column_stack([voltage_v, found.noise_v])[:, : model.inputs])
    has_reason = [
        bool(reason_from_likeness(envelope, Likeness._make(likeness)) or reason_from_scores(own))
        for *likeness, own in zip(*found, scores, strict=True)
    ]
    verdicts = np.where(scores[:, 0] > 0.5, Verdict.IMBALANCED, Verdict.BALANCED)
    return np.where(has_reason, Verdict.UNKNOWN, verdicts), scores.astype(float)


def percentage(flags: Flags) -> float:
    return 100 * float(flags.sum()) / max(len(flags), 1)


def verdict_metrics(verdicts: Integers, imbalanced: Flags) -> dict[str, float]:
    """The first three are fractions of all strings, and the others of one class."""
    return {
        "right_pct": percentage(verdicts == np.where(imbalanced, Verdict.IMBALANCED, Verdict.BALANCED)),
        "wrong_pct": percentage(verdicts == np.where(imbalanced, Verdict.BALANCED, Verdict.IMBALANCED)),
        "unknown_pct": percentage(verdicts == Verdict.UNKNOWN),
        "false_alarm_pct": percentage(verdicts[~imbalanced] == Verdict.IMBALANCED),
        "found_pct": percentage(verdicts[imbalanced] == Verdict.IMBALANCED),
        "missed_pct": percentage(verdicts[imbalanced] == Verdict.BALANCED),
    }
