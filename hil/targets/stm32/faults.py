"""A fault of the core, in words."""

from typing import Any

from capstone import arm

from hil.targets.cortex_m.thumb import disassembler
from hil.targets.stm32.backtrace import callers, in_words
from hil.targets.stm32.processor import Processor
from hil.targets.stm32.wiring import SYSTEM_MEMORY_ADDRESS, SYSTEM_MEMORY_BYTES

PAGE_BYTES = 1024
SEMIHOSTING = b"\xab\xbe"
REGISTER_NAMES = {"sb": "R9", "sl": "R10", "fp": "R11", "ip": "R12"}


def instruction_at(processor: Processor, address: int) -> Any:
    return next(disassembler().disasm(processor.read(address, 4) or b"", address, 1), None)


def explain_fault(processor: Processor) -> str:
    """Call it at NOTICE_FAULT, while the registers are still those of the faulting code."""
    lib, status = processor.lib, processor.status
    if status.fault in (lib.FAULT_READ, lib.FAULT_WRITE):
        status.fault_address = _exact_address(processor)  # the firmware's handler reads it from BFAR
    chain = callers(processor, status.fault_pc, processor.register("LR"), processor.register("SP"))
    where = in_words(processor, chain)
    if status.exception:
        where += f", while handling {processor.part.exception_name(status.exception)}"
    return f"{_cause(processor)}, {where}"


def _cause(processor: Processor) -> str:
    lib, status, part = processor.lib, processor.status, processor.part
    address = f"{status.fault_address:#010x}"
    if status.fault in (lib.FAULT_READ, lib.FAULT_WRITE):
        access = "read from" if status.fault == lib.FAULT_READ else "write to"
        stack = processor.register("SP")
        if abs(status.fault_address - stack) <= PAGE_BYTES and any(
            abs(stack - ram.address) <= PAGE_BYTES for ram in part.ram
        ):
            return f"a stack overflow: a {access} {address}, below the start of RAM"
        return f"a {access} {address}, where the {part.name} has no {'writable ' * (access == 'write to')}memory"
    if status.fault == lib.FAULT_FETCH and 0 <= status.fault_address - SYSTEM_MEMORY_ADDRESS < SYSTEM_MEMORY_BYTES:
        return "a jump into ST's boot loader, which is not modelled"
    if status.fault == lib.FAULT_UNDEFINED or (
        status.fault == lib.FAULT_FPU_OFF and part.family.processor == "cortex-m3"
    ):
        return _undefined(processor)
    if status.fault == lib.FAULT_BREAKPOINT and processor.read(status.fault_pc, 2) == SEMIHOSTING:
        return "a semihosting call, which needs a debugger (send printf to a UART instead)"
    return {
        lib.FAULT_FETCH: f"a jump to {status.fault_pc:#010x}, where there is no code",
        lib.FAULT_STACKING: f"a stack overflow: an exception could not push its frame to {address}",
        lib.FAULT_UNSTACKING: f"a return from an exception with the stack pointer at {address}, which is not memory",
        lib.FAULT_NOT_THUMB: "a jump to an even address, as through a null or damaged function pointer",
        lib.FAULT_BAD_RETURN: f"a return from an exception with the invalid value {address}",
        lib.FAULT_FPU_OFF: "a floating-point instruction while the FPU is off in CPACR",
        lib.FAULT_UNALIGNED: "an unaligned access",
        lib.FAULT_BREAKPOINT: "a breakpoint instruction, as an assertion leaves it",
        lib.FAULT_MASKED_SVC: "an SVC instruction while its exception is masked",
    }[status.fault]


def _undefined(processor: Processor) -> str:
    if processor.read(processor.status.fault_pc, 4) == b"\xff" * 4:
        return "a jump into erased flash"
    instruction = instruction_at(processor, processor.status.fault_pc)
    if instruction is None or instruction.mnemonic.startswith(("udf", "trap")):
        return "an undefined instruction"
    core = processor.part.family.processor
    return f"the instruction {instruction.mnemonic}, which the {core} of this part lacks (check mcu in the board file)"


def _exact_address(processor: Processor) -> int:
    """Unicorn tells only the page. The instruction's operands tell the rest."""
    page, instruction = int(processor.status.fault_address), instruction_at(processor, processor.status.fault_pc)
    if instruction is None or not instruction.operands:
        return page

    def value(register: int) -> int:
        name = instruction.reg_name(register)
        return processor.register(REGISTER_NAMES.get(name, name.upper())) if register else 0

    operand = next((each for each in instruction.operands if each.type == arm.ARM_OP_MEM), None)
    if operand:
        address = value(operand.mem.base) + (value(operand.mem.index) << operand.shift.value) + operand.mem.disp
    elif "push" in instruction.mnemonic or "pop" in instruction.mnemonic:
        address = processor.register("SP") - 4 * len(instruction.operands) * ("push" in instruction.mnemonic)
    else:
        address = value(instruction.operands[0].reg)
    return address % (1 << 32) if page <= address % (1 << 32) < page + PAGE_BYTES else page
