"""All that is generated."""

import json
import re
from collections.abc import Mapping
from pathlib import Path

from tools.reference import api_page, command_page, fault_page, frame_page, header_page, json_pages, signal_page
from tools.reference.descriptions import MISSING
from tools.reference.file_formats import file_schemas
from tools.reference.key_pages import key_pages

ROOT = Path(__file__).parents[2]


def generated_files() -> dict[str, str]:
    """The text of each, by its path from the project's root."""
    schemas = file_schemas()
    pages = key_pages(schemas) | {
        "signals": signal_page.page(),
        "fault-kinds": fault_page.page(),
        "metrics": json_pages.metrics_page(),
        "results": json_pages.results_page(),
        "commands": command_page.page(),
        "python-api": api_page.page(),
        "c-headers": header_page.page(),
        "frames": frame_page.page(),
    }
    files = {f"docs/reference/{name}.md": text for name, text in pages.items()}
    for name, schema in schemas.items():
        files[f"hil/schemas/{name}.json"] = json.dumps(schema, indent=1, ensure_ascii=False) + "\n"
    return files


def undescribed(files: Mapping[str, str]) -> list[str]:
    """What lacks a description or a unit, and where to write it."""
    return sorted({found for text in files.values() for found in re.findall(rf"{MISSING}\((.*?)\)", text)})
