/* An iterated extended Kalman filter for one row's SoC, capacity and resistance, and for the current sensor's offset.
 *
 * The model error grows with the overpotential. So the filter trusts the voltage most at rest, and relies on coulomb
 * counting under load, in the cold and near empty. The model's offset drifts as charge flows. It keeps an OCV error
 * that lasts for hours from counting as thousands of independent measurements. */
#ifndef BMS_EKF_H
#define BMS_EKF_H

#include "bms_ekf_state.h"

void bms_ekf_update(bms_ekf_t *row, const bms_sample_t *measured);

#endif
