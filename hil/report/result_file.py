"""result.json, which holds what --json prints."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any


def write_result(content: Mapping[str, Any], folder: Path) -> None:
    (folder / "result.json").write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
