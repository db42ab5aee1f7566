"""Each expected count is worked out here from the listing and the rules in docs/background/cycle-accuracy.md."""

import pytest

from hil.targets.cortex_m.estimate import estimate_block
from hil.targets.cortex_m.settings import Settings
from tests.hil.targets.cortex_m.programs import M0, M3, M4, assembled, started

RETURN = 2  # bx lr, which is added to each listing
# name: (listing, cycles). r1 points to RAM, and r2 is 0.
RULES = {
    "load": ("ldr r0, [r1]", 2),
    "run_of_loads": ("ldr r0, [r1]; ldr r3, [r1, #4]; ldr r0, [r1, #8]", 3 + 1),
    "dependent_loads": ("str r1, [r1]; movs r0, #0; ldr r0, [r1]; ldr r0, [r0]", 1 + 1 + 2 + 2),
    "same_base_written_back": ("ldr r0, [r1], #4; ldr r3, [r1], #4", 2 + 2),
    "store": ("str r0, [r1, #4]", 1),
    "indexed_store": ("str r0, [r1, r2]", 2),
    "load_then_store": ("ldr r0, [r1, r2]; str r0, [r1, #20]", 3),
    "load_then_indexed_store": ("ldr r0, [r1, r2]; str r3, [r1, r2]", 3),
    "store_then_load": ("str r0, [r1]; ldr r0, [r1, #4]", 2 + 2),
    "two_literals": ("ldr r0, =0x12345678; ldr r3, =0x87654321", 3),
    "literal_then_ram": ("ldr r0, =0x12345678; ldr r3, [r1]", 4),
    "ram_then_literal": ("ldr r3, [r1]; ldr r0, =0x12345678", 4),
    "literal_then_store": ("ldr r0, =0x12345678; str r0, [r1]", 4),
    "store_then_literal": ("str r0, [r1]; ldr r0, =0x12345678", 1 + 2),
    "address_just_computed": ("adds r1, #4; ldr r0, [r1]", 1 + 1 + 2),
    "address_computed_earlier": ("adds r1, #4; movs r0, #0; ldr r0, [r1]", 1 + 1 + 2),
    "many_words": ("ldr r0, [r1]; ldrd r2, r3, [r1]; stm r1!, {r0, r2, r3}", 2 + 3 + 4),
    "loop": ("movs r0, #10; 1: subs r0, #1; bne 1b", 1 + 10 + 9 * 2 + 1),
    "compare_and_branch": ("cbnz r2, 1f; cbz r2, 1f; udf #0; 1:", 1 + 3),
    "call": ("mov r3, lr; bl load; mov lr, r3", 1 + 2 + (2 + RETURN) + 1),
    "through_a_register": ("mov r3, lr; bx r3", 1 + 3 - RETURN),
    "pop_pc": ("push {r4, lr}; pop {r4, pc}", 3 + 3 + 3 - RETURN),
    "load_pc": ("push {lr}; ldr pc, [sp], #4", 2 + 5 - RETURN),
    "table": ("tbb [pc, r2]; .byte 1, 0", 6),
    "lands_on_whole_word": ("b 1f; nop; 1: add.w r0, r0, #1", 2 + 1),
    "lands_on_straddler": ("b 1f; nop; nop; 1: add.w r0, r0, #1", 2 + 1 + 1),
    "three_straddlers_after_load": ("ldr r0, [r1]; .rept 3; add.w r3, r3, #1; .endr", 2 + 1 + 3),
    "two_straddlers_after_load": ("ldr r0, [r1]; .rept 2; add.w r3, r3, #1; .endr", 2 + 2),
    "it_folded": ("cmp r0, r0; ite eq; moveq r0, #1; movne r0, #2", 1 + 0 + 2),
    "it_after_wide": ("cmp.w r0, r0; it eq; moveq r0, #1", 1 + 1 + 1),
    "return_skipped": ("cmp r0, r0; it ne; popne {r4, pc}", 1 + 0 + 1),
    "nop": ("nop", 1),
    "nop_after_load": ("ldr r0, [r1]; nop", 2),
    "multiplies": ("mul r0, r0, r0; mla r0, r0, r0, r0; umull r0, r3, r0, r0; smlal r0, r3, r2, r2", 4),
    "floats": ("vadd.f32 s0, s1, s2; vmla.f32 s3, s1, s2; vneg.f32 s4, s1; vldr s5, [r1]; vstr d3, [r1]", 10),
    "float_result_needed": ("vadd.f32 s0, s1, s2; vmul.f32 s3, s0, s2", 2 + 1),
    "float_result_is_addend": ("vadd.f32 s0, s1, s2; vmla.f32 s0, s1, s2", 1 + 3),
    "float_result_in_double": ("vadd.f32 s1, s2, s2; vmov r0, r3, d0", 2 + 2),
    "float_divide": ("vdiv.f32 s0, s1, s2; vsqrt.f32 s3, s1; vneg.f32 s4, s1", 14 + 14 + 1),
    "float_divide_hides_integers": ("vdiv.f32 s0, s1, s2; .rept 5; adds r0, #1; .endr; vneg.f32 s4, s1", 14 + 1),
}
INTEGER_RULES = {name: rule for name, rule in RULES.items() if not name.startswith("float")}


def count(name, processor=M4, rules=RULES, **settings):
    image = assembled({key: f"{listing}; bx lr" for key, (listing, _) in rules.items()}, processor)
    emulator = started(image, processor, **settings)
    return emulator.call(name, 0, emulator.machine.allocate(64).address, 0)


@pytest.mark.parametrize("name", RULES)
def test_each_rule_on_the_m4(name):
    cost = count(name)
    assert cost.cycles_estimate == RULES[name][1] + RETURN
    assert cost.cycles_least <= cost.cycles_estimate <= cost.cycles_most


def test_the_m3_multiplies_more_slowly_and_is_otherwise_the_same():
    cost = count("multiplies", M3, INTEGER_RULES)
    assert (cost.cycles_estimate, cost.cycles_most) == (1 + 2 + 4 + 5 + RETURN, 1 + 2 + 5 + 7 + 4)
    assert count("loop", M3, INTEGER_RULES) == count("loop")


def test_the_m0plus_has_fixed_costs():
    cost = count("run_of_loads", M0, {"run_of_loads": RULES["run_of_loads"]})
    assert cost.cycles_least == cost.cycles_estimate == cost.cycles_most == 3 * 2 + RETURN


@pytest.mark.parametrize(
    ("instruction", "dividend", "divisor", "cycles"),
    [
        ("udiv", 0, 5, 2),
        ("udiv", 5, 0, 2),
        ("udiv", 3, 4, 3),
        ("udiv", 7, 4, 5),
        ("udiv", 0xFF, 0x10, 5),
        ("udiv", 0x100, 0x10, 6),
        ("udiv", 0xFFFF_FFFF, 1, 12),
        ("sdiv", 0xFFFF_FFFF, 1, 5),  # -1
        ("sdiv", 1_000_000, 2**32 - 3, 9),
    ],
)
def test_a_division_depends_on_its_operands(instruction, dividend, divisor, cycles):
    emulator = started(assembled({name: f"{name} r0, r0, r1; bx lr" for name in ("udiv", "sdiv")}))
    assert emulator.call(instruction, dividend, divisor).cycles_estimate == cycles + RETURN


@pytest.mark.parametrize(
    ("accelerator", "cycles"),
    [
        ("none", 9 * 4 + 1 + 3 + 1 + 7),  # nine fetches and a literal, each of 4 cycles; then the refill and its waits
        ("prefetch", 18 + 1 + 3 + 1 + 4),  # half as many fetches
        ("cache", 2 + 8 + RETURN + 1),
    ],
)
def test_wait_states_count_by_the_kind_of_flash_but_the_upper_end_stays(accelerator, cycles):
    rules = {"wide": ("ldr r0, =0x12345678; movs r0, #0; .rept 7; add.w r0, r0, #1; .endr", None)}
    cost = count("wide", rules=rules, wait_states=3, flash_accelerator=accelerator)
    assert cost.cycles_estimate == cycles
    assert cost.cycles_most == count("wide", rules=rules, wait_states=3).cycles_most


def test_a_block_is_estimated_from_its_bytes_alone():
    image = assembled({"f": "add.w r0, r0, #1; ldr r2, [r1]; str r2, [r1, #4]; cmp r0, r2; it eq; popeq {r4, pc}"})
    code = image.read(image.symbols["f"] & ~1, 14)
    assert estimate_block(M4, 0x100, code) == (6, 1 + 3 + 1 + 1, 1 + 3 + 1 + 6, 0, True, False)
    assert estimate_block(M4, 0x102, code).landing_cycles == 1
    assert estimate_block(M4, 0x100, code[:4], Settings(wait_states=2))[1:3] == (3, 3)
