"""bmsloop: a firmware-in-the-loop emulator for battery management systems.

    import bmsloop

    result = bmsloop.run("overvoltage", "host:firmware")
    assert result.passed

The names here are the public API (docs/reference/python-api.md). Each is imported on first use, so `import bmsloop`
is quick and does not touch a project's own packages.
"""

import importlib
from typing import TYPE_CHECKING

_MODULES = {
    "hil.workflows.run.runner": ("run",),
    "hil.workflows.compare": ("compare", "Comparison"),
    "hil.workflows.session": ("Session",),
    "hil.scenario.loading": ("load_scenario", "Scenario"),
    "hil.core.result": ("Result",),
    "hil.can.messages": ("Messages",),
    "bms_core.protocol.frame": ("Frame",),
    "bms_core.protocol.messages": ("DBC_PATH",),
    "hil.pytest_plugin.bench": ("Bench",),
    "hil.pytest_plugin.run": ("Run",),
    "plant.files.errors": ("InputError",),
    "codegen.toolchain": ("BuildError",),
    "hil.core.target": ("TargetError",),
    "codegen.exporter": ("export_model", "Export", "Verification", "TooLargeError", "VerificationError"),
    "bms_core.inference": (
        *("load_model", "save_model", "Model", "ModelError", "Layer", "Clip", "Conv1D", "Coupling", "Dense"),
        *("Forest", "GaussianClasses", "Neighbours", "Pool1D", "Scale", "Stream", "SupportVectors", "Votes"),
    ),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

if TYPE_CHECKING:
    from bms_core.inference import (
        Clip,
        Conv1D,
        Coupling,
        Dense,
        Forest,
        GaussianClasses,
        Layer,
        Model,
        ModelError,
        Neighbours,
        Pool1D,
        Scale,
        Stream,
        SupportVectors,
        Votes,
        load_model,
        save_model,
    )
    from bms_core.protocol.frame import Frame
    from bms_core.protocol.messages import DBC_PATH
    from codegen.exporter import Export, TooLargeError, Verification, VerificationError, export_model
    from codegen.toolchain import BuildError
    from hil.can.messages import Messages
    from hil.core.result import Result
    from hil.core.target import TargetError
    from hil.pytest_plugin.bench import Bench
    from hil.pytest_plugin.run import Run
    from hil.scenario.loading import Scenario, load_scenario
    from hil.workflows.compare import Comparison, compare
    from hil.workflows.run.runner import run
    from hil.workflows.session import Session
    from plant.files.errors import InputError
else:  # hidden from type checkers, so that they report a mistyped name

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'bmsloop' has no attribute {name!r}")
        from bmsloop._name_clashes import import_our_packages

        import_our_packages()
        globals()[name] = value = getattr(importlib.import_module(_HOMES[name]), name)
        return value

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "DBC_PATH",
    "Bench",
    "BuildError",
    "Clip",
    "Comparison",
    "Conv1D",
    "Coupling",
    "Dense",
    "Export",
    "Forest",
    "Frame",
    "GaussianClasses",
    "InputError",
    "Layer",
    "Messages",
    "Model",
    "ModelError",
    "Neighbours",
    "Pool1D",
    "Result",
    "Run",
    "Scale",
    "Scenario",
    "Session",
    "Stream",
    "SupportVectors",
    "TargetError",
    "TooLargeError",
    "Verification",
    "VerificationError",
    "Votes",
    "compare",
    "export_model",
    "load_model",
    "load_scenario",
    "run",
    "save_model",
]
