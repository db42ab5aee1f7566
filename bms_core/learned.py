"""A learned model as a value of the configuration. In C it is a pair of functions named after its field."""

import zlib
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bms_core.inference import Backend, Model
from bms_core.inference.files import members

SHIPPED = Path(__file__).parent / "models"
# Shipped models that were trained again after a release. The handshake keeps the checksum that each had there, by back
# end, so that a board flashed from that release is still accepted for the same scenario.
RELEASED_CHECKSUMS = {
    "soc-cnn-lg-18650hg2": {"compact": 0x7F16A5D7, "m2cgen": 0x6A200D6B},
    "soc-cnn-panasonic-18650pf": {"compact": 0x94A7AEB8, "m2cgen": 0xD51D5DAE},
    "soc-fading-lg-18650hg2": {"compact": 0xF71C6422, "m2cgen": 0x68BB1EB3},
    "soc-fading-panasonic-18650pf": {"compact": 0x0314F316, "m2cgen": 0xB4997BA5},
    "soc-linear-lg-18650hg2": {"compact": 0x9A7E3F2E, "m2cgen": 0xD704F9A6},
    "soc-linear-panasonic-18650pf": {"compact": 0x8172E05F, "m2cgen": 0xDA7EF3F3},
    "soc-mlp-lg-18650hg2": {"compact": 0xE5176602, "m2cgen": 0xD4506EEA},
    "soc-mlp-panasonic-18650pf": {"compact": 0xA7CCF13D, "m2cgen": 0xBD5F3DC3},
    "pulse": {"compact": 0x1F368CE4, "m2cgen": 0xFA87EBF4},
    "pulse-1mv": {"compact": 0xC9B20532, "m2cgen": 0xA8ADD554},
}


@dataclass(frozen=True)
class Learned:
    """Back ends round differently, so the reference computes as the one that the firmware is built with."""

    model: Model = field(compare=False, repr=False)
    backend: Backend = "compact"
    handshake: int | None = None  # stands for the model in the handshake, if its checksum does not
    checksum: int = field(init=False)  # of all but the notes

    def __post_init__(self) -> None:
        content = b"".join(members(replace(self.model, notes={})).values())
        object.__setattr__(self, "checksum", zlib.crc32(content + self.backend.encode()))

    def scores(self, x: ArrayLike) -> NDArray[np.float32]:
        return self.model.scores(x, self.backend)

    def predict(self, x: ArrayLike) -> int:
        """The index of the class, or -1 for an input that the model refuses."""
        return int(self.model.predict(x, self.backend))
