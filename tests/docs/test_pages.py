"""What can be checked of the docs without running anything."""

import re
import shlex

import pytest
import typer.core

from tests.docs.pages import DOCS, PAGES, ROOT, anchors, blocks, commands, each, inline_code, is_shown, links
from tests.hil.in_process import exit_status_of

LANGUAGES = {"console", "sh", "python", "toml", "yaml", "c", "diff", "text"}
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


def test_the_index_names_every_page():
    listed = {ROOT / "docs" / link for link in links(ROOT / "docs/README.md")}
    assert [page.name for page in DOCS if page not in listed] == []


def test_every_page_is_in_one_of_the_four_parts():
    assert [page.name for page in ROOT.glob("docs/*.md")] == ["README.md"]
    assert {page.parent.name for page in DOCS} == {"getting-started", "how-to", "reference", "background"}


@pytest.mark.parametrize(
    ("shown", "expected"),
    [("b 2\nc 3\n", True), ("a ...\n...\nc 3\n", True), ("a 1\nc 3\n", False), ("b\n", False), ("b 3\n", False)],
)
def test_output_that_differs_from_the_page_would_be_noticed(shown, expected):
    assert is_shown(shown, "a 1\nb 2\nc 3\n") == expected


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
