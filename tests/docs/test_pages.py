"""What can be checked of the docs without running anything."""

import re
import shlex

import pytest
import typer.core

from tests.docs.pages import DOCS, PAGES, ROOT, anchors, blocks, commands, each, inline_code, links
from tests.hil.in_process import exit_status_of

LANGUAGES = {"console", "sh", "python", "toml", "yaml", "c", "text"}
PASSING_ON = ("study", "train")  # their options belong to the command that they choose


@pytest.fixture
def is_understood(monkeypatch):
    """Parses a command line with the real options, and runs nothing."""
    invoke = typer.core.TyperCommand.invoke
    monkeypatch.setattr(
        typer.core.TyperCommand,
        "invoke",
        lambda self, context: context.info_name in PASSING_ON and invoke(self, context),
    )
    return lambda line: exit_status_of(*shlex.split(line, comments=True)[1:]) == 0


def command_lines(page):
    for block in blocks(page):
        if block.language in ("console", "sh"):
            yield from (command for command, _ in commands(block))
        elif block.language == "yaml":
            yield from re.findall(r"run: (.*)", block.text)


def test_the_readmes_table_names_every_page():
    table = (ROOT / "README.md").read_text(encoding="utf-8").partition("\n## Documentation\n")[2]
    assert [page.name for page in DOCS if f"({page.relative_to(ROOT)})" not in table] == []


@each(PAGES)
def test_every_link_leads_somewhere(page):
    for link in links(page):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@each(PAGES)
def test_every_block_says_what_it_is(page):
    for block in blocks(page):
        assert block.language in LANGUAGES, f"line {block.line}"
        assert block.language != "console" or block.text.startswith("$ "), f"line {block.line}"
        assert block.language != "sh" or not block.text.startswith("$ "), f"line {block.line}"


@each(PAGES)
def test_every_command_has_real_options(page, is_understood):
    assert [line for line in command_lines(page) if line.startswith("bmsloop ") and not is_understood(line)] == []


@pytest.mark.parametrize("line", ["walk demo", "run demo --sead 1", "run demo --seed one", "train cells --sead 1"])
def test_a_wrong_command_would_be_noticed(is_understood, line):
    assert not is_understood(f"bmsloop {line}")


@each(PAGES)
def test_the_scripts_and_tests_that_are_cited_exist(page):
    code = " ".join([*inline_code(page), *command_lines(page)])
    cited = re.findall(r"(?<![\w/])(?:benchmarks|tests|\.ci)/[\w./*-]+", code)
    assert [path for path in cited if not any(ROOT.glob(path.rstrip("/")))] == []
