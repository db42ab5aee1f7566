"""The features that are tried, how each is fitted to a pack, and which of the controller's warnings are about it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.harm.packs import DESIGNS, PULSE_CELL, Pack, Table, cell_of

NETWORK_CELLS = ("panasonic-18650pf", "lg-18650hg2")
MAX_MATRIX_CELLS, FOREST_CELLS = 16, 8
VARIANTS_PERIOD = 20  # a multiple of every feature's number of variants
THERMOSTAT_C = 27.0  # where the default thermostat starts to cool


class Setup(NamedTuple):
    variant: str
    changes: Table  # to the pack's scenario, as load_scenario takes them
    own_sensor: Table | None = None  # the fault, if it is the feature's own sensor that fails


class Feature(NamedTuple):
    fit: Callable[[Pack], Setup | None]  # None if it cannot be used on this pack
    activity: str  # a signal that changes only if the feature acts
    warnings: tuple[str, ...] = ()  # signals that are 0 until the controller warns about this feature
    without: Table = {}  # noqa: RUF012  The changes that make the baseline
    allowed_c: float = -np.inf  # a heater is meant to make a cold pack this warm
    trusts_soc: bool = False  # the load also stops when the published SoC says empty


def _in_turn(pack: Pack, variants: list[str]) -> str:
    return variants[pack.seed // len(DESIGNS) % len(variants)]


def build_order(seed: int) -> tuple[int, int]:
    """Packs with the same firmware run one after the other, while its generated sources are still cached."""
    return seed % len(DESIGNS), seed // len(DESIGNS) % VARIANTS_PERIOD


def _severity(pack: Pack) -> float:
    """Of a failure of the feature's own sensor: 0.3 to 1, with either sign."""
    return pack.failure.get("value", 0.0) if pack.failure else 0.0


def _control(pack: Pack) -> Setup:
    """A change that is too small to be harm. It shows how often a drive's peak decides by chance."""
    factors = [1.02 * factor for factor in pack.scenario["pack"]["resistance_factor"]]
    return Setup("2 % more resistance", {"seed": pack.seed + 2**32, "pack.resistance_factor": factors})


def _passive(pack: Pack) -> Setup:
    row_ah = cell_of(pack.design).capacity_ah * pack.design.parallel
    return Setup("passive", {"controller.balancing.strategy": "passive", "pack.bleed_ohm": 165 / row_ah})


def _capacitor(pack: Pack) -> Setup:
    """The default capacitor and converter, in proportion to a row of 5 Ah."""
    size = cell_of(pack.design).capacity_ah * pack.design.parallel / 5
    variant = _in_turn(pack, ["dsm", "dsm, boost", "voltage", "dsm, boost", "filtered_voltage, boost"])
    hardware = {"capacitance_f": 10 * size, "esr_ohm": 0.01 / size, "switch_ohm": 0.001 / size}
    hardware |= {"boost": {"current_a": 2 * size}} if "boost" in variant else {}
    changes = {"capacitor": hardware, "controller.capacitor.strategy": variant.partition(",")[0]}
    return Setup(variant, changes, {"kind": "capacitor_sensor_gain", "value": 1 + 0.2 * _severity(pack)})


def _switch_ohm(pack: Pack) -> float:
    """In the pack's own wiring, the switches lose as much as the busbars that they replace."""
    rows, width = pack.design.series, pack.design.parallel
    in_a_row = 2 * sum((k / width) ** 2 for k in range(width))  # the top and bottom switches
    return pack.scenario["pack"]["busbar_ohm"] * rows / (rows * in_a_row + rows - 1)


def _matrix(pack: Pack) -> Setup | None:
    """It starts in the pack's own wiring. Each cell gets its row's sensors, and one for its current."""
    design, sensors = pack.design, pack.scenario["sensors"]
    count, capacity_ah = design.series * design.parallel, cell_of(design).capacity_ah
    if design.parallel == 1 or count > MAX_MATRIX_CELLS:
        return None
    variant = _in_turn(pack, ["look_ahead", "forest"]) if count == FOREST_CELLS else "look_ahead"
    dice = np.random.default_rng([pack.seed, 1])
    current = {
        "gain": dice.uniform(0.99, 1.01, count).tolist(),
        "offset_a": (capacity_ah * dice.uniform(-0.005, 0.005, count)).tolist(),
    }
    rows = {"layout": [design.parallel] * design.series, "fewest_rows": design.series}
    changes = {
        "pack.series": count,
        "pack.parallel": 1,
        "pack.busbar_ohm": 0,
        "sensors.voltage.offset_v": np.repeat(sensors["voltage"]["offset_v"], design.parallel).tolist(),
        "sensors.temp.offset_c": np.repeat(sensors["temp"]["offset_c"], design.parallel).tolist(),
        "matrix": {"switch_ohm": _switch_ohm(pack), "current": current},
        "controller.topology": rows | {"strategy": variant, "most_rows": (3 * design.series + 1) // 2},
    }
    cell = pack.failure and pack.failure.get("cell")
    own_sensor = {"kind": "cell_current_offset", "cell": cell, "value": 0.1 * capacity_ah * _severity(pack)}
    return Setup(variant, changes, own_sensor)


def _chiller(pack: Pack) -> Setup:
    variant = _in_turn(pack, ["on_off", "pid", "surrogate", "tuned"])
    changes = {"coolant": {}, "controller.thermal.strategy": variant}
    return Setup(variant, changes, {"kind": "coolant_sensor_offset", "value": 10 * _severity(pack)})


def _pulse(pack: Pack) -> Setup | None:
    changes = {"controller.pulse.rest_s": 60, "request": [{"pulse": "start"}]}
    return Setup("pulse", changes) if pack.design.cell == PULSE_CELL else None


def _ekf(pack: Pack) -> Setup:
    return Setup("ekf", {})


def _network(pack: Pack) -> Setup | None:
    variant = _in_turn(pack, ["linear", "mlp", "cnn", "fading"])
    return Setup(variant, {"controller.estimation.method": variant}) if pack.design.cell in NETWORK_CELLS else None


MATRIX_WARNINGS = ("topology_blocked", "topology_strained", "voltage_suspect", "fault_cell_current_mismatch")
COULOMB = {"controller.estimation.method": "coulomb"}
FEATURES = {
    "control": Feature(_control, "current_a"),
    "passive": Feature(_passive, "bleed_heat_wh", ("voltage_suspect",)),
    "capacitor": Feature(_capacitor, "capacitor_heat_wh", ("capacitor_health", "voltage_suspect")),
    "matrix": Feature(_matrix, "matrix_layout", MATRIX_WARNINGS),
    "chiller": Feature(_chiller, "chiller_thermal_wh", ("loop_health", "suspect_temp_sensor"), allowed_c=THERMOSTAT_C),
    "pulse": Feature(_pulse, "pulse_current_a"),
    "ekf": Feature(_ekf, "soc_estimate", without=COULOMB, trusts_soc=True),
    "network": Feature(_network, "soc_estimate", ("soc_scope",), without=COULOMB, trusts_soc=True),
}
