"""The requirements that a file can state."""

from typing import Literal, NamedTuple

CHARGE, DISCHARGE = -1, 1  # the sign of the current
HIGH, LOW = 1, -1  # the side of the limit that is unsafe

Stops = Literal["charge", "discharge", "both"]


class Quantity(NamedTuple):
    key: str  # ends the names of its keys
    unit: str
    margin: float  # trials keep this far from the edge of the tolerance, to be clear of the noise
    resolution: float  # of a measured level

    def rounded(self, level: float) -> float:
        """To four digits, or the resolution if that is coarser."""
        return float(f"{round(level / self.resolution) * self.resolution:.4g}") + 0.0

    def text(self, level: float) -> str:
        return f"{self._number(level)} {self.unit}"

    def span_text(self, level: float, tolerance: float) -> str:
        return f"{self._number(level)} ± {self.text(tolerance)}"

    def _number(self, level: float) -> str:
        return f"{self.rounded(level) / (1000 if self.key == 'ohm' else 1):g}"


VOLTAGE = Quantity("v", "V", 0.002, 0.001)
TEMP = Quantity("c", "°C", 0.2, 0.1)
CURRENT = Quantity("a", "A", 0.02, 0.01)
MISMATCH = Quantity("v", "V", 0.01, 0.005)
INSULATION = Quantity("ohm", "kΩ", 100, 100)


class Kind(NamedTuple):
    words: str  # as they stand in the middle of a sentence
    stops: Stops = "both"  # what one-way FETs must stop
    flow: int = DISCHARGE  # of the current during its trials
    quantity: Quantity | None = None  # None for a fault that has no level
    side: int = HIGH
    outer: str | None = None  # the requirement that takes over further out
    needs_current: bool = False  # its cause goes when the pack opens
    faults: tuple[str, ...] = ()  # the kinds of fault that cause it
    optional_faults: tuple[str, ...] = ()  # tried only if the file names them


KINDS = {
    "over_voltage": Kind("over-voltage", "charge", CHARGE, VOLTAGE),
    "under_voltage": Kind("under-voltage", "discharge", DISCHARGE, VOLTAGE, LOW),
    "over_temp": Kind("over-temperature", "both", DISCHARGE, TEMP),
    "under_temp": Kind("under-temperature", "both", DISCHARGE, TEMP, LOW),
    "charge_over_temp": Kind("over-temperature on charge", "charge", CHARGE, TEMP, HIGH, "over_temp", True),
    "charge_under_temp": Kind("under-temperature on charge", "charge", CHARGE, TEMP, LOW, "under_temp", True),
    "charge_over_current": Kind("over-current on charge", "charge", CHARGE, CURRENT, HIGH, None, True),
    "discharge_over_current": Kind("over-current", "discharge", DISCHARGE, CURRENT, HIGH, "short_circuit", True),
    "short_circuit": Kind("a short circuit", "discharge", DISCHARGE, CURRENT, HIGH, None, True),
    "pack_voltage_mismatch": Kind("a wrong pack voltage", quantity=MISMATCH),
    "insulation": Kind("low insulation", quantity=INSULATION, side=LOW),
    "voltage_sensor": Kind("a failed voltage sensor", faults=("voltage_open_wire", "voltage_short")),
    "temp_sensor": Kind("a failed temperature sensor", faults=("temp_open_wire", "temp_short")),
    "current_sensor": Kind("a failed current sensor", faults=("current_offset", "ivt_silence", "ivt_error")),
    "stale_frames": Kind("lost frames", faults=("silence", "frozen_counter")),
    "corrupt_frames": Kind("corrupt frames", faults=("frame_wrong_checksum",), optional_faults=("frame_corruption",)),
    "monitor_lost": Kind(
        "a lost cell monitor",
        faults=("pec_error", "chain_break"),
        optional_faults=("command_pec_error", "stuck_conversion", "i2c_hang"),
    ),
    "interlock": Kind("an open interlock", faults=("interlock_open",)),
    "contactor_welded": Kind("a welded contactor", faults=("contactor_welded",)),
    "contactor_stuck_open": Kind("a contactor that drops out", needs_current=True, faults=("contactor_stuck_open",)),
    "precharge_failed": Kind("a failed precharge", needs_current=True, faults=("precharge_open", "external_short")),
}

#: The groups of trials, with their headings in the report.
ASPECTS = {
    "each": "Each sensor",
    "far": "Far beyond",
    "debounce": "Brief",
    "power-on": "Power-on",
    "precharge": "Precharge",
    "steps": "Step sizes",
    "trims": "Chip trims",
    "recovery": "Latch, recovery",
    "clear": "Clear",
    "reset": "Reset",
}
