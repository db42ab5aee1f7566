"""A cell from a data sheet: a preset of the same chemistry, scaled to the figures that the sheet gives."""

from typing import Annotated, Any

import numpy as np

from plant.cell.definition import REFERENCE_TEMP_C, Cell
from plant.cell.parameter import sample
from plant.files.messages import FieldError, between
from plant.files.numbers import ABOVE_ZERO, CellVolts
from plant.files.toml import Section

PULSE_S = 10.0  # of the DC resistance
SPECIFIC_HEAT_J_PER_KG_K = 1000.0  # typical of lithium-ion cells
WH_PER_KG = (10.0, 600.0)  # wide enough for every cell, and narrow enough to catch grams
FULL_MARGIN_V = 0.01  # a full cell rests this far below the voltage that it was charged to
MAX_STRETCH_V = 0.3
MERGED_TABLES = ("hysteresis", "thermal", "ratings")

Ohms = Annotated[float, ABOVE_ZERO, between(0, 100)]


class DataSheet(Section):
    base: str
    """A preset of the same chemistry, which is scaled to this file. Other keys replace those of the preset."""
    capacity_ah: Annotated[float, between(0.001, 10_000)]
    """The rated capacity. It also scales the rated currents."""
    voltage_min_v: CellVolts | None = None
    """The OCV curve is cut to this. Default: that of `base`."""
    voltage_max_v: CellVolts | None = None
    """The OCV curve is cut or raised to this. Default: that of `base`."""
    resistance_ohm: Ohms | None = None
    """With `base`: the DC resistance after 10 s, at SoC 0.5 and 25 °C. All resistances are scaled to it. Default: that
    of `base`, scaled inversely to the capacity."""
    ac_resistance_ohm: Ohms | None = None
    """With `base`: the resistance at 1 kHz, taken as R0. The RC pairs then make up `resistance_ohm`."""
    mass_kg: Annotated[float, ABOVE_ZERO, between(0, 1e5)] | None = None
    """With `base`: sets the heat capacity, at 1,000 J/(kg K). Default: in proportion to the capacity."""


def from_data_sheet(sheet: DataSheet, base: Cell, own: dict[str, Any]) -> dict[str, Any]:
    """The content of a whole cell file. `own` has the file's other keys, which replace the base's."""
    size = sheet.capacity_ah / base.capacity_ah
    content: dict[str, Any] = base.model_dump(exclude_unset=True) | {"capacity_ah": sheet.capacity_ah}
    content |= sheet.model_dump(include={"voltage_min_v", "voltage_max_v"}, exclude_none=True)
    if "ocv" not in own:
        content["ocv"] = _ocv(base, sheet)
    for key in ("resistance_ohm", "ac_resistance_ohm"):
        if getattr(sheet, key) and (clash := {"r0_ohm", "rc"} & own.keys()):
            raise FieldError(key, f"cannot be used with {min(clash)}, which gives the resistance too.")
    r0_factor, rc_factor = _resistance_factors(base, sheet, size)
    content["r0_ohm"] = _scaled(content["r0_ohm"], r0_factor)
    content["rc"] = [pair | {"r_ohm": _scaled(pair["r_ohm"], rc_factor)} for pair in content.get("rc", [])]
    ratings = content.get("ratings", {})
    content["ratings"] = ratings | {key: ratings[key] * size for key in ("discharge_a", "charge_a") if key in ratings}
    if sheet.mass_kg and not WH_PER_KG[0] < (density := base.energy_wh * size / sheet.mass_kg) < WH_PER_KG[1]:
        raise FieldError("mass_kg", f"would make the cell {density:.3g} Wh/kg. Give kg and Ah, not grams or mAh.")
    if base.thermal:
        base_j_per_k = base.thermal.heat_capacity_j_per_k
        j_per_k = sheet.mass_kg * SPECIFIC_HEAT_J_PER_KG_K if sheet.mass_kg else base_j_per_k * size
        surface = (j_per_k / base_j_per_k) ** (2 / 3)
        content["thermal"] = {
            "heat_capacity_j_per_k": j_per_k,
            "conductance_w_per_k": base.thermal.conductance_w_per_k * surface,
        }
    elif sheet.mass_kg:
        raise FieldError("mass_kg", f"has no meaning with the base {base.name}, which has no thermal data.")
    for key in MERGED_TABLES:
        if isinstance(own.get(key), dict):
            own = own | {key: content.get(key, {}) | own[key]}
    return content | {"description": "", "approximate": True} | own


def _resistance_factors(base: Cell, sheet: DataSheet, size: float) -> tuple[float, float]:
    """On R0 and on the RC pairs. With no figure, a cell of twice the capacity has half the resistance."""

    def typical(parameter: Any) -> float:
        return float(sample(parameter, 0.5, REFERENCE_TEMP_C)[0, 0])

    r0_ohm = typical(base.r0_ohm)
    rc_ohm = sum(typical(pair.r_ohm) * -float(np.expm1(-PULSE_S / typical(pair.tau_s))) for pair in base.rc)
    dc_ohm, ac_ohm = sheet.resistance_ohm, sheet.ac_resistance_ohm
    for key, ohms in (("resistance_ohm", dc_ohm), ("ac_resistance_ohm", ac_ohm)):
        if ohms and (drop_v := ohms * sheet.capacity_ah) > base.voltage_max_v:
            raise FieldError(key, f"would drop {drop_v:g} V at 1 C. Give ohms and Ah, not milliohms or mAh.")
    if dc_ohm and ac_ohm:
        if dc_ohm <= ac_ohm:
            raise FieldError("resistance_ohm", "must be above ac_resistance_ohm, since it includes polarisation.")
        if rc_ohm:
            return ac_ohm / r0_ohm, (dc_ohm - ac_ohm) / rc_ohm
    factor = dc_ohm / (r0_ohm + rc_ohm) if dc_ohm else ac_ohm / r0_ohm if ac_ohm else 1 / size
    return factor, factor


def _scaled(parameter: Any, factor: float) -> Any:
    if isinstance(parameter, dict):
        return parameter | {"values": (np.array(parameter["values"]) * factor).tolist()}
    return parameter * factor


def _ocv(base: Cell, sheet: DataSheet) -> dict[str, Any]:
    """The rated capacity lies between the sheet's limits, so the curve is cut to them, or its top is raised."""
    soc, volts = np.array(base.ocv.soc), np.array(base.ocv.voltage_v)
    low_v = base.voltage_min_v if sheet.voltage_min_v is None else sheet.voltage_min_v
    high_v = base.voltage_max_v if sheet.voltage_max_v is None else sheet.voltage_max_v
    usual = f"The base {base.name} works from {base.voltage_min_v:g} to {base.voltage_max_v:g} V; choose another."
    if not base.voltage_min_v - 2 * MAX_STRETCH_V <= low_v < np.interp(0.25, soc, volts):
        raise FieldError("voltage_min_v", f"does not fit the chemistry. {usual}")
    if not np.interp(0.7, soc, volts) + FULL_MARGIN_V < high_v <= base.voltage_max_v + MAX_STRETCH_V:
        raise FieldError("voltage_max_v", f"does not fit the chemistry. {usual}")
    if high_v > base.voltage_max_v:
        volts = volts + (high_v - FULL_MARGIN_V - volts[-1]) * np.clip(2 * soc - 1, 0, 1)
    empty, full = np.interp([low_v, high_v - FULL_MARGIN_V], np.maximum.accumulate(volts), soc)
    points = np.array([empty, *soc[(soc > empty + 1e-6) & (soc < full - 1e-6)], full])
    curves = {"voltage_v": volts, "entropic_v_per_k": base.ocv.entropic_v_per_k}
    cut = {key: np.interp(points, soc, values).tolist() for key, values in curves.items() if values is not None}
    return {"soc": ((points - empty) / (full - empty)).tolist(), **cut}
