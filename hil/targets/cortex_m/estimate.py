"""One best estimate of the cycles that a block of instructions takes. See docs/background/cycle-accuracy.md.

A block is a run of instructions that can branch only at its end, as Unicorn's block hook reports it.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from hil.targets.cortex_m.cycles import (
    FLOAT_ARITHMETIC,
    LOOKAHEAD,
    RANGES,
    feeds_address,
    is_late_branch,
    m0plus_cycles,
)
from hil.targets.cortex_m.settings import Settings
from hil.targets.cortex_m.thumb import Flow, Instruction, decode, single_precision

TYPICAL_DIVISION_CYCLES = 7
M4_CYCLES = {"sdiv": TYPICAL_DIVISION_CYCLES, "udiv": TYPICAL_DIVISION_CYCLES, "tbb": 3, "tbh": 3, "isb": 4}
M3_CYCLES = M4_CYCLES | {"mla": 2, "mls": 2, "umull": 4, "smull": 4, "umlal": 5, "smlal": 5}
CYCLES = {"cortex-m3": M3_CYCLES, "cortex-m4": M4_CYCLES}
FLOAT_DIVISIONS = ("vdiv", "vsqrt")


class Flash(NamedTuple):
    """How often a kind of flash makes the processor wait out its wait states."""

    waits_per_jump: int
    waits_per_literal: int
    words_per_fetch: int | None  # None if straight code never waits


FLASH = {"none": Flash(2, 1, 1), "prefetch": Flash(1, 1, 2), "cache": Flash(0, 0, None)}
NO_WAIT_STATES = Settings()


class BlockEstimate(NamedTuple):
    instructions: int
    cycles: int  # if execution goes on at the address after the block
    cycles_taken: int  # if the block's last instruction branches
    landing_cycles: int  # to add if this block was reached by a branch
    stores: bool  # it may write to memory
    uses_fpu: bool


def estimate_block(processor: str, address: int, code: bytes, settings: Settings = NO_WAIT_STATES) -> BlockEstimate:
    """`processor` is "cortex-m4", "cortex-m3" or "cortex-m0plus", and `code` is the bytes of the whole block.

    The result depends on the arguments alone. So a division counts as a typical one, and every access as aligned.
    """
    block: list[Instruction] = []
    governed: set[int] = set()
    offset = left_in_it_block = 0
    while offset < len(code):
        instruction = decode(address + offset, code[offset : offset + 4])
        if left_in_it_block > 0:
            governed.add(instruction.address)
        left_in_it_block = instruction.governs or left_in_it_block - 1
        block.append(instruction)
        offset += instruction.size
    return estimate(block, governed, processor, settings)


def estimate(
    block: Sequence[Instruction], governed: Collection[int], processor: str, settings: Settings
) -> BlockEstimate:
    """`governed` holds the addresses of the instructions that an IT makes conditional."""
    last = block[-1]
    branches = last.flow not in (Flow.NEXT, Flow.TRAP)
    if processor in RANGES:
        each = _pipelined(block, CYCLES[processor])
        refill = _refill(last) if branches else 0
    else:
        each = [m0plus_cycles(instruction, settings.multiply_cycles) for instruction in block]
        refill = int(branches)
    flash_cycles, jump_flash_cycles = _flash_cycles(block, sum(each), settings)
    taken = sum(each) + refill + flash_cycles + jump_flash_cycles * branches
    may_fall_through = branches and (last.conditional or last.address in governed)
    return BlockEstimate(
        instructions=len(block),
        cycles=sum(each[:-1]) + 1 + flash_cycles if may_fall_through else taken,
        cycles_taken=taken,
        landing_cycles=int(block[0].straddles and processor in RANGES),
        stores=any(instruction.memory and not instruction.is_load for instruction in block),
        uses_fpu=any(instruction.is_float for instruction in block),
    )


def _pipelined(block: Sequence[Instruction], table: dict[str, int]) -> list[int]:
    """The cycles of each instruction on an M3 or an M4."""
    each = []
    dividing_cycles = 0  # until a float division or root is done. Only integer instructions go on meanwhile.
    for index, instruction in enumerate(block):
        before, ahead = block[index - 1] if index else None, block[index + 1 : index + 1 + LOOKAHEAD]
        after = ahead[0] if ahead else None
        if instruction.memory and instruction.name not in table:
            cycles = _transfer(instruction, after)
            cycles += cycles > 1 and len(ahead) == LOOKAHEAD and all(item.straddles for item in ahead)
        elif instruction.is_float:
            cycles = _float(instruction, after)
        elif before and _is_folded(instruction, before):
            cycles = 0
        else:
            cycles = table.get(instruction.name, 1) + bool(after and feeds_address(instruction, after))
        waited = dividing_cycles if instruction.is_float else 0
        if instruction.name in FLOAT_DIVISIONS:
            cycles, dividing_cycles = 1, cycles - 1
        else:
            dividing_cycles = max(dividing_cycles - waited - cycles, 0)
        each.append(waited + cycles)
    each[0] += dividing_cycles  # the next block most likely needs the result, whichever block that is
    return each


def _transfer(instruction: Instruction, after: Instruction | None) -> int:
    if not instruction.is_single_transfer:
        return 1 + instruction.words
    if instruction.is_float:
        return 2
    assert instruction.memory
    is_indexed, is_literal = bool(instruction.memory.index_register), instruction.memory.base == "pc"
    if not (after and after.memory):
        return 2 if instruction.is_load or is_indexed else 1
    # A literal is in flash, and any other data is taken to be in RAM. Accesses overlap only within one memory.
    is_same_memory = is_literal == (after.memory.base == "pc")
    is_base_busy = instruction.writeback and instruction.memory.base in after.address_registers
    if not instruction.is_load:
        return 2 if is_indexed or is_base_busy or (after.is_load and is_same_memory) else 1
    if not after.is_single_transfer or after.is_float or is_base_busy or feeds_address(instruction, after):
        return 2
    # The pair takes 3 cycles, or 4 across two memories. A store with a constant offset counts 1 of them itself.
    return 1 + (not is_same_memory) + (not after.is_load and not after.memory.index_register)


def _float(instruction: Instruction, after: Instruction | None) -> int:
    if instruction.name not in FLOAT_ARITHMETIC:
        is_pair = instruction.name == "vmov" and len(instruction.operands) > 2
        return 1 + is_pair + bool(after and feeds_address(instruction, after))
    cycles = FLOAT_ARITHMETIC[instruction.name]
    if after is None:
        return cycles
    if after.memory:
        needed = () if after.is_load else after.operands
    elif after.name.startswith("vcmp"):
        needed = after.operands
    else:  # the first operand is the result, or the addend of a multiply-accumulate, which is needed late
        needed = after.operands[len(after.results) :]
    return cycles + bool(single_precision(instruction.results) & single_precision(needed))


def _is_folded(instruction: Instruction, before: Instruction) -> bool:
    if instruction.name == "it":
        return before.size == 2 and not before.memory
    return instruction.name == "nop" and before.is_load


def _refill(branch: Instruction) -> int:
    """What a taken branch adds. It is least where the target is known while the branch is still being decoded."""
    if is_late_branch(branch):
        return 3
    if branch.name in ("b", "bl") or branch.operands[-1] == "lr":
        return 1
    return 2


def _flash_cycles(block: Sequence[Instruction], cycles: int, settings: Settings) -> tuple[int, int]:
    """What the wait states add to a block that takes `cycles` without them, and what they add to a taken branch."""
    waits, flash = settings.wait_states, FLASH[settings.flash_accelerator]
    if not waits:
        return 0, 0
    literals = sum(item.words for item in block if item.memory and item.memory.base == "pc")
    added = waits * flash.waits_per_literal * literals
    if flash.words_per_fetch:  # fetching goes on while instructions run, so the slower of the two counts
        fetches = sum(item.starts_a_fetch for item in block) / flash.words_per_fetch
        added += max(round((fetches * (1 + waits)) + literals) - cycles, 0)
    return added, 1 + waits * flash.waits_per_jump
