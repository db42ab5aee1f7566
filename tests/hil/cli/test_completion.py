"""The completion script, with Tab pressed in a real bash."""

import os
import pty
import select
import subprocess

import pytest

from tests.hil.in_process import exit_status_of

pytestmark = pytest.mark.long  # to list their options, the command imports every study

# What is typed before the Tab, and what the line then is.
LINES = {
    "su": "suite",
    "run overv": "run overvoltage",
    "run my-d": "run my-drive.toml",
    "run safety/thermistor-o": "run safety/thermistor-open",
    "run demo --tar": "run demo --target",
    "run demo --target cortex-m4:fi": "run demo --target cortex-m4:firmware/",
    "run demo --target st": "run demo --target stm32:",
    "run demo --target=stm32:my-i": "run demo --target=stm32:my-image.elf",
    "run demo --seed my-": "run demo --seed my-",
    "run --json demo --board two": "run --json demo --board two words.toml",
    "new x --template b": "new x --template board",
    "study th": "study thermal",
    "train soc --estim": "train soc --estimator",
    "schema req": "schema requirements",
}


def test_bash_completes_commands_options_targets_and_files(tmp_path, capsys):
    assert exit_status_of("completion", "bash") == 0
    # This `bmsloop` only records its arguments, so completion cannot have asked Python either.
    (tmp_path / ".bashrc").write_text(capsys.readouterr().out + 'bmsloop() { echo "$*" >> .typed; }\n')
    (tmp_path / "firmware").mkdir()
    for name in ("my-drive.toml", "my-image.elf", "two words.toml"):
        (tmp_path / name).touch()
    keyboard, terminal = pty.openpty()
    environment = {"PATH": os.environ["PATH"], "HOME": str(tmp_path), "TERM": "dumb", "INPUTRC": os.devnull}
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    bash = subprocess.Popen(["bash", "-i"], cwd=tmp_path, env=environment, start_new_session=True, **streams)
    try:
        os.write(keyboard, "".join(f"bmsloop {line}\t\n" for line in LINES).encode() + b"exit\n")
        for _ in range(3000):
            if bash.poll() is not None:
                break
            if select.select([keyboard], [], [], 0.02)[0]:
                os.read(keyboard, 65536)
    finally:
        bash.kill()
        bash.wait()
        os.close(keyboard)
        os.close(terminal)
    assert (tmp_path / ".typed").read_text().splitlines() == list(LINES.values())


@pytest.mark.parametrize("shell", ["zsh", "fish"])
def test_the_other_shells_get_the_same_words(shell, capsys):
    assert exit_status_of("completion", shell) == 0
    script = capsys.readouterr().out
    assert [word for word in ("overvoltage", "stm32:", "train soc", "save-baseline") if word not in script] == []
