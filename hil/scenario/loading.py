"""Finding, reading and checking a scenario."""

import copy
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from bms_core.config import Config
from hil.core.faults import check_fault
from hil.core.settings import Settings
from hil.features import fault_kinds, registered_features
from hil.features.base import Feature
from hil.features.models import Models
from hil.scenario.configure import configure
from hil.scenario.schema import scenario_schema
from hil.scenario.soc_network import check_soc_model
from plant.cell.definition import Cell, find_cell, load_cell
from plant.files.errors import InputError, suggest
from plant.files.messages import FieldError
from plant.files.toml import read_toml, validate

BUILT_IN = Path(__file__).parent / "builtin"
UNTRACED = {"record_s": 1e9}  # the change for a run whose trace nobody reads

FeatureT = TypeVar("FeatureT", bound=Feature)


@dataclass(frozen=True)
class Scenario:
    """A scenario that has been read and checked."""

    source: str  # what errors call it
    folder: Path  # where its paths start from
    content: Mapping[str, Any]  # as it was read, with any changes made
    settings: Settings
    cell: Cell
    config: Config
    features: tuple[Feature, ...]  # the optional parts that it has
    notes: tuple[str, ...] = ()  # what a user should know about its learned models

    @property
    def name(self) -> str:
        return self.settings.name or Path(self.source).stem

    def feature(self, kind: type[FeatureT]) -> FeatureT:
        """For a caller that knows that the scenario has this part."""
        return next(feature for feature in self.features if isinstance(feature, kind))


ScenarioLike = Scenario | str | Path | Mapping[str, Any]


@functools.cache
def built_in_names() -> Sequence[str]:
    """A scenario in a folder is called folder/name."""
    names = (path.relative_to(BUILT_IN).with_suffix("").as_posix() for path in BUILT_IN.rglob("*.toml"))
    return tuple(sorted(names, key=lambda name: ("/" in name, name)))


def find_scenario(name: str | Path) -> Path:
    """A file comes before a built-in scenario of the same name."""
    if Path(name).is_file() or Path(name).suffix:
        return Path(name)
    if str(name) in built_in_names():
        return BUILT_IN / f"{name}.toml"
    if Path(name).is_dir() or (BUILT_IN / name).is_dir():
        raise InputError(f'"{name}" is a folder. Name one scenario, or run them all with: bmsloop suite {name}')
    way_out = f"Did you mean {name}.toml?" if Path(f"{name}.toml").is_file() else suggest(str(name), built_in_names())
    raise InputError(f'"{name}" is neither a scenario file nor a built-in one. {way_out}')


def load_scenario(scenario: ScenarioLike, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario.

    Args:
        scenario: A path, the name of a built-in scenario, a dictionary laid out as the file is, or a Scenario.
        changes: Values to replace, by their dotted keys, such as {"pack.soc": 0.5, "fault.1.at_s": 3}.

    Returns:
        The scenario, for `run`, `compare` or `Session`.

    Raises:
        InputError: A file cannot be read, or a key is wrong. The message names the place and the cause.
    """
    if isinstance(scenario, Scenario):
        return build_scenario(scenario.source, scenario.folder, scenario.content, changes) if changes else scenario
    if isinstance(scenario, Mapping):
        return build_scenario("scenario", Path.cwd(), scenario, changes)
    path = find_scenario(scenario)
    folder = Path() if path.is_relative_to(BUILT_IN) else path.parent  # for the files that `changes` name
    return build_scenario(str(scenario), folder, read_toml(path), changes)


def build_scenario(
    source: str, folder: Path, content: Mapping[str, Any], changes: Mapping[str, Any] | None
) -> Scenario:
    if "ocv" in content and "pack" not in content:
        raise InputError(f'{source}: is a cell file. Name it in a scenario, as [pack] cell = "{source}".')
    content = with_changes(content, changes or {}, source)
    settings = validate(scenario_schema(), content, source)
    cell = _read_cell(settings.pack.cell, folder, f"{source}: [pack] cell")
    assumed = settings.controller.cell
    assumed_cell = cell if assumed is None else _read_cell(assumed, folder, f"{source}: [controller] cell")
    try:
        found = (feature.from_settings(settings, cell) for feature in registered_features())
        features, kinds = tuple(filter(None, found)), fault_kinds()
        for number, fault in enumerate(settings.fault, 1):
            check_fault(fault, kinds, settings, cell, f"{source}: [[fault]] {number}:")
        models = Models(folder, settings.controller.model_backend)
        config = configure(settings.controller, assumed_cell, settings.pack, models, features)
        check_soc_model(config, settings.step_ms, cell, assumed_cell, models)
    except FieldError as error:
        raise InputError(f"{source}: {error.key} {error}") from None
    return Scenario(source, folder, content, settings, cell, config, features, tuple(models.notes))


def _read_cell(name: str, folder: Path, place: str) -> Cell:
    try:
        path = find_cell(name, folder)
    except InputError as error:
        raise InputError(f"{place} = {error}") from None
    if not path.is_file():
        raise InputError(f'{place} = "{name}", but there is no file {path}.')
    return load_cell(path.absolute())


def with_changes(content: Mapping[str, Any], changes: Mapping[str, Any], source: str) -> dict[str, Any]:
    """The values are copied too, since a later change may reach into an earlier one."""
    try:
        changed = copy.deepcopy(dict(content))
        for key, value in changes.items():
            _change(changed, key, copy.deepcopy(value), source)
    except RecursionError:
        raise InputError(f"{source}: is nested too deeply.") from None
    return changed


def _change(content: dict[str, Any], key: str, value: Any, source: str) -> None:
    *tables, last = key.split(".")
    if tables[1:] and tables[1].isdigit() and tables[0] not in content:
        raise InputError(f"{source}: {key} leads nowhere, since the scenario has no [[{tables[0]}]].")
    holder: Any = content
    try:
        for part in tables:
            holder = holder[_index(part)] if isinstance(holder, list) else holder.setdefault(part, {})
        holder[_index(last) if isinstance(holder, list) else last] = value
    except (AttributeError, IndexError, TypeError, ValueError):
        raise InputError(f"{source}: {key} leads nowhere. Write it as in pack.soc, or fault.1.at_s.") from None


def _index(number: str) -> int:
    """Counted from 1, and never from the end."""
    if int(number) < 1:
        raise IndexError(number)
    return int(number) - 1
