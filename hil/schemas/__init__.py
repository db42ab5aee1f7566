"""The JSON Schemas of users' TOML files, for editors. `make reference` generates them from the settings classes."""

from pathlib import Path

FOLDER = Path(__file__).parent


def schema_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.json"))


def schema_text(name: str) -> str:
    return (FOLDER / f"{name}.json").read_text(encoding="utf-8")
