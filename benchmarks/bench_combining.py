"""What the scenario `everything` costs on each processor, and how good a diagnosis is beside other parts."""

import itertools

import numpy as np

import hil
from bms_core.diagnostics.pulse import Verdict

BUILDS = [
    *itertools.product(["compact"], ["cortex-m4", "cortex-m0plus"], ["zig", "gcc"]),
    *itertools.product(["m2cgen"], ["cortex-m4"], ["zig", "gcc"]),  # it does not fit, and the M0+ would be slow
]
STRINGS = 50  # of each kind
PLAIN = {
    "format": 1,
    "step_s": 1,
    "duration_s": 220,
    "record_s": 220,
    "pack": {"cell": "panasonic-18650pf", "smooth": True, "series": 8, "ambient_c": 8},
    "controller": {"pulse": {"rest_s": 60}},
    "request": [{"pulse": "start"}],
}
HELD_WARM = {
    "matrix": {},
    "coolant": {"module_series": 2, "modules_per_branch": 2, "temp_c": 10},
    "pack.temp_c": 10,
    "controller.thermal": {"strategy": "surrogate", "target_c": 10},
    "controller.pulse.rest_s": 1500,
    "duration_s": 1700,
}
CASES = {
    "A plain string": {},
    "Behind a matrix": {"matrix": {}},
    "Behind a matrix of 10 mOhm switches": {"matrix": {"switch_ohm": 0.01}},
    "Matrix and tree, 2 K above the room, 1500 s of rest": HELD_WARM,
    "A plain string, 2 K above the room, until it has settled": {"pack.temp_c": 10, "duration_s": 1700},
    "The same after 60 s, with drift_c = 100": {"pack.temp_c": 10, "controller.pulse.drift_c": 100},
    "0.3 K below the room, 60 s after power-on": {"pack.temp_c": 7.7, "duration_s": 900},
}


def count_verdicts(changes: dict[str, object], imbalanced: bool) -> list[int]:
    """Every case sees the same strings. In an imbalanced one, half of the cells are low, by up to 10 points."""
    dice, counts = np.random.default_rng(1), [0] * len(Verdict)
    for seed in range(STRINGS):
        offsets = dice.uniform(0.005, 0.05, 8) * np.repeat([-1, 1], 4) if imbalanced else dice.uniform(-0.005, 0.005, 8)
        soc = dice.uniform(0.31, 0.45) + dice.permutation(offsets)
        drawn = {"seed": seed, "pack.soc": soc.tolist(), "pack.spread": {"capacity": 0.01, "resistance": 0.05}}
        trace = hil.run(hil.load_scenario(PLAIN, changes | drawn)).trace
        counts[int(trace["pulse_verdict"][-1])] += 1
    return counts


def print_costs() -> None:
    keys = ("flash_bytes", "ram_bytes", "stack_bytes", "cycles_max", "cycles_mean")
    for backend, target, compiler in BUILDS:
        scenario, build = hil.load_scenario("everything", {"controller.model_backend": backend}), (target, compiler)
        result = hil.run(scenario, target, options={"compiler": compiler})
        metrics = (f"{key} {result.metrics['timing'][key]:,.0f}" for key in keys)
        print(backend, *build, *metrics, f"passed {result.passed}", result.frames_sha256[:8], sep=", ", flush=True)


def print_verdicts() -> None:
    for name, changes in CASES.items():
        for imbalanced in (False, True):
            counts = zip(count_verdicts(changes, imbalanced), Verdict, strict=True)
            said = ", ".join(f"{count} {verdict.name.lower()}" for count, verdict in counts)
            print(f"{name}; {STRINGS} {'im' * imbalanced}balanced strings: {said}", flush=True)


if __name__ == "__main__":
    print_costs()
    print_verdicts()
