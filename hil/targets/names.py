"""What can be told of a target from its name alone."""

import re
from pathlib import Path

PROCESSORS = ("cortex-m4", "cortex-m0plus")


def is_board(name: str) -> bool:
    return name.partition(":")[0] in ("serial", "can")


def is_emulated(name: str) -> bool:
    return name.partition(":")[0] in PROCESSORS


def full_name_advice(name: str, runs_sources: str = "host") -> str:
    """A sentence for a port, a file or a folder that was given without its prefix. Empty for any other name."""
    if re.match(r"/dev/|COM\d+$|\w+://", name, re.IGNORECASE):
        return f"For a serial port, write serial:{name}"
    if name.endswith(".elf"):
        return f"For an image, write cortex-m4:{name}"
    if ".py:" in name or name.endswith(".py"):
        return f"For a controller in Python, write python:{name}{':Class' * name.endswith('.py')}"
    return f"For C sources, write {runs_sources}:{name}" if name and Path(name).is_dir() else ""
