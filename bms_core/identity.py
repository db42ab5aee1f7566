"""The configuration as a flat list of named constants, and the number that stands for it in the handshake."""

import dataclasses
import functools
import zlib
from collections.abc import Iterator
from enum import Enum
from typing import Any

import numpy as np

from bms_core.config import Config, Limit
from bms_core.learned import Learned

# The handshake number is a CRC of these labels and their values. Flashed boards carry it, so NEVER EDIT THIS TABLE.
# A label belongs to the field at the same position in its dataclass, whatever that field is called in Python.
# Each entry is keyed by the label of the field that holds the dataclass. "?" marks a field that may be None.
RELEASED_LABELS = {
    "": "rows widths narrowest protection contactors cell estimation balancing thermal? topology? pulse? capacitor?",
    "protection": "limits plausible_min_uv plausible_max_uv plausible_min_mdegc plausible_max_mdegc charging_ma "
    "busbars_ohm",
    "limits": "warn trip hysteresis debounce_ms latches enabled",
    "contactors": "precharge_percent precharge_timeout_ms retry_wait_ms attempts",
    "cell": "capacity_ah pairs ocv_soc ocv_v ocv_v_per_k grid_soc grid_temp_c parameters",
    "estimation": "method period_ms learning? initial_soc? rest_a rest_ms initial_soc_variance soc_variance_per_s "
    "hysteresis_variance rc_variance_per_s voltage_variance_s offset_variance_per_soc rc_error loss_error network? "
    "second_opinion?",
    "learning": "capacity_variance resistance_variance",
    "balancing": "strategy period_ms start_uv stop_uv floor_uv quiet_ma bleed_siemens",
    "thermal": "modules places target_mdegc period_ms thermostat gains? surrogate? preview precool_share cooling_w "
    "pack_j_per_k safe_min_mdegc safe_max_mdegc lift_k coolant_lag_ms astray_k uneven_mdegc",
    "thermostat": "heat_start_k heat_stop_k cool_stop_k cool_start_k",
    "gains": "kp ki kd outputs",
    "surrogate": "model levels lowest highest",
    "topology": "policy period_ms home layouts fewest_rows most_rows pack_min_uv pack_max_uv inrush_a switch_ohm "
    "forest?",
    "pulse": "network current_ma tolerance_ma rest_ms rest_min_uv rest_max_uv min_mdegc max_mdegc drift_mdegc",
    "capacitor": "strategy dwell_ms deadband_uv filter_ms delta_uah turn_uah least_window_uah weak_ppm save_ms rest_ma "
    "farads senses_current reads_taps boost_ma patience_ms most_kept_uah",
}
RELEASED_FAULT_COUNT = 21


def constants(section: Any, prefix: str = "") -> Iterator[tuple[str, str]]:
    """Names and C literals. An enum gives a flag IS_X for each member, and what may be None a flag HAS_X."""
    for field in dataclasses.fields(section):
        name, value = prefix + field.name.upper(), getattr(section, field.name)
        if "None" in str(field.type):
            yield f"{prefix}HAS_{field.name.upper()}", str(int(value is not None))
        if isinstance(value, Enum):
            yield from ((f"{name}_IS_{member.name}", str(int(member is value))) for member in type(value))
        elif isinstance(value, Learned):
            yield f"{name}_CHECKSUM", f"0x{value.checksum:08X}u"
        elif dataclasses.is_dataclass(value):
            yield from constants(value, f"{name}_")
        elif value is not None:
            yield name, literal(value)
            if isinstance(value, tuple):
                yield f"{name}_COUNT", str(len(value))


def literal(value: Any) -> str:
    if isinstance(value, tuple):
        return "{" + ", ".join(map(literal, value)) + "}"
    if dataclasses.is_dataclass(value):
        return "{" + ", ".join(f".{name} = {literal(item)}" for name, item in vars(value).items()) + "}"
    text = f"{value!s}f" if isinstance(value, np.float32) else str(value.__index__())
    return f"({text})" if text.startswith("-") else text


@functools.lru_cache(maxsize=16)
def configuration_id(config: Config) -> int:
    """The number in the handshake. A configuration that a release could express keeps the number it had there."""
    return zlib.crc32(repr(list(_terms(config, "", ""))).encode()) or 1


def _labelled(section: Any, parent: str) -> Iterator[tuple[str, Any, bool]]:
    """The label, value and optionality of each field that counts. A later field counts once it leaves its default."""
    labels = RELEASED_LABELS.get(parent, "").split()
    for position, field in enumerate(dataclasses.fields(section)):
        value = getattr(section, field.name)
        if position < len(labels):
            yield labels[position].rstrip("?"), value, labels[position].endswith("?")
        elif not field.metadata.get("is_in_handshake", True):
            continue
        elif field.default is dataclasses.MISSING or value != field.default:
            yield str(position), value, True


def _terms(section: Any, parent: str, prefix: str) -> Iterator[tuple[str, str]]:
    for label, value, is_optional in _labelled(section, parent):
        name = prefix + label.upper()
        if value is None:
            if label.isdigit():  # a later field, whose default is something else
                yield name, "None"
            continue
        if is_optional:
            yield f"{prefix}HAS_{label.upper()}", "1"
        if isinstance(value, Enum):
            yield f"{name}_IS_{str(value.value).upper()}", "1"
        elif isinstance(value, Learned):
            yield f"{name}_CHECKSUM", f"0x{value.handshake or value.checksum:08X}u"
        elif dataclasses.is_dataclass(value):
            yield from _terms(value, label, f"{name}_")
        elif isinstance(value, tuple):
            items = _without_unused_faults(value) if label == "limits" else value
            yield name, _term_text(items, label)
            yield f"{name}_COUNT", str(len(items))
        else:
            yield name, _term_text(value, label)


def _without_unused_faults(limits: tuple[Limit, ...]) -> tuple[Limit, ...]:
    """A fault that was appended after the release does not count while it is disabled."""
    while len(limits) > RELEASED_FAULT_COUNT and not limits[-1].enabled:
        limits = limits[:-1]
    return limits


def _term_text(value: Any, label: str) -> str:
    """Separate from `literal`, so that the spelling of the generated C is free to change."""
    if isinstance(value, tuple):
        return "{" + ", ".join(_term_text(item, label) for item in value) + "}"
    if dataclasses.is_dataclass(value):
        members = (f".{name} = {_term_text(item, name)}" for name, item, _ in _labelled(value, label))
        return "{" + ", ".join(members) + "}"
    text = f"{value!s}f" if isinstance(value, np.float32) else str(value.__index__())
    return f"({text})" if text.startswith("-") else text
