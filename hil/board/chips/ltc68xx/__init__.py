"""LTC6804, LTC6811, LTC6812 and LTC6813, from Analog Devices."""

import struct
from dataclasses import replace

from hil.board.chips.common.isospi import FrameDecoder, Pattern, has_right_pec15, name_command, wiring_problem
from hil.board.chips.description import MAX_COUNT, Part

# fmt: off
COMMANDS = {
    0x001: "WRCFGA", 0x002: "RDCFGA", 0x024: "WRCFGB", 0x026: "RDCFGB",
    0x004: "RDCVA", 0x006: "RDCVB", 0x008: "RDCVC", 0x00A: "RDCVD", 0x009: "RDCVE", 0x00B: "RDCVF",
    0x00C: "RDAUXA", 0x00E: "RDAUXB", 0x00D: "RDAUXC", 0x00F: "RDAUXD", 0x010: "RDSTATA", 0x012: "RDSTATB",
    0x014: "WRSCTRL", 0x016: "RDSCTRL", 0x018: "CLRSCTRL", 0x019: "STSCTRL",
    0x01C: "WRPSB", 0x01E: "RDPSB", 0x020: "WRPWM", 0x022: "RDPWM", 0x028: "MUTE", 0x029: "UNMUTE",
    0x711: "CLRCELL", 0x712: "CLRAUX", 0x713: "CLRSTAT", 0x714: "PLADC", 0x715: "DIAGN",
    0x721: "WRCOMM", 0x722: "RDCOMM", 0x723: "STCOMM",
}
# fmt: on
MD, PUP, DCP, ST = {"MD": 0x180}, {"PUP": 0x40}, {"DCP": 0x10}, {"ST": 0x60}
CONVERSIONS = (  # a channel field of 7 makes another command, so those come first
    Pattern("ADCVAX", 0x46F, MD | DCP),
    Pattern("ADCVSC", 0x467, MD | DCP),
    Pattern("CVST", 0x207, MD | ST),
    Pattern("AXST", 0x407, MD | ST),
    Pattern("STATST", 0x40F, MD | ST),
    Pattern("ADOL", 0x201, MD | DCP),
    Pattern("ADCV", 0x260, MD | DCP | {"CH": 7}),
    Pattern("ADOW", 0x228, MD | PUP | DCP | {"CH": 7}),
    Pattern("ADAX", 0x460, MD | {"CHG": 7}),
    Pattern("ADAXD", 0x400, MD | {"CHG": 7}),
    Pattern("AXOW", 0x410, MD | PUP | {"CHG": 7}),
    Pattern("ADSTAT", 0x468, MD | {"CHST": 7}),
    Pattern("ADSTATD", 0x408, MD | {"CHST": 7}),
)


def command_name(code: int) -> str:
    return name_command(code, COMMANDS, CONVERSIONS)


def _volts(name: str, group: bytes) -> list[float] | None:
    if not name.startswith(("RDCV", "RDAUX")) or name == "RDAUXD" or len(group) != 6:
        return None
    return [word * 100e-6 for word in struct.unpack("<3H", group)]


def _part(name: str, number: int, cell_inputs: int, gpio_count: int) -> Part:
    return Part(
        name=name,
        family="ltc68xx",
        number=number,
        cell_inputs=cell_inputs,
        aux_pins=tuple(f"GPIO{pin}" for pin in range(1, gpio_count + 1)),
        buses=("spi",),
        max_clock_hz={"spi": 1_000_000},
        settings={"discharge_timer": False},
        command_name=command_name,
        decoder=lambda config: FrameDecoder(config, command_name, has_right_pec15, _volts),
        wiring_problem=wiring_problem,
        default_inputs=lambda cells: tuple(range(1, cells + 1)),
        max_count=MAX_COUNT,
        spi_modes=(0, 3),  # the chip samples on the rising edge; behind an LTC6820, its straps choose the mode
        reference_v=3.0,
        has_comm=True,
        cell_reads=("RDCV", "RDSTAT"),  # the status has the flags of its comparators
    )


def _versions(part: Part) -> tuple[Part, ...]:
    """-1 is the daisy-chained version and -2 the addressed one. Without a suffix, `addresses` decides."""
    chained = replace(part, name=f"{part.name}-1")
    if part.cell_inputs > 12:
        return part, chained
    return (
        replace(part, settings={**part.settings, "addresses": False}),
        chained,
        replace(part, name=f"{part.name}-2", settings={**part.settings, "addresses": True}, max_count=16),
    )


PARTS = (
    *_versions(_part("LTC6804", 0, 12, 5)),
    *_versions(_part("LTC6811", 1, 12, 5)),
    *_versions(_part("LTC6812", 2, 15, 9)),
    *_versions(_part("LTC6813", 3, 18, 9)),
)
