/* Carries frames between the simulator and the firmware behind bms_app.h, exactly once and in order, over a line that
 * may lose or damage them. A watchdog trips if the simulator falls silent. It uses no hardware.
 * See docs/reference/link-protocol.md. */
#ifndef BMS_LINK_H
#define BMS_LINK_H

#include <stdbool.h>
#include <stdint.h>

#include "bms_link_codec.h"

#ifdef __cplusplus
extern "C" {
#endif

#ifndef BMS_LINK_MOST_REPLIES
#define BMS_LINK_MOST_REPLIES 512u /* to one step; each takes 16 bytes of RAM */
#endif
#define BMS_LINK_SILENCE_MS 1000u /* unless LinkOpen gives another time */
#define BMS_LINK_SILENCE_REPEAT_MS 100u

typedef void (*bms_link_send_t)(void *context, const bms_frame_t *frame);

typedef enum {
    BMS_LINK_PLAIN,   /* no session: each frame goes straight to the firmware */
    BMS_LINK_SESSION, /* frames wait for the trailer of their block */
    BMS_LINK_SILENCED /* as plain, after a session that ended because the simulator fell silent */
} bms_link_mode_t;

typedef enum { BMS_WATCHDOG_UNARMED, BMS_WATCHDOG_ARMED, BMS_WATCHDOG_EXPIRED } bms_link_watchdog_t;

typedef struct {
    bms_link_send_t send;
    void *context;
    uint8_t *nvm;

    bms_link_mode_t mode;
    uint32_t session;
    uint32_t sequence; /* of the last request that was carried out */
    uint32_t counter;  /* of profile 11, in LinkReply */

    bms_link_watchdog_t watchdog;
    uint32_t silence_ms;
    uint32_t since_ms; /* when the last frame was received, or the watchdog last acted */

    uint32_t received_count;
    bms_frame_t received[BMS_LINK_BLOCK_FRAMES];
    uint32_t replies_first; /* where the block that answers request `sequence` starts */
    uint32_t replies_count;
    bms_frame_t replies[BMS_LINK_MOST_REPLIES];
} bms_link_t;

/* Starts the link, and the firmware with bms_app_init(nvm). Frames leave through send(context, frame). */
void bms_link_init(bms_link_t *link, uint8_t *nvm, bms_link_send_t send, void *context);

void bms_link_receive(bms_link_t *link, const bms_frame_t *frame, uint32_t now_ms);

/* Runs the watchdog. Call it every few ms, after handing over what has arrived. */
void bms_link_poll(bms_link_t *link, uint32_t now_ms);

/* Fills the non-volatile memory with 0xFF, as when new. */
void bms_link_erase(uint8_t *nvm);

#ifdef __cplusplus
}
#endif

#endif
