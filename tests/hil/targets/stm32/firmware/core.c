/* The core: exceptions, sleep, bit-banding, faults and hangs. */
#include "chip.h"

static void pend(uint32_t irq)
{
    NVIC_ISPR(irq) = BIT(irq % 32);
    __asm volatile("dsb; isb" ::: "memory");
}

static void set_basepri(uint32_t value) { __asm volatile("msr basepri, %0; isb" : : "r"(value) : "memory"); }

static void note_irq(void) { report((SCB_ICSR & 0x1FF) - IRQ0); }

static void outer(void)
{
    report(100 + (SCB_ICSR >> 11 & 1));
    pend(3);
    pend(1);
    report(102);
}

static void inner(void) { report(110 + (SCB_ICSR >> 11 & 1)); }

PROGRAM(priorities)
{
    NVIC_IPR(1) = 0xFF;
    report(NVIC_IPR(1));
    NVIC_IPR(1) = 0x40, NVIC_IPR(2) = 0x80, NVIC_IPR(3) = 0xC0, NVIC_IPR(4) = 0x80;
    enable_irq(1, inner), enable_irq(2, outer), enable_irq(3, note_irq), enable_irq(4, note_irq);
    pend(2);

    handlers[IRQ0 + 1] = handlers[IRQ0 + 2] = note_irq;
    __asm volatile("cpsid i");
    pend(4), pend(3), pend(2), pend(1);
    report(200);
    set_basepri(0x80);
    __asm volatile("cpsie i; isb");
    report(201);
    set_basepri(0);
    report(202);

    SCB_AIRCR = 0x05FA0700; /* all bits are sub-priority */
    handlers[IRQ0 + 2] = outer;
    pend(2);
}

static void lift_mask(void)
{
    report(2);
    set_basepri(0);
}

PROGRAM(unprivileged_thread)
{
    static uint64_t stack[64];
    handlers[SVC] = lift_mask;
    NVIC_IPR(1) = 0x80;
    enable_irq(1, note_irq);
    set_basepri(0x80);
    pend(1);
    __asm volatile("msr psp, %0; msr control, %1; isb" : : "r"(stack + 32), "r"(3) : "memory");
    spin_us(10);
    report(3);
    __asm volatile("svc 0" ::: "memory");
    uint32_t control;
    __asm volatile("mrs %0, control" : "=r"(control));
    report(control);
    for (;;) {
    }
}

/* Conditional instructions on both sides of a page's end, where Unicorn cuts a block. */
__attribute__((naked, aligned(1024))) static uint32_t count_odd(uint32_t count)
{
    __asm volatile("movs r1, #0; movs r2, #0; b 1f; .space 1010; 1: tst r0, #1; itete ne; addne r1, #1; addeq r2, #1;"
                   "addne r1, #2; addeq r2, #4; subs r0, #1; bne 1b; orr r0, r1, r2, lsl #16; bx lr");
}

static volatile float sink;

static void disturb(void)
{
    milliseconds++;
    sink = sink * 0.5f + 3.0f;
}

__attribute__((noinline)) static uint32_t sum_floats(uint32_t count)
{
    float sum = 0;
    for (volatile uint32_t i = 0; i < count; i++) sum += (float)i;
    return (uint32_t)sum;
}

PROGRAM(interrupted_arithmetic)
{
    SCB_CPACR = 0xF << 20;
    __asm volatile("dsb; isb");
    start_ticks(HZ);
    handlers[SYSTICK] = disturb;
#if F1
    SYST_RVR = 996; /* its floats take longer */
#else
    SYST_RVR = 96;
#endif
    SYST_CVR = 0;
    report(count_odd(10000));
    report(sum_floats(4000));
    SYST_CSR = 0;
    report(milliseconds);
}

PROGRAM(bit_banding)
{
    static volatile uint32_t word;
    volatile uint32_t *bits = (volatile uint32_t *)(0x22000000 + 32 * ((uint32_t)&word - 0x20000000));
    word = 0x80000001;
    bits[0] = 0, bits[9] = 1;
    report(word), report(bits[31]), report(bits[30]);
    REG(0x42000000 + 32 * (TIM2 + 0x28 - 0x40000000) + 4 * 5) = 1;
    report(REG(TIM2 + 0x28));
}

static void leave_after_three(void)
{
    if (++milliseconds == 4) SCB_SCR = 0;
}

PROGRAM(sleep_modes)
{
    start_ticks(HZ);
    __asm volatile("sev; wfe; yield");
    report(milliseconds);
    __asm volatile("wfe");
    report(milliseconds);
    handlers[SYSTICK] = leave_after_three;
    SCB_SCR = BIT(1); /* SLEEPONEXIT */
    __asm volatile("wfi");
    report(milliseconds);
    __asm volatile("cpsid i; wfi" ::: "memory");
    report(milliseconds);
    __asm volatile("cpsie i; isb" ::: "memory");
    report(milliseconds);
    SYST_CSR = 0;
}

PROGRAM(code_in_ram)
{
    static volatile uint16_t code[2];
    for (uint16_t value = 7; value < 9; value++) {
        code[0] = 0x2000 | value, code[1] = 0x4770; /* movs r0, #value; bx lr */
        __asm volatile("dsb; isb");
        report(((uint32_t (*)(void))((uint32_t)code | 1))());
    }
}

/* ---- Crashes ---- */

__attribute__((noinline)) uint32_t read_sensor(uint32_t address) { return REG(address + 8) + 1; }
__attribute__((noinline)) void measure(uint32_t address) { report(read_sensor(address)), report(0); }
PROGRAM(bad_read) { measure(0x30000120 + milliseconds), report(0); }
PROGRAM(null_call) { handlers[0](), report(0); }
PROGRAM(undefined_instruction) { __asm volatile("udf 1"); }
PROGRAM(semihosting) { __asm volatile("bkpt 0xab"); }
PROGRAM(fpu_left_off) { sink = sink + 1.0f, sleep_ms(1); }
__attribute__((noinline)) uint32_t recurse(uint32_t depth)
{
    return milliseconds ? 0 : recurse(depth + 1) * depth + milliseconds;
}
PROGRAM(stack_overflow) { report(recurse(0)); }

static void report_fault_and_reset(void)
{
    report(SCB_ICSR & 0x1FF), report(SCB_CFSR), report(SCB_BFAR);
    SCB_AIRCR = 0x05FA0004;
    for (;;) {
    }
}

PROGRAM(handled_fault)
{
    handlers[HARD_FAULT] = handlers[BUS_FAULT] = report_fault_and_reset;
    if (boots == 2) SCB_SHCSR = BIT(17);
    if (boots <= 2) bad_read();
}

/* ---- Hangs ---- */

PROGRAM(poll_unmodelled)
{
    start_ticks(HZ);
    WAIT_UNTIL(REG(0x40007434) & 1);
}
PROGRAM(poll_unclocked)
{
    RCC_APB1ENR = 0;
    WAIT_UNTIL(REG(USART2 + 0x1C) & BIT(7));
}
PROGRAM(poll_input) { WAIT_UNTIL(pin_read(GPIOB, 1)); }
PROGRAM(missing_handler) { enable_irq(TIM2_IRQ, 0), pend(TIM2_IRQ); }

__attribute__((noinline)) void Error_Handler(void)
{
    __asm volatile("cpsid i");
    while (!milliseconds)
        for (;;) {
        }
}

PROGRAM(gives_up) { Error_Handler(), report(0); }

static void ignore(void) {}

static void start_watchdog(void) { REG(IWDG) = 0x5555, REG(IWDG + 8) = 399, REG(IWDG) = 0xCCCC; } /* 50 ms */
static void ask_for_reset(void) { SCB_AIRCR = 0x05FA0004; }

PROGRAM(never_feeds) { pin_mode(GPIOB, 0, OUTPUT), start_watchdog(), Error_Handler(); }

PROGRAM(crashes_and_resets)
{
    handlers[HARD_FAULT] = ask_for_reset;
    pin_mode(GPIOB, 0, OUTPUT), sleep_ms(50), bad_read();
}

PROGRAM(resets_itself)
{
    pin_mode(GPIOB, 0, OUTPUT), sleep_ms(50), ask_for_reset();
    for (;;) {}
}

PROGRAM(stops_feeding_later)
{
    if (boots == 1) sleep_ms(150);
    never_feeds();
}

PROGRAM(recovers_at_third_start)
{
    if (boots < 3) never_feeds();
}

PROGRAM(trips_and_halts)
{
    pin_write(GPIOB, 0, true), pin_mode(GPIOB, 0, OUTPUT), sleep_ms(50);
    pin_write(GPIOB, 0, false), milliseconds = 0, Error_Handler();
}

PROGRAM(only_sets_up_pins)
{
    pin_mode(GPIOB, 0, OUTPUT);
    for (;;) {
    }
}

PROGRAM(ignored_fault) { handlers[HARD_FAULT] = ignore, bad_read(); }

PROGRAM(interrupt_storm)
{
    REG(TIM2 + 0x0C) = 1, REG(TIM2 + 0x14) = 1;
    enable_irq(TIM2_IRQ, ignore);
}

PROGRAM(long_wait)
{
    start_ticks(HZ);
    WAIT_UNTIL(milliseconds >= 2500);
    pin_mode(GPIOB, 0, OUTPUT);
}

/* FreeRTOS's structures as its kernel leaves them when two tasks each wait for the other's mutex. */
typedef struct {
    uint32_t value;
    void *next, *previous, *owner, *container;
} item_t;
typedef struct {
    uint32_t count;
    void *index;
    uint32_t end_value;
    void *first, *last;
} list_t;
typedef struct {
    void *top;
    item_t state, event;
    uint32_t priority;
    void *stack;
    char name[16];
} task_t;
typedef struct {
    void *head, *write_to, *holder;
    uint32_t depth;
    list_t senders, receivers;
} mutex_t;

volatile list_t xSuspendedTaskList;

static void block_two_tasks(bool is_ring)
{
    static volatile task_t tasks[2];
    static volatile mutex_t mutexes[2];
    static uint32_t stacks[2][32];
    for (uint32_t i = 0; i < 2; i++) {
        tasks[i].top = stacks[i];
        stacks[i][8 + 6] = (uint32_t)(i ? (void *)measure : (void *)read_sensor) & ~1u;
        tasks[i].name[0] = (char)('A' + i);
        tasks[i].state.owner = (void *)&tasks[i];
        tasks[i].event.container = (void *)&mutexes[i].receivers;
        mutexes[i].holder = is_ring || i ? (void *)&tasks[1 - i] : 0;
    }
    xSuspendedTaskList.count = 2;
    xSuspendedTaskList.first = (void *)&tasks[0].state;
    tasks[0].state.next = (void *)&tasks[1].state;
    tasks[1].state.next = (void *)&xSuspendedTaskList.end_value;
    start_ticks(HZ);
    __asm volatile("mov r0, sp; sub r0, #1024; msr psp, r0; movs r0, #2; msr control, r0; isb; 1: wfi; b 1b" ::
                       : "r0", "memory");
}

PROGRAM(deadlock) { block_two_tasks(true); }
PROGRAM(all_blocked) { block_two_tasks(false); }
