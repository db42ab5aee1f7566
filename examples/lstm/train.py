"""Trains an LSTM that estimates SoC, and writes it as ONNX. It needs torch, onnx and onnxscript, but not bmsloop.

python train.py FOLDER    # the drive cycles of the Panasonic set, at 1 Hz
"""

import sys
from pathlib import Path

import numpy as np
import torch

CYCLES = [f"{temp}degC_{name}" for temp in (25, 10, 0) for name in ("Cycle_1", "Cycle_2", "Cycle_3", "NN")]
CAPACITY_AH = 2.9
PERIOD_S = 10
OFFSET, SCALE = [3.6, -1.0, 15.0], [0.3, 2.0, 10.0]  # of voltage, current and temperature, as in soc-lstm.toml
HIDDEN, STEPS, BATCH, UPDATES = 16, 200, 32, 4000


class SocLstm(torch.nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.lstm = torch.nn.LSTM(3, HIDDEN, batch_first=True)
        self.head = torch.nn.Linear(HIDDEN, 1)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.head(self.lstm(x)[0])


def read(path: Path) -> np.ndarray:
    """For each period: the mean voltage, current and temperature, and the SoC at its end."""
    _, current_a, voltage_v, temp_c, counter_ah = np.loadtxt(path, delimiter=",", skiprows=1).T
    table = np.column_stack([voltage_v, current_a, temp_c, 1 + (counter_ah - counter_ah[0]) / CAPACITY_AH])
    periods = table[: len(table) // PERIOD_S * PERIOD_S].reshape(-1, PERIOD_S, 4)
    return np.column_stack([periods[:, :, :3].mean(axis=1), periods[:, -1, 3]])


def main(folder: Path) -> None:
    drives = [read(folder / f"{name}_1Hz.csv.gz") for name in CYCLES]
    seen = np.vstack(drives)[:, :3]
    print("lowest", seen.min(axis=0).round(2), "highest", seen.max(axis=0).round(2))
    torch.manual_seed(1)
    rng, model = np.random.default_rng(1), SocLstm()
    optimiser = torch.optim.Adam(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.02, total_steps=UPDATES)
    for _ in range(UPDATES):
        # Each sequence starts anywhere with an empty state, as a controller does after a reset.
        chosen = [drives[k] for k in rng.integers(len(drives), size=BATCH)]
        starts = [
            np.clip(rng.integers(-STEPS // 4, len(drive) - STEPS * 3 // 4), 0, len(drive) - STEPS) for drive in chosen
        ]
        batch = np.stack([drive[start : start + STEPS] for drive, start in zip(chosen, starts, strict=True)])
        x = torch.tensor((batch[..., :3] - OFFSET) / SCALE, dtype=torch.float32)
        loss = torch.nn.functional.mse_loss(model(x), torch.tensor(batch[..., 3:], dtype=torch.float32))
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 0.1)
        optimiser.step()
        schedule.step()
    torch.onnx.export(model.eval(), (torch.zeros(1, 20, 3),), "soc-lstm.onnx", external_data=False)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
