"""The loop's speed beside two peers and beside the floor, all in one run. Exits with 1 if a target is missed.

Times are CPU time. Everything takes turns, in many short rounds of equal work, and its best round counts: a virtual
core runs at little over half speed whenever a neighbour is busy.
"""

import os
import sys
import time

import numba
import numpy as np
import thevenin

import hil
from plant.cell.definition import load_cell
from plant.compiled.jit import OPTIONS
from plant.plant import advance, solve

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
import pybamm

STEP_S, CELLS, ROUNDS = 0.01, 96, 40
CELL_STEPS_PER_ROUND = 400_000
ROWS = (16, 32, 64, 96, 128, 256)


def scenario(rows):
    """Everything is on: two RC pairs, hysteresis, heat, spread, noise, the EKF, a check and the default trace."""
    pack = {"cell": "nmc", "series": rows, "spread": {"soc": 0.01, "capacity": 0.02, "resistance": 0.05}}
    check = {"signal": "cell_voltage_min_v", "min": 3.0}
    steps = [{"power_w": 15 * rows, "duration_s": 2}, {"power_w": -18 * rows, "duration_s": 1}, {"duration_s": 1}]
    load = {"steps": steps, "repeat": True, "obey_limits": True}
    return {"format": 1, "duration_s": 11_000, "pack": pack, "load": load, "check": [check]}


@numba.njit(fastmath={"contract"}, **OPTIONS)
def step_floor(soc, rc_v, voltage_v, ocv_v, r0_ohm, rc_gain_ohm, rc_decay, soc_per_a, currents_a):
    """A cell with one RC pair, and an OCV on an even grid, which needs no search."""
    for current_a in currents_a:
        for i in range(len(soc)):
            soc[i] -= current_a * soc_per_a[i]
            rc_v[i] = rc_decay[i] * rc_v[i] + rc_gain_ohm[i] * current_a
            place = min(max(soc[i], 0.0), 0.999999) * (len(ocv_v) - 1)
            k = int(place)
            voltage_v[i] = ocv_v[k] + (place - k) * (ocv_v[k + 1] - ocv_v[k]) - rc_v[i] - r0_ohm[i] * current_a


@numba.njit(**OPTIONS)
def step_plant(plant, steps):
    for _ in range(steps):
        solve(plant)
        advance(plant)


# Each of these returns a function that runs a round, and gives the number of cell-steps in it.


def floor():
    ocv = load_cell("nmc").ocv
    ocv_v = np.interp(np.linspace(0, 1, 101), ocv.soc, ocv.voltage_v)
    state = [np.full(CELLS, value) for value in (0.8, 0.0, 0.0)]
    parameters = [np.full(CELLS, value) for value in (0.015, 1e-5, 0.999, STEP_S / 3600 / 5)]
    currents_a = np.random.default_rng(1).normal(1, 2, CELL_STEPS_PER_ROUND // CELLS)
    return lambda: step_floor(*state, ocv_v, *parameters, currents_a) or len(currents_a) * CELLS


def plant_alone():
    with hil.Session(scenario(CELLS)) as session:
        session.run_until(1)  # closes the contactors
    steps = CELL_STEPS_PER_ROUND // CELLS
    step = step_plant.compile((numba.typeof(session.plant), numba.int64))  # as in the loop, with no dispatch by type
    return lambda: step(session.plant, steps) or steps * CELLS


def whole_loop(rows, changes=None):
    session, steps = hil.Session(hil.load_scenario(scenario(rows), changes)), CELL_STEPS_PER_ROUND // rows

    def run():
        before = session.steps
        session.step(steps)
        assert session["contactors_closed"]
        return (session.steps - before) * rows

    return run


def thevenin_peer():
    """At its quickest: one RC pair, a straight OCV, no hysteresis and no heat."""
    peer = thevenin.Prediction(
        {"num_RC_pairs": 1, "soc0": 0.8, "capacity": 5.0, "ce": 1.0, "gamma": 0.0, "isothermal": True}
        | {"mass": 0.07, "Cp": 1000.0, "T_inf": 298.15, "h_therm": 10.0, "A_therm": 0.01, "M_hyst": lambda soc: 0.0}
        | {"ocv": lambda soc: 3 + 1.2 * soc, "R0": lambda *_: 0.015, "R1": lambda *_: 0.01, "C1": lambda *_: 3000.0}
    )

    def run():
        state = thevenin.TransientState(soc=0.8, T_cell=298.15, hyst=0.0, eta_j=np.zeros(1))
        for k in range(100):
            state = peer.take_step(state, 1.0 + k % 3, STEP_S)
        return 100

    return run


def pybamm_peer():
    model = pybamm.equivalent_circuit.Thevenin()
    values = model.default_parameter_values
    values["Current function [A]"] = "[input]"
    simulation = pybamm.Simulation(model, parameter_values=values)

    def run():
        for k in range(10):
            solution = simulation.step(STEP_S, inputs={"Current function [A]": 1.0 + k % 3}, save=False)
            solution["Voltage [V]"].entries  # noqa: B018 - a controller needs it, and PyBaMM works it out on demand
        return 10

    return run


def best_ns(candidates):
    best = dict.fromkeys(candidates, float("inf"))
    for _ in range(ROUNDS):
        for name, run in candidates.items():
            began_s = time.process_time()
            cell_steps = run()
            best[name] = min(best[name], (time.process_time() - began_s) / cell_steps * 1e9)
    return best


def main():
    candidates = {"thevenin": thevenin_peer(), "PyBaMM": pybamm_peer(), "floor": floor(), "plant": plant_alone()}
    candidates["loop, EKF at 10 Hz"] = whole_loop(CELLS, {"controller.estimation.period_ms": 100})
    ns = best_ns(candidates | {f"loop, {rows} rows": whole_loop(rows) for rows in ROWS})
    for name, cost in ns.items():
        print(f"{name:<18} {cost:>12,.1f} ns a cell-step")
    loop, by_rows = ns[f"loop, {CELLS} rows"], [ns[f"loop, {rows} rows"] for rows in ROWS]
    ratios = [
        ("loop, times thevenin's cell-steps a second", ns["thevenin"] / loop, 6000, np.inf),
        ("loop, times PyBaMM's", ns["PyBaMM"] / loop, 0, np.inf),
        ("plant alone, times the floor's cost", ns["plant"] / ns["floor"], 0, 2),
        ("loop, times the floor's cost", loop / ns["floor"], 0, 7),
    ]
    for name, ratio, low, high in ratios:
        target = f"at least {low:,}" if low else f"at most {high:g}" if high < np.inf else "none"
        print(f"{name:<44} {ratio:>9,.2f}  target: {target}{'' if low <= ratio <= high else '  MISSED'}")
    fixed_ns, row_ns = np.polyfit(1 / np.array(ROWS), by_rows, 1)
    print(f"A step costs about {fixed_ns:.0f} ns, and {row_ns:.1f} ns more for each row.")
    print("Both peers step one cell through a general solver of differential equations; the loop has a closed form.")
    return all(low <= ratio <= high for _, ratio, low, high in ratios)


if __name__ == "__main__":
    sys.exit(not main())
