"""The m2cgen back end: straight-line code in doubles, one function for each layer or tree.

m2cgen's assemblers are handed each layer in the shape of a scikit-learn estimator. Subclasses adapt them where an
export needs other behaviour.
"""

import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import singledispatch
from types import SimpleNamespace
from typing import Any

import numpy as np
from m2cgen import ast
from m2cgen.assemblers import SklearnLinearModelAssembler, SklearnSVMModelAssembler, TreeModelAssembler, utils
from m2cgen.assemblers.boosting import BaseTreeBoostingAssembler
from m2cgen.interpreters import CInterpreter
from m2cgen.interpreters.code_generator import CodeTemplate

from bms_core import inference
from bms_core.inference.branches import every_layer
from codegen.exporter import compact
from codegen.exporter.c_text import function, loop
from codegen.exporter.compact import LayerContext
from codegen.exporter.packed_forest import mean_of_trees
from codegen.exporter.program import activate
from codegen.exporter.size import MAX_M2CGEN_TERMS
from plant.files.errors import InputError

MAX_NESTED_SPLITS = 48  # C promises only 127 levels of blocks, and each split takes two
STACK_BYTES = 256 << 20
UNSUPPORTED = {
    inference.Conv1D: "a convolution",
    inference.Pool1D: "pooling",
    inference.GaussianClasses: "naive Bayes (GaussianNB)",
    inference.Neighbours: "nearest neighbours (KNeighborsClassifier, KNeighborsRegressor)",
}


def check_supported(model: inference.Model) -> None:
    if model.has_graph:
        raise InputError("The m2cgen back end cannot export an ONNX model. Use the compact back end.")
    for _, layer in every_layer(model.layers):
        if what := UNSUPPORTED.get(type(layer)):
            raise InputError(f"The m2cgen back end cannot export {what}. Use the compact back end.")


@singledispatch
def statements(layer: inference.Layer, step: LayerContext) -> list[str]:
    """m2cgen has no clipping, votes or probabilities, so those come from the runtime."""
    return compact.statements(layer, step)


@statements.register
def _scale(layer: inference.Scale, step: LayerContext) -> list[str]:
    terms = [
        utils.mul(utils.sub(ast.FeatureRef(index), ast.NumVal(offset)), ast.NumVal(factor))
        for index, (offset, factor) in enumerate(zip(layer.offset, layer.factor, strict=True))
    ]
    return _define_and_call(step, lambda: ast.VectorVal(terms))


@statements.register
def _dense(layer: inference.Dense, step: LayerContext) -> list[str]:
    linear = SklearnLinearModelAssembler(SimpleNamespace(coef_=layer.weights.T, intercept_=layer.bias))
    return [*_define_and_call(step, linear.assemble), *activate(layer.activation, step.out, step.outputs)]


@statements.register
def _support_vectors(layer: inference.SupportVectors, step: LayerContext) -> list[str]:
    estimator = SimpleNamespace(
        kernel="rbf",
        _gamma=layer.gamma,
        support_vectors_=layer.vectors,
        n_support_=layer.counts,
        dual_coef_=layer.weights.T,
        intercept_=layer.bias,
    )
    return _define_and_call(step, _PairwiseAssembler(estimator).assemble)


@statements.register
def _forest(layer: inference.Forest, step: LayerContext) -> list[str]:
    _define_trees(layer, step)
    leaf = step.program.working_array("leaf", step.outputs)
    gather = loop(step.outputs, ["ml_gather(&out[i], &excess[i], (float)leaf[i]);"])
    step.program.functions["gather_leaf"] = function(
        "static void ml_gather_leaf(const double *leaf, float *out, float *excess)", gather
    )
    calls = [f"ml_{step.tag}_{root}({step.x}, {leaf}); ml_gather_leaf({leaf}, out, excess);" for root in layer.roots]
    return mean_of_trees(layer, step.program, calls)


@statements.register
def _tree_sum(layer: inference.TreeSum, step: LayerContext) -> list[str]:
    program, width = step.program, layer.leaves.shape[1]
    if width == 1:  # doubles hold these integers and their sums exactly
        _define_trees(layer, step)
        sums = [
            _BoostingAssembler(step.tag, layer.roots[layer.first_output == output].tolist(), float(start))
            for output, start in enumerate(layer.start)
        ]
        lines = _define_and_call(step, lambda: ast.VectorVal([each.assemble() for each in sums]), "float")
        total = f"{step.out}[i]"
    else:
        _define_trees(layer, step, "int64_t")
        leaf = program.working_array("whole_leaf", width, "int64_t")
        totals, start = program.working_array("totals", step.outputs, "int64_t"), f"{step.tag}_start"
        add = loop(width, ["total[i] += leaf[i];"])
        program.functions[step.tag] = function(f"static void ml_{step.tag}(const int64_t *leaf, int64_t *total)", add)
        lines = [f"ml_copy_integers({program.table('int64_t', start, layer.start)}, {totals}, {step.outputs}u);"] + [
            f"ml_{step.tag}_{root}({step.x}, {leaf}); ml_{step.tag}({leaf}, &{totals}[{first}]);"
            for root, first in zip(layer.roots, layer.first_output, strict=True)
        ]
        total = f"(double){totals}[i]"
    divide = loop(step.outputs, [f"{step.out}[i] = {total} / {step.numbers(divisor=layer.divisor)}[i];"])
    return [*lines, *divide, *activate(layer.activation, step.out, step.outputs)]


def _define_trees(layer: inference.Trees, step: LayerContext, leaf_type: str = "double") -> None:
    """A function for each tree, named by the layer's tag and its root."""
    assembler = _TreeAssembler(layer, step.tag)
    subtrees = {}
    while assembler.pending:
        node = assembler.pending.pop()
        # The inputs stay float, as in scikit-learn; m2cgen alone would compare unrounded doubles.
        subtrees[node] = _Interpreter(leaf_type).function(f"{step.tag}_{node}", "float", assembler.assemble_from(node))
    step.program.functions |= {f"{step.tag}_{node}": subtrees[node] for node in sorted(subtrees, reverse=True)}


def _define_and_call(step: LayerContext, assemble: Callable[[], ast.Expr], input_type: str = "double") -> list[str]:
    step.program.functions[step.tag] = _with_deep_stack(
        lambda: _Interpreter().function(step.tag, input_type, assemble())
    )
    return [step.call(step.tag)]


def _with_deep_stack(work: Callable[[], str]) -> str:
    """m2cgen recurses a few frames for each term of a sum."""
    limit, stack_bytes = sys.getrecursionlimit(), threading.stack_size(STACK_BYTES)
    sys.setrecursionlimit(limit + 10 * MAX_M2CGEN_TERMS)
    try:
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(work).result()
    finally:
        sys.setrecursionlimit(limit)
        threading.stack_size(stack_bytes)


class _PairwiseAssembler(SklearnSVMModelAssembler):
    def _get_output_size(self) -> int:
        return len(self.model.n_support_)  # two classes are one pair, with the sign that every pair has


class SubtreeExpr(ast.Expr):
    """A call to the function of a tree, or of a deeper part of it."""

    def __init__(self, name: str, output_size: int) -> None:
        self.name, self.output_size = name, output_size


class _BoostingAssembler(BaseTreeBoostingAssembler):
    """The sum for one output, of trees that are functions already."""

    def __init__(self, tag: str, roots: list[int], start: float) -> None:
        super().__init__(None, roots, start)
        self.tag = tag

    def _assemble_estimators(self, trees: list[int], split_idx: int) -> list[ast.Expr]:
        return [SubtreeExpr(f"{self.tag}_{root}", 1) for root in trees] or [ast.NumVal(0)]


class _TreeAssembler(TreeModelAssembler):
    """Keeps every output of a leaf, routes NaN, and cuts deep trees into parts."""

    def __init__(self, forest: inference.Trees, tag: str) -> None:
        tree = SimpleNamespace(
            children_left=np.where(forest.right == 0, -1, np.arange(len(forest.right)) + 1),
            children_right=forest.right,
            feature=forest.feature,
            threshold=forest.threshold,
        )
        super().__init__(SimpleNamespace(tree_=tree))
        self.forest, self.tag, self.leaf_of_node = forest, tag, forest.leaf_of_node
        self.pending: list[int] = forest.roots.tolist()
        self.depth = 0

    def assemble_from(self, node: int) -> ast.Expr:
        return self._assemble_node(node)

    def _assemble_leaf(self, node_id: int) -> ast.Expr:
        values = [ast.NumVal(value) for value in self.forest.leaves[self.leaf_of_node[node_id]]]
        return ast.VectorVal(values) if len(values) > 1 else values[0]

    def _assemble_branch(self, node_id: int) -> ast.Expr:
        if self.depth == MAX_NESTED_SPLITS:
            self.pending.append(int(node_id))
            return SubtreeExpr(f"{self.tag}_{node_id}", self.forest.leaves.shape[1])
        self.depth += 1
        branch = super()._assemble_branch(node_id)
        self.depth -= 1
        if self.forest.nan_left[node_id]:  # NaN fails every comparison, so it takes the else
            return ast.IfExpr(utils.gt(branch.test.left, branch.test.right), branch.orelse, branch.body)
        return branch


class _ByIdentity(dict[Any, Any]):
    """m2cgen hashes a whole subtree whenever it visits a node, which takes quadratic time or worse."""

    def __contains__(self, expr: object) -> bool:
        return super().__contains__(id(expr))

    def __getitem__(self, expr: object) -> Any:
        return super().__getitem__(id(expr))

    def __setitem__(self, expr: object, value: Any) -> None:
        super().__setitem__(id(expr), value)


class _Interpreter(CInterpreter):
    """Writes static functions that need neither libm nor memcpy."""

    exponent_function_name = "ml_exp"

    def __init__(self, result_type: str = "double") -> None:
        super().__init__()
        self.result_type = result_type
        self._cg.tpl_vector_var_declare = CodeTemplate(result_type + " {var_name}[{size}];")
        self._cached_expr_results = _ByIdentity()
        self._cg.add_assign_array_statement = self._copy

    def function(self, name: str, input_type: str, expr: ast.Expr) -> str:
        if isinstance(expr, ast.VectorVal):
            self._cg.add_code_line("(void)input;")
            for index, element in enumerate(expr.exprs):
                self._cg.add_code_line(f"output[{index}] = {self._do_interpret(element)};")
        elif expr.output_size > 1:
            self._copy(self._do_interpret(expr), "output", expr.output_size)
        else:
            self._cg.add_code_line(f"output[0] = {self._do_interpret(expr)};")
            self._cg.add_code_line("(void)input;")
        body = self._cg.finalize_and_get_generated_code().splitlines()
        return function(f"static void ml_{name}(const {input_type} *input, {self.result_type} *output)", body)

    def interpret_vector_val(self, expr: ast.VectorVal, **_: Any) -> str:
        """A leaf. As a compound literal it would take stack, and its commas would break a memcpy that is a macro."""
        name = self._cg.get_var_name()
        values = ", ".join(map(self._do_interpret, expr.exprs))
        self._cg.add_code_line(f"static const {self.result_type} {name}[] = {{{values}}};")
        return str(name)

    def interpret_subtree_expr(self, expr: SubtreeExpr, **_: Any) -> str:
        if expr.output_size > 1:
            self._cg.add_code_line(f"ml_{expr.name}(input, output);")
            return "output"
        value = self._cg.add_var_declaration(1)
        self._cg.add_code_line(f"ml_{expr.name}(input, &{value});")
        return str(value)

    def interpret_pow_expr(self, expr: ast.PowExpr, **_: Any) -> str:
        return f"ml_square({self._do_interpret(expr.base_expr)})"  # the Gaussian kernel has no other power

    def _copy(self, source: str, target: str, size: int) -> None:
        copy = "ml_copy" if self.result_type == "double" else "ml_copy_integers"
        self._cg.add_code_line(f"{copy}({source}, {target}, {size}u);")
