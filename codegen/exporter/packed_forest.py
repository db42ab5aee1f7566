"""Lossless packing of trees into small tables. runtime/forest.c and runtime/tree_tables.c read them."""

import numpy as np

from bms_core.inference import Forest, Trees, TreeSum
from bms_core.inference.arithmetic import SINGLE, Array
from codegen.exporter.c_text import block, loop, narrowest
from codegen.exporter.leaf_counts import as_counts
from codegen.exporter.program import Program, activate
from codegen.exporter.tree_keys import in_order, keys_if_smaller

FLOAT_NANS = 2 * (2**23 - 1)


def forest_statements(forest: Forest, program: Program, x: str) -> list[str]:
    outputs = forest.leaves.shape[1]
    is_counts, leaf = _leaf(forest.leaves, program, "")
    if is_counts:
        gather = [f"ml_gather_counts(&{leaf}, out, excess, {outputs}u);"]
    else:
        gather = loop(outputs, [f"ml_gather(&out[i], &excess[i], {leaf});"])
    return mean_of_trees(forest, program, _for_each_tree(forest, program, "", x, gather))


def mean_of_trees(forest: Forest, program: Program, gather: list[str]) -> list[str]:
    """Surrounds statements that gather every tree's leaf into `out` and `excess`."""
    outputs = forest.leaves.shape[1]
    program.working_array("excess", outputs, "float")
    return [
        *loop(outputs, ["out[i] = excess[i] = 0.0f;"]),
        *gather,
        *loop(outputs, [f"out[i] = ml_canonical(out[i] / {len(forest.roots)}.0f);"]),
    ]


def sum_statements(trees: TreeSum, program: Program, tag: str, x: str, out: str) -> list[str]:
    """`tag` begins the names of the tables."""
    outputs, width = len(trees.start), trees.leaves.shape[1]
    program.working_array("totals", outputs, "int64_t")
    first = f"{program.integers(f'{tag}first_output', trees.first_output)}[tree]" if width < outputs else "0u"
    is_counts, leaf = _leaf(trees.leaves, program, tag)
    if is_counts:
        add = [f"ml_add_counts(&{leaf}, &totals[{first}], {width}u, ml_{tag}shares, ml_{tag}fractions);"]
    else:
        add = loop(width, [f"totals[{first} + i] += (int64_t){leaf};"])
    total = "ml_rounded(totals[i])" if program.ar is SINGLE else "ml_widened(totals[i])"
    return [
        *loop(outputs, [f"totals[i] = (int64_t){program.integers(f'{tag}start', trees.start)}[i];"]),
        *_for_each_tree(trees, program, tag, x, add),
        *loop(outputs, [f"{out}[i] = ml_div({total}, {program.numbers(f'{tag}divisor', trees.divisor)}[i]);"]),
        *activate(trees.activation, out, outputs),
    ]


def _for_each_tree(trees: Trees, program: Program, tag: str, x: str, use_leaf: list[str]) -> list[str]:
    """Finds each `tree`'s `leaf`."""
    is_split = trees.right != 0
    splits = np.flatnonzero(is_split) if is_split.any() else np.array([0])  # C has no empty arrays
    feature, nan_left, lines = trees.feature[splits], trees.nan_left[splits], []
    if keys := keys_if_smaller(feature, trees.threshold[splits]):
        lines, feature, x = keys.statements(program, tag, x), keys.feature, "keys"
        program.integers(f"{tag}threshold", keys.threshold + nan_left)
        program.copy_functions("tree_tables", tag, INPUT="uint16_t", GOES_LEFT="ml_own_key_goes_left")
    else:
        program.table("uint32_t", f"{tag}threshold", in_order(trees.threshold[splits]) + FLOAT_NANS * nan_left)
        program.copy_functions("tree_tables", tag, INPUT="float", GOES_LEFT="ml_own_float_goes_left")
    program.integers(f"{tag}feature_and_nan_left", 2 * feature + nan_left)
    program.integers(f"{tag}splits_on_left", np.maximum(trees.right[splits] - splits - 2, 0) // 2)
    sizes = program.integers(f"{tag}splits_in_tree", np.diff([*trees.roots, len(trees.right)]) // 2)
    one_tree = [
        f"const uint32_t leaf = ml_{tag}find_leaf({x}, split, split + {sizes}[tree], split + tree);",
        *use_leaf,
        f"split += {sizes}[tree];",
    ]
    return lines + block(f"for (uint32_t tree = 0, split = 0; tree < {len(trees.roots)}u; tree++)", one_tree)


def _leaf(leaves: Array, program: Program, tag: str) -> tuple[bool, str]:
    """Stores the leaves in the smallest of three ways.

    Returns whether that is as counts, and the C for the first byte of `leaf`'s counts, or else for its value `i`.
    """
    is_float = leaves.dtype == np.float32
    leaves, table = (leaves, program.floats) if is_float else (narrowest(leaves), program.integers)
    rows, row_of_leaf = np.unique(leaves, axis=0, return_inverse=True)
    row_of_leaf = row_of_leaf.ravel()
    shared_bytes = rows.nbytes + narrowest(row_of_leaf).nbytes
    if counts := as_counts(rows):
        starts = np.cumsum([0, *map(len, counts.records)])
        counts_bytes = starts[-1] + narrowest(starts[row_of_leaf]).nbytes + 6 * len(counts.shares)
        if counts_bytes < min(shared_bytes, leaves.nbytes):
            program.table("uint32_t", f"{tag}shares", counts.shares >> 16)
            program.table("uint16_t", f"{tag}fractions", counts.shares & 0xFFFF)
            records = program.integers(f"{tag}leaf_counts", np.frombuffer(b"".join(counts.records), np.uint8))
            return True, f"{records}[{program.integers(f'{tag}leaf_start', starts[row_of_leaf])}[leaf]]"
    row = "leaf"
    if shared_bytes < leaves.nbytes:
        leaves, row = rows, f"(uint32_t){program.integers(f'{tag}leaf_row', row_of_leaf)}[leaf]"
    return False, f"{table(f'{tag}leaf_values', leaves)}[{row} * {leaves.shape[1]}u + i]"
