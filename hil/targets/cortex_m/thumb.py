"""Thumb instructions, reduced to what counting cycles and following the stack need."""

import functools
from collections.abc import Iterable, Iterator
from enum import Enum, auto
from typing import Any, NamedTuple

import capstone
from capstone import arm

from hil.targets.cortex_m.image import Image

ALIASES = {"sb": "r9", "sl": "r10", "fp": "r11", "ip": "r12"}
LISTS = ("push", "pop", "vpush", "vpop", "ldm", "stm", "vldm", "vstm")
SHIFTS = {arm.ARM_SFT_LSL: "lsl", arm.ARM_SFT_LSR: "lsr", arm.ARM_SFT_ASR: "asr", arm.ARM_SFT_ROR: "ror"}
LONG_RESULTS = ("umull", "smull", "umlal", "smlal", "umaal", "smlsld")


class Flow(Enum):
    NEXT = auto()
    JUMP = auto()
    CALL = auto()
    RETURN = auto()
    TABLE = auto()  # a switch statement's jump within its function
    POINTER_JUMP = auto()
    POINTER_CALL = auto()
    TRAP = auto()


class Memory(NamedTuple):
    base: str
    index_register: str | None
    offset: int


class Shift(NamedTuple):
    kind: str  # "lsl", "lsr", "asr", "ror", or "other" for a rotation through the carry
    bits: int


class Instruction(NamedTuple):
    address: int
    size: int
    name: str  # without condition, width or data type: "ldr", "vadd"
    text: str = ""
    operands: tuple[str | int | Memory, ...] = ()  # registers by name
    shift: Shift | None = None  # of the last operand, or of an address's index register
    writeback: bool = False
    flow: Flow = Flow.NEXT
    conditional: bool = False  # by its own encoding; `governs` of an earlier IT also makes it so
    governs: int = 0  # how many instructions this IT makes conditional

    @property
    def end(self) -> int:
        return self.address + self.size

    @property
    def target(self) -> int:
        """Where a JUMP or CALL leads."""
        assert isinstance(self.operands[-1], int)
        return self.operands[-1]

    @property
    def memory(self) -> Memory | None:
        """The address that it loads from or stores to."""
        if self.name.startswith(LISTS):
            return Memory("sp" if self._is_push_or_pop else str(self.operands[0]), None, 0)
        return next((operand for operand in self.operands if isinstance(operand, Memory)), None)

    @property
    def is_load(self) -> bool:
        return self.name.startswith(("ld", "vld", "pop", "vpop", "tb"))

    @property
    def transferred(self) -> tuple[str, ...]:
        """The registers that it loads or stores."""
        registers = tuple(operand for operand in self.operands if isinstance(operand, str))
        return registers[1:] if self.name.startswith(LISTS) and not self._is_push_or_pop else registers

    @property
    def words(self) -> int:
        if self.name.startswith("strex"):  # its first register takes the status
            return 1
        return sum(2 if register.startswith("d") else 1 for register in self.transferred)

    @property
    def is_single_transfer(self) -> bool:
        """It loads or stores one register, other than the PC. Only these can overlap each other."""
        return bool(self.memory) and self.words == 1 and self.flow is Flow.NEXT and not self.name.startswith(LISTS)

    @property
    def access_bytes(self) -> int:
        """The width of each of its loads or stores."""
        name = self.name.removesuffix("t")
        return 4 if name.startswith(LISTS) else {"b": 1, "h": 2}.get(name[-1], 4)

    @property
    def address_registers(self) -> set[str]:
        memory = self.memory
        return {register for register in memory[:2] if isinstance(register, str)} if memory else set()

    @property
    def straddles(self) -> bool:
        """It is 32 bits long and starts in the middle of a word, so it needs two fetches."""
        return self.size == 4 and self.address % 4 == 2

    @property
    def starts_a_fetch(self) -> bool:
        """Its last half is the first that is used of a word."""
        return self.size == 4 or self.address % 4 == 0

    @property
    def base_change(self) -> int:
        """What a load or a store adds to its base register."""
        memory = self.memory
        if not (memory and (self.writeback or self._is_push_or_pop)):
            return 0
        if self.name.startswith(LISTS):
            return self.words * (-4 if self.name.endswith(("push", "db")) else 4)
        post_index = self.operands[-1]
        return post_index if isinstance(post_index, int) else memory.offset

    @property
    def first_offset(self) -> int:
        """From the base register to the lowest address that it loads from or stores to, apart from an index."""
        assert self.memory
        if self.name.startswith(LISTS):
            return -4 * self.words if self.name.endswith(("push", "db")) else 0
        return 0 if isinstance(self.operands[-1], int) else self.memory.offset

    @property
    def results(self) -> tuple[str, ...]:
        """The registers that it writes, apart from a base register that is written back."""
        if self.name.startswith("strex"):
            return self.transferred[:1]
        if self.memory:
            return self.transferred if self.is_load else ()
        if self.name.startswith(("cm", "tst", "teq", "vcmp", "bx", "blx", "cb", "msr", "vmsr")):
            return ()
        pair = self.name.startswith(LONG_RESULTS)
        pair = pair or (self.name == "vmov" and len(self.operands) > 2 and not str(self.operands[0]).startswith("d"))
        return tuple(operand for operand in self.operands[: 1 + pair] if isinstance(operand, str))

    @property
    def is_float(self) -> bool:
        return self.name.startswith("v")

    @property
    def _is_push_or_pop(self) -> bool:
        return self.name.endswith(("push", "pop"))


class Decoder:
    """Decodes an image's instructions as they are asked for, each once."""

    def __init__(self, image: Image) -> None:
        self.image = image
        self._known: dict[int, Instruction] = {}

    def at(self, address: int) -> Instruction:
        if address not in self._known:
            self._known[address] = decode(address, self.image.read(address, 4))
        return self._known[address]

    def following(self, instruction: Instruction, count: int) -> list[Instruction]:
        found = [instruction]
        for _ in range(count):
            found.append(self.at(found[-1].end))
        return found[1:]

    def governed_by(self, instruction: Instruction) -> Iterator[int]:
        """The addresses of the instructions that an IT makes conditional. Any other instruction has none."""
        address = instruction.end
        for _ in range(instruction.governs):
            yield address
            address = self.at(address).end


def decode(address: int, code: bytes) -> Instruction:
    """The instruction that `code` starts with."""
    code = code[:4].ljust(4, b"\0")
    size = 4 if code[1] >= 0xE8 else 2
    if code[1] == 0xBF and (mask := code[0] & 0xF):  # kept from Capstone, which would carry its state onwards
        return Instruction(address, 2, "it", "it", governs=5 - (mask & -mask).bit_length())
    found = next(disassembler().disasm(code[:size], address, 1), None)
    if found is None:
        halves = " ".join(code[at : at + 2][::-1].hex() for at in range(0, size, 2))
        return Instruction(address, size, "undefined", halves, flow=Flow.TRAP)
    instruction = Instruction(
        address,
        size,
        name=found.mnemonic.partition(".")[0] if found.id == arm.ARM_INS_HINT else found.insn_name(),
        text=f"{found.mnemonic} {found.op_str}".strip(),
        operands=tuple(_operand(found, operand) for operand in found.operands),
        shift=next((_shift(operand) for operand in found.operands if operand.shift.type), None),
        writeback=found.writeback,
        conditional=found.cc not in (arm.ARM_CC_AL, arm.ARM_CC_INVALID) or found.mnemonic.startswith("cb"),
    )
    return instruction._replace(flow=_flow(instruction))


def single_precision(operands: Iterable[object]) -> set[int]:
    """The numbers of the s registers among `operands`. A d register is two of them."""
    found: set[int] = set()
    for name in operands:
        if isinstance(name, str) and name[0] in "sd" and name[1:].isdigit():
            number = int(name[1:])
            found |= {number} if name[0] == "s" else {2 * number, 2 * number + 1}
    return found


@functools.cache
def disassembler() -> Any:
    engine = capstone.Cs(capstone.CS_ARCH_ARM, capstone.CS_MODE_THUMB | capstone.CS_MODE_MCLASS)
    engine.detail = True
    return engine


def _operand(found: Any, operand: Any) -> str | int | Memory:
    def name(register: int) -> str:
        return ALIASES.get(found.reg_name(register), found.reg_name(register))

    if operand.type == arm.ARM_OP_REG:
        return name(operand.reg)
    if operand.type == arm.ARM_OP_MEM:
        return Memory(name(operand.mem.base), name(operand.mem.index) if operand.mem.index else None, operand.mem.disp)
    if operand.type != arm.ARM_OP_IMM:
        return 0
    if found.insn_name() in ("b", "bl", "cbz", "cbnz"):
        return operand.imm % (1 << 32)
    return -abs(operand.imm) if operand.subtracted else operand.imm


def _shift(operand: Any) -> Shift:
    return Shift(SHIFTS.get(operand.shift.type, "other"), operand.shift.value)


def _flow(instruction: Instruction) -> Flow:
    name, memory = instruction.name, instruction.memory
    if name in ("b", "cbz", "cbnz"):
        return Flow.JUMP
    if name == "bl":
        return Flow.CALL
    if name == "blx":
        return Flow.POINTER_CALL
    if name in ("udf", "trap", "bkpt"):
        return Flow.TRAP
    if name in ("tbb", "tbh"):
        return Flow.TABLE
    if name != "bx" and "pc" not in instruction.results:
        return Flow.NEXT
    if instruction.operands[-1] == "lr" or (memory and memory.base == "sp"):
        return Flow.RETURN
    return Flow.POINTER_JUMP if name == "bx" or (memory and memory.index_register is None) else Flow.TABLE
