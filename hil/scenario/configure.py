"""The controller's configuration, from its settings and from what a designer would know of the pack."""

from collections.abc import Sequence

import numpy as np
from numpy import float32

from bms_core import config
from hil.features.base import Feature
from hil.features.models import Models
from hil.scenario.controller import BalancingSettings, ControllerSettings, EstimationSettings
from hil.scenario.limits import fault_table
from hil.scenario.soc_network import soc_network
from plant.cell.definition import Cell
from plant.cell.lookup import build_tables
from plant.compiled.jit import Floats
from plant.files.messages import FieldError
from plant.pack.settings import Pack

MAX_OCV_POINTS_IN_FLASH = 65
RELEASED_CAPACITY_ERROR = 0.06  # the default that flashed boards have in their handshake


def configure(
    settings: ControllerSettings, cell: Cell, pack: Pack, models: Models, features: Sequence[Feature] = ()
) -> config.Config:
    """Of `pack`, only the wiring is read: never its SoC, temperature or spread."""
    precharge, learns_by_default = settings.precharge, any(feature.LEARNS_CELLS for feature in features)
    configured = config.Config(
        rows=pack.series,
        widths=tuple(pack.widths),
        narrowest=min(pack.widths),
        protection=config.Protection(
            limits=fault_table(settings.limits, cell, pack.series),
            plausible_min_uv=round(min(0.5, cell.voltage_min_v / 2) * 1e6),
            plausible_max_uv=round(min(cell.voltage_max_v + 1.0, 6.55) * 1e6),
            plausible_min_mdegc=-50_000,
            plausible_max_mdegc=140_000,
            charging_ma=max(round(cell.capacity_ah * 20), 20),
            busbars_ohm=float32(pack.busbar_ohm * pack.series),
        ),
        contactors=config.Contactors(
            round(precharge.share * 100), precharge.timeout_ms, precharge.retry_wait_ms, precharge.attempts
        ),
        cell=cell_model(cell),
        estimation=_estimation(settings.estimation, cell, models, learns_by_default),
        balancing=_balancing(settings.balancing, cell, pack),
    )
    for feature in features:
        configured = feature.configure(configured, cell, models)
    return configured


def cell_model(cell: Cell) -> config.CellModel:
    tables = build_tables(cell)
    ocv_v = np.maximum.accumulate(tables.ocv_v)  # so that it can be inverted
    kept = _key_points(tables.ocv_soc, ocv_v)
    return config.CellModel(
        capacity_ah=float32(cell.capacity_ah),
        pairs=len(cell.rc),
        ocv_soc=_floats(tables.ocv_soc[kept]),
        ocv_v=_floats(ocv_v[kept]),
        ocv_v_per_k=_floats(tables.entropic_v_per_k[kept]),
        grid_soc=_floats(tables.grid_soc),
        grid_temp_c=_floats(tables.grid_temp_c),
        parameters=tuple(tuple(map(_floats, at_one_temp)) for at_one_temp in tables.parameters),
    )


def _floats(values: Floats) -> config.Floats:
    return tuple(values.astype(float32))


def _key_points(soc: Floats, ocv_v: Floats) -> list[int]:
    """Shortens a long OCV curve for a microcontroller: adds the point with the largest error, until it is full."""
    if len(soc) <= MAX_OCV_POINTS_IN_FLASH:
        return list(range(len(soc)))
    kept = {0, len(soc) - 1}
    for _ in range(MAX_OCV_POINTS_IN_FLASH - 2):
        order = sorted(kept)
        kept.add(int(np.abs(ocv_v - np.interp(soc, soc[order], ocv_v[order])).argmax()))
    return sorted(kept)


def _learning(settings: EstimationSettings, learns_by_default: bool) -> config.Learning | None:
    is_ekf = settings.method == "ekf"
    if settings.learn_cells and not is_ekf:
        raise FieldError("[controller.estimation] learn_cells", 'needs method = "ekf".')
    if not (learns_by_default and is_ekf if settings.learn_cells is None else settings.learn_cells):
        return None
    capacity_error = (
        settings.capacity_error if "capacity_error" in settings.model_fields_set else RELEASED_CAPACITY_ERROR
    )
    return config.Learning(float32(capacity_error**2), float32(settings.resistance_error**2))


def _priors(settings: EstimationSettings) -> config.Priors:
    if settings.learn_cells is False:
        return config.Priors(float32(0), float32(0))
    return config.Priors(float32(settings.capacity_error), float32(settings.resistance_error))


def _estimation(settings: EstimationSettings, cell: Cell, models: Models, learns_by_default: bool) -> config.Estimation:
    network, feed = soc_network(settings, cell, models)
    return config.Estimation(
        method=config.Estimator(settings.method),
        period_ms=settings.period_ms,
        learning=_learning(settings, learns_by_default),
        initial_soc=None if settings.initial_soc is None else float32(settings.initial_soc),
        rest_a=float32(cell.capacity_ah / 50 if settings.rest_a is None else settings.rest_a),
        rest_ms=round(settings.rest_s * 1000),
        initial_soc_variance=float32(settings.initial_soc_error**2),
        soc_variance_per_s=float32(settings.soc_noise**2),
        hysteresis_variance=float32(settings.hysteresis_error**2),
        rc_variance_per_s=float32(settings.rc_noise_v**2),
        voltage_variance_s=float32(settings.voltage_noise_v**2),
        offset_variance_per_soc=float32(settings.offset_drift_v**2),
        rc_error=float32(settings.rc_error),
        loss_error=float32(settings.loss_error),
        network=network,
        feed=feed,
        max_disagreement=float32(settings.max_disagreement),
        second_opinion=config.Estimator(settings.second_opinion) if settings.second_opinion else None,
        priors=_priors(settings),
    )


def _balancing(settings: BalancingSettings, cell: Cell, pack: Pack) -> config.Balancing:
    floor_v = float(np.interp(0.3, cell.ocv.soc, cell.ocv.voltage_v)) if settings.floor_v is None else settings.floor_v
    quiet_a = cell.capacity_ah / 5 if settings.quiet_a is None else settings.quiet_a
    return config.Balancing(
        strategy=config.Balancer(settings.strategy),
        period_ms=settings.period_ms,
        start_uv=round(settings.start_v * 1e6),
        stop_uv=round(settings.stop_v * 1e6),
        floor_uv=round(floor_v * 1e6),
        quiet_ma=round(min(quiet_a * min(pack.widths), 1e6) * 1000),
        bleed_siemens=float32(1 / pack.bleed_ohm),
    )
