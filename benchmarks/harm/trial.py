"""Runs a pack with and without a feature, and says what harm the feature did."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

import hil
from benchmarks.harm.features import FEATURES, Feature, Setup
from benchmarks.harm.packs import Pack, Table, cell_of

MAX_HOTTER_K, MAX_LOSS = 3.0, 0.02
MIN_DISCHARGE = 0.2  # of the rated energy. A pack that was too cold to charge has nothing to compare
EMPTY_SOC = 0.005
STARTED_S = 10  # the first layout and the first estimate are no activity
STEPS_BETWEEN_CHECKS = 1000


class Run(NamedTuple):
    trace: Any
    peak_c: float
    trips_s: dict[str, float]

    @property
    def trip_s(self) -> float:
        return min(self.trips_s.values(), default=math.inf)

    def first_s(self, is_true: np.ndarray) -> float:
        return float(self.trace["time_s"][is_true.argmax()]) if is_true.any() else math.inf


class Harm(NamedTuple):
    kind: str  # trip, heat or energy
    at_s: float
    text: str


def scenario_of(pack: Pack, setup: Setup) -> Any:
    fault = pack.failure
    if fault and fault["kind"] == "own_sensor":
        fault = setup.own_sensor and setup.own_sensor | {"at_s": fault["at_s"]}
    return hil.load_scenario(pack.scenario, setup.changes | {"fault": [fault] if fault else []})


def run(pack: Pack, setup: Setup) -> Run:
    last_step = len(pack.scenario["load"]["steps"])
    with hil.Session(scenario_of(pack, setup), "host") as session:
        while not (session.is_over or session["load_step"] >= last_step or session["tripped"]):
            session.step(STEPS_BETWEEN_CHECKS)
        result = session.result()
    if result.error:
        raise RuntimeError(f"Pack {pack.seed} with {setup.variant}: {result.error}")
    return Run(result.trace, result.metrics["cell_temp_max_c"], result.metrics["trips_s"])


def discharge(found: Run, step: int, trusts_soc: bool) -> tuple[float, float]:
    """The energy that one step of the load was given, and when it ended. The steps before and after it are rests."""
    trace = found.trace
    first, end = np.searchsorted(trace["load_step"], [step, step + 1])
    if first == len(trace["time_s"]):
        return 0.0, found.trip_s
    says_empty = np.flatnonzero(trace["soc_estimate"][first:end] <= EMPTY_SOC) if trusts_soc else []
    end = min([end, len(trace["time_s"]) - 1, *(first + index for index in says_empty[:1])])
    end_s = min(float(trace["time_s"][end]), found.trip_s)
    return float(trace["energy_out_wh"][end] - trace["energy_out_wh"][first - 1]), end_s


def energy_changes(pack: Pack, feature: Feature, on: Run, off: Run) -> Iterator[tuple[float, float]]:
    """For each discharge that the baseline took to the cut-off: the relative change, and when it ended."""
    rated_wh = cell_of(pack.design).energy_wh * pack.design.series * pack.design.parallel
    for step in pack.full_discharges:
        (on_wh, end_s), (off_wh, off_end_s) = (discharge(each, step, feature.trusts_soc) for each in (on, off))
        if off_end_s < off.trip_s and off_wh >= MIN_DISCHARGE * rated_wh:
            yield on_wh / off_wh - 1, end_s


def harms_of(pack: Pack, feature: Feature, on: Run, off: Run) -> Iterator[Harm]:
    if on.trips_s and not off.trips_s:
        yield Harm("trip", on.trip_s, f"trips {min(on.trips_s, key=on.trips_s.__getitem__)}")
    reference_c = max(off.peak_c, feature.allowed_c)
    is_hotter = on.trace["cell_temp_max_c"] > reference_c + MAX_HOTTER_K
    # A baseline that trips has done less work, so only the time before its trip is compared.
    if on.peak_c > reference_c + MAX_HOTTER_K and (not off.trips_s or on.first_s(is_hotter) < off.trip_s):
        at_s = on.first_s(
            on.trace["cell_temp_max_c"] >= min(reference_c + MAX_HOTTER_K, on.trace["cell_temp_max_c"].max())
        )
        yield Harm("heat", at_s, f"{on.peak_c - reference_c:.1f} K hotter")
    for change, end_s in energy_changes(pack, feature, on, off):
        if change < -MAX_LOSS and (off.trips_s or end_s < on.trip_s):  # a trip of its own is counted above
            yield Harm("energy", end_s, f"{-100 * change:.1f} % less")


def judge(pack: Pack, feature: Feature, on: Run, off: Run) -> Table:
    """A warning counts only if it is about this feature, and comes before the first harm."""
    harms = sorted(harms_of(pack, feature, on, off), key=lambda harm: harm.at_s)
    known = [name for name in feature.warnings if name in on.trace]  # an earlier release has fewer
    warned_s = min((on.first_s(on.trace[name] > 0) for name in known), default=math.inf)
    activity = on.trace[feature.activity][on.trace["time_s"] >= STARTED_S]
    return {
        "harms": harms,
        "is_exception": bool(harms) and not warned_s < harms[0].at_s,
        "warned": warned_s < math.inf,
        "acted": bool(len(activity) and np.nanmax(activity) > np.nanmin(activity)),
        "baseline_tripped": bool(off.trips_s),
        "energy_changes": [change for change, _ in energy_changes(pack, feature, on, off)],
    }


def try_pack(pack: Pack, names: Iterable[str]) -> dict[str, Table | None]:
    """None for a feature that cannot be used on this pack."""
    runs: dict[str, Run] = {}

    def run_once(setup: Setup) -> Run:
        key = repr(setup.changes)
        if key not in runs:
            runs[key] = run(pack, setup)
        return runs[key]

    def verdict(feature: Feature) -> Table | None:
        if (setup := feature.fit(pack)) is None:
            return None
        on, off = run_once(setup), run_once(Setup("the baseline", feature.without))
        return {"variant": setup.variant} | judge(pack, feature, on, off)

    return {name: verdict(FEATURES[name]) for name in names}
