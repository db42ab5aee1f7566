"""The cell file, and the presets that ship as such files."""

import functools
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from plant.cell.parameter import MAX_SOC_POINTS, MAX_TEMP_POINTS, Parameter, common_grid, sample
from plant.files.errors import InputError, suggest
from plant.files.messages import FieldError, between
from plant.files.numbers import ABOVE_ZERO, RISING, CellVolts, Celsius, Fraction, RatedAmperes
from plant.files.toml import Document, Section, checked, load, read_toml, validate

PRESETS = Path(__file__).parent / "presets"
MAX_RC_PAIRS = 3
MAX_OCV_POINTS = 1001
MAX_DROP_AT_1C_V = 15.0  # real cells drop a hundredth of this, and a wrong unit prefix makes it a thousand times more
REFERENCE_TEMP_C = 25.0  # of the OCV curve

CellOhms = Annotated[float, between(0, 100)]


class Ocv(Section):
    soc: Annotated[list[Fraction], RISING, Field(max_length=MAX_OCV_POINTS)]
    """The points of the curve, rising."""
    voltage_v: list[CellVolts]
    """The open-circuit voltage at each point."""
    entropic_v_per_k: list[Annotated[float, between(-0.05, 0.05)]] | None = None
    """The change of that voltage with temperature, at each point. Default: 0."""

    @model_validator(mode="after")
    def _one_value_for_each_soc(self) -> Self:
        for key in ("voltage_v", "entropic_v_per_k"):
            if (values := getattr(self, key)) is not None and len(values) != len(self.soc):
                raise FieldError(key, f"has {len(values)} values, but soc has {len(self.soc)}.")
        if self.voltage_v[-1] < self.voltage_v[0]:
            raise FieldError("voltage_v", "falls from first to last. List it from empty to full, like soc.")
        return self


class RcPair(Section):
    r_ohm: Parameter[CellOhms]
    """The resistance."""
    tau_s: Parameter[Annotated[float, ABOVE_ZERO, between(0, 1e7)]]
    """The time constant."""


class Hysteresis(Section):
    dynamic_v: Parameter[Annotated[float, between(0, 1)]] = 0.0
    """M: the largest voltage of the part that builds up as charge passes."""
    instant_v: Parameter[Annotated[float, between(-1, 1)]] = 0.0
    """M0: the part that follows the sign of the current at once. If positive, it lowers the voltage on discharge."""
    rate: Parameter[Annotated[float, between(0, 1e5)]] = 50.0
    """Gamma: how fast the dynamic part builds up. Unit: per unit of SoC."""


class Thermal(Section):
    heat_capacity_j_per_k: Annotated[float, ABOVE_ZERO]
    """The heat capacity of one cell."""
    conductance_w_per_k: Annotated[float, between(0, 1e6)]
    """From one cell to the ambient air."""


class Ratings(Section):
    """The operating limits of one cell. The controller's limits default from these."""

    discharge_a: RatedAmperes | None = None
    """The highest discharge current. Default: 10 C."""
    charge_a: RatedAmperes | None = None
    """The highest charge current. Default: 5 C."""
    charge_temp_min_c: Celsius = 0.0
    """The lowest temperature for charging."""
    charge_temp_max_c: Celsius = 50.0
    """The highest temperature for charging."""
    discharge_temp_min_c: Celsius = -25.0
    """The lowest temperature for any use."""
    discharge_temp_max_c: Celsius = 60.0
    """The highest temperature for any use."""


class Cell(Document):
    name: str
    """For reports. A learned model also knows its cell by this name."""
    description: str = ""
    """Free text, such as the source of the data."""
    approximate: bool = False
    """Reports then say that the curves were not measured on this cell. `base` sets it."""
    notes: list[str] = Field(default_factory=list)
    """Texts for the notes of every run and replay that uses the cell."""
    capacity_ah: Annotated[float, between(0.001, 10_000)]
    """The capacity from SoC 1 to SoC 0."""
    voltage_min_v: CellVolts
    """The lowest voltage allowed, and the controller's default trip level."""
    voltage_max_v: CellVolts
    """The highest voltage allowed, and the controller's default trip level."""
    r0_ohm: Parameter[Annotated[CellOhms, ABOVE_ZERO]]
    """The series resistance R0. It cannot be 0, because parallel cells would then have no solution."""
    r0_charge_ohm: Parameter[Annotated[CellOhms, ABOVE_ZERO]] | None = None
    """R0 while the last current above C/100 was a charge. Only the plant uses it. Default: `r0_ohm`."""
    coulombic_efficiency: Parameter[Annotated[float, between(0.5, 1, "fraction")]] = 1.0
    """The part of a charging current that is stored."""
    self_discharge_per_month: Fraction = 0.0
    """The SoC that is lost in a month at rest."""
    ocv: Ocv
    """The open-circuit voltage at 25 °C. It is linear between its points."""
    rc: list[RcPair] = Field(default_factory=list, max_length=MAX_RC_PAIRS)
    """The RC pairs of the equivalent circuit."""
    hysteresis: Hysteresis = Field(default_factory=Hysteresis)
    """The hysteresis of Plett's enhanced self-correcting model."""
    thermal: Thermal | None = None
    """The cell's thermal node. Without this table, the cell stays at the ambient temperature."""
    ratings: Ratings = Field(default_factory=Ratings)
    """The operating limits of one cell. The controller's limits default from these."""

    @property
    def energy_wh(self) -> float:
        return self.capacity_ah * float(np.trapezoid(self.ocv.voltage_v, self.ocv.soc) / np.ptp(self.ocv.soc))

    @property
    def report_notes(self) -> list[str]:
        caution = (
            f"The cell {self.name} is approximate: its curves are typical of its chemistry, and not measured on it."
        )
        return [caution] * self.approximate + [f"The cell {self.name}: {note}" for note in self.notes]

    @property
    def grid(self) -> tuple[list[float], list[float]]:
        """The points of SoC and temperature of all its tables together."""
        return common_grid([*self.parameters, self.r0_charge_ohm or 0.0])

    @property
    def parameters(self) -> list[Parameter[float]]:
        """The parameters that may be tables, in the order in which the plant and the controller keep them."""
        hysteresis = self.hysteresis
        own = [self.r0_ohm, self.coulombic_efficiency, hysteresis.dynamic_v, hysteresis.instant_v, hysteresis.rate]
        return own + [parameter for pair in self.rc for parameter in (pair.r_ohm, pair.tau_s)]

    @model_validator(mode="after")
    def _tables_share_a_small_grid(self) -> Self:
        limits = {"soc": MAX_SOC_POINTS, "temp_c": MAX_TEMP_POINTS}
        for (key, limit), axis in zip(limits.items(), self.grid, strict=True):
            if len(axis) > limit:
                problem = f"has {len(axis)} different points over all the tables, and the limit is {limit}."
                raise FieldError(key, f"{problem} Give the tables the same points.")
        return self

    @model_validator(mode="after")
    def _limits_are_in_order(self) -> Self:
        if self.voltage_max_v <= self.voltage_min_v:
            raise FieldError("voltage_max_v", f"must be above voltage_min_v, which is {self.voltage_min_v:g}.")
        return self

    @model_validator(mode="after")
    def _units_have_no_prefix(self) -> Self:
        series = [("r0_ohm", self.r0_ohm), ("r0_charge_ohm", self.r0_charge_ohm or 0.0)]
        for key, ohms in [*series, *(("[[rc]] r_ohm", pair.r_ohm) for pair in self.rc)]:
            drop_v = sample(ohms, *common_grid([ohms])).min() * self.capacity_ah
            if drop_v > MAX_DROP_AT_1C_V:
                advice = "Give ohms and Ah, not milliohms or mAh."
                raise FieldError(
                    key, f"would drop {drop_v:g} V at 1 C, with capacity_ah = {self.capacity_ah:g}. {advice}"
                )
        return self


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def find_cell(name: str, folder: Path = Path()) -> Path:
    """The file of a preset, or the file that `name` points at from `folder`."""
    if name.lower() in preset_names():
        return PRESETS / f"{name.lower()}.toml"
    path = folder / name
    if not path.exists() and not path.suffix:
        raise InputError(f'"{name}" is neither a preset nor a cell file. {suggest(name, preset_names())}')
    return path


def load_cell(name: str | Path, folder: Path = Path()) -> Cell:
    path = find_cell(str(name), folder)
    return _load_preset(path) if path.parent == PRESETS else _load_file(path)


@functools.cache
def _load_preset(path: Path) -> Cell:
    return load(Cell, path)


def _load_file(path: Path) -> Cell:
    """A user's file may name a preset as its base, and may keep tables in CSV files."""
    from plant.cell.data_sheet import DataSheet, from_data_sheet
    from plant.cell.table_files import with_tables_read

    content = read_toml(path)
    if "format" not in content or (type(content["format"]) is int and content["format"] > Cell.NEWEST_FORMAT):
        return validate(Cell, content, path)
    content = with_tables_read(content, path)
    sheet_keys = {key: value for key, value in content.items() if key in DataSheet.model_fields}
    if "base" not in content:
        if stray := sheet_keys.keys() - Cell.model_fields.keys():
            raise InputError(f'{path}: {min(stray)} has no meaning without a preset to scale, such as base = "nmc".')
        return validate(Cell, content, path)
    sheet = checked(DataSheet, sheet_keys, f"{path}:")
    if sheet.base.lower() not in preset_names():
        raise InputError(f'{path}: base = "{sheet.base}" is not a preset. {suggest(sheet.base, preset_names())}')
    own = {"name": path.stem} | {key: value for key, value in content.items() if key not in sheet_keys}
    try:
        return validate(Cell, from_data_sheet(sheet, load_cell(sheet.base), own), path)
    except FieldError as error:
        raise InputError(f"{path}: {error.key} {error}") from None
