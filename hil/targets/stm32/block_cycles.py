"""The cycles of each block of an image. To work them out takes most of a short run, so they are kept in the cache."""

import contextlib
import functools
import json
import os
import re
from pathlib import Path

from hil.targets import cortex_m
from hil.targets.cortex_m.estimate import estimate_block
from hil.targets.cortex_m.settings import Settings
from hil.targets.cortex_m.thumb import Memory, decode
from plant.cache import cache_folder, fingerprint, mark_used

FIRST_RAM_ADDRESS = 0x1000_0000
SP, LR, FLAGS, ALL_GENERAL, ALL = 1 << 13, 1 << 14, 1 << 15, 0xFFFF, 0xFFFF_FFFF
REGISTER_BITS = {f"r{number}": 1 << number for number in range(13)} | {"sp": SP, "lr": LR}
MAX_DECODED_BYTES = 16
MAY_BE_SPECIAL = re.compile(rb"[\x60-\x7f]\xb6\Z|\A[\x80-\x9f]\xf3")  # CPS or MSR, which end a block
FIELDS = 6  # of a stm32_estimate_t


@functools.cache
def _rules() -> str:
    paths = [Path(__file__), *sorted(Path(cortex_m.__file__).parent.glob("*.py"))]
    return fingerprint(path.read_bytes() for path in paths)


def changed_registers(address: int, code: bytes) -> int:
    """Every register that the block names, to be safe. Only a short one, as in a polling loop, is decoded."""
    if MAY_BE_SPECIAL.search(code[-4:]):
        return ALL
    if len(code) > MAX_DECODED_BYTES:
        return ALL_GENERAL
    registers, offset = FLAGS, 0
    while offset < len(code):
        instruction = decode(address + offset, code[offset : offset + 4])
        for operand in instruction.operands:
            name = operand.base if isinstance(operand, Memory) else operand
            registers |= REGISTER_BITS.get(name, 0) if isinstance(name, str) else 0
        registers |= SP * instruction.name.endswith(("push", "pop")) | LR * (instruction.name in ("bl", "blx"))
        registers |= ALL * (instruction.name == "undefined")
        offset += instruction.size
    return registers


class BlockCycles:
    def __init__(self, processor: str, flash: bytes) -> None:
        folder = cache_folder("blocks")
        self._processor, self._has_grown = processor, False
        self._path = mark_used(folder / f"{fingerprint([_rules(), processor, flash])}.json") if folder else None
        self._known: dict[str, list[int]] = {}
        with contextlib.suppress(OSError, ValueError, TypeError, AttributeError):  # a damaged file is made again
            stored = json.loads(self._path.read_bytes()) if self._path else {}
            self._known = {key: [*map(int, values)] for key, values in stored.items() if len(values) == FIELDS}

    def estimate(self, address: int, code: bytes, wait_states: int, accelerator: str) -> list[int]:
        """The fields of a stm32_estimate_t."""
        if not wait_states or accelerator == "cache" or address >= FIRST_RAM_ADDRESS:
            wait_states, accelerator = 0, "none"
        key = f"{address:x} {wait_states} {accelerator} {code.hex()}"
        if key not in self._known:
            block = estimate_block(
                self._processor, address, code, Settings(wait_states=wait_states, flash_accelerator=accelerator)
            )
            self._known[key] = [block.cycles, block.cycles_taken, block.landing_cycles, block.stores, block.uses_fpu]
            self._known[key].append(changed_registers(address, code))
            self._has_grown = True
        return self._known[key]

    def save(self) -> None:
        if self._path and self._has_grown:
            unfinished = self._path.with_suffix(f".{os.getpid()}")  # parallel runs must never see half a file
            with contextlib.suppress(OSError):
                unfinished.write_text(json.dumps(self._known), encoding="ascii")
                unfinished.replace(self._path)
            self._has_grown = False
