"""The public measurements behind the presets and the shipped networks, and which of them are held out.

Mixed cycles and characterisation tests are for fitting and tuning. The standard cycles are only ever scored.
"""

import os
from dataclasses import dataclass
from pathlib import Path

from plant.files.errors import InputError
from plant.fitting.fit import Fit, fit_cell
from plant.fitting.record import Record, to_record
from plant.logs import read_log


@dataclass(frozen=True)
class DataSet:
    """Files are named by their path in `folder`, which starts with the chamber's temperature: n10degC is -10 degC."""

    name: str
    folder: str
    capacity_ah: float
    credit: str
    characterisation: tuple[str, ...]
    training: tuple[str, ...]
    held_out: tuple[str, ...]

    def path(self, file: str) -> Path:
        return data_folder() / self.folder / file

    def read(self, file: str) -> Record:
        return to_record(read_log(self.path(file)), chamber_c(file))

    def fit(self) -> Fit:
        """The result of `bmsloop fit` on the files that are not held out."""
        records = [self.read(file) for file in self.characterisation + self.training]
        return fit_cell(records, self.name, self.capacity_ah, description=self.credit)


def chamber_c(file: str) -> float:
    return float(Path(file).name.partition("degC")[0].replace("n", "-"))


def data_folder() -> Path:
    if not (folder := os.environ.get("BMSLOOP_DATA")) or not Path(folder).is_dir():
        raise InputError(
            "This needs measured data. Set BMSLOOP_DATA to the folder that docs/background/soc-study.md describes."
        )
    return Path(folder)


def _drives(names: str) -> tuple[str, ...]:
    return tuple(f"drive/{name}_1Hz.csv.gz" for name in names.split())


PANASONIC = DataSet(
    name="panasonic-18650pf",
    folder="panasonic_18650pf",
    capacity_ah=2.9,
    credit=(
        'Fitted to measurements by P. Kollmeyer, "Panasonic 18650PF Li-ion Battery Data", Mendeley Data, 2018, '
        "doi:10.17632/wykht8y7tg.1, CC BY 4.0."
    ),
    characterisation=(
        *(f"characterisation/{temp}degC_HPPC.csv.gz" for temp in ("25", "10", "0", "n10", "n20")),
        "characterisation/25degC_1C_new_2.csv",  # not the C/20 test: its knee lies 4 % of SoC from that of the others
    ),
    training=_drives(
        "25degC_Cycle_1 25degC_Cycle_2 25degC_Cycle_3 25degC_NN 10degC_Cycle_1 10degC_Cycle_2 10degC_Cycle_3 10degC_NN "
        "0degC_Cycle_1 0degC_Cycle_2 0degC_Cycle_3 0degC_NN n10degC_Cycle_1 n10degC_Cycle_2 n10degC_Cycle_3 n10degC_NN "
        "n20degC_UDDS"
    ),
    held_out=_drives(
        "25degC_LA92 25degC_US06 10degC_HWFET 10degC_US06 0degC_HWFET 0degC_LA92 0degC_UDDS "
        "n10degC_HWFET n10degC_LA92 n10degC_UDDS n10degC_US06 n20degC_US06"
    ),
)
LG = DataSet(
    name="lg-18650hg2",
    folder="lg_18650hg2",
    capacity_ah=3.0,
    credit=(
        'Fitted to measurements by P. Kollmeyer, C. Vidal, M. Naguib and M. Skells, "LG 18650HG2 Li-ion Battery Data '
        'and Example Deep Neural Network xEV SOC Estimator Script", Mendeley Data, 2020, doi:10.17632/cp3473x7xv.3, '
        "CC BY 4.0."
    ),
    characterisation=("raw/25degC_549_C20DisCh.csv", "raw/25degC_551_Cap_1C.csv", "raw/n10degC_601_US06.csv.gz"),
    training=_drives(
        "25degC_551_Mixed1 25degC_551_Mixed2 25degC_552_Mixed3 25degC_552_Mixed4 "
        "40degC_556_Mixed1 10degC_567_Mixed1 0degC_589_Mixed1"
    ),
    held_out=_drives("25degC_551_LA92 25degC_551_US06 40degC_556_US06 10degC_567_US06 0degC_589_US06"),
)
# Its licence is non-commercial, so it is fitted afresh for each study and nothing made from it ships.
A123 = DataSet(
    name="a123-lfp",
    folder="a123_lfp",
    capacity_ah=2.06,
    credit='Fitted to measurements by G. Plett, "Battery Management Systems, Volume I", Artech House, 2015.',
    characterisation=("ocv/25degC_script1.csv.gz", "ocv/25degC_script3.csv.gz"),
    training=tuple(f"dynamic/{temp}degC_script1.csv.gz" for temp in ("n5", "15", "45")),
    held_out=("dynamic/25degC_script1.csv.gz",),
)
