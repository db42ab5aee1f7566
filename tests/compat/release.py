"""What the first release wrote. Never edit or regenerate that folder: users have the same files."""

import json
from pathlib import Path

from tests.compat.interface import call

COMMIT = "df086b9"
FOLDER = Path(__file__).with_name(f"release-{COMMIT}")
PULSE_MODEL = Path(__file__).with_name("models") / f"pulse-{COMMIT}.npz"  # as its `bmsloop train pulse` wrote it


def frozen(name):
    return json.loads((FOLDER / name).read_text(encoding="utf-8"))


def output_of(command):
    status, text = call(f"{command} --json")
    assert status in (0, 1), text
    return json.loads(text)
