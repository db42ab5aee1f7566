"""`bmsloop completion`"""

from typing import Annotated, Literal

import typer


def command(
    context: typer.Context, shell: Annotated[Literal["bash", "zsh", "fish"], typer.Argument(help="Your shell.")]
) -> None:
    """Print a script with which your shell completes commands, options, targets and built-in scenarios.

    Save it, and start a new shell. It answers without starting Python, so save it again after an upgrade.

    bash: `bmsloop completion bash > ~/.bmsloop.bash`, and add `source ~/.bmsloop.bash` to `~/.bashrc`.

    zsh: `bmsloop completion zsh > ~/.bmsloop.zsh`, and add `source ~/.bmsloop.zsh` to `~/.zshrc`, after `compinit`.

    fish: `bmsloop completion fish > ~/.config/fish/completions/bmsloop.fish`
    """
    from hil.cli.command_tree import commands_of
    from hil.cli.completion import script

    print(script(shell, commands_of(context.find_root().command)), end="")
