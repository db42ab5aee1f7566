"""The troubleshooting page quotes real messages, so that a reader finds theirs by searching it."""

import re

from tests.docs.pages import ROOT

PACKAGES = ("bmsloop", "codegen", "hil", "plant")
LINE_BREAK_IN_A_STRING = re.compile(r'"\n +f?"')


def test_every_message_on_the_page_is_in_the_code():
    page = (ROOT / "docs/how-to/troubleshooting.md").read_text(encoding="utf-8")
    parts = [part.strip() for message in re.findall(r"^\| `(.+?)` \|", page, re.M) for part in message.split("...")]
    files = [path for name in PACKAGES for pattern in ("*.py", "*.c") for path in (ROOT / name).rglob(pattern)]
    code = LINE_BREAK_IN_A_STRING.sub("", "".join(path.read_text(encoding="utf-8") for path in files))

    assert parts
    assert [part for part in parts if part not in code] == []
