"""LSTMs built for a Cortex-M4 at -Os by bmsloop and by emx-onnx-cgen: flash, RAM, cycles and error.

Every metric comes from the cross-compiled image, which runs in the emulator. The peer's C calls libm, so both are built
by arm-none-eabi-gcc with newlib. Exits with 1 if a target is missed.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import onnx
import onnxruntime
from onnx import numpy_helper, parser
from rich.console import Console
from rich.table import Table

from codegen.cortex_m import IMAGE, cross_compiler, image_flags, image_tree
from codegen.exporter import export_model
from codegen.toolchain import build
from hil.targets.cortex_m.emulator import Emulator
from hil.targets.cortex_m.image import read_image
from hil.targets.cortex_m.settings import Settings
from hil.targets.cortex_m.stack_bound import stack_bound

PROCESSOR, FEATURES, WINDOWS_TRIED = "cortex-m4", 3, 8
SIZES = [(1, 32, 20), (2, 64, 50)]  # layers, hidden units, steps
PEER = "emx-onnx-cgen"
PEER_OPTIONS = ["--large-temp-threshold", "0", "--large-weight-threshold", "0"]  # no heap, and no file of weights


class Metrics(NamedTuple):
    flash_bytes: int
    ram_bytes: int
    cycles: int
    error: float


def lstm(layers, hidden, steps):
    """What PyTorch writes for nn.LSTM with nn.Linear on its last step, with the weights that it would start from."""
    shapes, nodes = {"head": (1, hidden), "bias": (1,)}, ["y0 = Transpose <perm = [1, 0, 2]> (x)"]
    for n in range(layers):
        shapes |= {f"w{n}": (1, 4 * hidden, hidden if n else FEATURES), f"r{n}": (1, 4 * hidden, hidden)}
        shapes[f"b{n}"] = (1, 8 * hidden)
        nodes += [f"s{n} = LSTM <hidden_size = {hidden}> (y{n}, w{n}, r{n}, b{n})", f"y{n + 1} = Squeeze(s{n}, one)"]
    nodes += [f"h = Gather(y{layers}, last)", "y = Gemm <transB = 1> (h, head, bias)"]
    model = parser.parse_model(
        f'<ir_version: 8, opset_import: ["" : 17]> soc (float[1, {steps}, {FEATURES}] x) => (float[1, 1] y) '
        f"<int64[1] one = {{1}}, int64 last = {{-1}}> {{ {' '.join(nodes)} }}"
    )
    rng = np.random.default_rng(0)
    for name, shape in shapes.items():
        weights = rng.uniform(-1, 1, shape) / np.sqrt(hidden)
        model.graph.initializer.append(numpy_helper.from_array(weights.astype(np.float32), name))
    return model


def peer_sources(program, model):
    with tempfile.TemporaryDirectory() as folder:
        onnx.save(model, Path(folder, "soc.onnx"))
        command = [program, "compile", "soc.onnx", "--model-name", "soc", *PEER_OPTIONS]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return {"soc.c": Path(folder, "soc.c").read_text()}


def measure(sources, entry_point, windows, expected, state_bytes=0):
    """With a state, the entry point takes one sample. RAM is the static variables, the stack's bound and the state."""

    def image(files, keep):
        flags = [*image_flags(PROCESSOR, "gcc", "s"), "-w"]
        path = build(cross_compiler("gcc"), image_tree(files, keep), flags, IMAGE, ["-lm", "-lc", "-lgcc"])
        return read_image(path, PROCESSOR, keep)

    keep = [entry_point, "soc_reset"] if state_bytes else [entry_point]
    built, empty = image(sources, keep), image({}, [])
    emulator = Emulator(built, PROCESSOR, Settings(stack_size_bytes=200_000, watchdog_instructions=10**9))
    emulator.power_on()
    x, y, state = (emulator.machine.allocate(size) for size in (windows[0].nbytes, 4, max(state_bytes, 4)))
    cycles, found = [], []
    for window in windows:
        if state_bytes:
            emulator.call("soc_reset", state.address)
        for given in window[0] if state_bytes else [window.ravel()]:
            x.content.view(np.float32)[: given.size] = given
            addresses = [state.address] * bool(state_bytes) + [x.address, y.address]
            cycles.append(emulator.call(entry_point, *addresses).cycles_estimate)
        found.append(y.content.view(np.float32)[0])
    ram_bytes = built.ram_bytes - empty.ram_bytes + stack_bound(built, keep).bytes + state_bytes
    error = np.abs(found - expected).max() / np.abs(expected).max()
    return Metrics(built.flash_bytes - empty.flash_bytes, ram_bytes, max(cycles), float(error))


def compare(size, peer):
    model = lstm(*size)
    windows = np.random.default_rng(1).normal(size=(WINDOWS_TRIED, 1, size[2], FEATURES)).astype(np.float32)
    session = onnxruntime.InferenceSession(model.SerializeToString())
    expected = np.array([session.run(None, {"x": window})[0].item() for window in windows])
    export = export_model(model, "soc")
    sources, state_bytes = dict(export.sources), export.model.stream().state.nbytes
    return {
        "bmsloop, a window": measure(sources, "soc_scores", windows, expected),
        "bmsloop, one step": measure(sources, "soc_step", windows, expected, state_bytes),
        f"{PEER}, a window": measure(peer_sources(peer, model), "soc", windows, expected),
    }


def main():
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--peer", default=shutil.which(PEER, path=Path(sys.executable).parent), help="its program")
    peer = arguments.parse_args().peer or sys.exit(f"The comparison needs its peer: pip install {PEER}")
    targets = {}
    for size in SIZES:
        metrics, title = compare(size, peer), "{} x {} LSTM units, {} steps".format(*size)
        table = Table(title=title)
        table.add_column()
        for heading in ("flash, bytes", "RAM, bytes", "cycles", "error"):
            table.add_column(heading, justify="right")
        for name, (*counts, error) in metrics.items():
            table.add_row(name, *(f"{count:,}" for count in counts), f"{error:.1e}")
        Console(width=100).print(table)
        ours, step, theirs = metrics.values()
        for what, own, other in zip(("flash", "RAM", "cycles"), ours, theirs, strict=False):
            targets[f"{title}: {own / other:.3f} of the peer's {what}, at most all"] = own <= other
        targets[f"{title}: within 1e-5 of onnxruntime"] = max(ours.error, step.error) <= 1e-5
    for target, met in targets.items():
        print("met   " if met else "MISSED", target)
    return not all(targets.values())


if __name__ == "__main__":
    sys.exit(main())
