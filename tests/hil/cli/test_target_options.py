import pytest

import hil
from hil.cli.target_options import target_options


def test_only_the_options_that_were_given_are_passed_on():
    assert target_options(["host"]) == {}
    given = target_options(["cortex-m4", "serial:COM4"], baud=9600, real_time=True, mcu=["wait_states = 2"])
    assert given == {"baud": 9600, "real_time": True, "wait_states": 2}
    assert target_options(["host:firmware"], timeout_s=5) == {"timeout_s": 5}


@pytest.mark.parametrize(
    ("target", "options", "words"),
    [
        ("host", {"timeout_s": 5}, "--timeout is for a board"),
        ("host", {"clock_mhz": 16}, "--clock-mhz is for an emulated processor"),
        ("cortex-m4", {"mcu": ["optimize=2"]}, "Did you mean optimise"),
        ("cortex-m4", {"wait_states": 16}, "outside 0 to 15"),
    ],
)
def test_an_option_that_the_target_cannot_use_is_refused(target, options, words):
    with pytest.raises(hil.InputError, match=words):
        target_options([target], **options)
