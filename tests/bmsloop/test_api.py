import ast
import importlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import bmsloop
import hil
from tests.conftest import ROOT


def test_type_checkers_see_the_objects_that_a_program_gets():
    nodes = ast.walk(ast.parse(Path(bmsloop.__file__).read_text()))
    (typed,) = [node for node in nodes if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"]
    seen = {each.name: importlib.import_module(line.module) for line in typed.body for each in line.names}
    assert sorted(seen) == sorted(bmsloop.__all__) == sorted(bmsloop._HOMES) == dir(bmsloop)
    for name, module in seen.items():
        assert getattr(bmsloop, name) is getattr(module, name)


def test_the_names_in_hil_are_the_same_objects():
    assert all(getattr(hil, name) is getattr(bmsloop, name) for name in hil.__all__)
    assert not hasattr(hil, "export_model")
    assert not hasattr(bmsloop, "rnu")


def test_every_name_is_in_the_manual_and_has_a_docstring():
    documented = set(re.findall(r"`(\w+)", (ROOT / "docs/reference/python-api.md").read_text()))
    assert set(bmsloop.__all__) - documented == set()
    docstrings = {name: getattr(bmsloop, name).__doc__ or f"{name}(" for name in bmsloop.__all__}
    assert [name for name, text in docstrings.items() if text.startswith(f"{name}(")] == []  # as a dataclass makes one


@pytest.mark.parametrize("name", ["run", "compare", "load_scenario", "export_model", "Session"])
def test_a_docstring_gives_every_argument_and_the_errors(name):
    function = getattr(bmsloop, name)
    text = inspect.getdoc(function)
    assert [each for each in inspect.signature(function).parameters if f"    {each}: " not in text] == []
    assert "Raises:" in text


def test_importing_it_imports_nothing_else_of_ours():
    code = "import sys, pytest; old = set(sys.modules); import bmsloop.pytest_plugin; print(*set(sys.modules) - old)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True).stdout
    assert {name.partition(".")[0] for name in loaded.split()} == {"bmsloop"}


@pytest.mark.parametrize("package", ["bmsloop", "hil"])
def test_it_runs_as_a_module(package):
    done = subprocess.run([sys.executable, "-m", package, "--version"], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.startswith("bmsloop ")
