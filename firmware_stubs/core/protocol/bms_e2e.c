#include "bms_e2e.h"

#include "bms_messages.h"

/* [k][byte]: the CRC of a byte and k zeros after it. The CRC is linear, so three bytes can be taken at once. */
static const uint8_t crc_tables[3][256] = BMS_CRC_TABLES;

static inline uint8_t crc_of_three(uint32_t value, uint32_t first, uint32_t second, uint32_t third)
{
    return (uint8_t)(crc_tables[2][value ^ first] ^ crc_tables[1][second] ^ crc_tables[0][third]);
}

uint8_t bms_e2e_crc(uint32_t data_id, const uint8_t data[8])
{
    uint8_t value = crc_of_three(0u, data_id & 0xFFu, (data_id >> 8) & 0xFFu, data[1]);
    value = crc_of_three(value, data[2], data[3], data[4]);
    return crc_of_three(value, data[5], data[6], data[7]);
}

void bms_e2e_protect(bms_frame_t *frame, uint32_t can_id, uint64_t word, uint8_t counter)
{
    uint64_t bytes = word | ((uint64_t)counter << 8);
    frame->id = can_id;
    frame->length = 8u;
    for (uint32_t k = 0u; k < 8u; k++) {
        frame->data[k] = (uint8_t)bytes;
        bytes >>= 8;
    }
    frame->data[0] = bms_e2e_crc(can_id, frame->data);
}

inline bms_e2e_verdict_t bms_e2e_check(const bms_frame_t *frame, uint8_t *last_counter)
{
    if (frame->length != 8u || frame->data[0] != bms_e2e_crc(frame->id, frame->data)) {
        return BMS_E2E_CORRUPT;
    }
    const uint8_t counter = frame->data[1] & 0x0Fu;
    if (counter >= BMS_E2E_COUNTER_PERIOD) {
        return BMS_E2E_CORRUPT;
    }
    if (counter == *last_counter) {
        return BMS_E2E_REPEATED;
    }
    *last_counter = counter;
    return BMS_E2E_FRESH;
}
