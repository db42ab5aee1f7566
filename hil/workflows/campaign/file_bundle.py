"""The files that runs need, sent to workers that have no shared disk."""

import os
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from codegen.user_firmware import firmware_files
from hil.can.mapping.schema import MappingFile
from hil.features.model_description import files_named_in, is_description
from hil.report.inline_toml import assignment
from hil.targets.options import MAPPING, Option
from hil.targets.registry import known_options
from plant.cache import fingerprint
from plant.cell.definition import preset_names
from plant.cell.table_files import named_files
from plant.files.errors import InputError
from plant.files.text import read_bytes
from plant.files.toml import read_toml, validate

MAX_BYTES = 100_000_000
MARK = "luggage:"  # begins a path inside the bundle; stored campaigns have it in their fingerprints, so it stays
PROSE_KEYS = {"name", "description", "signal", "when", "kind", "equals", "record", "sheet"}


class FileBundle:
    def __init__(self) -> None:
        self.files: dict[str, bytes] = {}
        self._places: dict[Path, str] = {}
        self._size_bytes = 0

    @property
    def fingerprint(self) -> str:
        return fingerprint([*self.files, *self.files.values()])

    def pack_content(self, content: Any, folder: Path, key: str = "") -> Any:
        """A scenario's content, with each file that it names added to the bundle."""
        if isinstance(content, Mapping):
            return {key: self.pack_content(value, folder, key) for key, value in content.items()}
        if isinstance(content, list):
            return [self.pack_content(value, folder, key) for value in content]
        if not isinstance(content, str) or key in PROSE_KEYS or (key == "cell" and content.lower() in preset_names()):
            return content
        is_path = key in ("cell", "file") or Path(content).suffix
        if not (is_path and (folder / content).is_file()):
            return content
        path = (folder / content).resolve()
        if key == "cell" and (tables := named_files(read_toml(path))):
            return self._pack_together(path, [path.parent / name for name in tables])
        if key in ("network", "model") and is_description(content):
            return self._pack_together(path, files_named_in(path))
        return self._take(path, [path])

    def _pack_together(self, path: Path, others: list[Path]) -> str:
        """A file with those that it names, which keep their places relative to it."""
        if path not in self._places:
            paths = [Path(os.path.normpath(each)) for each in (path, *others)]
            root, folder = Path(os.path.commonpath([each.parent for each in paths])), f"{len(self._places)}/"
            for each in dict.fromkeys(paths):
                self._add(folder + each.relative_to(root).as_posix(), each)
            self._places[path] = folder + path.relative_to(root).as_posix()
        return MARK + self._places[path]

    def pack_target(self, target: str) -> str:
        """Such as host:FOLDER, cortex-m4:IMAGE.elf or python:FILE.py:CLASS. Any other is left as it is."""
        kind, _, argument = target.partition(":")
        if kind == "python":
            file, _, class_name = argument.rpartition(":")
            path = Path(file).expanduser().absolute()
            if path.suffix == ".py" and path.is_file():
                return f"python:{self._take(path.parent, _modules_in(path.parent))}/{path.name}:{class_name}"
        elif argument and (path := Path(argument).expanduser().absolute()).exists():
            return f"{kind}:{self._take(path, firmware_files(path) if path.is_dir() else [path])}"
        return target

    def pack_options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """A target's options, with each file that they name added to the bundle."""
        packed = dict(options)
        for name, option in known_options().items():
            if option.type is Path and options.get(name):
                path = Path(options[name])
                packed[name] = self.pack_mapping(path) if option is MAPPING else self._pack_file(path, option)
        return packed

    def _pack_file(self, path: Path, option: Option) -> str:
        """The files that it names keep their places relative to it."""
        paths = [each.resolve() for each in (path, *(option.related_files(path) if option.related_files else ()))]
        root, place = Path(os.path.commonpath([each.parent for each in paths])), f"{option.name}/"
        for each in paths:
            self._add(place + each.relative_to(root).as_posix(), each)
        return MARK + place + paths[0].relative_to(root).as_posix()

    def pack_mapping(self, path: Path) -> str:
        """Its DBC may lie anywhere, so the mapping is written out again to name the copy."""
        content = read_toml(path)
        dbc = validate(MappingFile, content, path).dbc_path(path).resolve()
        content["dbc"] = self._take(dbc, [dbc]).replace(MARK, "../")
        place = f"mapping/{path.name}"
        self.files[place] = "\n".join(assignment(key, value) for key, value in content.items()).encode()
        return MARK + place

    def _take(self, root: Path, paths: Iterable[Path]) -> str:
        """`root` is a file, or the folder of `paths`. Its place in the bundle is returned."""
        if root not in self._places:
            place = self._places[root] = f"{len(self._places)}/{root.resolve().name}"
            for path in paths:
                self._add(Path(place, path.relative_to(root)).as_posix(), path)
        return MARK + self._places[root]

    def _add(self, place: str, path: Path) -> None:
        content = self.files[place] = read_bytes(path, MAX_BYTES)
        self._size_bytes += len(content)
        if self._size_bytes > MAX_BYTES:
            raise InputError(
                f"{path}: takes the files of this campaign past the limit of {MAX_BYTES / 1e6:g} MB. "
                "Shorten the files, or split the campaign."
            )


def _modules_in(folder: Path) -> Iterator[Path]:
    """What a script in that folder can import from it."""
    yield from sorted(folder.glob("*.py"))
    for marker in sorted(folder.glob("*/__init__.py")):
        yield from sorted(marker.parent.rglob("*.py"))


@contextmanager
def unpacked(files: Mapping[str, bytes]) -> Iterator[Path]:
    """On a worker: a temporary folder with the files."""
    with tempfile.TemporaryDirectory(prefix="bmsloop-") as folder:
        for place, content in files.items():
            Path(folder, place).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, place).write_bytes(content)
        try:
            yield Path(folder)
        finally:
            _forget_modules(folder)


def _forget_modules(folder: str) -> None:
    """A cluster's worker outlives a campaign, and the next may bring other modules of the same names."""
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(folder):
            sys.modules.pop(name, None)


def located(content: Any, folder: Path) -> Any:
    """Packed content, with its paths pointing into the unpacked folder."""
    if isinstance(content, Mapping):
        return {key: value if key in PROSE_KEYS else located(value, folder) for key, value in content.items()}
    if isinstance(content, list):
        return [located(value, folder) for value in content]
    return content.replace(MARK, f"{folder}/") if isinstance(content, str) else content
