import pytest

from plant.files.errors import InputError
from plant.files.toml import read_toml


@pytest.fixture
def read(tmp_path):
    def call(text, encoding="utf-8"):
        (tmp_path / "drive.toml").write_bytes(text.encode(encoding))
        return read_toml(tmp_path / "drive.toml")

    return call


@pytest.mark.parametrize(("name", "encoding"), [("Перегрев", "cp1251"), ("过压", "gbk"), ("과전압", "cp949")])
def test_a_label_in_a_guessed_code_page_is_warned_of_once(read, caplog, name, encoding):
    for _ in range(2):
        assert read(f'[pack]\nnames = ["{name}"]\nseries = 8', encoding)["pack"]["series"] == 8
    (message,) = caplog.messages
    assert "drive.toml: The file is not UTF-8" in message
    assert repr(name.encode(encoding).decode("cp1252")) in message


@pytest.mark.parametrize(
    ("text", "encoding"),
    [('name = "Перегрев"', "utf-16"), ('name = "hot"  # Перегрев', "cp1251"), ('name = "25 °C, 3 µA"', "cp1252")],
)
def test_nothing_is_said_where_the_code_page_cannot_matter(read, caplog, text, encoding):
    assert read(text, encoding)["name"] == text.split('"')[1]
    assert not caplog.messages


def test_a_syntax_error_that_the_code_page_causes_is_blamed_on_it(read):
    with pytest.raises(InputError, match="save the file as UTF-8"):
        read('name = "性能"', "shift_jis")  # its last byte is a backslash


def test_a_file_may_have_two_megabytes(read):
    assert read("#" * 2_000_000) == {}
    with pytest.raises(InputError, match=r"drive\.toml: is larger than the limit of 2 MB\. Keep a long load"):
        read("#" * 2_000_001)


@pytest.mark.parametrize(
    "nested", [lambda depth: ".".join("a" * depth) + " = 1", lambda depth: "a = " + "[" * depth + "]" * depth]
)
def test_tables_and_lists_may_nest_twenty_deep(read, nested):
    assert "a" in read(nested(20))
    for depth in (21, 500_000):
        with pytest.raises(InputError, match="more than 20 deep"):
            read(nested(depth))


def test_a_number_too_long_to_print_is_refused(read):
    with pytest.raises(InputError, match="hundreds of digits"):
        read("seed = 0x" + "f" * 9000)
