"""Models of cell-monitor chips. Each family has a folder with its C and its description; chip.h is their interface."""

from pathlib import Path

from hil.board.chips import adbms6830, bq769x0, bq769x2, ltc68xx
from hil.board.chips.description import Part

FOLDER = Path(__file__).parent
PARTS: dict[str, Part] = {part.name: part for family in (ltc68xx, adbms6830, bq769x0, bq769x2) for part in family.PARTS}
