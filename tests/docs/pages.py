"""The README and the docs, taken apart. CONTRIBUTING.md says what each kind of block promises."""

import functools
import re
from pathlib import Path
from typing import NamedTuple

import pytest
from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
DOCS = sorted(ROOT.glob("docs/*/*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "docs/README.md", *DOCS]


class Block(NamedTuple):
    language: str  # empty for an indented block
    text: str
    line: int

    @property
    def file_name(self):
        """The name in a comment on the first line, if any."""
        match = re.match(r"(?:#|/\*) ([\w/-]+\.\w+)(?: \*/)?\n", self.text)
        return match and match[1]


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.relative_to(ROOT).as_posix())


@functools.cache
def _tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def _inline(page, *kinds):
    return [child for token in _tokens(page) for child in token.children or () if child.type in kinds]


def blocks(page):
    found = [token for token in _tokens(page) if token.type in ("fence", "code_block")]
    return [Block(token.info, token.content, token.map[0] + 1) for token in found]


def inline_code(page):
    return [token.content for token in _inline(page, "code_inline")]


def links(page):
    """Those within the project."""
    found = [token.attrs.get("href") or token.attrs["src"] for token in _inline(page, "link_open", "image")]
    found += re.findall(r'<img src="([^"]+)"', page.read_text(encoding="utf-8"))
    return [link for link in found if "://" not in link]


def anchors(page):
    """As GitHub makes them of the headings."""
    tokens = _tokens(page)
    headings = [tokens[index + 1].content for index, token in enumerate(tokens) if token.type == "heading_open"]
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def commands(block):
    """Each command of a console or sh block, with the output that is shown for it."""
    text = block.text.replace("\\\n", " ")
    if block.language == "console":
        return re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE)
    return [(line, "") for line in text.splitlines() if line.strip()]


def is_shown(shown, output):
    """Whether the output has these whole lines in a row. `...` stands for any text, or alone for any lines."""
    pattern = "".join(
        r"(?:.*\n)*?" if line == "..." else ".*".join(map(re.escape, line.split("..."))) + r" *\n"
        for line in shown.splitlines()
    )
    return re.search(f"^{pattern}", output, re.MULTILINE) is not None
