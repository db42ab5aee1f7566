/* Records in non-volatile memory that survive a power cut at any byte of a write.
 *
 * A record has two slots, written in turn: version, sequence number, payload and CRC-16. A slot's version is erased
 * first and written last, so a slot is valid only when it is complete.
 *
 * A later version may only append to the payload, and zero in the new bytes means "as before". A version of the same
 * size stays in place. A larger one takes a new place and names the old one as `previous`. */
#ifndef BMS_STORAGE_H
#define BMS_STORAGE_H

#include <stdbool.h>
#include <stdint.h>

#define BMS_STORAGE_OVERHEAD_BYTES 4u

typedef struct bms_record {
    uint32_t offset;
    uint32_t size; /* of the payload; the record takes 2 * (size + BMS_STORAGE_OVERHEAD_BYTES) */
    uint8_t version; /* from 1; a slot of an older version is read too */
    const struct bms_record *previous; /* where an earlier release kept it, or null; the two must not overlap */
} bms_record_t;

/* The offset of the first byte after a record. */
#define BMS_STORAGE_END(offset, size) ((offset) + (2u * ((uint32_t)(size) + BMS_STORAGE_OVERHEAD_BYTES)))

#define BMS_STORAGE_LATCHES_BYTES 4u
#define BMS_STORAGE_LATCHES ((bms_record_t){.offset = 0u, .size = BMS_STORAGE_LATCHES_BYTES, .version = 1u})

/* The payload at this record's own place in `nvm`, or null if none has been written whole. */
const uint8_t *bms_storage_read(bms_record_t record, const uint8_t *nvm);

/* Copies the payload, falling back on the places of earlier releases. A shorter one is padded with zeros.
 * Returns false, and leaves `payload` alone, if there is none. */
bool bms_storage_load(bms_record_t record, const uint8_t *nvm, uint8_t *payload);

void bms_storage_write(bms_record_t record, uint8_t *nvm, const uint8_t *payload);

/* A payload as little-endian 32-bit words. */
uint32_t bms_storage_word(const uint8_t *payload, int32_t index);
void bms_storage_put_word(uint8_t *payload, int32_t index, uint32_t word);

#endif
