"""One exported model on an emulated processor: its answers, its size and its time."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bms_core.inference import Model
from codegen.cortex_m import build_image
from codegen.exporter.executor import FLAGS, Answers, Executor, load_on_host
from codegen.exporter.export import Export, export_model, write_export
from codegen.exporter.sources import entry_points
from codegen.exporter.verify import VerificationError
from codegen.toolchain import Sources
from hil.targets.cortex_m import MAX_STACK_BYTES
from hil.targets.cortex_m.emulator import Emulator
from hil.targets.cortex_m.image import Image, read_image
from hil.targets.cortex_m.machine import READ
from hil.targets.cortex_m.metrics import summarise
from hil.targets.cortex_m.settings import read_settings
from hil.targets.cortex_m.stack_bound import stack_bound
from hil.targets.cortex_m.step_log import StepLog

ROOMY = {"stack_size_bytes": MAX_STACK_BYTES, "watchdog_instructions": 2_000_000_000}
MAX_TRIALS, MIN_TRIALS = 10_000, 32
MAX_INSTRUCTIONS = 100_000_000  # a few seconds; a slow model is tried on fewer rows
STREAMED_SAMPLES = 8  # of each kind

Batch = tuple[NDArray[np.float32], Answers]


class EmulatedModel:
    def __init__(self, sources: Sources, name: str, model: Model, processor: str, options: Mapping[str, Any]) -> None:
        self._name, self._settings = name, read_settings(ROOMY | dict(options))
        self._class_outputs = len(model.classes)  # 0 for a regression
        self._entry_points = entry_points(model, name)
        self._emulator = Emulator(self._build(sources, processor, self._entry_points), processor, self._settings)
        self._emulator.power_on()
        machine = self._emulator.machine
        self._x, self._scores = machine.allocate(4 * model.inputs, READ), machine.allocate(4 * model.outputs)
        self._classes = machine.allocate(4 * max(self._class_outputs, 1))
        self.log = StepLog(self._emulator.meter.names)
        self._stream_metrics: dict[str, Any] = {}

    def answer(self, row: NDArray[np.float32]) -> tuple[NDArray[np.float32], list[int]]:
        """The scores and the classes. The time that is noted is that of the scores."""
        self._x.content.view(np.float32)[:] = row
        call, classes = self._emulator.call, self._classes.content.view(np.int32)
        cost = call(f"{self._name}_scores", self._x.address, self._scores.address)
        self.log.add(cost, self._emulator.meter.profile)
        if self._class_outputs > 1:
            call(f"{self._name}_predict_all", self._x.address, self._classes.address)
        if self._class_outputs:
            call(f"{self._name}_predict", self._x.address)
            classes.view(np.uint32)[0] = self._emulator.machine.result
        return self._scores.content.view(np.float32).copy(), classes[: self._class_outputs].tolist()

    def stream(self, model: Model, samples: NDArray[np.float32]) -> None:
        """Times N_step, which must give the bits of the Python inference for each sample in turn."""
        emulator, expected, log = self._emulator, model.stream(), StepLog(self._emulator.meter.names)
        state = emulator.machine.allocate(expected.state.nbytes)
        emulator.call(f"{self._name}_reset", state.address)
        for sample in samples:
            self._x.content.view(np.float32)[: expected.inputs] = sample
            cost = emulator.call(f"{self._name}_step", state.address, self._x.address, self._scores.address)
            log.add(cost, emulator.meter.profile)
            found, wanted = self._scores.content.view(np.float32)[: expected.outputs], expected.step(sample)
            if found.tobytes() != wanted.tobytes():
                problem = f"On {emulator.processor}, a step does not give the bits that it gives on this computer."
                raise VerificationError(problem, sample, str(found.tolist()), str(wanted.tolist()))
        bound = stack_bound(emulator.image, [f"{self._name}_step"])
        worst = summarise(emulator, log, bound)["worst_step"]
        self._stream_metrics = {
            "stream": {"state_bytes": expected.state.nbytes, "stack_bound_bytes": bound.bytes, **worst}
        }

    def metrics(self) -> dict[str, Any]:
        """Flash is what the model adds to an image that holds only the start-up code."""
        metrics = summarise(self._emulator, self.log, stack_bound(self._emulator.image, self._entry_points))
        metrics["flash_bytes"] -= self._build({}, self._emulator.processor, []).flash_bytes
        return metrics | self._stream_metrics

    def _build(self, sources: Sources, processor: str, keep: list[str]) -> Image:
        compiler, optimise = self._settings.compiler, self._settings.optimise
        path = build_image(sources, processor, compiler=compiler, optimise=optimise, flags=FLAGS, keep=keep)
        return read_image(path, processor, keep)


def export_for_processor(
    estimator: Any, name: str, out: Path, processor: str, settings: Mapping[str, Any], **options: Any
) -> tuple[Export, dict[str, Any]]:
    """As export_model, but nothing is written unless the processor also gives the answers that were verified."""
    verified: list[Batch] = []

    def load_and_record(sources: Sources, name: str, model: Model) -> Executor:
        execute = load_on_host(sources, name, model)
        verified.clear()  # those of a precision that was given up

        def record(x: NDArray[np.float32]) -> Answers:
            verified.append((np.array(x, np.float32), execute(x)))
            return verified[-1][1]

        return record

    export = export_model(estimator, name, loader=load_and_record, **options)
    model_files = {file: export.sources[file] for file in (f"{name}.c", f"{name}.h")}
    emulated = EmulatedModel(model_files, name, export.model, processor, settings)
    _compare_with(emulated, verified, processor)
    if export.model.streams:
        typical = (examples.reshape(-1, export.model.stream().inputs) for examples in export.verification.examples[:-1])
        emulated.stream(export.model, np.vstack([samples[:STREAMED_SAMPLES] for samples in typical]))
    metrics = emulated.metrics()
    write_export(export, name, out)
    return export, metrics


def _compare_with(emulated: EmulatedModel, batches: list[Batch], processor: str) -> None:
    """Rows are taken from the batches in turn, so that every kind of input is tried however few fit."""
    generator = np.random.default_rng(0)
    turns = np.concatenate([generator.permutation(len(x)) for x, _ in batches])
    rows = np.concatenate([x for x, _ in batches])
    all_scores, all_classes = (np.concatenate(part) for part in zip(*(answers for _, answers in batches), strict=True))
    for index in np.argsort(turns, kind="stable")[:MAX_TRIALS]:
        scores, classes = emulated.answer(rows[index])
        if scores.tobytes() != all_scores[index].tobytes() or classes != all_classes[index].tolist():
            raise VerificationError(
                f"On {processor}, the C does not give the bits that it gives on this computer.",
                rows[index],
                f"scores {scores.tolist()}, classes {classes}",
                f"scores {all_scores[index].tolist()}, classes {all_classes[index].tolist()}",
            )
        if emulated.log.steps >= MIN_TRIALS and emulated.log.instructions > MAX_INSTRUCTIONS:
            return
