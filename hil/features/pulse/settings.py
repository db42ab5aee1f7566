"""The [controller.pulse] table."""

from typing import Annotated

from bms_core.config import PulseDiagnostic
from bms_core.diagnostics.likeness import SAMPLES
from bms_core.diagnostics.pulse import INPUTS, OUTPUTS, PUBLISHED, SAMPLE_MS
from bms_core.inference import Model
from codegen.training.pulse.scope import Scope, build_envelope, read_scope
from hil.core.settings import CellAmperes
from hil.features.models import Models
from plant.cell.definition import Cell
from plant.files.errors import InputError
from plant.files.messages import FieldError, between
from plant.files.numbers import ABOVE_ZERO
from plant.files.toml import Section
from plant.pack.settings import Pack

TABLE = "[controller.pulse]"
MAX_A = 1e6
OLD_MODEL = (
    f"{TABLE} model was trained with no errors of the cell model or the sensor. A gain error of 0.5 % gives it wrong "
    "verdicts, and is not detected. Train it again: bmsloop train pulse"
)


class PulseSettings(Section):
    model: str = "pulse"
    """A shipped name, or the path of a model from `bmsloop train pulse`."""
    rest_s: Annotated[float, between(0, 86_400)] = 3600.0
    """How long the pack must have rested before the pulse."""
    tolerance_a: Annotated[CellAmperes, ABOVE_ZERO] | None = None
    """For each cell: the largest current that counts as rest, and the largest deviation from the pulse. Default: 1 % of
    the pulse."""
    drift_c: Annotated[float, between(0.001, 100)] = 0.04
    """The pulse waits while the rows' mean temperature changes by more than this in two minutes."""


def check_pulse(step_ms: int, pack: Pack) -> None:
    if SAMPLE_MS % step_ms:
        raise FieldError("step_s", f"must divide a second, since {TABLE} samples on each. Take 0.01, 0.1 or 0.5.")
    if len(set(pack.widths)) > 1:
        raise FieldError("[pack] parallel", f"must be the same for every row, since {TABLE} needs 1 C in every cell.")
    if "smooth" not in pack.model_fields_set:
        why = "reads the curvature of the cell's tables, and their corners mislead it"
        raise FieldError("[pack] smooth", f"is missing. {TABLE} {why}. Write smooth = true.")


def configure_pulse(settings: PulseSettings, cell: Cell, pack: Pack, models: Models) -> PulseDiagnostic:
    network = models.load(f"{TABLE} model", settings.model)
    try:
        _check_shape(network.model)
        scope = read_scope(network.model)
        _check_scope(scope, cell, pack)
        envelope = build_envelope(network.model.layers, scope.limits_or_defaults())
        if network.model.inputs == INPUTS and not envelope:
            raise InputError("It does not begin with its principal components. Make one with: bmsloop train pulse")
    except InputError as error:
        raise FieldError(f"{TABLE} model", f'= "{settings.model}": {error}') from None
    if network.model.inputs == SAMPLES:
        models.notes.append(OLD_MODEL)
    tolerance_a = settings.tolerance_a or scope.current_a / 100
    if tolerance_a >= scope.current_a:
        raise FieldError(f"{TABLE} tolerance_a", f"must be below the pulse's current, which is {scope.current_a:g}.")
    current_ma, tolerance_ma = (round(min(a * pack.widths[0], MAX_A) * 1000) for a in (scope.current_a, tolerance_a))
    return PulseDiagnostic(
        network=network,
        current_ma=current_ma,
        tolerance_ma=tolerance_ma,
        rest_ms=round(settings.rest_s * 1000),
        rest_min_uv=round(scope.rest_min_v * pack.series * 1e6),
        rest_max_uv=round(scope.rest_max_v * pack.series * 1e6),
        min_mdegc=round(scope.temp_min_c * 1000),
        max_mdegc=round(scope.temp_max_c * 1000),
        drift_mdegc=round(settings.drift_c * 1000),
        envelope=envelope,
    )


def _check_shape(model: Model) -> None:
    if (model.inputs, model.outputs) not in ((INPUTS, OUTPUTS), (SAMPLES, PUBLISHED)):
        raise InputError(
            f"The model has {model.inputs} inputs and {model.outputs} outputs, where {INPUTS} and {OUTPUTS} are "
            f"needed, or {SAMPLES} and {PUBLISHED} as in version 0.1. Make one with: bmsloop train pulse"
        )


def _check_scope(scope: Scope, cell: Cell, pack: Pack) -> None:
    if scope.cell not in (None, cell.name):
        way_out = "Train one for it: bmsloop train pulse --cell CELL"
        raise InputError(f'It was trained for the cell "{scope.cell}", and this one is "{cell.name}". {way_out}')
    if pack.series < scope.fewest_cells:
        way_out = f"Train one for fewer: bmsloop train pulse --cells {max(pack.series, 2)}"
        raise InputError(f"It was trained for at least {scope.fewest_cells} in series, not {pack.series}. {way_out}")
