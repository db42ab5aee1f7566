"""Bugs to seed into the C firmware, each with a scenario of the safety suite that must catch it.

A bug swaps one expression for another. All are built into one program, and the environment selects the active one.
"""

import re
from typing import NamedTuple

SWITCH = """\
#include <stdbool.h>
#include <stdlib.h>
static int seeded_bug;
__attribute__((constructor)) static void select_bug(void) { seeded_bug = atoi(getenv("SEEDED_BUG")); }
"""


class Bug(NamedTuple):
    title: str
    caught_by: str
    right: str  # matched anywhere in its file, with any spacing
    wrong: str


IN_FILE = {
    "bms_protection.c": [
        Bug("trip comparison reversed", "voltage-margins", "value > trip_at", "value < trip_at"),
        Bug("trips at the warning level", "voltage-margins", "value > trip_at", "value > warn_at"),
        Bug("trips 20 mV late", "over-voltage-reading", "value > trip_at", "value > trip_at + 20000"),
        Bug("no debounce", "current-pulse", "timer->violated_ms >= debounce_ms", "true"),
        Bug(
            "debounce never starts again",
            "voltage-spikes",
            "violated ? bms_min(timer->violated_ms + elapsed_ms, debounce_ms) : 0",
            "bms_min(timer->violated_ms + (violated ? elapsed_ms : 0), debounce_ms)",
        ),
        Bug(
            "debounce counts steps",
            "discharge-over-current",
            "timer->violated_ms + elapsed_ms",
            "timer->violated_ms + 1",
        ),
        Bug("short circuit is debounced", "short-circuit", "limit->debounce_ms", "bms_max(limit->debounce_ms, 100)"),
        Bug("trips do not latch", "latch", "limit->latches", "false"),
    ],
    "bms_monitored.c": [
        Bug(
            "over-voltage checks the lowest row",
            "over-voltage",
            "measured->voltage_uv[measured->highest_row]",
            "measured->voltage_uv[measured->lowest_row]",
        ),
        Bug(
            "under-voltage checks the highest row",
            "under-voltage",
            "measured->voltage_uv[measured->lowest_row]",
            "measured->voltage_uv[measured->highest_row]",
        ),
        Bug(
            "current loses its magnitude",
            "charge-over-current",
            "bms_abs(measured->current_ma)",
            "measured->current_ma",
        ),
        Bug(
            "charge and discharge swapped", "charge-under-temp", "measured->current_ma < 0", "measured->current_ma > 0"
        ),
        Bug("0 V taken as true", "voltage-short", "BMS_PROTECTION_PLAUSIBLE_MIN_UV", "0"),
        Bug("open thermistor taken as true", "thermistor-open", "BMS_PROTECTION_PLAUSIBLE_MIN_MDEGC", "-99000"),
        Bug("shorted thermistor taken as true", "thermistor-short", "BMS_PROTECTION_PLAUSIBLE_MAX_MDEGC", "999000"),
        Bug(
            "sum check has one side",
            "voltage-drift",
            "measured->rows_sum_uv - busbars_uv",
            "bms_max(measured->rows_sum_uv, measured->pack_uv)",
        ),
        Bug(
            "current offset not checked",
            "current-offset",
            "(measured->closed & BMS_NEGATIVE) && (measured->closed & (BMS_POSITIVE | BMS_PRECHARGE))",
            "true",
        ),
        Bug("weld unnoticed", "welded-positive", "measured->closed & ~contactors->wanted", "0u"),
        Bug("stuck contactor unnoticed", "stuck-open", "contactors->wanted & ~measured->closed", "0u"),
        Bug("cold checks the hottest row", "charge-under-temp", "measured->coldest_mdegc", "measured->hottest_mdegc"),
    ],
    "bms_measurements.c": [
        Bug(
            "hottest row is the last",
            "charge-over-temp",
            "bms_max(hottest_mdegc, measured->temp_mdegc[row])",
            "measured->temp_mdegc[row]",
        ),
        Bug("last row copied no more", "over-voltage", "first + k < BMS_ROWS", "first + k < BMS_ROWS - 1"),
        Bug("corrupt frames not counted", "corrupt-frames", "measured->corruption + CORRUPT_FRAME", "0"),
        Bug("corruption never forgiven", "rare-corruption", "CORRUPTION_LEAK_PER_MS * elapsed_ms", "0"),
        Bug("frames never age", "silence", "age_ms + elapsed_ms", "age_ms"),
        Bug(
            "only the last source ages",
            "lost-command",
            "bms_max(oldest_ms, measured->age_ms[source])",
            "measured->age_ms[source]",
        ),
        Bug("clear is ignored", "clear", "message.clear && !measured->clear", "false"),
        Bug("clear is remembered", "clear-refused", "measured->clear_rose = false", "false"),
    ],
    "bms_controller.c": [
        Bug("parallel cells forgotten", "current-margins", "BMS_NARROWEST", "1"),
        Bug(
            "clock wrap jumps ahead",
            "clock-wrap",
            "time_ms - self->time_ms",
            "time_ms < self->time_ms ? 60000u : time_ms - self->time_ms",
        ),
        Bug("latches not stored", "reset-keeps-latch", "latched != self->stored_latches", "false"),
        Bug("limits outlive a trip", "limits-after-trip", "is_closed(self) && is_connected", "true"),
        Bug("bleeds after a trip", "bleeding-stops-on-trip", "!self->protection.tripped", "true"),
    ],
    "bms_e2e.c": [
        Bug("CRC check skipped", "rare-corruption", "frame->data[0] != bms_e2e_crc(frame->id, frame->data)", "false"),
        Bug("counter check skipped", "frozen-counter", "counter == *last_counter", "false"),
    ],
    "bms_contactors.c": [
        Bug(
            "starts before all is received",
            "silence-at-start",
            "measured->complete && !protection->alarmed",
            "!protection->alarmed",
        ),
        Bug("precharge skipped", "precharge", "measured->link_uv >= level_uv", "true"),
        Bug("precharge ends at 80 %", "precharge-short", "BMS_CONTACTORS_PRECHARGE_PERCENT", "80"),
        Bug("precharge has no time-out", "precharge-open", "BMS_CONTACTORS_PRECHARGE_TIMEOUT_MS", "INT32_MAX"),
        Bug("precharge retried at once", "precharge-open", "BMS_CONTACTORS_RETRY_WAIT_MS", "0"),
        Bug("precharge retried for ever", "precharge-open", "BMS_CONTACTORS_ATTEMPTS", "99"),
        Bug("request ignored", "standby", "measured->request != BMS_REQUEST_CLOSED", "false"),
        Bug("starts while a fault is debounced", "start-over-voltage", "!protection->alarmed", "true"),
    ],
    "bms_storage.c": [
        Bug(
            "older record read",
            "reset-after-clear",
            "nvm[second + 1u] - nvm[first + 1u]",
            "nvm[first + 1u] - nvm[second + 1u]",
        ),
    ],
    "bms_limits.c": [
        Bug(
            "limits beyond the trip level",
            "limits-are-safe",
            "(float)table[current].warn",
            "1.3f * (float)table[current].warn",
        ),
    ],
    "bms_passive.c": [
        Bug(
            "bleeds an empty pack",
            "no-bleeding-when-low",
            "measured->voltage_uv[measured->lowest_row] >= BMS_BALANCING_FLOOR_UV",
            "true",
        ),
    ],
}
BUGS = [bug for bugs in IN_FILE.values() for bug in bugs]


def seeded(sources):
    """The sources with every bug in them. The one that SEEDED_BUG numbers, from 1, is active."""
    paths = {path.rpartition("/")[2]: path for path in sources}
    return sources | {paths.get(name): SWITCH + _with_bugs(name, sources.get(paths.get(name), "")) for name in IN_FILE}


def _with_bugs(name, text):
    insertions = []
    for bug in IN_FILE[name]:
        tokens = r"\s*".join(map(re.escape, re.findall(r"\w+|\S", bug.right)))
        places = [found for found in re.finditer(rf"(?m)^\s*#.*|(?<![\w>.])({tokens})(?!\w)", text) if found[1]]
        assert places, f'The bug "{bug.title}" no longer applies: {name} has no "{bug.right}". Update it in {__file__}.'
        opening = f"(seeded_bug == {BUGS.index(bug) + 1} ? ({bug.wrong}) : ("
        # Expressions may lie within each other, so of those that begin together the longest opens first.
        insertions += [(found.start(), -found.end(), opening) for found in places]
        insertions += [(found.end(), 0, "))") for found in places]
    for at, _, addition in sorted(insertions, reverse=True):
        text = text[:at] + addition + text[at:]
    return text
