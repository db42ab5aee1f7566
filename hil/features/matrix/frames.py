"""The signals of the switch matrix, and its frames."""

import functools
from dataclasses import replace

from bms_core.protocol.messages import ForestScope
from hil.can.protocol import ExtraFrames, each_row, grouped, slot, voltage_suspect
from hil.core.scope_log import ScopeText
from hil.core.signals import Signals
from hil.core.wiring import Binding
from plant.compiled.jit import field, item
from plant.matrix import SWITCH_NAMES, Hazard, Matrix, layout_name

SCOPE_TEXT = ScopeText(
    "The switch matrix's forest",
    "Meanwhile the look-ahead chose the layouts.",
    {"charging": "it was trained on discharges", "spread_range": "the cells were further apart than in its training"},
)


@functools.cache
def _layouts_by_name(cell_count: int) -> dict[str, int]:
    return {layout_name(layout, cell_count): layout for layout in range(2 ** (cell_count - 1))}


def add_matrix_signals(signals: Signals, matrix: Matrix) -> None:
    count = len(matrix.branches)
    for name in ("layout", "hazard", "rows", "is_open", "exchange_a", "heat_wh", "served_s"):
        signals.add(f"matrix_{name}", field(matrix.state, name))
    signals.choices["matrix_layout"] = _layouts_by_name(count)
    signals.name_values("matrix_hazard", Hazard)
    signals.monitor("matrix_layout")
    signals.monitor("matrix_hazard", "plant", "hazard in the switch matrix: {}")
    for key in ("command", "closed"):
        column = matrix.switches[key]
        for k in range(len(column)):
            signals[f"switch{k // 3 + 1}_{SWITCH_NAMES[k % 3]}_{key}"] = item(column, k)
    for i in range(count):
        signals[f"row{i + 1}_current_reading_a"] = item(matrix.branches["reading_a"], i)
        signals.trace([f"cell{i + 1}_current_a"])


def matrix_frames(signals: Signals, cell_count: int, has_forest: bool) -> ExtraFrames:
    measurements = [
        replace(slot("SwitchStates"), bindings=_switch_bits(signals, cell_count, "closed")),
        *grouped("CellCurrents", each_row(signals, cell_count, "current_reading_a")),
    ]
    blocked = Binding("blocked", signals.published("topology_blocked"))
    texts = ("the cells can be joined", "the cells are too unequal to be joined in any layout")
    signals.monitor("topology_blocked", "plant", texts)
    signals.monitor("topology_strained", "state", ("the layout is no strain", "every allowed layout strains a cell"))
    warnings = [
        Binding("strained", signals.published("topology_strained")),
        Binding("voltage_suspect", voltage_suspect(signals)),
    ]
    bindings = [blocked, *warnings, *_switch_bits(signals, cell_count, "command")]
    if has_forest:
        bindings.append(Binding("forest_scope", signals.published_scope("forest_scope", ForestScope, SCOPE_TEXT)))
    reply = replace(slot("Switches"), bindings=bindings)
    return ExtraFrames(measurements=measurements, replies=[reply])


def _switch_bits(signals: Signals, cell_count: int, key: str) -> list[Binding]:
    """`key` is "command" or "closed"."""
    links = range(cell_count - 1)
    return [Binding(name, signals[f"switch{k + 1}_{name}_{key}"], k) for name in SWITCH_NAMES for k in links]
