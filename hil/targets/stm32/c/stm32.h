/* An STM32 at register level, as Python sees it. cffi reads this file, so it holds plain declarations only. */
#ifndef STM32_H
#define STM32_H

#include <stdbool.h>
#include <stdint.h>

/* Time is counted in ticks of about 0.58 ps. The number is the least common multiple of the usual clock frequencies
 * in MHz (64, 72, 80, 168, 170, 180), so that their cycles are whole ticks. 64 bits hold 124 days. */
#define STM32_TICKS_PER_US 1713600
#define STM32_EXCEPTIONS 128
#define STM32_MAX_RAM_REGIONS 3
#define STM32_MAX_IRQS 10
#define STM32_MAX_REMARKS 64

typedef struct mcu mcu_t;

/* ---- The part ---- */

typedef enum {
    CLOCK_NONE,
    CLOCK_SYSTEM,
    CLOCK_AHB,
    CLOCK_APB1,
    CLOCK_APB2,
    CLOCK_APB1_TIMERS,
    CLOCK_APB2_TIMERS,
    CLOCK_HSI,
    CLOCK_HSE,
    CLOCK_LSI,
    CLOCK_LSE,
    CLOCK_RTC,
    CLOCK_PLL_P,
    CLOCK_PLL_Q,
    CLOCK_PLL_DOUBLED,
    CLOCK_ADC,
    CLOCK_COUNT
} stm32_clock_t;

typedef struct {
    char name[16];  /* "SPI1" */
    char model[16]; /* "spi_v2" */
    uint32_t address, size;
    int32_t irqs[STM32_MAX_IRQS];                    /* in the order that the model gives; -1 for none */
    uint32_t enable_offset, reset_offset, gate_mask; /* its bit in two RCC registers. A mask of 0: always on */
    uint32_t select_offset, select_mask;             /* the RCC field that chooses among `clocks` */
    stm32_clock_t clocks[4];
    uint32_t parameters[4]; /* the model says what they mean */
} stm32_peripheral_t;

typedef enum {
    WIRE_ANALOG_PIN,       /* ADC channel `index` is pin `value`, numbered 16 * port + bit */
    WIRE_ANALOG_MV,        /* ADC channel `index` is an internal source of `value` mV */
    WIRE_TRIGGER,          /* the ADC's EXTSEL = `index` is channel `value` of timer `peer`; 0 is its TRGO */
    WIRE_INJECTED_TRIGGER, /* likewise for JEXTSEL */
    WIRE_OUTPUT_PIN,       /* channel `index` of a timer, or the NSS of an SPI, can be on pin `value` */
    WIRE_WAKEUP_PIN        /* WKUP input `index` of PWR is pin `value` */
} stm32_wire_kind_t;

typedef struct {
    uint32_t address, size;
    uint32_t offset; /* into the one array that holds all RAM. Regions that share an offset are aliases */
} stm32_ram_t;

typedef struct {
    uint32_t cycles, cycles_taken, landing_cycles;
    bool stores, uses_fpu;
    uint32_t registers; /* that it may change: bits 0 to 14 for R0 to LR, 15 for the flags, the rest for special ones */
} stm32_estimate_t;

typedef enum {
    NOTICE_FAULT,    /* before the fault handler is entered */
    NOTICE_WATCHDOG, /* before a watchdog resets the processor */
    NOTICE_RESET,    /* before the firmware resets the processor on purpose */
    NOTICE_STALL,    /* the firmware may hang; see watch.c */
    NOTICE_STEP,     /* at the end of each step, while debugging */
    NOTICE_HALT      /* at a breakpoint or after a single step */
} stm32_notice_t;

typedef struct {
    bool has_fpu, skips_idle;
    uint32_t crystal_hz; /* 0 if none is fitted */
    uint32_t vector_address;
    uint64_t last_step_ns; /* when the run ends */
    /* The memories belong to the caller. System memory is the 64 KiB at 0x1FFF0000. */
    uint8_t *flash, *ram, *system_memory;
    uint32_t flash_bytes, ram_bytes;
    uint8_t ram_fill; /* what RAM holds at power-on */
    stm32_ram_t ram_regions[STM32_MAX_RAM_REGIONS];
    /* Called once for each new block of instructions. Both callbacks return false to end the run. */
    bool (*estimate)(uint32_t address, const uint8_t *code, uint32_t size, stm32_estimate_t *estimate);
    bool (*notify)(stm32_notice_t notice);
} stm32_config_t;

/* ---- What the firmware has done. All times are in ticks ---- */

typedef enum { CORE_RUNNING, CORE_SLEEPING, CORE_STOPPED, CORE_STANDBY, CORE_LOCKED_UP } stm32_core_state_t;

typedef enum {
    FAULT_READ,
    FAULT_WRITE,
    FAULT_FETCH,
    FAULT_STACKING,
    FAULT_UNSTACKING,
    FAULT_UNDEFINED,
    FAULT_NOT_THUMB,
    FAULT_BAD_RETURN,
    FAULT_FPU_OFF,
    FAULT_UNALIGNED,
    FAULT_BREAKPOINT,
    FAULT_MASKED_SVC
} stm32_fault_t;

typedef struct {
    uint64_t count;
} stm32_exception_status_t;

/* Reads of one peripheral with no other access in between. */
typedef struct {
    uint32_t address, value; /* of the latest read */
    uint32_t block_address;  /* the code that made it */
    uint64_t since, latest, reads;
} stm32_poll_t;

/* Something that the firmware asked of a peripheral and that is not modelled, or cannot work. */
typedef struct {
    const char *peripheral, *text;
    uint64_t time;
} stm32_remark_t;

typedef enum { ACCELERATOR_NONE, ACCELERATOR_PREFETCH, ACCELERATOR_CACHE } stm32_accelerator_t;

typedef struct {
    stm32_core_state_t state;
    uint64_t state_since;
    uint64_t sleep_ticks;   /* in WFI or WFE */
    uint64_t skipped_ticks; /* in loops that were skipped: the idle task, but also busy waits */
    uint64_t last_output;   /* a pin changed, or a byte or frame was sent */
    uint64_t last_access;   /* a write to a peripheral, or a read that changed one */
    uint64_t last_exception;
    uint64_t last_idle; /* in sleep, or in a loop that changes nothing */
    uint64_t last_reset;
    uint32_t exception;                         /* the one being handled; 0 in thread mode */
    uint64_t exception_since;                   /* when thread mode last ran */
    uint32_t thread_pc, thread_link, thread_sp; /* where the outermost active exception interrupted thread mode */
    bool uses_process_stack;                    /* as thread mode does under an RTOS */
    uint32_t reset_count, watchdog_reset_count, fault_count;
    bool watchdog_is_running;
    uint64_t watchdog_fed;
    stm32_fault_t fault; /* the latest */
    uint32_t fault_pc;
    uint32_t fault_address; /* Unicorn tells only the page of a bad access. `notify` may put the exact address here */
    stm32_poll_t polls[2];  /* in thread mode, and in handlers */
    uint32_t clocks_hz[CLOCK_COUNT];
    uint32_t wait_states; /* of the flash memory */
    stm32_accelerator_t accelerator;
    uint32_t remark_count;
    stm32_remark_t remarks[STM32_MAX_REMARKS];
    stm32_exception_status_t exceptions[STM32_EXCEPTIONS];
} stm32_status_t;

typedef struct {
    const char *name;
    uint32_t address, size;
    const char *registers;        /* "CR1 = 0x00, SR = 0x08": the ones that are modelled */
    const char *stored_registers; /* names for some of the others */
    const uint32_t *values;       /* a word for each register. Looking has no side effects */
    const uint8_t *accessed;      /* for each word: 1 if the firmware has read it, 2 if written, 3 if both */
    bool is_clocked;
    bool is_input; /* its flags can change by time or by the outside world, so that to wait for one is no hang */
} stm32_peripheral_view_t;

/* ---- Calls ---- */

mcu_t *stm32_open(const stm32_config_t *config, void *board); /* NULL if Unicorn cannot be set up */
void stm32_close(mcu_t *mcu);
bool stm32_add_peripheral(mcu_t *mcu, const stm32_peripheral_t *description);
bool stm32_add_wire(mcu_t *mcu, const char *name, stm32_wire_kind_t kind, uint32_t index, uint32_t value,
                    const char *peer);
void stm32_power_on(mcu_t *mcu);
int32_t stm32_run_step(void *mcu); /* a board_run_step_t */
/* While `*is_active` is not 0, the peripheral sees errors on its bus. It is looked at before each step. */
bool stm32_attach_bus_error(mcu_t *mcu, const char *name, const double *is_active);
/* After each step, the counts of resets, watchdog resets and faults are written to these three. */
void stm32_attach_counts(mcu_t *mcu, double *counts);

stm32_status_t *stm32_status(mcu_t *mcu);
uint64_t stm32_now(const mcu_t *mcu);
bool stm32_view_peripheral(const mcu_t *mcu, uint32_t index, stm32_peripheral_view_t *view); /* false past the last */

/* For a debugger. Registers have Unicorn's numbers. They can be used between steps, and within `notify`. */
uint32_t stm32_read_register(mcu_t *mcu, int32_t number);
void stm32_write_register(mcu_t *mcu, int32_t number, uint32_t value);
bool stm32_read_memory(mcu_t *mcu, uint32_t address, uint8_t *bytes, uint32_t count); /* no side effects */
bool stm32_write_memory(mcu_t *mcu, uint32_t address, const uint8_t *bytes, uint32_t count);

#endif
