/* The state of one row's Kalman filter, and the estimates that are read from it. */
#ifndef BMS_EKF_STATE_H
#define BMS_EKF_STATE_H

#include "bms_coulomb.h"
#include "bms_covariance.h"

/* The order of the states */
enum {
    BMS_HYSTERESIS,
    BMS_MODEL_OFFSET,
    BMS_FIRST_RC,
    BMS_END_RC = BMS_FIRST_RC + BMS_CELL_PAIRS,
    /* Of the RC pairs' factor over R0's. Only with a switch matrix, whose inrush depends on R0 alone */
    BMS_RC_EXCESS = BMS_END_RC,
    BMS_RESISTANCE = BMS_END_RC + BMS_HAS_TOPOLOGY, /* actual / nominal resistance - 1 */
    BMS_SENSOR_OFFSET,                              /* of the current, as a C-rate */
    BMS_DRAIN,                                      /* nominal / actual capacity - 1 */
    BMS_SOC
};

#define BMS_MAX_STATE 5.0f /* a sanity limit only: a saturated state would reverse the gains */
#define BMS_MIN_RESISTANCE (-0.8f)
#define BMS_MAX_RESISTANCE 4.0f
#define BMS_MIN_DRAIN (-0.5f)
#define BMS_MAX_DRAIN 1.5f
#define BMS_MAX_OFFSET_C_RATE 0.05f

typedef struct {
    bms_count_t count;
    float states[BMS_SOC]; /* SoC is in `count` */
    float covariance[BMS_COVARIANCE_SIZE];
    /* Voltage left on each RC pair per ampere before power-on */
    float past_ohm[BMS_CELL_PAIRS > 0 ? BMS_CELL_PAIRS : 1];
    float past_a;
    float age_s; /* at least PAST_LEARNING_S once the past load needs no more estimation */
    float direction;
    float zero_c_rate; /* SENSOR_OFFSET as it was last measured, with the contactors open */
    float quiet_s;     /* for how long the current has been small */
    float evidence_scale;
    float soc;   /* the estimates, as bms_ekf_conclude leaves them */
    float drain; /* nominal / actual capacity */
} bms_ekf_t;

/* The flatter the OCV, the more SoC an error of the model's voltage is worth, so the more evidence is needed. */
float bms_ekf_evidence_scale(void);

/* `scale` comes from bms_ekf_evidence_scale. */
void bms_ekf_start(bms_ekf_t *row, float soc, float scale);

/* Moves every state but SoC. */
void bms_ekf_shift(bms_ekf_t *row, const float *along, float amount);

/* The update for a direct measurement of one state. `noise` is its variance. */
void bms_ekf_measure(bms_ekf_t *row, int32_t state, float innovation, float noise);

/* Believes a learned capacity or offset only as far as the evidence for it goes.
 *
 * A small error of the cell model looks like a small error of capacity or offset. Following it would make a new cell's
 * SoC worse than a plain count. So the result is a blend of the filter's SoC, and the SoC that it would have with the
 * nominal capacity and the measured offset. */
void bms_ekf_conclude(bms_ekf_t *row, float temp_c);

static inline float bms_ekf_resistance_factor(const bms_ekf_t *row)
{
    return 1.0f + row->states[BMS_RESISTANCE];
}

static inline float bms_ekf_rc_excess(const bms_ekf_t *row)
{
#if BMS_HAS_TOPOLOGY
    return bms_clamp(row->states[BMS_RC_EXCESS], BMS_MIN_RESISTANCE - row->states[BMS_RESISTANCE], BMS_MAX_STATE);
#else
    (void)row;
    return 0.0f;
#endif
}

#endif
