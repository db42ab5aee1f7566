/* Runs the estimator on a few rows in each step, so that each row is updated once a period. */
#ifndef BMS_SCHEDULE_H
#define BMS_SCHEDULE_H

#include "bms_coulomb.h"
#include "bms_ekf.h"
#include "bms_joint_ekf.h"
#include "bms_measurements.h"
#include "bms_network.h"

#define BMS_SOC_GROUPS BMS_GROUPS(BMS_ROWS, BMS_ROW_SOC_WIDTH)

#if BMS_ESTIMATION_HAS_LEARNING
typedef bms_joint_ekf_t bms_method_t;
#define bms_method_start bms_joint_ekf_start
#define bms_method_update bms_joint_ekf_update
#elif BMS_ESTIMATION_METHOD_IS_COULOMB
typedef bms_coulomb_t bms_method_t;
#define bms_method_start bms_coulomb_start
#define bms_method_update bms_coulomb_update
#else /* the EKF runs beside a network too, as its fallback */
typedef bms_ekf_t bms_method_t;
#define bms_method_start bms_ekf_start
#define bms_method_update bms_ekf_update
#endif

typedef struct {
    float soc[BMS_ROWS];
    bms_method_t rows[BMS_ROWS];
#if BMS_ESTIMATION_HAS_NETWORK
    bms_network_t networks[BMS_ROWS];
#endif
    bool started;
    int32_t power_on_ma, last_current_ma;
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
#if BMS_ESTIMATION_HAS_LEARNING
    return bms_joint_ekf_traits(&estimation->rows[row]);
#else
    (void)estimation;
    (void)row;
    return (bms_traits_t){1.0f, 1.0f, 1.0f};
#endif
}

void bms_schedule_update(bms_estimation_t *estimation, const bms_measurements_t *measured,
                         const bool bleeding[BMS_ROWS], int32_t elapsed_ms);

#endif
