/* Whether a SoC model may be believed: its inputs are as in training, and its answers fit what else is known. */
#ifndef BMS_SCOPE_H
#define BMS_SCOPE_H

#include "bms_history.h"
#include "bms_messages.h"

#if BMS_ESTIMATION_HAS_NETWORK

typedef struct {
    uint32_t reason;   /* of two reasons, the one with the lower number says more */
    int32_t reason_ms; /* until a reason that says less may replace it */
    int32_t hold_ms;   /* until the model is in scope again */
    int32_t settling_ms;
    float drift; /* how much further the model's SoC has moved than the counted charge explains */
} bms_scope_t;

bms_scope_t bms_scope_start(void);
void bms_scope_report(bms_scope_t *scope, uint32_t reason);

/* Another cell stays another cell, until the next power-on. */
void bms_scope_pass_time(bms_scope_t *scope, int32_t elapsed_ms);

/* Temperature counts even for a model that does not read it. */
void bms_scope_check_inputs(bms_scope_t *scope, const bms_history_t *history);

/* `rise` is the change of the model's SoC, and `fall` what the counted charge took.
 *
 * On a cell that is not the one in the cell file, the estimator is misled by the voltage just as the model is, and the
 * two may agree. But then their SoC does not follow the charge. */
void bms_scope_check_soc(bms_scope_t *scope, float disagreement, float rise, float fall);

#endif
#endif
