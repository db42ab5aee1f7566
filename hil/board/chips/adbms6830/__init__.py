"""ADBMS6830, from Analog Devices."""

import struct
from dataclasses import replace

from hil.board.chips.common.isospi import FrameDecoder, Pattern, crc, name_command, wiring_problem
from hil.board.chips.description import MAX_COUNT, Part

GROUP_READS = {  # groups A, B, C and so on
    "RDCV": (0x004, 0x006, 0x008, 0x00A, 0x009, 0x00B),
    "RDAC": (0x044, 0x046, 0x048, 0x04A, 0x049, 0x04B),
    "RDSV": (0x003, 0x005, 0x007, 0x00D, 0x00E, 0x00F),
    "RDFC": (0x012, 0x013, 0x014, 0x015, 0x016, 0x017),
    "RDAUX": (0x019, 0x01A, 0x01B, 0x01F),
    "RDRAX": (0x01C, 0x01D, 0x01E, 0x025),
    "RDSTAT": (0x030, 0x031, 0x032, 0x033, 0x034),
}
# fmt: off
COMMANDS = {
    **{code: name + "ABCDEF"[group] for name, codes in GROUP_READS.items() for group, code in enumerate(codes)},
    0x00C: "RDCVALL", 0x04C: "RDACALL", 0x010: "RDSALL", 0x018: "RDFCALL",
    0x011: "RDCSALL", 0x051: "RDACSALL", 0x035: "RDASALL", 0x072: "RDSTATC ERR=1",
    0x001: "WRCFGA", 0x002: "RDCFGA", 0x024: "WRCFGB", 0x026: "RDCFGB",
    0x020: "WRPWMA", 0x021: "WRPWMB", 0x022: "RDPWMA", 0x023: "RDPWMB",
    0x027: "SRST", 0x028: "MUTE", 0x029: "UNMUTE", 0x02C: "RDSID", 0x02D: "SNAP", 0x02E: "RSTCC", 0x02F: "UNSNAP",
    0x711: "CLRCELL", 0x712: "CLRAUX", 0x714: "CLRFC", 0x715: "CLOVUV", 0x716: "CLRSPIN", 0x717: "CLRFLAG",
    0x718: "PLADC", 0x71C: "PLCADC", 0x71D: "PLSADC", 0x71E: "PLAUX", 0x71F: "PLAUX2",
    0x721: "WRCOMM", 0x722: "RDCOMM", 0x723: "STCOMM",
    0x038: "ULRR", 0x039: "WRRR", 0x03A: "RDRR", 0x040: "CMDIS", 0x041: "CMEN", 0x043: "CMHB2",
    0x058: "WRCMCFG", 0x059: "RDCMCFG", 0x05A: "WRCMCELLT", 0x05B: "RDCMCELLT",
    0x05C: "WRCMGPIOT", 0x05D: "RDCMGPIOT", 0x05E: "CLRCMFLAG", 0x05F: "RDCMFLAG",
}
# fmt: on
CONVERSIONS = (
    Pattern("ADCV", 0x260, {"RD": 0x100, "CONT": 0x80, "DCP": 0x10, "RSTF": 0x4, "OW": 0x3}),
    Pattern("ADSV", 0x168, {"CONT": 0x80, "DCP": 0x10, "OW": 0x3}),
    Pattern("ADAX", 0x410, {"OW": 0x100, "PUP": 0x80, "CH": 0x4F}),
    Pattern("ADAX2", 0x400, {"CH": 0xF}),
)


def command_name(code: int) -> str:
    return name_command(code, COMMANDS, CONVERSIONS)


def has_right_pec10(block: bytes) -> bool:
    bits = int.from_bytes(block)
    return crc(bits >> 10, 8 * len(block) - 10, width=10, polynomial=0x08F) == bits & 0x3FF


def _volts(name: str, group: bytes) -> list[float] | None:
    if not name.startswith(("RDCV", "RDAC", "RDSV", "RDSALL", "RDCSALL", "RDFC", "RDAUX", "RDRAX")):
        return None
    count = 1 if name.endswith("F") or name == "RDRAXD" else len(group) // 2
    return [word * 150e-6 + 1.5 for word in struct.unpack_from(f"<{count}h", group)]


ADBMS6830 = Part(
    name="ADBMS6830",
    family="adbms6830",
    number=0,
    cell_inputs=16,
    aux_pins=tuple(f"GPIO{pin}" for pin in range(1, 11)),
    buses=("spi",),
    max_clock_hz={"spi": 2_000_000},
    settings={},
    command_name=command_name,
    decoder=lambda config: FrameDecoder(config, command_name, has_right_pec10, _volts),
    wiring_problem=wiring_problem,
    default_inputs=lambda cells: tuple(range(1, cells + 1)),
    max_count=MAX_COUNT,
    spi_modes=(0, 3),
    reference_v=3.0,
    has_comm=True,
    cell_reads=("RDCV", "RDAC", "RDSV", "RDSALL", "RDCSALL", "RDFC", "RDSTAT", "RDASALL", "RDCMFLAG"),
)
PARTS = (ADBMS6830, replace(ADBMS6830, name="ADBMS6830B"))
