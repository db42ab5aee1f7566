"""Firmware that leaves the board alone, and faults that could not reach it."""

from contextlib import suppress

import pytest

from hil.core.target import TargetError
from hil.workflows.run.runner import run
from plant.files.errors import InputError
from tests.hil.board.probe import LTC6811, Chain, scenario, write_board

PINS = '[pins]\npositive_command = "PB1"\nfault_led = "PC13"\n'
BQ76920 = '[[monitor]]\nchip = "BQ76920"\ni2c = "I2C1"\n'
BQ76952 = BQ76920.replace("76920", "76952")
SAFE = [{"signal": "cell_voltage_max_v", "max": 4.25}]
WRCFGA, RDCFGA, RDCVA = 0x01, 0x02, 0x04
RESETS_ITSELF = """
#include "bms_board.h"
int main(void)
{
    uint8_t *starts = bms_board_nvm();
    bms_board_pin_write("PC13", false);
    bms_board_delay_us(20000);
    const uint8_t limit = (uint8_t)(10 * bms_board_adc_volts("PA0") + 0.5f);
    if (!limit || ++*starts < limit) bms_board_reset();
    for (;;) bms_board_delay_us(20000);
}
"""


def finish(board):
    with suppress(TargetError):
        board.run_until()
    return board.result()


@pytest.mark.parametrize("body", ["return 1;", 'for (;;) bms_board_pin_write("LED", true);'])
def test_no_check_passes_on_firmware_that_does_nothing_with_the_board(tmp_path, body):
    (tmp_path / "main.c").write_text(f'#include "bms_board.h"\nint main(void) {{ {body} }}')
    content = scenario(duration_s=0.05, check=[*SAFE, {"signal": "fault_led", "equals": 0}])
    result = run(content, f"host:{tmp_path}", options={"board": write_board(tmp_path, LTC6811 + PINS)})
    assert "Nothing shows that the firmware runs" in result.error
    assert [check.unknown for check in result.checks] == [True, True]
    cause = "main() returned 1" if "return" in body else "uses LED, which the board file does not wire"
    assert cause in " ".join(result.notes)


@pytest.mark.parametrize("board", [BQ76952 + "otp = { 0x9234 = [0x82, 0x28] }", '[pins]\nfault_led = "PC13"'])
def test_a_board_that_needs_no_action_of_the_firmware_can_pass(probe, board):
    assert finish(probe(board, duration_s=0.05, check=SAFE)).passed


def test_a_run_without_checks_is_no_error(probe):
    assert finish(probe(LTC6811, duration_s=0.05)).error is None


def test_a_chip_that_is_never_read_and_a_pin_that_is_never_driven_are_named(probe):
    board = probe(LTC6811 + PINS, duration_s=0.05, check=SAFE)
    board.write("PB1", False)
    Chain(board).frame(b"")
    result = finish(board)
    assert "never read the cells from the LTC6811 of [[monitor]] 1" in result.error
    assert result.checks[0].unknown
    assert result.notes == [
        "No transfer ever reached the LTC6811 of [[monitor]] 1.",
        "The firmware never drove PC13 (fault_led). An output that is not driven is inactive.",
    ]


@pytest.mark.parametrize("chip", ["LTC6811", "ADBMS6830"])
def test_to_set_a_chip_up_and_start_conversions_is_not_to_read_it(probe, chip):
    def passes(*reads):
        board = probe(LTC6811.replace("LTC6811", chip), duration_s=0.05, check=SAFE)
        chain = Chain(board)
        chain.write(WRCFGA, bytes(6))
        chain.convert(Chain.ADCV)
        for code in reads:
            chain.read(code)
        return finish(board).passed

    assert (passes(), passes(RDCFGA), passes(RDCVA)) == (False, False, True)


def test_every_monitor_must_be_read(probe):
    board = probe(LTC6811 + LTC6811.replace("PA4", "PA3"), duration_s=0.05, check=SAFE)
    Chain(board).read(RDCVA)
    assert "[[monitor]] 2" in finish(board).error


def test_a_chip_that_protects_by_itself_only_has_to_be_reached(probe):
    board = probe(BQ76952, duration_s=0.5, check=SAFE)
    board.wait(0.4)
    board.i2c("I2C1", 0x08, [0x3E, 0x22, 0x00])
    assert finish(board).passed


@pytest.mark.parametrize(
    ("keys", "passed"),
    [
        ({"fault": [{"kind": "chain_break", "chip": 1}]}, True),
        ({"fault": [{"kind": "interlock_open"}]}, True),
        ({"request": [{"state": "standby"}]}, True),
        ({"request": [{"state": "standby"}, {"state": "closed", "at_s": 0.02}]}, False),
        ({"request": [{"state": "standby", "at_s": 0.02}]}, False),
        ({"fault": [{"kind": "interlock_open", "at_s": 0.02}]}, False),
        ({"fault": [{"kind": "emulated_voltage", "cell": 1, "value": 4.2}]}, False),
    ],
)
def test_firmware_need_not_read_the_cells_if_the_scenario_keeps_it_from_starting(probe, keys, passed):
    board = probe(LTC6811 + PINS + "[interlock]", duration_s=0.05, check=SAFE, **keys)
    board.write("PB1", False)
    assert finish(board).passed is passed


@pytest.mark.parametrize(
    ("resets", "options", "passed"), [(0, {}, False), (0, {"allow_halt": True}, True), (2, {}, True)]
)
def test_firmware_that_resets_itself_after_every_start_does_not_pass(tmp_path, resets, options, passed):
    (tmp_path / "main.c").write_text(RESETS_ITSELF)
    fault = [{"kind": "ambient", "value": resets}]  # the firmware reads this as its number of resets. 0: no end
    content = scenario(duration_s=0.2, fault=fault, check=[{"signal": "fault_led", "equals": 0}])
    board = write_board(tmp_path, PINS + 'PA0 = { from = "ambient_c", factor = 0.1 }')
    result = run(content, f"host:{tmp_path}", options={"board": board, **options})
    assert (result.passed, result.checks[0].unknown) == (passed, not passed)
    assert passed or "reset loop" in result.error


def test_an_address_of_eight_bits_is_pointed_out(probe):
    board = probe(BQ76920, series=4, duration_s=0.05)
    board.i2c("I2C1", 0x10, [0], 1)
    assert "Its 7-bit address is 0x08. Nothing answered at 0x10." in finish(board).notes[0]


@pytest.mark.parametrize(("period_s", "has_stopped"), [(0.1, True), (0.9, False)])
def test_transfers_that_stop_are_told_from_slow_ones(probe, period_s, has_stopped):
    board = probe(LTC6811, duration_s=round(6 * period_s + 1.6, 1))
    for _ in range(6):
        board.wait(period_s)
        Chain(board).read(0x02)
    stopped = [note for note in finish(board).notes if "after" in note]
    assert stopped == ["No transfer reached the LTC6811 of [[monitor]] 1 after 0.602 s."] * has_stopped


@pytest.mark.parametrize(
    ("fault", "without", "fitted"),
    [
        ({"kind": "temp_open_wire", "row": 2}, LTC6811, '[pins]\nPA0 = "row2_temp_reading_c > 60"'),
        ({"kind": "voltage_stuck", "row": 2}, "", LTC6811),
        ({"kind": "voltage_swap", "row": 1, "other_row": 2}, "", '[pins]\nPA0 = "row2_voltage_reading_v"'),
        ({"kind": "current_stuck"}, BQ76920, BQ76920 + "[[shunt]]\nresistance_ohm = 0.001"),
        ({"kind": "current_stuck"}, '[pins]\nPA0 = { from = "current_a", factor = 0.01 }', "[ivt_s]"),
        ({"kind": "pack_voltage_stuck"}, LTC6811, '[[divider]]\npin = "PA0"\ntop_ohm = 1e6\nbottom_ohm = 1e4'),
        ({"kind": "link_voltage_stuck"}, BQ76920, BQ76952),
    ],
)
def test_a_fault_of_a_sensor_that_the_board_lacks_is_refused(probe, fault, without, fitted):
    with pytest.raises(InputError, match=rf'\[\[fault\]\] 1: kind = "{fault["kind"]}" would have no effect'):
        probe(without, series=4, fault=[fault])
    assert [event.kind for event in probe(fitted, series=4, fault=[fault]).result().events].count("fault") == 1


@pytest.mark.parametrize(
    ("fault", "without", "fitted"),
    [
        ({"kind": "contactor_welded", "contactor": "positive"}, BQ76920, PINS),
        ({"kind": "contactor_welded", "contactor": "negative"}, PINS, "[interlock]\nopens_contactors = true"),
        ({"kind": "contactor_stuck_open", "contactor": "precharge"}, PINS, '[pins]\npack_enable = "PC1"'),
        ({"kind": "precharge_open"}, BQ76920, BQ76952),
    ],
)
def test_a_fault_of_a_contactor_that_the_board_lacks_is_refused(probe, fault, without, fitted):
    with pytest.raises(InputError, match="contactor, and nothing on this board switches one"):
        probe(without, series=4, fault=[fault])
    assert [event.kind for event in probe(fitted, series=4, fault=[fault]).result().events].count("fault") == 1
