#include "bms_link_codec.h"

/* This layer also serves firmware that has none of the controller's files, so it keeps a CRC-8 of its own. */
#define CRC8_POLYNOMIAL 0x1Du
#define CRC32_POLYNOMIAL 0xEDB88320u /* IEEE 802.3 and zlib, reflected */

uint32_t bms_link_get(const bms_frame_t *frame, uint32_t start, uint32_t bits)
{
    uint32_t value = 0u;
    for (uint32_t i = 0u; i < bits; i++) {
        value |= (((uint32_t)frame->data[(start + i) / 8u] >> ((start + i) % 8u)) & 1u) << i;
    }
    return value;
}

void bms_link_put(bms_frame_t *frame, uint32_t start, uint32_t bits, uint32_t value)
{
    for (uint32_t i = 0u; i < bits; i++) {
        frame->data[(start + i) / 8u] |= (uint8_t)(((value >> i) & 1u) << ((start + i) % 8u));
    }
}

static uint8_t crc8_add(uint8_t crc, uint32_t byte)
{
    uint32_t value = crc ^ (byte & 0xFFu);
    for (uint32_t bit = 0u; bit < 8u; bit++) {
        value = (value << 1) ^ (((value & 0x80u) != 0u) ? CRC8_POLYNOMIAL : 0u);
    }
    return (uint8_t)value;
}

uint8_t bms_link_crc8(const bms_frame_t *frame)
{
    uint8_t crc = crc8_add(crc8_add(0u, frame->id), frame->id >> 8);
    for (uint32_t i = 1u; i < 8u; i++) {
        crc = crc8_add(crc, frame->data[i]);
    }
    return crc;
}

/* Adds the lowest `bytes` bytes of `value`, lowest first. */
static uint32_t crc32_add(uint32_t crc, uint32_t value, uint32_t bytes)
{
    uint32_t sum = crc;
    for (uint32_t bit = 0u; bit < 8u * bytes; bit++) {
        sum = (sum >> 1) ^ ((((sum ^ (value >> bit)) & 1u) != 0u) ? CRC32_POLYNOMIAL : 0u);
    }
    return sum;
}

uint32_t bms_link_checksum(uint32_t session, const bms_link_block_t *block, const bms_frame_t *frames)
{
    uint32_t crc = crc32_add(~session, block->code | (block->sequence << 8) | (block->count << 16), 3u);
    for (uint32_t i = 0u; i < block->count; i++) {
        const uint32_t length = (frames[i].length < 8u) ? frames[i].length : 8u;
        crc = crc32_add(crc32_add(crc, frames[i].id, 4u), length, 1u);
        for (uint32_t byte = 0u; byte < length; byte++) {
            crc = crc32_add(crc, frames[i].data[byte], 1u);
        }
    }
    return ~crc;
}
