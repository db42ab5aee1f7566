"""One random forest built at -Os by bmsloop, plain m2cgen and emlearn: size, stack, cycles and wrong classes.

It is fitted on floats, and again on integers. Boosted trees and the cost of paired precision follow.
Every metric comes from the cross-compiled image, which runs in the emulator. Exits with 1 if a target is missed.
"""

import argparse
import sys
import warnings
from functools import cache
from pathlib import Path
from typing import NamedTuple

import emlearn
import m2cgen
import numpy as np
from lightgbm import LGBMClassifier
from rich.console import Console
from rich.table import Table
from sklearn.datasets import make_classification
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from xgboost import XGBClassifier

from codegen.cortex_m import build_image
from codegen.exporter import export_model
from codegen.exporter.convert import to_portable
from codegen.exporter.threshold_inputs import threshold_inputs
from hil.targets.cortex_m.emulator import Emulator
from hil.targets.cortex_m.image import read_image
from hil.targets.cortex_m.settings import Settings
from hil.targets.cortex_m.stack_bound import stack_bound

TREES, DEPTH, FEATURES, CLASSES = 20, 8, 12, 10
ROWS_TRIED = 5000  # of each kind
ROWS_ON_M0 = 500  # of each kind, since emulating floats in software is slow
MAX_M0_CYCLES, MAX_M4_CYCLES = 25_000, 13_000
HEADINGS = ("flash\nbytes", "stack\nbytes", "M4\ncycles", "M0+\ncycles", "wrong,\nheld out", "wrong at\nthresholds")
M2CGEN_CLASSIFY = f"""
int classify(double *x)
{{
    double scores[{CLASSES}];
    int best = 0;
    score(x, scores);
    for (int i = 1; i < {CLASSES}; i++) best = scores[i] > scores[best] ? i : best;
    return best;
}}
"""


class Tool(NamedTuple):
    sources: dict[str, str]
    entry_point: str
    input_type: type


class Metrics(NamedTuple):
    flash_bytes: int  # on the Cortex-M4, as is the stack
    stack_bytes: int
    m4_cycles: int  # the upper end of the emulator's range, for the slowest input
    m0_cycles: int
    wrong_held_out: int
    wrong_at_thresholds: int

    @property
    def wrong(self):
        return self.wrong_held_out + self.wrong_at_thresholds


def ours(model, **options):
    return Tool(dict(export_model(model, "forest", **options).sources), "forest_predict", np.float32)


@cache
def converted_by_emlearn(forest, dtype, leaf_bits):
    return emlearn.convert(forest, dtype=dtype, leaf_bits=leaf_bits)


def with_emlearn(forest, method, dtype, leaf_bits):
    converted = converted_by_emlearn(forest, dtype, leaf_bits)
    converted.method = method
    sources = {"forest.c": converted.save(name="forest")}
    if method == "loadable":  # its headers include parts of the C library that it does not call
        names = ("eml_trees.h", "eml_common.h", "eml_log.h")
        sources |= {name: (Path(emlearn.includedir) / name).read_text() for name in names}
        sources |= {"stdio.h": "typedef struct File FILE;\n", "stdlib.h": "", "math.h": "#define NAN (0.0f / 0.0f)\n"}
    return Tool(sources, "forest_predict", np.float32 if dtype == "float" else np.int16)


def float_tools(forest):
    return {
        "bmsloop compact": ours(forest),
        "bmsloop m2cgen": ours(forest, backend="m2cgen"),
        "plain m2cgen": Tool({"forest.c": m2cgen.export_to_c(forest) + M2CGEN_CLASSIFY}, "classify", np.float64),
        "emlearn inline, votes": with_emlearn(forest, "inline", "float", 0),
        "emlearn inline, 8-bit leaves": with_emlearn(forest, "inline", "float", 8),
    }


def integer_tools(forest):
    forms = {
        f"emlearn {method}, {leaves}": with_emlearn(forest, method, "int16_t", bits)
        for method in ("inline", "loadable")
        for leaves, bits in (("votes", 0), ("4-bit leaves", 4), ("8-bit leaves", 8))
    }
    return {"bmsloop compact": ours(forest), **forms}


def at_thresholds(model, typical, rng, *, with_nan=False):
    """A threshold or one of its float32 neighbours, on a path that reaches it."""
    rows = np.vstack(list(threshold_inputs(to_portable(model).layers[0], typical, with_nan=with_nan)))
    return rng.permutation(rows)[:ROWS_TRIED]


def run(tool, processor, x, compiler):
    """The image, what it adds to the flash, the most cycles, and each row's class."""

    def image(sources, keep):
        return read_image(build_image(sources, processor, compiler=compiler, flags=["-w"], keep=keep), processor, keep)

    built = image(tool.sources, [tool.entry_point])
    emulator = Emulator(built, processor, Settings(stack_size_bytes=1_000_000))
    emulator.power_on()
    given = emulator.machine.allocate(FEATURES * np.dtype(tool.input_type).itemsize)
    cycles, classes = [], []
    for row in x.astype(tool.input_type):
        given.content[:] = row.view(np.uint8)
        cycles.append(emulator.call(tool.entry_point, given.address, FEATURES).cycles_most)
        classes.append(emulator.machine.result)
    return built, built.flash_bytes - image({}, []).flash_bytes, max(cycles), np.array(classes)


def measure(tool, model, held_out, near, compiler):
    x = np.vstack([held_out, near])
    image, flash_bytes, m4_cycles, found = run(tool, "cortex-m4", x, compiler)
    stack_bytes = stack_bound(image, [tool.entry_point]).bytes
    m0_cycles = run(tool, "cortex-m0plus", np.vstack([held_out[:ROWS_ON_M0], near[:ROWS_ON_M0]]), compiler)[2]
    clear = np.ptp(np.sort(model.predict_proba(x))[:, -2:], axis=1) > 1e-6
    wrong = np.split(clear & (model.predict(x) != found), [len(held_out)])
    return Metrics(flash_bytes, stack_bytes, m4_cycles, m0_cycles, *(int(each.sum()) for each in wrong))


def show(title, metrics):
    table = Table(title=title)
    table.add_column()
    for heading in HEADINGS:
        table.add_column(heading, justify="right")
    for name, row in metrics.items():
        table.add_row(name, *(f"{value:,}" for value in row))
    Console(width=110).print(table)
    return metrics


def forest_metrics(x, y, options, *, integers):
    rows, rng = options.training_rows, np.random.default_rng(options.seed)
    forest = RandomForestClassifier(TREES, max_depth=DEPTH, random_state=options.seed).fit(x[:rows], y[:rows])
    near = at_thresholds(forest, x[0], rng)
    # The integers on either side of a threshold, or doubles that round to these float32
    near = np.rint(near) if integers else near + np.spacing(near) * rng.uniform(-0.25, 0.25, near.shape)
    tools = (integer_tools if integers else float_tools)(forest)
    nodes = sum(tree.tree_.node_count for tree in forest.estimators_)
    title = f"{TREES} trees of depth {DEPTH} on {'integers' if integers else 'floats'}, {nodes:,} nodes"
    return show(title, {name: measure(tool, forest, x[rows:], near, options.compiler) for name, tool in tools.items()})


def boosted_metrics(x, y, options):
    """Data recorded to three decimals, of which a tenth is missing. The libraries get them as doubles."""
    rows, rng = options.training_rows, np.random.default_rng(options.seed)
    x = np.where(rng.random(x.shape) < 0.1, np.nan, np.round(x / 20 + 3.7, 3))
    models = {
        "XGBoost": XGBClassifier(n_estimators=20, max_depth=4),
        "LightGBM": LGBMClassifier(n_estimators=20, num_leaves=16, verbose=-1),
        "HistGradientBoosting": HistGradientBoostingClassifier(max_iter=20, max_leaf_nodes=16),
    }
    metrics = {}
    for name, model in models.items():
        model.fit(x[:rows], y[:rows])
        near = at_thresholds(model, np.full(FEATURES, 3.7), rng, with_nan=True).astype(float)
        near = np.round(near + rng.uniform(-0.001, 0.001, near.shape), 3)
        metrics[name] = measure(ours(model), model, x[rows:], near, options.compiler)
    return show(f"20 rounds of {CLASSES} boosted trees, on three decimals with missing values", metrics)


def precision_metrics(x, y, options):
    network = make_pipeline(StandardScaler(), MLPClassifier([16], max_iter=20, random_state=options.seed))
    with warnings.catch_warnings(action="ignore"):  # it need not converge
        network.fit(x[:1000], y[:1000])
    tools = {precision: ours(network, precision=precision) for precision in ("single", "paired")}
    metrics = {name: measure(tool, network, x[-100:], x[:0], options.compiler) for name, tool in tools.items()}
    return show("A network with 16 hidden units, in either precision", metrics)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--training-rows", type=int, default=5000)
    parser.add_argument("--compiler", choices=["zig", "gcc"], default="zig")
    options = parser.parse_args()

    rows = options.training_rows + ROWS_TRIED
    x, y = make_classification(rows, FEATURES, n_informative=8, n_classes=CLASSES, random_state=options.seed)
    floats = forest_metrics(x, y, options, integers=False)
    integers = forest_metrics(np.rint(3700 + 100 * x), y, options, integers=True)  # such as millivolts
    boosted = boosted_metrics(x, y, options)
    precision_metrics(x, y, options)

    compact, on_integers = floats["bmsloop compact"], integers.pop("bmsloop compact")
    of_m2cgen = compact.flash_bytes / floats["plain m2cgen"].flash_bytes
    of_inline = compact.flash_bytes / floats["emlearn inline, votes"].flash_bytes
    closest = min(integers, key=lambda name: (integers[name].wrong_held_out, integers[name].flash_bytes))
    of_closest = on_integers.flash_bytes / integers[closest].flash_bytes
    targets = {
        f"{of_m2cgen:.3f} of m2cgen's flash, at most a sixth": of_m2cgen <= 1 / 6,
        f"{of_inline:.3f} of emlearn's flash on floats, less than all": of_inline < 1,
        f"{of_closest:.3f} of the flash of {closest}, its smallest with the fewest wrong classes": of_closest < 1,
        f"{compact.m0_cycles:,} cycles on the M0+, at most {MAX_M0_CYCLES:,}": compact.m0_cycles <= MAX_M0_CYCLES,
        f"{compact.m4_cycles:,} cycles on the M4, at most {MAX_M4_CYCLES:,}": compact.m4_cycles <= MAX_M4_CYCLES,
        f"{compact.stack_bytes} bytes of stack, under 256": compact.stack_bytes < 256,
        "no wrong class": not any(each.wrong for each in (compact, on_integers, *boosted.values())),
    }
    for target, met in targets.items():
        print("met   " if met else "MISSED", target)
    return not all(targets.values())


if __name__ == "__main__":
    sys.exit(main())
