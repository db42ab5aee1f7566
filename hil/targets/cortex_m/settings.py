"""The declared settings of a Cortex-M as a table, which a budget file can also contain."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, create_model

from codegen.cortex_m import PROCESSORS
from hil.targets.cortex_m import KINDS, SETTINGS
from hil.targets.options import Option
from hil.targets.registry import name_advice
from plant.files.errors import InputError
from plant.files.messages import between
from plant.files.toml import Section, checked


def _field(option: Option) -> tuple[Any, Any]:
    kind: Any = Literal[option.choices] if option.choices else option.type
    if option.type is str:
        kind = Annotated[kind, BeforeValidator(str)]  # optimise = 2 needs no quotes
    if option.limits:
        kind = Annotated[kind, between(*option.limits)]
    if option.default is None:
        return kind | None, Field(None, description=f"{option.help} Default: by processor.")
    return kind, Field(option.default, description=option.help)


_FIELDS: dict[str, Any] = {option.name: _field(option) for option in SETTINGS}
_Declared: Any = create_model("_Declared", __base__=Section, **_FIELDS)


class Settings(_Declared):
    def for_processor(self, processor: str) -> dict[str, Any]:
        return self.model_dump() | {"clock_mhz": self.clock_mhz or PROCESSORS[processor].clock_mhz}


def check_processor(name: str) -> str:
    if name not in PROCESSORS:
        raise InputError(f'"{name}" is not an emulated processor. {name_advice(name, KINDS)}')
    return name


def read_settings(options: Mapping[str, Any]) -> Settings:
    """Options that are not settings are ignored."""
    ours = {name: value for name, value in options.items() if name in Settings.model_fields and value is not None}
    return checked(Settings, ours, "Cortex-M settings:")
