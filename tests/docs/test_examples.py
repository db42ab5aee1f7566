"""Each page's examples, done in order in an empty folder, as its reader would do them."""

import contextlib
import os
import re
import shlex
import subprocess
import sys
import tomllib

import pytest

import hil
from hil.board.schema import BoardFile
from hil.can.mapping.schema import MappingFile
from hil.scenario.soc_feed import SocDescription
from hil.workflows.requirements.catalogue import KINDS
from hil.workflows.requirements.loading import build_requirements
from hil.workflows.timing import stm32
from hil.workflows.timing.budget import Budget
from plant.cell.definition import Cell, load_cell
from plant.files.toml import validate
from tests.docs.pages import PAGES, ROOT, blocks, commands, each, is_shown
from tests.docs.presumed import SCENARIO, write_presumed

pytestmark = pytest.mark.long

RUN = ("console", "python", "toml")
EDITS = ("c", "diff")
SCHEMAS = {"ocv": Cell, "dbc": MappingFile, "input": SocDescription}  # by a key that only such a file has
REQUIREMENTS = KINDS.keys() - BoardFile.model_fields.keys()
PROGRAMS = {"bmsloop": "-m bmsloop", "pytest": "-m pytest -p bmsloop.pytest_plugin", "python": ""}


class Reader(contextlib.ExitStack):
    """Someone at a terminal. On leaving, any board that was started is stopped."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.scenario = tomllib.loads(SCENARIO)
        self.ports = {}  # the real one for each that the page shows

    def console(self, block):
        for command, shown in commands(block):
            if command.startswith("cd "):
                self.folder /= command.removeprefix("cd ")
            elif command.startswith("bmsloop board "):
                self.start_board(command, shown.strip())
            else:
                output = self.run(command)
                assert is_shown(shown, output), f"{command}\n{output}"

    def c(self, block):
        if block.file_name:
            (self.folder / block.file_name).write_text(block.text, encoding="utf-8")

    def diff(self, block):
        for name, change in re.findall(r"^--- (.*)\n((?:(?!--- ).*\n)*)", block.text, re.MULTILINE):
            lines = change.splitlines(keepends=True)
            old, new = ("".join(line[1:] for line in lines if line[0] != other) for other in "+-")
            text = (self.folder / name).read_text(encoding="utf-8")
            assert text.count(old) == 1, name
            (self.folder / name).write_text(text.replace(old, new), encoding="utf-8")

    def python(self, block):
        name = block.file_name or "example.py"
        (self.folder / name).write_text(self.with_real_ports(block.text), encoding="utf-8")
        self.run(f"python {name}")

    def toml(self, block):
        content = tomllib.loads(block.text)
        if block.file_name:
            (self.folder / block.file_name).write_text(block.text, encoding="utf-8")
        if schema := next((SCHEMAS[key] for key in SCHEMAS if key in content), None):
            validate(schema, content, "example")
        elif "base" in content:  # a cell from a data sheet
            (self.folder / "example.toml").write_text(block.text, encoding="utf-8")
            load_cell(self.folder / "example.toml")
        elif content.keys() & REQUIREMENTS:
            build_requirements("example", self.folder, content)
        elif content.keys() & (BoardFile.model_fields.keys() - {"format"}):
            validate(BoardFile, {"format": 1} | content, "example")
        elif "uart_signals" in content:  # it needs a board, so the page runs it with a command
            hil.load_scenario(content)
        elif content.keys() & (stm32.Budget.model_fields.keys() - Budget.model_fields.keys()):
            validate(stm32.Budget, content, "example")
        elif "format" not in content:  # a part of the page's latest scenario
            hil.Session(merged(self.scenario, content), "python", options={"real_time": True}).close()
        elif "pack" in content:
            self.scenario = content
            assert hil.run(content).passed
        else:
            validate(Budget, content, "example")

    def run(self, command):
        status = re.search(r"# exits with (\d)", command)
        with self.start(command, stderr=subprocess.STDOUT) as process:
            output = process.communicate()[0]
        assert process.returncode == (int(status[1]) if status else 0), f"{command}\n{output}"
        assert "Traceback" not in output, output
        return output

    def start_board(self, command, port_shown):
        board = self.enter_context(self.start(command))
        self.callback(board.kill)
        self.ports[port_shown] = board.stdout.readline().strip()

    def start(self, command, **streams):
        program, *arguments = shlex.split(self.with_real_ports(command), comments=True)
        words = [sys.executable, *PROGRAMS[program].split()] if program in PROGRAMS else [program]
        environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "MAKEFLAGS": ""}
        return subprocess.Popen(
            [*words, *arguments], cwd=self.folder, env=environment, text=True, stdout=subprocess.PIPE, **streams
        )

    def with_real_ports(self, text):
        return re.sub(r"/dev/\w+(/\d+)?", lambda shown: self.ports[shown[0]], text)


def merged(table, part):
    inner = {key: merged(table[key], part[key]) for key in part if isinstance(table.get(key), dict)}
    return table | part | inner


@each([page for page in PAGES if any(block.language in RUN for block in blocks(page))])
def test_the_examples_work(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    write_presumed(page, tmp_path, lambda: request.getfixturevalue("data"))
    with Reader(tmp_path) as reader:
        for block in blocks(page):
            if block.language in RUN + EDITS:
                print(f"{page.name}, line {block.line}")
                getattr(reader, block.language)(block)
