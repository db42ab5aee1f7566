"""QEMU logs each instruction that it runs. The same file must give the same counts here, function by function."""

import itertools
import re
import subprocess
from collections import Counter

import pytest

import hil
from codegen.cortex_m import build_image
from codegen.firmware import as_one_unit, firmware_sources
from hil.targets.cortex_m.image import read_image
from tests.hil.targets.cortex_m.programs import M0, M4, NEEDS_GCC, profile_of, started
from tests.tools import needs

STEPS = 3  # the first starts the estimator, and one of the others updates it
BOARDS = {M4: "mps2-an386", M0: "microbit"}
MEMORY = """MEMORY { FLASH (rx) : ORIGIN = 0, LENGTH = 256K  RAM (rw) : ORIGIN = 0x20000000, LENGTH = 16K }
bms_stack_bytes = 2K;
"""
MAIN = """#include <string.h>
#include "bms_app.h"
static uint8_t nvm[BMS_NVM_BYTES];
static bms_frame_t replies[64];
FRAMES
__attribute__((noinline)) void replay(uint32_t step)
{
    if (step == 0u) {
        memset(nvm, 0xFF, sizeof nvm);
        bms_app_init(nvm);
    }
    bms_app_exchange(&frames[starts[step]], starts[step + 1u] - starts[step], replies, 64u);
}

int main(void)
{
    for (uint32_t step = 0u; step + 1u < sizeof starts / sizeof *starts; step++) {
        replay(step);
    }
    *(volatile uint32_t *)0xE000ED0Cu = 0x05FA0004u; /* a reset, at which QEMU ends */
    __asm__ volatile("wfi");
    return 0;
}
"""


def sources_that_replay_a_run():
    sent = []
    with hil.Session("workout", listener=lambda _, frames, __: sent.append(frames.copy())) as session:
        session.step(STEPS)
    frames = [(can_id, *data.to_bytes(8, "little")) for step in sent for can_id, _, data in step.tolist()]
    listed = ", ".join(f"{{{can_id}, 8, {{{', '.join(map(str, data))}}}}}" for can_id, *data in frames)
    starts = ", ".join(map(str, itertools.accumulate(map(len, sent), initial=0)))
    tables = f"static const bms_frame_t frames[] = {{{listed}}};\nstatic const uint32_t starts[] = {{{starts}}};"
    core = as_one_unit(firmware_sources(session.scenario.config))
    return core | {"board/main.c": MAIN.replace("FRAMES", tables), "board/memory.ld": MEMORY}


def traced_addresses(path, board, log):
    options = subprocess.run(["qemu-system-arm", "-help"], capture_output=True, text=True, check=True).stdout
    singly = ["-accel", "tcg,one-insn-per-tb=on"] if "one-insn-per-tb" in options else ["-singlestep"]
    alone = ["-nic", "none", "-display", "none", "-serial", "none", "-monitor", "none", "-no-reboot"]
    command = ["qemu-system-arm", "-M", board, *alone, *singly, "-d", "exec,nochain", "-D", log, "-kernel", path]
    subprocess.run(command, check=True, capture_output=True, timeout=60)
    return [int(address, 16) for address in re.findall(r"(?m)^Trace .*?\[\w+/(\w+)/", log.read_text())]


@NEEDS_GCC
@needs("qemu-system-arm")
@pytest.mark.parametrize("processor", BOARDS)
def test_each_step_has_as_many_instructions_as_qemu_traces(tmp_path, processor):
    path = build_image(sources_that_replay_a_run(), processor, compiler="gcc", keep=["replay"])
    image = read_image(path, processor, ["replay"])
    names = map(image.name_at, traced_addresses(path, BOARDS[processor], tmp_path / "trace.log"))
    stretches = [Counter(stretch) for _, stretch in itertools.groupby(names, lambda name: name == "main")]
    traced = [stretch for stretch in stretches if "replay" in stretch]
    assert len(traced) == 1 + STEPS  # with the handshake

    emulator = started(image, processor)
    for step, expected in enumerate(traced):
        assert emulator.call("replay", step).instructions == expected.total() > 1000
        assert {name: row["instructions"] for name, row in profile_of(emulator).items()} == expected
