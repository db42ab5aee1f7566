/* Resets. Flash outlives them all, and RAM and the backup domain outlive all but a loss of power. */
#include <string.h>

#include "mcu.h"

#define XPSR_THUMB BIT(24)

void mcu_request_reset(mcu_t *mcu, reset_t cause)
{
    if (!mcu->pending_reset) {
        mcu->pending_reset = cause;
    }
    mcu_stop_soon(mcu);
}

/* NULL where the board has been told already, since the scenario caused the reset. */
static const char *name_for_board(reset_t cause)
{
    switch (cause) {
    case RESET_SOFTWARE: return "software";
    case RESET_IWDG: return "independent watchdog";
    case RESET_WWDG: return "window watchdog";
    case RESET_OPTION_BYTES: return "option bytes";
    case RESET_ENTER_STANDBY: return "standby begins";
    case RESET_LEAVE_STANDBY: return "wake-up from standby";
    default: return NULL;
    }
}

/* DDI 0403, B1.5.5: the stack pointer and the first address are the first two vectors. */
static void reset_core(mcu_t *mcu)
{
    const uint8_t *vectors = memory_readable(mcu, mcu->config.vector_address, 8);
    uc_context_restore(mcu->engine, mcu->registers_at_reset);
    cpu_write(mcu, UC_ARM_REG_XPSR, XPSR_THUMB);
    cpu_write(mcu, UC_ARM_REG_APSR_NZCV, 0);
    cpu_write(mcu, UC_ARM_REG_LR, UINT32_MAX);
    cpu_write(mcu, UC_ARM_REG_SP, load_little_endian(vectors, 4) & ~3u);
    cpu_write(mcu, UC_ARM_REG_PC, load_little_endian(vectors + 4, 4));
    mcu->block = &mcu->no_block;
    mcu->lap.head = NULL;
    mcu->stalled_until = 0;
    mcu->unchecked_fpu_block = 0;
    mcu->has_event = false;
    memset(mcu->status.polls, 0, sizeof mcu->status.polls);
}

static void reset_peripherals(mcu_t *mcu, reset_t cause)
{
    for (uint32_t pin = 0; pin < PIN_COUNT; pin++) {
        mcu->pins[pin].drive = mcu->pins[pin].pull = mcu->pins[pin].alternate = BOARD_RELEASED;
    }
    for (uint32_t i = 1; i <= mcu->peripheral_count; i++) {
        peripheral_t *p = mcu->peripherals[i];
        peripheral_reset(p, cause == RESET_POWER || !p->model->outlives_reset);
    }
    nvic_reset(mcu);
    rcc_set_stopped(mcu, cause == RESET_ENTER_STANDBY);
}

void mcu_reset(mcu_t *mcu, reset_t cause)
{
    stm32_status_t *status = &mcu->status;
    mcu->now = MIN(mcu->now, mcu->step_end);
    if (cause == RESET_IWDG || cause == RESET_WWDG) {
        status->watchdog_reset_count++;
        mcu_notify(mcu, NOTICE_WATCHDOG);
    } else if (cause == RESET_SOFTWARE || cause == RESET_OPTION_BYTES) {
        mcu_notify(mcu, NOTICE_RESET);
    }
    if (name_for_board(cause)) {
        board_processor_reset(mcu_board(mcu), name_for_board(cause));
    }
    if (cause == RESET_ENTER_STANDBY) {
        pwr_enter_standby(mcu);
    } else {
        status->reset_count++;
    }
    if (cause == RESET_POWER || (cause == RESET_ENTER_STANDBY && !pwr_retains_ram(mcu))) {
        memset(mcu->config.ram, mcu->config.ram_fill, mcu->config.ram_bytes);
    }
    inspector_reset(mcu);
    mcu->pending_reset = RESET_NONE;
    mcu->reset_cause = cause;
    status->last_reset = status->last_output = status->last_access = mcu->now;
    reset_peripherals(mcu, cause);
    reset_core(mcu);
    mcu->reset_cause = RESET_NONE;
    mcu_set_state(mcu, cause == RESET_ENTER_STANDBY ? CORE_STANDBY : CORE_RUNNING);
    mcu->now += MICROSECONDS(20); /* the shortest reset pulse that the data sheets give */
    events_follow_board(mcu);
}

void stm32_power_on(mcu_t *mcu)
{
    mcu_reset(mcu, RESET_POWER);
    mcu->status.reset_count = 0;
}
