/* Reports what the SoC network answers, and whether it is in scope. */
#ifndef BMS_NETWORK_REPORT_H
#define BMS_NETWORK_REPORT_H

#include "bms_outbox.h"
#include "bms_schedule.h"

void bms_network_report_publish(const bms_estimation_t *estimation, bms_outbox_t *outbox);

#endif
