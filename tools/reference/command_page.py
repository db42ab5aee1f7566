"""commands.md, from the commands' own help."""

import re
from pathlib import Path

import typer.main

from hil.cli.command_tree import NAMED, Command, Parameter, commands_of
from hil.cli.console import Exit
from hil.cli.main import build_app
from hil.targets.options import Option
from hil.targets.registry import all_kinds
from tools.reference.descriptions import missing, unit_of
from tools.reference.markdown import codes, link_to, number, page_of, span, table

ABOUT = """Every command takes `--help`, and `bmsloop --version` prints the version.
[Results](results.md) has the keys that `--json` prints."""
EXIT_STATUSES = {
    Exit.PASSED: "Everything passed",
    Exit.CHECK_FAILED: "A check, a requirement or a budget failed, or could not be judged",
    Exit.BAD_INPUT: "Bad input",
    Exit.TARGET_FAILED: "The target, its link or its compiler failed",
    Exit.INTERRUPTED: "Interrupted",
}
PLACEHOLDERS: dict[type, str] = {int: "N", float: "X", Path: "PATH"}
DEFAULT_IN_HELP = re.compile(r" \[default: (.*?)\]| Default: (.*)\.$")
TARGET_OPTIONS = "Give these as flags, by name in `options` in Python, or as `--bms-option NAME=VALUE` with pytest."


def _heading(command: Command) -> str:
    return f"`bmsloop {' '.join(command.words)}`"


def _prose(text: str) -> str:
    """Help is written for a terminal, where * and < mean nothing."""
    return re.sub(r"`[^`]*`|[*<]", lambda found: found[0] if len(found[0]) > 1 else f"\\{found[0]}", text)


def _split(help_text: str) -> tuple[str, str]:
    """A sentence, and the default that the help names."""
    found, text = DEFAULT_IN_HELP.search(help_text), DEFAULT_IN_HELP.sub("", help_text)
    return _prose(text and text.removesuffix(".") + "."), _prose(found[1] or found[2]) if found else ""


def _spelling(parameter: Parameter) -> str:
    if not parameter.flags:
        return (parameter.metavar or parameter.name.upper()) + "..." * parameter.is_repeated
    value = parameter.metavar or " ".join([PLACEHOLDERS.get(parameter.kind, "TEXT")] * parameter.value_count)
    return " / ".join(parameter.flags) + f" {value}" * (parameter.kind is not bool)


def _range(parameter: Parameter) -> str:
    low, high = parameter.limits
    if low is not None and high is not None:
        return span(low, high)
    return codes(parameter.choices) if low is None else f"from {number(low)}"


def _default(parameter: Parameter) -> str:
    if parameter.is_required:
        return "required"
    if parameter.kind is bool or parameter.default in (None, ""):
        return _split(parameter.help)[1]
    values = parameter.default if isinstance(parameter.default, list | tuple) else [parameter.default]
    words = [value.as_posix() if isinstance(value, Path) else str(value).removesuffix(".0") for value in values]
    return f"`{' '.join(words)}`"


def _row(command: Command, parameter: Parameter) -> tuple[str, ...]:
    name = _spelling(parameter)
    text = _split(parameter.help)[0] or missing(f"Give {name} of {_heading(command)} a help text")
    text += " It can be repeated." * bool(parameter.is_repeated and parameter.flags)
    return f"`{name}`", text, _default(parameter), _range(parameter)


def _section(command: Command) -> list[str]:
    usage = ["bmsloop", *command.words, *["NAME"] * (command.words[-1] in NAMED)]
    usage += [_spelling(each) if each.is_required else f"[{_spelling(each)}]" for each in command.arguments]
    usage += [_spelling(each) for each in command.options if each.is_required]
    known = {option.flag or option.key_of for kind in all_kinds() for option in kind.all_options}
    has_target = any(each.name == "target" for each in command.options)
    of_targets = [each for each in command.options if has_target and each.flags[0] in known]
    rows = [_row(command, each) for each in (*command.arguments, *command.options) if each not in of_targets]
    return [
        f"{'#' * (len(command.words) + 1)} {_heading(command)}",
        _prose(command.help),
        f"```text\n{' '.join(usage)}{' [OPTIONS]' * bool(command.options)}\n```",
        table(("Argument or option", "Meaning", "Default", "Range"), rows),
        f"It also takes these [options of targets](#options-of-targets): {codes(each.flags[0] for each in of_targets)}."
        * bool(of_targets),
    ]


def _target_options() -> str:
    users: dict[str, dict[str, Option]] = {}
    for kind in all_kinds():
        for option in kind.all_options:
            users.setdefault(option.name, {})[kind.name] = option
    rows = []
    for name, by_kind in users.items():
        option = next(iter(by_kind.values()))
        text, in_help = _split(option.help)
        defaults = {kind: str(each.default).removesuffix(".0").lower() for kind, each in by_kind.items()}
        default = in_help or next(iter(defaults.values()))
        if len(set(defaults.values())) > 1:
            default = ", ".join(f"{value} on `{kind}`" for kind, value in defaults.items())
        flag = f"`{option.flag or f'{option.key_of} {name}=...'}`" if option.flag or option.key_of else ""
        limits = span(*option.limits) if option.limits else codes(option.choices)
        kinds = "all" if len(by_kind) == len(all_kinds()) else codes(by_kind)
        rows.append((f"`{name}`", flag, text, kinds, unit_of(name), default, limits))
    return table(("Name", "Flag", "Meaning", "Targets", "Unit", "Default", "Range"), rows)


def page() -> str:
    commands = commands_of(typer.main.get_command(build_app()))[1:]
    index = [(link_to(_heading(each)), _prose(each.summary)) for each in commands if len(each.words) == 1]
    return page_of(
        "Commands",
        ABOUT,
        table(("Command", "What it does"), index),
        "## Exit statuses",
        table(("Status", "Meaning"), [(str(int(status)), EXIT_STATUSES[status]) for status in Exit]),
        *(part for command in commands for part in _section(command)),
        "## Options of targets",
        TARGET_OPTIONS,
        _target_options(),
    )
