"""The [controller.topology] table, and the configuration that it makes."""

import math
import re
from typing import Annotated, Literal, Self

from numpy import float32
from pydantic import Field, model_validator

from bms_core import config
from bms_core.balancing.layout_forest import PAPER_EXTRAS
from bms_core.balancing.layouts import RANGE_MARGIN
from bms_core.estimation.cell_model import R0
from bms_core.learned import Learned
from bms_core.protocol.messages import Fault
from hil.core.settings import CellAmperes, PackVolts
from hil.features.models import Models
from plant.cell.definition import Cell
from plant.files.messages import FieldError, between
from plant.files.numbers import ABOVE_ZERO, Fraction
from plant.files.toml import Section
from plant.matrix import MAX_CELLS, MatrixSettings, layout_of
from plant.pack.settings import Pack

TABLE = "[controller.topology]"
SHIPPED_FOREST = "topology"
FOREST_PERIOD_S = 300.0  # the paper's
LOOK_AHEAD_PERIOD_S = 60.0
NO_LIMIT_V = 1000.0
LEAST_R0_FACTOR = 0.5  # a cell may have less resistance than its table says
MIN_LINK_STEP_V = 0.01
LINK_SENSOR_ERROR = 0.01  # by default, the precharge must succeed with pack and link sensors that differ by this much

Count = Annotated[int, between(1, MAX_CELLS)]
Layout = Annotated[list[Count], Field(max_length=MAX_CELLS)]


class MatrixControlSettings(Section):
    strategy: Literal["look_ahead", "forest", "fixed"] = "look_ahead"
    """How the layout is chosen: by predicting each cell's SoC, by a classifier, or not at all."""
    period_s: Annotated[float, between(0.01, 3600)] | None = None
    """The time between choices. Default: 60, or 300 for `forest`."""
    layout: Layout | None = None
    """The cells in each row, as in `[2, 1, 3, 2]`: the fixed layout, or the first one. Default: pairs."""
    model: str = SHIPPED_FOREST
    """The classifier of `forest`: the shipped one for 8 cells, or the path of a portable model."""
    fewest_rows: Count | None = None
    """The fewest rows that a layout may have. Default: half the cells."""
    most_rows: Count | None = None
    """The most rows that a layout may have. Default: three quarters of the cells."""
    pack_min_v: PackVolts = 0.0
    """The lowest voltage that the load can use."""
    pack_max_v: PackVolts = NO_LIMIT_V
    """The highest voltage that the load can use."""
    inrush_a: CellAmperes | None = None
    """The most that cells may exchange in a row that is newly joined. Default: 1 C."""
    limit_link_inrush: bool | None = None
    """Whether each change of the number of rows is precharged. Default: if `link_inrush_a` or `[contactors]
    link_capacitance_f` is given, and there is no pulse diagnostic."""
    link_inrush_a: Annotated[CellAmperes, ABOVE_ZERO] | None = None
    """The most that may flow in the DC link when the number of rows changes. Default: the charge current at which
    the first layout trips."""
    start_spread: Fraction = float(config.START_SPREAD)
    """The strategy waits until the fullest and emptiest cell are this far apart in SoC."""

    @model_validator(mode="after")
    def _limit_is_on_if_given(self) -> Self:
        if self.limit_link_inrush is False and self.link_inrush_a is not None:
            raise FieldError("link_inrush_a", "has no meaning with limit_link_inrush = false.")
        return self

    def fixed_widths(self, cell_count: int) -> list[int]:
        if self.layout is not None:
            return self.layout
        allowed = self.row_counts(cell_count)
        rows = min(max((cell_count + 1) // 2, allowed.start), allowed.stop - 1)
        return [cell_count // rows + (row < cell_count % rows) for row in range(rows)]

    def row_counts(self, cell_count: int) -> range:
        fewest = self.fewest_rows or min((cell_count + 1) // 2, self.most_rows or cell_count)
        return range(fewest, (self.most_rows or max(3 * cell_count // 4, fewest)) + 1)


def configure_matrix(
    settings: MatrixControlSettings,
    matrix: MatrixSettings,
    cell: Cell,
    base: config.Config,
    pack: Pack,
    models: Models,
    limits_link_by_default: bool,
) -> config.SwitchMatrix:
    count = pack.cell_count
    _check_pack(matrix, pack)
    _check_rows(settings, count)
    _check_range(settings, cell, count)
    forest = _load_forest(settings, count, models) if settings.strategy == "forest" else None
    layouts = _layouts_of(forest, settings, count) if forest else []
    rows = settings.row_counts(count)
    is_stated = settings.limit_link_inrush is not None or settings.link_inrush_a is not None
    limits_link = settings.limit_link_inrush is not False if is_stated else limits_link_by_default
    link_step_uv = _link_step_uv(settings, cell, base, count) if limits_link else 0
    return config.SwitchMatrix(
        policy=config.Policy(settings.strategy),
        period_ms=round((settings.period_s or (FOREST_PERIOD_S if forest else LOOK_AHEAD_PERIOD_S)) * 1000),
        home=layout_of(settings.fixed_widths(count)),
        layouts=tuple(map(layout_of, layouts)),
        fewest_rows=rows[0],
        most_rows=rows[-1],
        pack_min_uv=round(settings.pack_min_v * 1e6),
        pack_max_uv=round(settings.pack_max_v * 1e6),
        inrush_a=float32(cell.capacity_ah if settings.inrush_a is None else settings.inrush_a),
        switch_ohm=float32(matrix.switch_ohm),
        forest=forest,
        stated_link_step_uv=link_step_uv if is_stated else 0,
        start_spread=float32(settings.start_spread),
        link_step_uv=link_step_uv,
    )


def _link_step_uv(settings: MatrixControlSettings, cell: Cell, base: config.Config, count: int) -> int:
    """The voltage that drives `link_inrush_a` through the least resistance that the pack can have."""
    rows = min(settings.row_counts(count)[0], len(settings.fixed_widths(count)))
    cell_ohm = LEAST_R0_FACTOR * min(float(point[R0]) for by_soc in base.cell.parameters for point in by_soc)
    pack_ohm = cell_ohm * rows * rows / count  # equal rows have the least
    if settings.link_inrush_a is None:
        rated_a = base.protection.limits[Fault.CHARGE_OVER_CURRENT].trip / 1000
        rated_v = rated_a * min(settings.fixed_widths(count)) * pack_ohm
        step_v = max(rated_v, LINK_SENSOR_ERROR * settings.row_counts(count)[-1] * cell.voltage_max_v)
    else:
        step_v = settings.link_inrush_a * pack_ohm
    if step_v < MIN_LINK_STEP_V:
        problem = f"needs the link within {1000 * step_v:.2g} mV of the pack, which is too little to measure"
        raise FieldError(f"{TABLE} link_inrush_a", f"= {settings.link_inrush_a:g} {problem}. Raise it.")
    return round(min(step_v, NO_LIMIT_V) * 1e6)


def _check_pack(matrix: MatrixSettings, pack: Pack) -> None:
    count = pack.cell_count
    if not 2 <= count <= MAX_CELLS:
        raise FieldError("[matrix]", f"joins 2 to {MAX_CELLS} cells, but the pack has {count}.")
    if count != pack.series:
        raise FieldError(
            "[pack] parallel", f"cannot be used with [matrix], which makes the rows. Write series = {count}."
        )
    if pack.busbar_ohm:
        raise FieldError("[pack] busbar_ohm", "cannot be used with [matrix]. Add it to switch_ohm there.")
    for key, value in matrix.current:
        if isinstance(value, list) and len(value) != count:
            raise FieldError(f"[matrix.current] {key}", f"has {len(value)} values for {count} sensors.")


def _check_rows(settings: MatrixControlSettings, count: int) -> None:
    if settings.layout is not None and (used := sum(settings.layout)) != count:
        raise FieldError(f"{TABLE} layout", f"has {used} cells, but the pack has {count}.")
    for key in ("fewest_rows", "most_rows"):
        if (getattr(settings, key) or 0) > count:
            raise FieldError(f"{TABLE} {key}", f"is more than the pack's {count} cells can make.")
    if not (rows := settings.row_counts(count)):
        raise FieldError(f"{TABLE} most_rows", f"is below fewest_rows, which is {settings.fewest_rows}.")
    if settings.strategy != "fixed" and (own := len(settings.fixed_widths(count))) not in rows:
        advice = "Change it, or fewest_rows and most_rows."
        raise FieldError(f"{TABLE} layout", f"has {own} rows, but only {rows[0]} to {rows[-1]} are allowed. {advice}")


def _check_range(settings: MatrixControlSettings, cell: Cell, count: int) -> None:
    rows = settings.row_counts(count)
    if settings.pack_max_v <= settings.pack_min_v:
        raise FieldError(f"{TABLE} pack_max_v", f"must be above pack_min_v, which is {settings.pack_min_v:g}.")
    if settings.pack_min_v > (max_v := rows[-1] * cell.voltage_max_v):
        raise FieldError(f"{TABLE} pack_min_v", f"is more than {rows[-1]} full rows give, {max_v:g} V.")
    if settings.pack_max_v < (min_v := rows[0] * cell.voltage_min_v):
        raise FieldError(f"{TABLE} pack_max_v", f"is less than {rows[0]} empty rows give, {min_v:g} V.")


def check_string(settings: MatrixControlSettings, cell: Cell, pack: Pack) -> None:
    """For the pulse diagnostic, which may charge the cells up to their limit."""
    if settings.link_inrush_a or settings.limit_link_inrush:
        problem = "cannot be used with [controller.pulse], which needs the contactors closed while the rows change."
        raise FieldError(f"{TABLE} {'link_inrush_a' if settings.link_inrush_a else 'limit_link_inrush'}", problem)
    needed_v = math.ceil(pack.cell_count * cell.voltage_max_v / (1 - 1 / RANGE_MARGIN) * 10) / 10
    if settings.pack_max_v < needed_v:
        problem = f"= {settings.pack_max_v:g} forbids the string of {pack.cell_count} that [controller.pulse] needs"
        advice = f"If the load tolerates it, allow {needed_v:g} V. Otherwise remove the diagnostic."
        raise FieldError(f"{TABLE} pack_max_v", f"{problem}. {advice}")


def _wrong_model(settings: MatrixControlSettings, problem: str) -> FieldError:
    advice = 'Make one with "bmsloop train topology --scenario FILE", or use strategy = "look_ahead".'
    return FieldError(f"{TABLE} model", f'= "{settings.model}" {problem}. {advice}')


def _load_forest(settings: MatrixControlSettings, count: int, models: Models) -> Learned:
    forest = models.load(f"{TABLE} model", settings.model, classifier=True)
    if forest.model.inputs not in (count, count + PAPER_EXTRAS) or len(forest.model.classes) != 1:
        raise _wrong_model(settings, f"is not for a pack of {count} cells")
    return forest


def _layouts_of(forest: Learned, settings: MatrixControlSettings, count: int) -> list[list[int]]:
    """The forest's classes, which are named as in 2-1-3-2."""
    layouts, rows = [], settings.row_counts(count)
    for label in map(str, forest.model.classes[0]):
        widths = [int(word) for word in label.split("-")] if re.fullmatch(r"[1-9]\d?(-[1-9]\d?)*", label) else []
        if sum(widths) != count:
            raise _wrong_model(settings, f'has the class "{label[:40]}", which is no layout of {count} cells')
        if len(widths) not in rows:
            raise _wrong_model(settings, f"has the layout {label}, but only {rows[0]} to {rows[-1]} rows are allowed")
        layouts.append(widths)
    return layouts
