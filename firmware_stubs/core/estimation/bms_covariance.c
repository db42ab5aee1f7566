#include "bms_covariance.h"

#if !BMS_ESTIMATION_METHOD_IS_COULOMB

#define MAX_VARIANCE 100.0f

void bms_covariance_column(const float *restrict covariance, int32_t j, float *restrict column)
{
    BMS_UNROLL
    for (int32_t i = 0; i < BMS_EKF_STATES; i++) {
        column[i] = covariance[i >= j ? BMS_PLACE(i, j) : BMS_PLACE(j, i)];
    }
}

void bms_covariance_times(const float *restrict covariance, const float *restrict vector, float *restrict product)
{
    BMS_UNROLL
    for (int32_t i = 0; i < BMS_EKF_STATES; i++) {
        const float *line = &covariance[BMS_PLACE(i, 0)];
        float sum = 0.0f;
        for (int32_t j = 0; j < i; j++) {
            sum += line[j] * vector[j];
            product[j] += line[j] * vector[i];
        }
        product[i] = sum + line[i] * vector[i];
    }
}

void bms_covariance_decay(float *restrict covariance, const float *restrict factors)
{
    BMS_UNROLL
    for (int32_t i = 0; i < BMS_EKF_STATES; i++) {
        float *line = &covariance[BMS_PLACE(i, 0)];
        for (int32_t j = 0; j <= i; j++) {
            line[j] *= factors[i] * factors[j];
        }
    }
}

void bms_covariance_reduce(float *restrict covariance, const float *restrict cross, float weight)
{
    BMS_UNROLL
    for (int32_t i = 0; i < BMS_EKF_STATES; i++) {
        float *line = &covariance[BMS_PLACE(i, 0)];
        const float gain = cross[i] * weight;
        for (int32_t j = 0; j <= i; j++) {
            line[j] -= gain * cross[j];
        }
        line[i] = bms_clamp(line[i], BMS_MIN_VARIANCE, MAX_VARIANCE);
    }
}

#endif
