#include "bms_slcan.h"

#define STANDARD_DIGITS 3u
#define EXTENDED_DIGITS 8u
#define STANDARD_MASK 0x7FFu
#define EXTENDED_MASK 0x1FFFFFFFu

static bool read_hex(const uint8_t *text, uint32_t digits, uint32_t *value)
{
    *value = 0u;
    for (uint32_t i = 0u; i < digits; i++) {
        const uint32_t decimal = (uint32_t)text[i] - (uint32_t)'0';
        const uint32_t letter = ((uint32_t)text[i] | 0x20u) - (uint32_t)'a'; /* either case */
        if ((decimal > 9u) && (letter > 5u)) {
            return false;
        }
        *value = (*value << 4) | ((decimal <= 9u) ? decimal : letter + 10u);
    }
    return true;
}

static uint32_t write_hex(uint8_t *text, uint32_t digits, uint32_t value)
{
    for (uint32_t i = 0u; i < digits; i++) {
        text[i] = (uint8_t)"0123456789ABCDEF"[(value >> (4u * (digits - 1u - i))) & 0xFu];
    }
    return digits;
}

static bool read_frame(const uint8_t *line, uint32_t length, bms_frame_t *frame)
{
    const bool extended = line[0] == 'T';
    const uint32_t digits = extended ? EXTENDED_DIGITS : STANDARD_DIGITS;
    const uint32_t header = digits + 2u;

    if ((length < header) || !read_hex(&line[1], digits, &frame->id) ||
        !read_hex(&line[header - 1u], 1u, &frame->length)) {
        return false;
    }
    if ((frame->id > (extended ? EXTENDED_MASK : STANDARD_MASK)) || (frame->length > 8u) ||
        (length != header + (2u * frame->length))) {
        return false;
    }
    for (uint32_t i = 0u; i < 8u; i++) {
        uint32_t byte = 0u;
        if ((i < frame->length) && !read_hex(&line[header + (2u * i)], 2u, &byte)) {
            return false;
        }
        frame->data[i] = (uint8_t)byte;
    }
    frame->id |= extended ? BMS_FRAME_EXTENDED : 0u;
    return true;
}

/* The commands of Lawicel's CAN232 adapter that tools send when they open a port. */
static const struct {
    uint8_t letter;
    uint8_t digits;
    bms_slcan_event_t event;
} COMMANDS[] = {
    {'O', 0u, BMS_SLCAN_OPEN},    {'L', 0u, BMS_SLCAN_OPEN},          {'C', 0u, BMS_SLCAN_CLOSE},
    {'V', 0u, BMS_SLCAN_VERSION}, {'N', 0u, BMS_SLCAN_SERIAL_NUMBER}, {'F', 0u, BMS_SLCAN_FLAGS},
    {'S', 1u, BMS_SLCAN_IGNORED}, {'s', 4u, BMS_SLCAN_IGNORED},       {'Z', 1u, BMS_SLCAN_IGNORED},
    {'M', 8u, BMS_SLCAN_IGNORED}, {'m', 8u, BMS_SLCAN_IGNORED},       {'X', 1u, BMS_SLCAN_IGNORED},
    {'r', 4u, BMS_SLCAN_IGNORED}, {'R', 9u, BMS_SLCAN_IGNORED},
};

static bool starts_frame(uint8_t byte)
{
    return (byte == 't') || (byte == 'T');
}

static bms_slcan_event_t read_line(const uint8_t *line, uint32_t length, bms_frame_t *frame)
{
    if (length == 0u) {
        return BMS_SLCAN_IGNORED;
    }
    if (starts_frame(line[0])) {
        return read_frame(line, length, frame) ? BMS_SLCAN_FRAME : BMS_SLCAN_BAD_LINE;
    }
    for (uint32_t i = 0u; i < sizeof COMMANDS / sizeof COMMANDS[0]; i++) {
        uint32_t argument;
        if ((line[0] == COMMANDS[i].letter) && (length == 1u + COMMANDS[i].digits) &&
            read_hex(&line[1], COMMANDS[i].digits, &argument)) {
            return COMMANDS[i].event;
        }
    }
    return BMS_SLCAN_BAD_LINE;
}

bms_slcan_event_t bms_slcan_parse(bms_slcan_parser_t *parser, uint8_t byte, bms_frame_t *frame)
{
    const uint32_t length = parser->length;

    if ((byte == '\r') || (byte == '\n')) {
        parser->length = 0u;
        return ((byte == '\n') && (length == 0u)) ? BMS_SLCAN_NOTHING : read_line(parser->line, length, frame);
    }
    /* These letters occur nowhere else in a line, so a line that was cut short does not take the next one with it. */
    if (starts_frame(byte)) {
        parser->line[0] = byte;
        parser->length = 1u;
        return (length == 0u) ? BMS_SLCAN_NOTHING : BMS_SLCAN_BAD_LINE;
    }
    if (length < BMS_SLCAN_LINE_BYTES) {
        parser->line[length] = byte;
        parser->length++;
    }
    return BMS_SLCAN_NOTHING;
}

uint32_t bms_slcan_format(const bms_frame_t *frame, uint8_t line[BMS_SLCAN_LINE_BYTES])
{
    const bool extended = (frame->id & BMS_FRAME_EXTENDED) != 0u;
    const uint32_t bytes = (frame->length < 8u) ? frame->length : 8u;
    uint32_t length = 1u;

    line[0] = extended ? 'T' : 't';
    length += extended ? write_hex(&line[length], EXTENDED_DIGITS, frame->id & EXTENDED_MASK)
                       : write_hex(&line[length], STANDARD_DIGITS, frame->id & STANDARD_MASK);
    length += write_hex(&line[length], 1u, bytes);
    for (uint32_t i = 0u; i < bytes; i++) {
        length += write_hex(&line[length], 2u, frame->data[i]);
    }
    line[length] = '\r';
    return length + 1u;
}
