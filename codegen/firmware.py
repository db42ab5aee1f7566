"""The C sources of the controller for one configuration."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

from bms_core.config import Config, Estimator
from bms_core.identity import configuration_id, constants
from bms_core.learned import Learned
from bms_core.protocol.layout import Message
from bms_core.protocol.messages import MESSAGES, VERSION
from codegen.messages_header import macro, messages_header
from codegen.toolchain import Sources, stub_sources

MAX_LAYER_WIDTH_ON_STACK = 256
# A message whose name begins with a key is built in only if the configuration has that part.
OPTIONAL_MESSAGES: dict[str, Callable[[Config], bool]] = {
    "Thermal": lambda config: config.thermal is not None,
    **dict.fromkeys(("Switches", "SwitchStates", "CellCurrents"), lambda config: config.topology is not None),
    "Capacitor": lambda config: config.capacitor is not None,
    "SecondOpinion": lambda config: config.estimation.second_opinion is not None,
    "SocModel": lambda config: config.estimation.network is not None,
    **dict.fromkeys(("Health", "RowHealth"), lambda config: config.estimation.method is not Estimator.COULOMB),
    "Pulse": lambda config: config.pulse is not None,
}


def config_header(config: Config) -> str:
    lines = [
        "/* Generated from a scenario. To change a value, change it there: the handshake tells the two apart. */",
        "#ifndef BMS_CONFIG_H\n#define BMS_CONFIG_H\n",
        macro("BMS_CONFIGURATION_ID", f"0x{configuration_id(config):08X}u"),
        *(macro(f"BMS_{name}", value) for name, value in constants(config)),
        "\n#endif\n",
    ]
    return "\n".join(lines)


@functools.lru_cache(maxsize=16)
def _headers(config: Config) -> Sources:
    return {
        "generated/bms_config.h": config_header(config),
        "generated/bms_messages.h": messages_header(used_messages(config), VERSION),
    }


def firmware_sources(config: Config) -> dict[str, str]:
    """Every file that the controller is built from, by its path. They offer the functions of bms_app.h."""
    return {**stub_sources("core"), **_headers(config), **learned_sources(config)}


def used_messages(config: Config) -> list[Message]:
    absent = tuple(prefix for prefix, is_present in OPTIONAL_MESSAGES.items() if not is_present(config))
    return [message for name, message in MESSAGES.items() if not name.startswith(absent)]


def learned_sources(config: Config) -> dict[str, str]:
    """The model in the field `estimation.network` becomes bms_estimation_network_scores, declared by bms_models.h."""
    models = dict(_learned_fields(config, "bms"))
    sources = {path: text for name, learned in models.items() for path, text in _exported(name, learned).items()}
    lines = [
        "/* Generated from a scenario: the learned models of this controller. */",
        "#ifndef BMS_MODELS_H\n#define BMS_MODELS_H\n",
        *(f'#include "{name}.h"' for name in models),
        "\n#endif\n",
    ]
    return {**sources, "generated/bms_models.h": "\n".join(lines)}


def _learned_fields(section: Any, prefix: str) -> Iterator[tuple[str, Learned]]:
    for field in dataclasses.fields(section):
        name, value = f"{prefix}_{field.name}", getattr(section, field.name)
        if isinstance(value, Learned):
            yield name, value
        elif dataclasses.is_dataclass(value):
            yield from _learned_fields(value, name)


@functools.lru_cache(maxsize=16)
def _exported(name: str, learned: Learned) -> Sources:
    from codegen.exporter.sources import model_sources

    wide = max(learned.model.widths) > MAX_LAYER_WIDTH_ON_STACK
    sources = model_sources(learned.model, name, learned.backend, static_scratch=wide)
    return {f"generated/models/{file}": text for file, text in sources.items()}


def as_one_unit(sources: Sources) -> dict[str, str]:
    """The core as a single C file, which is built sooner and optimised across its parts."""
    units = {name: text for name, text in sources.items() if name.startswith("core/") and name.endswith(".c")}
    joined = "\n".join(f'#line 1 "{name}"\n{text}' for name, text in units.items())
    return {name: text for name, text in sources.items() if name not in units} | {"core/bms_core.c": joined}
