import ctypes
import os

import pytest

from codegen.toolchain import BuildError, build_shared_library, host_compiler
from codegen.user_firmware import firmware_files, read_user_firmware
from plant.files.errors import InputError


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "firmware").mkdir()
    return tmp_path / "firmware"


def built(folder):
    sources, flags = read_user_firmware(folder, rows=8)
    return ctypes.CDLL(str(build_shared_library(sources, flags)))


@pytest.mark.parametrize(("text", "encoding"), [("°C", "cp1252"), ("Ток", "cp1251"), ("电流", "gbk"), ("°C", "utf-8")])
def test_string_literals_keep_the_bytes_of_their_code_page(folder, text, encoding):
    (folder / "main.c").write_text(f'const char *label = "{text}";', encoding=encoding)
    assert ctypes.c_char_p.in_dll(built(folder), "label").value == text.encode(encoding)


@pytest.mark.parametrize("flags", ["-I../common", "-I\n{}/common", "-include\n../common/value.h\n-DINCLUDED"])
def test_a_header_outside_the_folder_is_found_and_its_edits_are_built(folder, flags):
    (folder / "main.c").write_text('#ifndef INCLUDED\n#include "value.h"\n#endif\nint value = VALUE;')
    (folder / "compile_flags.txt").write_text(flags.format(folder.parent))
    (folder.parent / "common").mkdir()
    for value in (1, 22):
        (folder.parent / "common" / "value.h").write_text(f"#define VALUE {value}")
        assert ctypes.c_int.in_dll(built(folder), "value").value == value


def test_a_folder_may_hold_2000_files(folder):
    for number in range(2000):
        (folder / f"{number}.c").touch()
    assert len(firmware_files(folder)) == 2000
    (folder / "more.h").touch()
    with pytest.raises(InputError, match="limit of 2,000 files"):
        read_user_firmware(folder, rows=8)


def test_its_files_may_have_200_megabytes_together(folder):
    for name in ("a.c", "b.h"):
        (folder / name).touch()
        os.truncate(folder / name, 100_000_000)
    assert len(firmware_files(folder)) == 2
    (folder / "c.c").write_text(";")
    with pytest.raises(InputError, match="or 200 MB"):
        read_user_firmware(folder, rows=8)


def test_cc_may_be_a_relative_path_but_must_be_a_command(folder, monkeypatch):
    (folder / "main.c").write_text("int value = 3;")
    (folder / "my-cc").write_text(f'#!/bin/sh\nexec {" ".join(host_compiler().command)} "$@"')
    (folder / "my-cc").chmod(0o755)
    monkeypatch.chdir(folder)
    monkeypatch.setenv("CC", "./my-cc")
    assert ctypes.c_int.in_dll(built(folder), "value").value == 3
    monkeypatch.setenv("CC", '"gcc')
    with pytest.raises(BuildError, match="CC cannot be read"):
        host_compiler()
