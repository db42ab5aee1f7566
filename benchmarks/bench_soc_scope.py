"""The shipped SoC networks on measured data that they were not trained on: alone, and with the fallback to the EKF.

No log of a network's own cell may be taken for another cell's.
"""

import os
import sys

import numpy as np

import hil
from codegen.training.datasets import LG, PANASONIC, DataSet, chamber_c
from hil.workflows.replay.player import one_cell_scenario, play
from hil.workflows.replay.scoring import reference_soc, soc_rmse_pct
from plant.fitting.record import Record

METHODS = ("linear", "mlp", "cnn", "fading")
CHARGES = {PANASONIC: "characterisation/25degC_1C_CCCV_charge.csv", LG: "raw/25degC_551_Charge3.csv"}


def groups(data: DataSet) -> dict[str, list[tuple[Record, np.ndarray]]]:
    found: dict[str, list[tuple[Record, np.ndarray]]] = {}
    for record in map(data.read, data.held_out):
        drives = found.setdefault(f"{chamber_c(record.name):g} degC", [])
        drives.append((record, reference_soc(record, data.capacity_ah)))
    charge = data.read(CHARGES[data])  # it ends full
    return found | {"charge": [(charge, 1 - (charge.discharged_ah - charge.discharged_ah[-1]) / data.capacity_ah)]}


def main() -> None:
    if not os.environ.get("BMSLOOP_DATA"):
        print("Left out: it needs BMSLOOP_DATA.")
        return
    print("RMSE of SoC in per cent on the worst log, and the time out of scope over all logs")
    misses = 0
    for data in CHARGES:
        logs = groups(data)
        for method in METHODS:
            config = hil.load_scenario(one_cell_scenario(data.name, method=method)).config
            for name, pairs in logs.items():
                alone, published, out_s, reasons = [], [], 0.0, set()
                for record, soc in pairs:
                    played = play(record, config)
                    assert played.model
                    alone.append(soc_rmse_pct(record, played.model.soc, soc))
                    published.append(soc_rmse_pct(record, played.soc, soc))
                    out_s += sum(played.model.out_of_scope_s.values())
                    reasons |= played.model.out_of_scope_s.keys()
                out = out_s / sum(np.ptp(record.time_s) for record, _ in pairs)
                print(
                    f"{data.name:18} {method:7} {name:9} alone {max(alone):5.2f}  published {max(published):5.2f}  "
                    f"out {out:4.0%} {' '.join(sorted(reasons))}"
                )
                misses += "other_cell" in reasons
    sys.exit(misses > 0)


if __name__ == "__main__":
    main()
