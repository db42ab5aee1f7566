/* Runs the estimator on a few rows in each step, so that each row is updated once a period. */
#ifndef BMS_SCHEDULE_H
#define BMS_SCHEDULE_H

#include "bms_coulomb.h"
#include "bms_ekf.h"
#include "bms_measurements.h"
#include "bms_network.h"
#include "bms_persistence.h"

#define BMS_SOC_GROUPS BMS_GROUPS(BMS_ROWS, BMS_ROW_SOC_WIDTH)
#define BMS_HAS_EKF (!BMS_ESTIMATION_METHOD_IS_COULOMB) /* it runs beside a network too, as its fallback */

typedef struct {
    float soc[BMS_ROWS];
#if BMS_HAS_EKF
    bms_ekf_t rows[BMS_ROWS];
    bms_health_t health;
    bms_saved_t saved;
#else
    bms_coulomb_t rows[BMS_ROWS];
#endif
#if BMS_ESTIMATION_HAS_NETWORK
    bms_network_t networks[BMS_ROWS];
#endif
    bool started;
    int32_t power_on_ma, last_current_ma;
    float zero_ma; /* the mean current reading at power-on, with the contactors open */
    int32_t zero_readings;
    bool is_open;    /* no current can flow */
    int32_t open_ms; /* and for how long that has been so */
    int32_t credit;
    int32_t first_due, due_count; /* the groups that this step has estimated */
    /* Integers, so that no charge is lost to rounding between updates */
    int32_t waited_ms[BMS_SOC_GROUPS];
    int64_t passed_ma_ms[BMS_SOC_GROUPS];
#if BMS_HAS_TOPOLOGY /* behind a switch matrix, each cell has a current of its own */
    int32_t last_cell_ma[BMS_ROWS];
    int64_t cell_passed_ma_ms[BMS_ROWS];
#endif
#if BMS_HAS_CAPACITOR
    float capacitor_ma_ms[BMS_ROWS]; /* charge from each row to the switched capacitor since its last update */
#endif
} bms_estimation_t;

static inline bms_traits_t bms_schedule_traits(const bms_estimation_t *estimation, int32_t row)
{
#if BMS_HAS_EKF
    const bms_ekf_t *state = &estimation->rows[row];
    const float factor = bms_ekf_resistance_factor(state);
    return (bms_traits_t){state->drain, factor, factor + bms_ekf_rc_excess(state)};
#else
    (void)estimation;
    (void)row;
    return (bms_traits_t){1.0f, 1.0f, 1.0f};
#endif
}

void bms_schedule_update(bms_estimation_t *estimation, const bms_measurements_t *measured,
                         const bool bleeding[BMS_ROWS], const uint8_t *nvm, int32_t elapsed_ms);

/* Publishes and stores what was learned, if this step has estimated the last row. */
void bms_schedule_end_period(bms_estimation_t *estimation, bms_outbox_t *outbox, uint8_t *nvm);

#endif
