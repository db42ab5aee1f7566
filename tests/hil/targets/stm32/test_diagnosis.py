"""What the user is told when an image crashes or hangs."""

import re

import pytest

from tests.hil.targets.stm32.bench import image_of, run
from tests.hil.targets.stm32.formats import flash_of


@pytest.mark.parametrize(
    ("program", "message"),
    [
        (
            "bad_read",
            r"crashed at 0.000\d+ s: a read from 0x30000128, where the STM32F446RE has no memory, "
            r"in read_sensor \(core.c:\d+\), called from measure \(core.c:\d+\), called from bad_read",
        ),
        ("null_call", r"a jump to an even address.* at 0x00000000, called from null_call"),
        ("undefined_instruction", "an undefined instruction, in undefined_instruction"),
        ("ignored_fault", "a read from 0x30000128.* Its fault handler returns"),
        ("semihosting", "a semihosting call"),
        ("fpu_left_off", "a floating-point instruction while the FPU is off in CPACR, in fpu_left_off"),
        ("stack_overflow", r"a stack overflow: a write to 0x1ffffff\w, below the start of RAM, in recurse"),
        ("poll_unmodelled", r"hung since .* polls DAC.\+0x034 \(0x40007434\).* DAC is not modelled, in poll_unm"),
        ("poll_unclocked", "polls USART2.* because the clock of USART2 is off in RCC"),
        ("missing_handler", r"loops for ever in the handler of IRQ 28 \(TIM2\), in Default_Handler"),
        ("interrupt_storm", r"handles IRQ 28 \(TIM2\) again and again"),
        ("gives_up", r"loops for ever with interrupts masked, in Error_Handler .*, called from gives_up"),
        (
            "deadlock",
            r'deadlocked. The task "A" waits for a mutex that "B" holds, in read_sensor .*\n.* "B" waits .* "A" holds',
        ),
    ],
)
def test_a_crash_or_hang_ends_the_run_and_is_explained(program, message):
    result = run("F4", program, 0.3).result
    assert re.search(message, result.error)
    assert not result.passed


def test_a_hang_ends_a_long_run_early():
    assert run("F4", "gives_up", 1000).result.sim_s == pytest.approx(2, abs=0.3)
    assert run("F4", "gives_up", 1000, options={"hang_s": 0.5}).result.sim_s == pytest.approx(0.5, abs=0.3)


OK_PIN = '[pins]\nok = "PB0"\n'
MONITOR = '[[monitor]]\nchip = "LTC6811"\nspi = "SPI1"\nchip_select = "PA4"\n'
ENDS_LOW = [{"signal": "ok", "equals": 0, "from_s": 0.1}]


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("never_feeds", "reset loop: it failed after each of 7 starts.* A watchdog resets .* in Error_Handler"),
        ("crashes_and_resets", "reset loop.* a read from 0x3000"),
        ("resets_itself", "reset loop: it failed after each of 7 starts.* resets itself.* resets_itself"),
        ("only_sets_up_pins", "stopped before any transfer had reached a monitor chip. It loops in only_sets_up_pins"),
    ],
)
def test_firmware_that_never_gets_to_work_does_not_pass(program, message):
    result = run("F4", program, 0.4, MONITOR + OK_PIN, check=ENDS_LOW).result
    assert re.search(message, result.error)
    assert result.checks[0].unknown


@pytest.mark.parametrize("program", ["stops_feeding_later", "recovers_at_third_start"])
def test_resets_before_or_after_a_time_of_work_are_only_noted(program):
    outcome = run("F4", program, 0.4, OK_PIN, check=ENDS_LOW)
    assert outcome.details["watchdog_reset_count"] >= 2
    assert outcome.result.passed


@pytest.mark.parametrize("program", ["trips_and_halts", "never_feeds"])
def test_a_halt_on_purpose_can_be_allowed(program):
    assert "--allow-halt" in run("F4", program, 0.4, OK_PIN, check=ENDS_LOW).result.error
    result = run("F4", program, 0.4, OK_PIN, {"allow_halt": True}, check=ENDS_LOW).result
    assert result.passed
    assert "Error_Handler" in " ".join(result.notes)


@pytest.mark.parametrize("program", ["bad_read", "poll_unclocked", "missing_handler", "trips_and_halts"])
def test_allowing_a_halt_excuses_no_crash_and_no_blind_firmware(program):
    assert run("F4", program, 0.4, MONITOR + OK_PIN, {"allow_halt": True}, check=ENDS_LOW).result.error


def test_a_missing_crystal_is_named():
    error = run("F1", "gives_up", 0.3, crystal=False).result.error
    assert "polls RCC.CR" in error
    assert "the board file has no crystal_mhz" in error


def test_an_image_for_another_core_is_named():
    error = run("F3", "interrupted_arithmetic", mcu="STM32F103C8").result.error
    assert "which the cortex-m3 of this part lacks" in error


def test_a_stripped_image_has_a_backtrace_of_addresses():
    error = run("F4", "bad_read", image=flash_of(image_of("F4", "bad_read"))).result.error
    assert re.search(r"a read from 0x30000128.* at 0x080\w+, called from 0x080\w+, called from 0x080", error)


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("poll_input", "only waited. It polls GPIOB.IDR"),
        ("all_blocked", 'all tasks are blocked.* The task "A" waits with no timeout'),
    ],
)
def test_a_wait_that_may_still_end_is_only_noted(program, message):
    result = run("F4", program, 3).result
    assert result.error is None
    assert re.search(message, " ".join(result.notes))


def test_a_long_delay_is_no_hang():
    result = run("F4", "long_wait", 2.6).result
    assert (result.error, result.notes) == (None, [])


def test_registers_that_only_store_are_listed():
    details = run("F4", "poll_unmodelled", 0.02).details
    assert details["stored_registers"] == {"SCB": ["DEMCR"], "DAC": ["+0x034"]}
