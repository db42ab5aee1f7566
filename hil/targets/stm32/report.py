"""The section that the processor adds to a run's report."""

from collections.abc import Iterator

from hil.core.result import Result
from hil.report.page import Section, Table
from hil.targets.stm32 import profile_wording
from plant.files.errors import listed

MAX_REGISTERS_SHOWN = 12


def processor_sections(result: Result) -> Iterator[Section]:
    details = result.metrics.get("stm32")
    if not details:
        return
    blocks: list[str | Table] = [
        f"{details['part']}, last at {details['clock_mhz']:g} MHz. Resets: {details['reset_count']}, of which "
        f"{details['watchdog_reset_count']} by a watchdog. CPU faults: {details['cpu_fault_count']}.",
        f"Peripherals used: {', '.join(details['peripherals_used']) or 'none'}.",
    ]
    if stored := details["stored_registers"]:
        rows = [(name, listed(registers, MAX_REGISTERS_SHOWN)) for name, registers in stored.items()]
        blocks += ["These registers only store what is written. They have no effect on the run."]
        blocks += [Table(("Peripheral", "Registers"), rows)]
    yield Section("Processor", blocks, folded=result.passed)
    if profile := result.metrics.get("profile"):
        tables = [Table(*sheet) for sheet in profile_wording.sheets(profile) if sheet.rows]
        words = [f"{profile_wording.heading(profile)}.", " ".join(profile_wording.remarks(profile))]
        yield Section("Load, interrupts and stacks", [words[0], *tables, words[1]])
