#include "bms_controller.h"

#include <string.h>

#include "bms_e2e.h"
#include "bms_matrix_monitored.h"
#include "bms_monitored.h"
#include "bms_network_report.h"
#include "bms_publish.h"
#include "bms_storage.h"

#define MAX_STEP_MS 60000
#define HALF_CLOCK_RANGE_MS 0x80000000u
#define ANY_CONFIGURATION 0u

/* Stubs for features that are not built in */
#if !BMS_HAS_TOPOLOGY
#define switch_matrix(self, elapsed_ms) true
#endif
#if !BMS_HAS_PULSE
#define diagnose(self, elapsed_ms) false
#define bms_pulse_wants_string(pulse, measured, is_made) false
#define bms_pulse_wants_chiller_off(pulse, measured) false
#endif

static void store_latches(bms_controller_t *self)
{
    const uint32_t latched = self->protection.latched;
    if (latched != self->stored_latches) {
        uint8_t bytes[BMS_STORAGE_LATCHES_BYTES];
        bms_storage_put_word(bytes, 0, latched);
        self->stored_latches = latched;
        bms_storage_write(BMS_STORAGE_LATCHES, self->nvm, bytes);
    }
}

static bool is_closed(const bms_controller_t *self)
{
    return self->contactors.state == BMS_STATE_CLOSED;
}

#if BMS_HAS_TOPOLOGY
/* Returns whether the matrix has reached its layout, so that current can flow. */
static bool switch_matrix(bms_controller_t *self, int32_t elapsed_ms)
{
    const bool wants_string = bms_pulse_wants_string(&self->pulse, &self->measured, self->switching.is_made);
    bms_matrix_update(&self->switching, &self->measured, &self->protection, &self->estimation, self->contactors.state,
                      wants_string, elapsed_ms);
    self->protection.warning |= self->switching.is_strained;
    bms_matrix_publish(&self->switching, &self->outbox);
    return self->switching.is_made;
}
#endif

#if BMS_HAS_PULSE
static bool moves_charge_or_heat(const bms_controller_t *self)
{
    bool moves = false;
    for (int32_t row = 0; row < BMS_ROWS; row++) {
        moves |= self->passive.bleeding[row];
    }
#if BMS_HAS_TOPOLOGY
    moves |= !bms_matrix_is_string(&self->switching);
#endif
#if BMS_HAS_CAPACITOR
    moves |= self->measured.capacitor_row != BMS_NO_ROW;
#endif
#if BMS_HAS_THERMAL
    moves |= self->thermal.level != BMS_CHILLER_REST;
#endif
    return moves;
}

/* Returns whether the diagnostic is active, which suspends balancing. */
static bool diagnose(bms_controller_t *self, int32_t elapsed_ms)
{
    const bool disturbed = moves_charge_or_heat(self);
    bms_pulse_update(&self->pulse, &self->measured, &self->protection, is_closed(self), disturbed, elapsed_ms);
    bms_pulse_publish(&self->pulse, &self->outbox);
    return bms_pulse_is_busy(&self->pulse);
}
#endif

static void balance(bms_controller_t *self, bool may_balance, int32_t elapsed_ms)
{
    const bool is_suspect = self->voltage_check.is_suspect;
    if (BMS_BALANCING_STRATEGY_IS_PASSIVE) {
        bms_passive_update(&self->passive, &self->measured, may_balance && !is_suspect, elapsed_ms);
        bms_passive_publish(&self->passive, is_suspect, &self->outbox);
    }
#if BMS_HAS_CAPACITOR
    const bool is_misled = is_suspect && !BMS_CAPACITOR_READS_TAPS;
    bms_capacitor_update(&self->capacitor, &self->measured, may_balance && !is_misled, elapsed_ms);
    bms_capacitor_store(&self->capacitor, self->nvm, is_closed(self), elapsed_ms);
    bms_capacitor_publish(&self->capacitor, is_suspect, &self->outbox);
#endif
}

#if BMS_HAS_THERMAL
static void run_chiller(bms_controller_t *self, int32_t elapsed_ms)
{
    const bms_measurements_t *measured = &self->measured;
    const bool wants_chiller_off = bms_pulse_wants_chiller_off(&self->pulse, measured);
    bms_management_update(&self->thermal, measured, &self->protection, self->estimation.soc, wants_chiller_off,
                          elapsed_ms);
    bms_management_publish(&self->thermal, &self->outbox);
}
#endif

static void report(bms_controller_t *self, bool is_connected)
{
    bms_limits_t allowed = {0, 0};
    if (is_closed(self) && is_connected) {
        allowed = bms_limits_find(&self->measured, self->estimation.soc, self->narrowest);
    }
    bms_publish_faults(&self->outbox, &self->protection);
    bms_publish_limits(&self->outbox, allowed);
    bms_publish_status(&self->outbox, &self->contactors, &self->protection, &self->estimation, self->time_ms);
}

/* Updates all actuators, subject to the protection state. */
static void act(bms_controller_t *self, int32_t elapsed_ms)
{
    const bms_measurements_t *measured = &self->measured;
    const bool is_connected = switch_matrix(self, elapsed_ms);
#if BMS_HAS_TOPOLOGY && BMS_TOPOLOGY_LINK_STEP_UV
    const bms_measurements_t seen = bms_matrix_for_contactors(&self->switching, measured);
    bms_contactors_update(&self->contactors, &seen, &self->protection, is_connected, elapsed_ms);
#else
    bms_contactors_update(&self->contactors, measured, &self->protection, is_connected, elapsed_ms);
#endif
    const bool is_diagnosing = diagnose(self, elapsed_ms);
    balance(self, measured->complete && !self->protection.tripped && !is_diagnosing, elapsed_ms);
#if BMS_HAS_THERMAL
    run_chiller(self, elapsed_ms);
#endif
    store_latches(self);
    report(self, is_connected);
}

static void protect(bms_controller_t *self, int32_t elapsed_ms)
{
    const bms_measurements_t *measured = &self->measured;
    int32_t values[BMS_FAULTS_WIDTH];
#if BMS_HAS_TOPOLOGY
    self->narrowest = bms_layouts_narrowest(measured->series);
#endif
    bms_monitored_find(values, measured, &self->contactors, self->narrowest, self->mismatched);
#if BMS_HAS_TOPOLOGY
    const int32_t error_uv = bms_matrix_monitored_amend(values, measured, &self->switching);
    if (self->switching.is_made) {
        bms_voltage_check_compare_in_parallel(&self->voltage_check, measured, error_uv, elapsed_ms);
    }
    self->switching.is_suspect = self->voltage_check.is_suspect;
#elif BMS_BALANCING_STRATEGY_IS_PASSIVE || BMS_HAS_CAPACITOR
    bms_voltage_check_compare_with_pack(&self->voltage_check, measured, elapsed_ms);
#endif
#if BMS_HAS_CAPACITOR
    bms_capacitor_account(&self->capacitor, measured, &self->estimation, elapsed_ms);
    values[BMS_FAULT_SWITCH_STUCK] = self->capacitor.is_stuck;
#endif
    bms_protection_update(&self->protection, values, measured->clear_rose, elapsed_ms);
    self->protection.warning |= self->voltage_check.is_suspect;
}

static int32_t advance_clock(bms_controller_t *self, uint32_t time_ms)
{
    const uint32_t elapsed_ms = self->has_time ? time_ms - self->time_ms : 0u;
    self->time_ms = time_ms;
    self->has_time = true;
    return elapsed_ms >= HALF_CLOCK_RANGE_MS ? 0 : bms_min((int32_t)elapsed_ms, MAX_STEP_MS);
}

static void step(bms_controller_t *self, bms_tick_message_t tick)
{
    const int32_t elapsed_ms = advance_clock(self, tick.time_ms);
    bms_measurements_update(&self->measured, elapsed_ms);
    protect(self, elapsed_ms);
    bms_schedule_update(&self->estimation, &self->measured, self->passive.bleeding, self->nvm, elapsed_ms);
    bms_publish_estimates(&self->outbox, &self->estimation);
    bms_schedule_end_period(&self->estimation, &self->outbox, self->nvm);
#if BMS_ESTIMATION_HAS_NETWORK
    bms_network_report_publish(&self->estimation, &self->outbox);
#endif
    act(self, elapsed_ms);
    bms_measurements_end_step(&self->measured, elapsed_ms);
}

static void answer_hello(bms_controller_t *self, bms_hello_message_t hello)
{
    const bms_identity_message_t identity = {
        .version = BMS_PROTOCOL_VERSION, .rows = BMS_ROWS, .configuration = BMS_CONFIGURATION_ID};
    const bool same_configuration =
        hello.configuration == BMS_CONFIGURATION_ID || hello.configuration == ANY_CONFIGURATION;
    self->mismatched = hello.version != BMS_PROTOCOL_VERSION || hello.rows != BMS_ROWS || !same_configuration;
    bms_send(&self->outbox, BMS_IDENTITY, bms_pack_identity(&identity));
}

static inline bool accept(bms_controller_t *self, const bms_frame_t *frame, bms_message_t message)
{
    const bms_e2e_verdict_t verdict = bms_e2e_check(frame, &self->last_counters[message]);
    if (verdict == BMS_E2E_CORRUPT) {
        bms_take_corrupt_frame(&self->measured);
    }
    /* Hello is answered even if repeated, since a handshake may be tried again. */
    return verdict == BMS_E2E_FRESH || (verdict == BMS_E2E_REPEATED && message == BMS_HELLO);
}

/* Arguments: a message in the two spellings of bms_messages.h, its handler, and the state to update. */
#define ROUTE(NAME, name, take, state)                                                                                 \
    case BMS_##NAME##_ID:                                                                                              \
        if (accept(self, frame, BMS_##NAME)) {                                                                         \
            take(state, bms_unpack_##name(bms_frame_word(frame)));                                                     \
        }                                                                                                              \
        break

/* Every message that this controller listens to. */
static inline void receive(bms_controller_t *self, const bms_frame_t *frame)
{
    switch (frame->id) {
        ROUTE(HELLO, hello, answer_hello, self);
        ROUTE(TICK, tick, step, self);
        ROUTE(COMMAND, command, bms_take_command, &self->measured);
        ROUTE(PACK_CURRENT, pack_current, bms_take_pack_current, &self->measured);
        ROUTE(PACK_VOLTAGE, pack_voltage, bms_take_pack_voltage, &self->measured);
        ROUTE(CELL_VOLTAGES, cell_voltages, bms_take_cell_voltages, &self->measured);
        ROUTE(CELL_TEMPS, cell_temps, bms_take_cell_temps, &self->measured);
#if BMS_HAS_TOPOLOGY
        ROUTE(SWITCH_STATES, switch_states, bms_take_switch_states, &self->measured);
        ROUTE(CELL_CURRENTS, cell_currents, bms_take_cell_currents, &self->measured);
#endif
#if BMS_HAS_CAPACITOR
        ROUTE(CAPACITOR_STATE, capacitor_state, bms_take_capacitor_state, &self->measured);
#if BMS_CAPACITOR_READS_TAPS
        ROUTE(CAPACITOR_TAPS, capacitor_taps, bms_take_capacitor_taps, &self->measured);
#endif
#endif
#if BMS_HAS_THERMAL
        ROUTE(THERMAL_LOOP_TEMPS, thermal_loop_temps, bms_take_loop_temps, &self->thermal.readings);
        ROUTE(THERMAL_MODULE_TEMPS, thermal_module_temps, bms_take_module_temps, &self->thermal.readings);
        ROUTE(THERMAL_NOTICE, thermal_notice, bms_take_charge_notice, &self->thermal.readings);
#endif
#if BMS_HAS_PULSE
        ROUTE(PULSE_COMMAND, pulse_command, bms_pulse_take_command, &self->pulse);
#endif
    default:
        break;
    }
}

static void open_outbox(bms_controller_t *self, bms_frame_t *replies, uint32_t capacity)
{
    self->outbox.frames = replies;
    self->outbox.count = 0u;
    self->outbox.capacity = capacity;
}

void bms_controller_init(bms_controller_t *self, uint8_t *nvm)
{
    (void)memset(self, 0, sizeof *self);
    (void)memset(self->last_counters, BMS_E2E_NO_COUNTER, sizeof self->last_counters);
    self->nvm = nvm;
    self->narrowest = BMS_NARROWEST;
    uint8_t stored[BMS_STORAGE_LATCHES_BYTES] = {0u};
    (void)bms_storage_load(BMS_STORAGE_LATCHES, nvm, stored);
    self->stored_latches = bms_storage_word(stored, 0);
    self->protection.latched = self->stored_latches;
#if BMS_HAS_CAPACITOR
    bms_ledger_load(&self->capacitor.ledger, nvm);
#endif
}

uint32_t bms_controller_exchange(bms_controller_t *self, const bms_frame_t *received, uint32_t count,
                                 bms_frame_t *replies, uint32_t capacity)
{
    open_outbox(self, replies, capacity);
    for (uint32_t k = 0u; k < count; k++) {
        receive(self, &received[k]);
    }
    return self->outbox.count;
}

uint32_t bms_controller_silence(bms_controller_t *self, bms_frame_t *replies, uint32_t capacity)
{
    open_outbox(self, replies, capacity);
    bms_protection_force_trip(&self->protection, BMS_FAULT_STALE_FRAMES);
    act(self, 0);
    return self->outbox.count;
}
