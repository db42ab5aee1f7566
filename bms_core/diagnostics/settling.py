"""Detects temperature drift. With drift during a pulse, the answer of the network is unknown or wrong.

One reading is too coarse and noisy to show such a slow drift, so all rows are summed over a block of time.
"""

from dataclasses import dataclass

from bms_core.config import PulseDiagnostic
from bms_core.measurements import Measurements

SAMPLE_MS = 1000
SAMPLES_IN_A_BLOCK = 20
BLOCKS_COMPARED = 6  # with one reference: two minutes, as long as a pulse


@dataclass
class Settling:
    is_drifting: bool = False  # stays set until all blocks match one reference
    waited_ms: int = 0
    samples: int = 0
    sum_mdegc: int = 0
    reference_mdegc: int = 0  # the sum of an earlier block
    blocks_left: int = 0  # to compare with the reference; 0 before the first block


def _close_temp_block(settling: Settling, settings: PulseDiagnostic, rows: int) -> None:
    max_drift_mdegc = settings.drift_mdegc * rows * SAMPLES_IN_A_BLOCK
    has_moved = settling.blocks_left > 0 and abs(settling.sum_mdegc - settling.reference_mdegc) > max_drift_mdegc
    settling.blocks_left -= 1
    if has_moved or settling.blocks_left <= 0:
        settling.is_drifting = has_moved
        settling.reference_mdegc, settling.blocks_left = settling.sum_mdegc, BLOCKS_COMPARED
    settling.samples = settling.sum_mdegc = 0


def update(settling: Settling, settings: PulseDiagnostic, measured: Measurements, elapsed_ms: int) -> None:
    if not measured.complete:
        return
    settling.waited_ms += elapsed_ms
    if settling.waited_ms < SAMPLE_MS:
        return
    settling.waited_ms = 0
    settling.sum_mdegc += sum(measured.temp_mdegc)
    settling.samples += 1
    if settling.samples == SAMPLES_IN_A_BLOCK:
        _close_temp_block(settling, settings, len(measured.temp_mdegc))
