#include "bms_pulse.h"

#if BMS_HAS_PULSE

#define PULSE_SAMPLE_MS 1000
#define PULSE_AFTER_PRECHARGE_MS 60000 /* precharge draws little, so this much rest after it is enough */
/* The network takes the samples and their noise. It gives the probability of imbalance, the spread of SoC, the error of
 * that, and the probability that the pack is outside its training. Older models lack the last input and output. */
#define PULSE_OUTPUTS 4
/* Between these there is no verdict. "Balanced" needs more evidence, since nobody looks at such a pack again. */
#define PULSE_MAX_BALANCED 0.1f
#define PULSE_MIN_IMBALANCED 0.7f
#define PULSE_MAX_OUTSIDE 0.5f

static const int32_t pulse_no_information_ppm[BMS_PULSE_PUBLISHED] = {500000, 0, 1000000};

void bms_pulse_take_command(bms_pulse_t *pulse, bms_pulse_command_message_t message)
{
    if (message.pulse_action != pulse->last_action && message.pulse_action != BMS_PULSE_ACTION_NONE) {
        pulse->new_action = message.pulse_action;
    }
    pulse->last_action = message.pulse_action;
}

static bool is_unloaded(const bms_measurements_t *measured)
{
    return bms_abs(measured->current_ma) <= BMS_PULSE_TOLERANCE_MA;
}

bool bms_pulse_is_busy(const bms_pulse_t *pulse)
{
    return pulse->state == BMS_PULSE_STATE_WAITING || pulse->state == BMS_PULSE_STATE_PULSING;
}

bool bms_pulse_wants_chiller_off(const bms_pulse_t *pulse, const bms_measurements_t *measured)
{
    return pulse->state == BMS_PULSE_STATE_PULSING ||
           (pulse->state == BMS_PULSE_STATE_WAITING && is_unloaded(measured));
}

bool bms_pulse_wants_string(bms_pulse_t *pulse, const bms_measurements_t *measured, bool is_made)
{
    const bool has_stopped = is_made && measured->age_ms[BMS_CURRENT_SOURCE] == 0 && is_unloaded(measured);
    pulse->has_requested_string = bms_pulse_is_busy(pulse) && (pulse->has_requested_string || has_stopped);
    return pulse->has_requested_string;
}

static void enter_pulse_state(bms_pulse_t *pulse, uint32_t state, uint32_t reason)
{
    pulse->state = state;
    pulse->reason = reason;
    pulse->step_ms = pulse->next_ms = pulse->requested_ma = 0;
    for (int32_t k = 0; k < BMS_PULSE_PUBLISHED; k++) {
        pulse->scores_ppm[k] = 0;
    }
}

static bool has_fresh_sample(const bms_measurements_t *measured)
{
    return measured->age_ms[BMS_CURRENT_SOURCE] == 0 && measured->age_ms[BMS_PACK_VOLTAGE_SOURCE] == 0;
}

static bool is_near_a_limit(const bms_protection_t *protection)
{
    return protection->warning || protection->alarmed || protection->tripped;
}

static void record_sample(bms_pulse_t *pulse, const bms_measurements_t *measured, int32_t sample)
{
    float links_ohm = BMS_PROTECTION_BUSBARS_OHM;
#if BMS_HAS_TOPOLOGY
    links_ohm += BMS_TOPOLOGY_SWITCH_OHM * (float)(BMS_ROWS - 1);
#endif
    const float links_v = (float)pulse->requested_ma * 0.001f * links_ohm;
    pulse->voltage_v[sample] = ((float)measured->pack_uv * 1e-6f + links_v) / (float)BMS_ROWS;
}

static uint32_t reason_to_decline(const bms_measurements_t *measured, const bms_protection_t *protection)
{
    if (is_near_a_limit(protection)) {
        return BMS_PULSE_REASON_LIMIT;
    }
    if (measured->coldest_mdegc < BMS_PULSE_MIN_MDEGC || measured->hottest_mdegc > BMS_PULSE_MAX_MDEGC) {
        return BMS_PULSE_REASON_TEMP_RANGE;
    }
    const bool in_range = BMS_PULSE_REST_MIN_UV <= measured->pack_uv && measured->pack_uv <= BMS_PULSE_REST_MAX_UV;
    return in_range ? BMS_PULSE_REASON_NONE : BMS_PULSE_REASON_SOC_RANGE;
}

static bool current_deviates(bms_pulse_t *pulse, const bms_measurements_t *measured)
{
    const int32_t deviation_ma = measured->current_ma - pulse->requested_ma;
    if (!bms_steadiness_is_within(&pulse->steadiness, deviation_ma)) {
        return true;
    }
    const int32_t second = pulse->next_ms / PULSE_SAMPLE_MS, into_ms = pulse->next_ms % PULSE_SAMPLE_MS;
    return into_ms == 0 && !bms_steadiness_stays_steady(&pulse->steadiness, deviation_ma, second);
}

static uint32_t reason_to_abort(bms_pulse_t *pulse, const bms_measurements_t *measured,
                                const bms_protection_t *protection, bool closed, int32_t elapsed_ms)
{
    if (is_near_a_limit(protection)) {
        return BMS_PULSE_REASON_LIMIT;
    }
    if (!closed) {
        return BMS_PULSE_REASON_CONTACTORS;
    }
    const bool is_on_time = elapsed_ms == pulse->step_ms && elapsed_ms > 0 && PULSE_SAMPLE_MS % elapsed_ms == 0;
    if (!is_on_time || (pulse->next_ms % PULSE_SAMPLE_MS == 0 && !has_fresh_sample(measured))) {
        return BMS_PULSE_REASON_LOST_FRAMES;
    }
    return current_deviates(pulse, measured) ? BMS_PULSE_REASON_CURRENT : BMS_PULSE_REASON_NONE;
}

#if BMS_PULSE_HAS_ENVELOPE
static uint32_t reason_from_likeness(const bms_likeness_t *found)
{
    if (bms_likeness_has_odd_shape(found)) {
        return BMS_PULSE_REASON_ODD_SHAPE;
    }
    if (found->distance_squared > BMS_PULSE_ENVELOPE_MAX_DISTANCE_SQUARED) {
        return BMS_PULSE_REASON_MODEL_MISMATCH;
    }
    return found->noise_v > BMS_PULSE_ENVELOPE_MAX_NOISE_V ? BMS_PULSE_REASON_NOISY : BMS_PULSE_REASON_NONE;
}
#endif

static uint32_t reason_from_scores(const float scores[BMS_PULSE_NETWORK_OUTPUTS])
{
    if (BMS_PULSE_NETWORK_OUTPUTS < PULSE_OUTPUTS) { /* an older model keeps its verdicts */
        return BMS_PULSE_REASON_NONE;
    }
    if (!(scores[BMS_PULSE_NETWORK_OUTPUTS - 1] <= PULSE_MAX_OUTSIDE)) {
        return BMS_PULSE_REASON_MODEL_MISMATCH;
    }
    const bool is_clear = scores[0] <= PULSE_MAX_BALANCED || scores[0] >= PULSE_MIN_IMBALANCED;
    return is_clear ? BMS_PULSE_REASON_NONE : BMS_PULSE_REASON_INCONCLUSIVE;
}

static void classify_pulse(bms_pulse_t *pulse)
{
    uint32_t reason = BMS_PULSE_REASON_NONE;
#if BMS_PULSE_HAS_ENVELOPE
    const bms_likeness_t found = bms_likeness_compare(pulse->voltage_v);
    reason = reason_from_likeness(&found);
    pulse->voltage_v[BMS_PULSE_SAMPLES] = found.noise_v;
#endif
    float scores[BMS_PULSE_NETWORK_OUTPUTS];
    bms_pulse_network_scores(pulse->voltage_v, scores);
    enter_pulse_state(pulse, BMS_PULSE_STATE_DONE, reason ? reason : reason_from_scores(scores));
    const bool has_scores = pulse->reason == BMS_PULSE_REASON_NONE || pulse->reason == BMS_PULSE_REASON_INCONCLUSIVE;
    for (int32_t k = 0; k < BMS_PULSE_PUBLISHED; k++) {
        pulse->scores_ppm[k] =
            has_scores ? (int32_t)(bms_clamp(scores[k], 0.0f, 1.0f) * 1e6f) : pulse_no_information_ppm[k];
    }
}

static void follow_action(bms_pulse_t *pulse)
{
    if (pulse->new_action == BMS_PULSE_ACTION_START && !bms_pulse_is_busy(pulse)) {
        enter_pulse_state(pulse, BMS_PULSE_STATE_WAITING, BMS_PULSE_REASON_NONE);
    } else if (pulse->new_action == BMS_PULSE_ACTION_CANCEL && bms_pulse_is_busy(pulse)) {
        enter_pulse_state(pulse, BMS_PULSE_STATE_ABORTED, BMS_PULSE_REASON_CANCELLED);
    }
    pulse->new_action = BMS_PULSE_ACTION_NONE;
}

static void start_when_ready(bms_pulse_t *pulse, const bms_measurements_t *measured, const bms_protection_t *protection,
                             bool is_rested)
{
    const bool is_settled = !pulse->settling.is_drifting;
    pulse->reason = is_rested && !is_settled ? BMS_PULSE_REASON_UNSETTLED : BMS_PULSE_REASON_NONE;
    const bool is_ready = is_rested && is_settled && has_fresh_sample(measured);
    if (!(is_ready || protection->tripped)) {
        return;
    }
    const uint32_t reason = reason_to_decline(measured, protection);
    if (reason != BMS_PULSE_REASON_NONE) {
        enter_pulse_state(pulse, BMS_PULSE_STATE_DECLINED, reason);
        return;
    }
    record_sample(pulse, measured, 0);
    pulse->state = BMS_PULSE_STATE_PULSING;
    pulse->requested_ma = -BMS_PULSE_CURRENT_MA;
}

static void advance_pulse(bms_pulse_t *pulse, const bms_measurements_t *measured, int32_t elapsed_ms)
{
    if (pulse->next_ms % PULSE_SAMPLE_MS == 0) {
        record_sample(pulse, measured, 1 + pulse->next_ms / PULSE_SAMPLE_MS);
    }
    pulse->next_ms += elapsed_ms;
    const bool charges = pulse->next_ms < BMS_PULSE_HALF_S * PULSE_SAMPLE_MS;
    pulse->requested_ma = charges ? -BMS_PULSE_CURRENT_MA : BMS_PULSE_CURRENT_MA;
    if (pulse->next_ms == 2 * BMS_PULSE_HALF_S * PULSE_SAMPLE_MS) {
        classify_pulse(pulse);
    }
}

void bms_pulse_update(bms_pulse_t *pulse, const bms_measurements_t *measured, const bms_protection_t *protection,
                      bool closed, bool disturbed, int32_t elapsed_ms)
{
    const bool is_quiet = !disturbed && (is_unloaded(measured) || !closed);
    const int32_t max_ms = closed ? BMS_PULSE_REST_MS : bms_max(BMS_PULSE_REST_MS - PULSE_AFTER_PRECHARGE_MS, 0);
    pulse->rested_ms = is_quiet ? bms_min(pulse->rested_ms + elapsed_ms, max_ms) : 0;
    bms_settling_update(&pulse->settling, measured, elapsed_ms);
    if (pulse->state != BMS_PULSE_STATE_PULSING) {
        bms_steadiness_learn_offset(&pulse->steadiness, measured->current_ma, is_unloaded(measured));
    }
    follow_action(pulse);

    if (pulse->state == BMS_PULSE_STATE_WAITING) {
        const bool is_rested = closed && is_quiet && pulse->rested_ms >= BMS_PULSE_REST_MS;
        start_when_ready(pulse, measured, protection, is_rested);
    } else if (pulse->state == BMS_PULSE_STATE_PULSING) {
        pulse->step_ms = pulse->step_ms ? pulse->step_ms : elapsed_ms;
        const uint32_t reason = reason_to_abort(pulse, measured, protection, closed, elapsed_ms);
        if (reason != BMS_PULSE_REASON_NONE || disturbed) {
            enter_pulse_state(pulse, BMS_PULSE_STATE_ABORTED, reason ? reason : BMS_PULSE_REASON_DISTURBED);
        } else {
            advance_pulse(pulse, measured, elapsed_ms);
        }
    }
}

void bms_pulse_publish(const bms_pulse_t *pulse, bms_outbox_t *outbox)
{
    const uint32_t verdict = pulse->scores_ppm[0] > 500000 ? BMS_PULSE_VERDICT_IMBALANCED : BMS_PULSE_VERDICT_BALANCED;
    const bool has_verdict = pulse->state == BMS_PULSE_STATE_DONE && pulse->reason == BMS_PULSE_REASON_NONE;
    const bms_pulse_current_message_t current = {.current_ma = pulse->requested_ma};
    const bms_pulse_result_message_t result = {
        .pulse_state = pulse->state,
        .pulse_reason = pulse->reason,
        .pulse_verdict = has_verdict ? verdict : BMS_PULSE_VERDICT_UNKNOWN,
        .probability_ppm = pulse->scores_ppm[0],
        .spread_ppm = pulse->scores_ppm[1],
        .spread_error_ppm = pulse->scores_ppm[2],
    };
    bms_send(outbox, BMS_PULSE_CURRENT, bms_pack_pulse_current(&current));
    bms_send(outbox, BMS_PULSE_RESULT, bms_pack_pulse_result(&result));
}

#endif
