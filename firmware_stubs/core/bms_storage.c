#include "bms_storage.h"

#include <stddef.h>

#define ERASED 0xFFu
#define NO_SLOT 2u

static uint32_t slot_offset(bms_record_t record, uint32_t slot)
{
    return record.offset + slot * (record.size + BMS_STORAGE_OVERHEAD_BYTES);
}

/* CRC-16/CCITT-FALSE over sequence number and payload. */
static uint32_t slot_checksum(bms_record_t record, const uint8_t *nvm, uint32_t at)
{
    uint32_t value = 0xFFFFu;
    for (uint32_t k = 1u; k < 2u + record.size; k++) {
        uint32_t mixed = (value >> 8) ^ nvm[at + k];
        mixed ^= mixed >> 4;
        value = ((value << 8) ^ (mixed << 12) ^ (mixed << 5) ^ mixed) & 0xFFFFu;
    }
    return value;
}

static bool is_whole(bms_record_t record, const uint8_t *nvm, uint32_t at)
{
    const uint32_t end = at + 2u + record.size;
    const bool is_known = nvm[at] >= 1u && nvm[at] <= record.version;
    return is_known && (nvm[end] | (uint32_t)nvm[end + 1u] << 8) == slot_checksum(record, nvm, at);
}

static uint32_t newest_slot(bms_record_t record, const uint8_t *nvm)
{
    const uint32_t first = slot_offset(record, 0u), second = slot_offset(record, 1u);
    const bool first_valid = is_whole(record, nvm, first);
    if (is_whole(record, nvm, second) && (!first_valid || (uint8_t)(nvm[second + 1u] - nvm[first + 1u]) == 1u)) {
        return 1u;
    }
    return first_valid ? 0u : NO_SLOT;
}

const uint8_t *bms_storage_read(bms_record_t record, const uint8_t *nvm)
{
    const uint32_t slot = newest_slot(record, nvm);
    return slot == NO_SLOT ? NULL : &nvm[slot_offset(record, slot) + 2u];
}

bool bms_storage_load(bms_record_t record, const uint8_t *nvm, uint8_t *payload)
{
    for (const bms_record_t *place = &record; place != NULL; place = place->previous) {
        const uint8_t *stored = bms_storage_read(*place, nvm);
        if (stored != NULL) {
            for (uint32_t k = 0u; k < record.size; k++) {
                payload[k] = k < place->size ? stored[k] : (uint8_t)0u;
            }
            return true;
        }
    }
    return false;
}

void bms_storage_write(bms_record_t record, uint8_t *nvm, const uint8_t *payload)
{
    const uint32_t newest = newest_slot(record, nvm);
    const uint32_t at = slot_offset(record, newest == 0u ? 1u : 0u);
    volatile uint8_t *slot = &nvm[at]; /* or the compiler would be free to change the order of the writes */
    slot[0] = ERASED;
    slot[1] = (uint8_t)(newest == NO_SLOT ? 0u : nvm[slot_offset(record, newest) + 1u] + 1u);
    for (uint32_t k = 0u; k < record.size; k++) {
        slot[2u + k] = payload[k];
    }
    const uint32_t checksum = slot_checksum(record, nvm, at);
    slot[2u + record.size] = (uint8_t)checksum;
    slot[3u + record.size] = (uint8_t)(checksum >> 8);
    slot[0] = record.version;
}

uint32_t bms_storage_word(const uint8_t *payload, int32_t index)
{
    const uint8_t *at = &payload[4 * index];
    return (uint32_t)at[0] | ((uint32_t)at[1] << 8) | ((uint32_t)at[2] << 16) | ((uint32_t)at[3] << 24);
}

void bms_storage_put_word(uint8_t *payload, int32_t index, uint32_t word)
{
    uint8_t *at = &payload[4 * index];
    for (uint32_t k = 0u; k < 4u; k++) {
        at[k] = (uint8_t)(word >> (8u * k));
    }
}
