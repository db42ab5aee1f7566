import json
import os
import subprocess

import pytest

import hil
from codegen.firmware_tree import MANIFEST, firmware_tree, write_tree
from hil.scenario import load_scenario
from hil.targets.cortex_m.image import read_image
from hil.targets.host import library as host
from plant.files.errors import InputError
from tests.tools import needs

pytestmark = pytest.mark.long

SCENARIO = "overvoltage"
USERS_CMAKE = """
cmake_minimum_required(VERSION 3.13)
project(product C)
add_subdirectory("my firmware" bms)
add_executable(product main.c)
target_link_libraries(product bms)
"""
USERS_MAIN = """
#include "bms_app.h"
static uint8_t nvm[BMS_NVM_BYTES];
int main(void) { bms_frame_t replies[32]; bms_app_init(nvm); return bms_app_silence(replies, 32) == 0; }
"""


@pytest.fixture
def tree(tmp_path):
    write_tree(firmware_tree(load_scenario(SCENARIO).config), tmp_path / "my firmware")
    return tmp_path / "my firmware"


def build(*command, folder):
    without_make_flags = {"PATH": os.environ["PATH"]}
    done = subprocess.run(command, cwd=folder, env=without_make_flags, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@needs("cc")
def test_what_make_builds_answers_as_the_simulators_own_firmware_does(tree, monkeypatch):
    build("make", "all", "shared", "CFLAGS=-O0", folder=tree)
    expected = hil.run(SCENARIO, "host")
    monkeypatch.setattr(host, "build_for_host", lambda _: tree / "build" / "libbms.so")
    assert hil.run(SCENARIO, "host").frames_sha256 == expected.frames_sha256
    assert b"bms_app_exchange" in (tree / "build" / "libbms.a").read_bytes()


@needs("cc")
@pytest.mark.parametrize("name", ["everything", "capacitor"])
def test_every_optional_part_builds_file_by_file(tmp_path, name):
    """The simulator joins the files into one, which hides a missing #include."""
    write_tree(firmware_tree(load_scenario(name).config), tmp_path)
    build("make", "shared", "CFLAGS=-O0 -Wundef -Wl,--no-undefined", folder=tmp_path)


@needs("arm-none-eabi-gcc")
def test_make_links_a_whole_image_for_a_board(tree):
    build("make", "mps2", folder=tree)
    image = read_image(tree / "build" / "mps2.elf", "cortex-m4", ["bms_app_exchange", "bms_serial_poll"])
    assert int.from_bytes(image.read(4, 4), "little") == image.symbols["bms_reset"]


@needs("cmake")
def test_cmake_takes_the_tree_into_a_users_project(tree):
    (tree.parent / "CMakeLists.txt").write_text(USERS_CMAKE)
    (tree.parent / "main.c").write_text(USERS_MAIN)
    build("cmake", "-S", ".", "-B", "build", folder=tree.parent)
    build("cmake", "--build", "build", folder=tree.parent)
    build("build/product", folder=tree.parent)


def test_writing_again_updates_bmsloops_files_and_keeps_the_users(tmp_path):
    write_tree({"a.c": "1", "gone.c": "1", "edited.c": "1"}, tmp_path)
    (tmp_path / "edited.c").write_text("mine")
    write_tree({"a.c": "2"}, tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.glob("*.c")} == {"a.c": "2", "edited.c": "mine"}
    with pytest.raises(InputError, match=r"edited\.c would be replaced"):
        write_tree({"a.c": "3", "edited.c": "3"}, tmp_path)
    assert (tmp_path / "a.c").read_text() == "2"
    write_tree({"edited.c": "3"}, tmp_path, force=True)
    assert (tmp_path / "edited.c").read_text() == "3"


def test_a_manifest_cannot_remove_a_file_outside_its_folder(tmp_path):
    write_tree({"outside.c": "1"}, tmp_path)
    (tmp_path / "tree").mkdir()
    (tmp_path / "tree" / MANIFEST).write_text((tmp_path / MANIFEST).read_text().replace("outside", "../outside"))
    write_tree({}, tmp_path / "tree")
    assert (tmp_path / "outside.c").exists()


def test_the_command_writes_the_scenarios_configuration(bmsloop, tmp_path):
    done = bmsloop("firmware", "demo", "--out", "fw", "--set", "controller.precharge.attempts=7", "--json")
    assert {"Makefile", "CMakeLists.txt"} <= set(json.loads(done.stdout)["files"])
    assert "#define BMS_CONTACTORS_ATTEMPTS 7" in (tmp_path / "fw" / "generated" / "bms_config.h").read_text()


def test_the_tree_runs_as_a_users_own_sources(tree):
    assert hil.compare(load_scenario(SCENARIO, {"duration_s": 1}), ["host", f"host:{tree}"]).identical
