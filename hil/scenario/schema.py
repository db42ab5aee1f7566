"""The schema of a scenario file: the core's tables, [controller], and the tables of every registered feature."""

import functools
from typing import Any

from pydantic import Field, create_model

from hil.core.events import InjectedFault, Request
from hil.core.settings import Settings, event_list
from hil.features import registered_features
from hil.features.base import Feature
from hil.scenario.controller import ControllerSettings

CONTROLLER_DESCRIPTION = "The configuration of bmsloop's own controller."


def scenario_schema() -> type[Settings]:
    return _schemas(registered_features())["ScenarioFile"]


@functools.cache
def _schemas(features: tuple[type[Feature], ...]) -> dict[str, Any]:
    schemas: dict[str, Any] = {}

    def extend(name: str, base: Any, attribute: str, **fields: Any) -> Any:
        additions = filter(None, (getattr(feature, attribute) for feature in features))
        bases = (*reversed(list(additions)), base)  # pydantic lists the fields of the last base first
        schemas[name] = create_model(name, __base__=bases, __module__=__name__, **fields)
        return schemas[name]

    controller = extend("ControllerTable", ControllerSettings, "ControllerTables")
    fault, request = extend("FaultTable", InjectedFault, "FaultKeys"), extend("RequestTable", Request, "RequestKeys")
    extend(
        "ScenarioFile",
        Settings,
        "Tables",
        controller=(controller, Field(default_factory=controller, description=CONTROLLER_DESCRIPTION)),
        fault=(list[fault], event_list()),  # type: ignore[valid-type]
        request=(list[request], event_list()),  # type: ignore[valid-type]
    )
    return schemas


def __getattr__(name: str) -> Any:
    """Lets pickle find the classes, when a study sends a scenario to a worker."""
    if name.startswith("__") or name not in (schemas := _schemas(registered_features())):
        raise AttributeError(name)
    return schemas[name]
