"""Which learned model estimates SoC, and whether it suits the cell."""

from dataclasses import replace

import numpy as np

from bms_core.config import Config, Estimator, Feed
from bms_core.estimation import history
from bms_core.inference import Model
from bms_core.learned import SHIPPED, Learned
from codegen.training.soc.cell_signature import SOCS, CellSignature
from hil.features.model_description import is_description, with_handshake
from hil.features.models import Models
from hil.scenario.controller import EstimationSettings
from hil.scenario.soc_feed import SocDescription, described_feed, input_count, trained_feed
from hil.scenario.soc_trial import implausible
from plant.cell.definition import Cell, find_cell, load_cell, preset_names
from plant.files.errors import InputError
from plant.files.messages import FieldError

KEY = "[controller.estimation] network"
WITHOUT_NETWORK = ("ekf", "coulomb")
TRAIN_ADVICE = "bmsloop train soc LOG... --cell CELL"


def shipped_networks(method: str) -> dict[str, str]:
    """By the name of the preset that each was trained for."""
    return {path.stem.removeprefix(f"soc-{method}-"): path.stem for path in sorted(SHIPPED.glob(f"soc-{method}-*.npz"))}


def soc_network(settings: EstimationSettings, cell: Cell, models: Models) -> tuple[Learned, Feed] | tuple[None, None]:
    if settings.second_opinion and settings.method not in WITHOUT_NETWORK:
        problem = f'cannot be used with method = "{settings.method}", since a controller holds one SoC network'
        raise FieldError("[controller.estimation] second_opinion", f'{problem}. Take method = "ekf".')
    kind, name = settings.second_opinion or settings.method, settings.network
    if kind in WITHOUT_NETWORK:
        if name is not None:
            way_out = "Set method, or second_opinion, to that of the network."
            raise FieldError(KEY, f'is of no use to the method "{kind}". {way_out}')
        return None, None
    if kind == "custom" and not is_description(name or ""):
        raise FieldError(KEY, 'must name a .toml file for the method "custom". It describes the model and its inputs.')
    if kind != "custom" and is_description(name or ""):
        raise FieldError(KEY, f'= "{name}" describes a model of your own, which needs the method "custom".')
    if not (name := name or shipped_networks(kind).get(cell.name)):
        raise FieldError(KEY, f'is missing, and none ships for the cell "{cell.name}". Make one with: {TRAIN_ADVICE}')
    try:
        if kind == "custom":
            return _custom(name, settings.period_ms, cell, models)
        return _trained(name, Estimator(kind), cell, models)
    except InputError as error:
        raise FieldError(KEY, f'= "{name}": {error}') from None


def check_soc_model(config: Config, step_ms: int, cell: Cell, assumed_cell: Cell, models: Models) -> None:
    """Against what the simulator knows and the controller does not."""
    if not (feed := config.estimation.feed):
        return
    if Estimator.CUSTOM in (config.estimation.method, config.estimation.second_opinion) and step_ms > feed.block_ms:
        raise FieldError("step_s", f"must not be longer than the SoC model's period_s, {feed.block_ms / 1000:g}.")
    if difference := CellSignature.of(assumed_cell).difference(CellSignature.of(cell)):
        models.notes.append(
            f'The controller and its SoC network assume the cell "{assumed_cell.name}", but the pack has '
            f'"{cell.name}": {difference}.'
        )


def _trained(name: str, kind: Estimator, cell: Cell, models: Models) -> tuple[Learned, Feed]:
    network = models.load(KEY, name, inputs=input_count(kind), outputs=1)
    feed = trained_feed(kind, network.model)
    if _is_for_other_cell(name, _stored_cell(network.model), cell, models):
        return network, replace(feed, is_for_other_cell=True)
    if name not in shipped_networks(kind.value).values() and (reason := implausible(network, feed, cell)):
        raise InputError(f"{reason} {_expected_inputs(kind)}")
    if "ranges" not in network.model.notes:
        models.notes.append(
            f"The SoC network {name} does not store its training ranges, so only its answers are checked. "
            f"One that does is made by: {TRAIN_ADVICE}"
        )
    return network, feed


def _custom(name: str, estimator_period_ms: int, cell: Cell, models: Models) -> tuple[Learned, Feed]:
    description, network = models.load_described(name, SocDescription)
    feed = described_feed(description, network.model, cell)
    if feed.block_ms < estimator_period_ms:
        raise InputError(
            f"period_s = {description.period_s:g} is shorter than the {estimator_period_ms} ms in which each row is "
            f"updated. Set [controller.estimation] period_ms = {feed.block_ms}."
        )
    trained_on = description.cell and CellSignature.of(
        load_cell(find_cell(description.cell, (models.folder / name).parent))
    )
    if _is_for_other_cell(name, trained_on or None, cell, models):
        feed = replace(feed, is_for_other_cell=True)
    elif description.check_answers and (reason := implausible(network, feed, cell)):
        raise InputError(
            f"{reason} Check the order of [[input]], each name, offset and scale, current_positive and [output]. "
            "To run it as it is, write check_answers = false."
        )
    return with_handshake(network, feed), feed


def _stored_cell(model: Model) -> CellSignature | None:
    """A network of the first release has only the name of its cell."""
    notes = model.notes
    if "ocv_v" not in notes:
        return CellSignature.of(load_cell(notes["cell"])) if notes.get("cell") in list(preset_names()) else None
    try:
        stored = CellSignature(float(notes["capacity_ah"]), np.array(notes["ocv_v"], float).reshape(len(SOCS)).tolist())
        if stored.capacity_ah > 0 and np.isfinite(stored.ocv_v).all():
            return stored
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(f"In its notes, capacity_ah must be above 0, and ocv_v must be {len(SOCS)} numbers.")


def _is_for_other_cell(name: str, trained_on: CellSignature | None, cell: Cell, models: Models) -> bool:
    difference = trained_on and trained_on.difference(CellSignature.of(cell))
    if difference:
        models.notes.append(
            f'The SoC network {name} was trained on another cell than "{cell.name}": {difference}. '
            "The controller will not use its answers."
        )
    return bool(difference)


def _expected_inputs(kind: Estimator) -> str:
    if kind is Estimator.FADING:
        spans_s = ", ".join(str(blocks * history.BLOCK_S) for blocks in history.FADING_BLOCKS)
        which = (
            f"as moving averages over {spans_s} s; then the temperature in °C; then 1 / the number of "
            f"{history.BLOCK_S} s blocks since power-on (at most {history.FADING_BLOCKS[-1]})"
        )
    else:
        which = f"as means of the last {history.WINDOW_BLOCKS} blocks of {history.BLOCK_S} s, the oldest first"
    return (
        "A network must give SoC from 0 to 1. Its inputs are pairs of one cell's voltage in V and current in A "
        f'(positive in discharge), {which}. For other inputs, take the method "custom".'
    )
