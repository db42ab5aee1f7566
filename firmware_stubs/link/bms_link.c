#include "bms_link.h"

#define COUNTER_PERIOD 15u
#define SEQUENCE_MASK 0xFFu

static uint32_t min_u32(uint32_t value, uint32_t limit)
{
    return (value < limit) ? value : limit;
}

static void send_frames(const bms_link_t *link, const bms_frame_t *frames, uint32_t count)
{
    for (uint32_t i = 0u; i < count; i++) {
        link->send(link->context, &frames[i]);
    }
}

static void send_block(bms_link_t *link, uint32_t session, const bms_link_block_t *block, const bms_frame_t *frames)
{
    bms_frame_t trailer = {BMS_LINK_REPLY_ID, 8u, {0u}};

    bms_link_put(&trailer, BMS_LINK_REPLY_COUNTER, link->counter);
    bms_link_put(&trailer, BMS_LINK_REPLY_STATUS, block->code);
    bms_link_put(&trailer, BMS_LINK_REPLY_SEQUENCE, block->sequence);
    bms_link_put(&trailer, BMS_LINK_REPLY_COUNT, block->count);
    bms_link_put(&trailer, BMS_LINK_REPLY_CHECKSUM, bms_link_checksum(session, block, frames));
    bms_link_put(&trailer, BMS_LINK_REPLY_CRC, bms_link_crc8(&trailer));
    link->counter = (link->counter + 1u) % COUNTER_PERIOD;
    send_frames(link, frames, block->count);
    send_frames(link, &trailer, 1u);
}

/* Sends the answer to the last request. It is kept, so a repeated request never reaches the firmware. */
static void answer(bms_link_t *link)
{
    const uint32_t left = link->replies_count - link->replies_first;
    const bms_link_block_t block = {
        (left > BMS_LINK_BLOCK_FRAMES) ? BMS_LINK_STATUS_MORE : BMS_LINK_STATUS_DONE,
        link->sequence,
        min_u32(left, BMS_LINK_BLOCK_FRAMES),
    };
    send_block(link, link->session, &block, &link->replies[link->replies_first]);
}

/* The checksum of a refusal uses session 0, because a board that has restarted has no session number. */
static void refuse(bms_link_t *link, uint32_t status, uint32_t sequence)
{
    const bms_link_block_t block = {status, sequence, 0u};
    send_block(link, 0u, &block, link->replies);
}

static void keep_replies(bms_link_t *link, uint32_t count)
{
    link->replies_first = 0u;
    link->replies_count = min_u32(count, BMS_LINK_MOST_REPLIES);
}

static void feed_watchdog(bms_link_t *link, uint32_t now_ms)
{
    link->watchdog = BMS_WATCHDOG_ARMED;
    link->since_ms = now_ms;
}

static void make_safe(bms_link_t *link, uint32_t now_ms)
{
    link->watchdog = BMS_WATCHDOG_EXPIRED;
    link->since_ms = now_ms;
    link->silence_ms = BMS_LINK_SILENCE_MS;
    keep_replies(link, bms_app_silence(link->replies, BMS_LINK_MOST_REPLIES));
}

static void open_session(bms_link_t *link, const bms_frame_t *frame, uint32_t now_ms)
{
    const uint32_t session = bms_link_get(frame, BMS_LINK_OPEN_SESSION);

    if (bms_link_get(frame, BMS_LINK_OPEN_VERSION) != BMS_LINK_VERSION) {
        refuse(link, BMS_LINK_STATUS_WRONG_VERSION, 0u);
        return;
    }
    if ((link->mode != BMS_LINK_SESSION) || (session != link->session)) {
        link->mode = BMS_LINK_SESSION;
        link->session = session;
        link->sequence = 0u;
        link->silence_ms = bms_link_get(frame, BMS_LINK_OPEN_SILENCE);
        link->received_count = 0u;
        keep_replies(link, 0u);
        bms_link_erase(link->nvm); /* every run starts from a new board, as on any other target */
        bms_app_init(link->nvm);
    }
    feed_watchdog(link, now_ms);
    answer(link);
}

static void execute(bms_link_t *link, const bms_link_block_t *block, const bms_frame_t *frames, uint32_t now_ms)
{
    link->sequence = block->sequence;
    switch (block->code) {
    case BMS_LINK_COMMAND_DELIVER:
        keep_replies(link, bms_app_exchange(frames, block->count, link->replies, BMS_LINK_MOST_REPLIES));
        break;
    case BMS_LINK_COMMAND_FETCH:
        link->replies_first = min_u32(link->replies_first + BMS_LINK_BLOCK_FRAMES, link->replies_count);
        break;
    case BMS_LINK_COMMAND_RESET:
        keep_replies(link, 0u);
        bms_app_init(link->nvm);
        break;
    default: /* close, and whatever is not understood */
        link->mode = BMS_LINK_PLAIN;
        make_safe(link, now_ms);
        break;
    }
}

static void take_request(bms_link_t *link, const bms_frame_t *trailer, uint32_t now_ms)
{
    const bms_link_block_t block = {
        bms_link_get(trailer, BMS_LINK_REQUEST_COMMAND),
        bms_link_get(trailer, BMS_LINK_REQUEST_SEQUENCE),
        bms_link_get(trailer, BMS_LINK_REQUEST_COUNT),
    };
    const uint32_t waiting = link->received_count;
    const bms_frame_t *frames = &link->received[waiting - min_u32(block.count, waiting)];

    link->received_count = 0u;
    if (link->mode != BMS_LINK_SESSION) {
        make_safe(link, now_ms); /* the block's frames have reached the firmware unchecked */
        refuse(link, (link->mode == BMS_LINK_SILENCED) ? BMS_LINK_STATUS_SILENCED : BMS_LINK_STATUS_NO_SESSION,
               block.sequence);
        return;
    }
    feed_watchdog(link, now_ms);

    const bool intact = (block.count <= waiting) && (bms_link_checksum(link->session, &block, frames) ==
                                                     bms_link_get(trailer, BMS_LINK_REQUEST_CHECKSUM));
    const bool next = block.sequence == ((link->sequence + 1u) & SEQUENCE_MASK);
    /* An interrupted simulator cannot know whether its last request arrived, so close takes any sequence number. */
    if (intact && (next || (block.code == BMS_LINK_COMMAND_CLOSE))) {
        execute(link, &block, frames, now_ms);
        answer(link);
    } else if (block.sequence == link->sequence) {
        answer(link);
    } else {
        refuse(link, BMS_LINK_STATUS_DAMAGED, block.sequence);
    }
}

/* A block is the last frames before its trailer, so the oldest frame is dropped: its trailer was lost. */
static void buffer_frame(bms_link_t *link, const bms_frame_t *frame)
{
    if (link->received_count == BMS_LINK_BLOCK_FRAMES) {
        link->received_count--;
        for (uint32_t i = 0u; i < link->received_count; i++) {
            link->received[i] = link->received[i + 1u];
        }
    }
    link->received[link->received_count] = *frame;
    link->received_count++;
}

static bool is_valid(const bms_frame_t *frame, uint32_t id)
{
    return (frame->id == id) && (frame->length == 8u) &&
           (bms_link_get(frame, BMS_LINK_REQUEST_CRC) == bms_link_crc8(frame));
}

void bms_link_erase(uint8_t *nvm)
{
    for (uint32_t i = 0u; i < BMS_NVM_BYTES; i++) {
        nvm[i] = 0xFFu;
    }
}

void bms_link_init(bms_link_t *link, uint8_t *nvm, bms_link_send_t send, void *context)
{
    link->send = send;
    link->context = context;
    link->nvm = nvm;
    link->mode = BMS_LINK_PLAIN;
    link->session = 0u;
    link->sequence = 0u;
    link->counter = 0u;
    link->watchdog = BMS_WATCHDOG_UNARMED; /* contactors start open, so waiting is safe */
    link->silence_ms = BMS_LINK_SILENCE_MS;
    link->since_ms = 0u;
    link->received_count = 0u;
    keep_replies(link, 0u);
    bms_app_init(nvm);
}

void bms_link_receive(bms_link_t *link, const bms_frame_t *frame, uint32_t now_ms)
{
    if (is_valid(frame, BMS_LINK_OPEN_ID)) {
        open_session(link, frame, now_ms);
    } else if (is_valid(frame, BMS_LINK_REQUEST_ID)) {
        take_request(link, frame, now_ms);
    } else if (is_valid(frame, BMS_LINK_HEARTBEAT_ID)) {
        if ((link->mode == BMS_LINK_SESSION) && (bms_link_get(frame, BMS_LINK_HEARTBEAT_SESSION) == link->session)) {
            feed_watchdog(link, now_ms);
        }
    } else if (link->mode == BMS_LINK_SESSION) {
        buffer_frame(link, frame);
    } else {
        feed_watchdog(link, now_ms);
        keep_replies(link, bms_app_exchange(frame, 1u, link->replies, BMS_LINK_MOST_REPLIES));
        send_frames(link, link->replies, link->replies_count);
    }
}

void bms_link_poll(bms_link_t *link, uint32_t now_ms)
{
    const uint32_t wait_ms = (link->watchdog == BMS_WATCHDOG_EXPIRED) ? BMS_LINK_SILENCE_REPEAT_MS : link->silence_ms;

    if (now_ms - link->since_ms < wait_ms) {
        return;
    }
    if (link->watchdog == BMS_WATCHDOG_UNARMED) { /* a sign of life for anyone who only listens */
        link->since_ms = now_ms;
        refuse(link, BMS_LINK_STATUS_NO_SESSION, 0u);
        return;
    }
    if (link->mode == BMS_LINK_SESSION) {
        link->mode = BMS_LINK_SILENCED;
    }
    make_safe(link, now_ms);
    send_frames(link, link->replies, link->replies_count);
}
