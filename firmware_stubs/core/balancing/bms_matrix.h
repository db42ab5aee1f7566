/* Drives the switch matrix: asks a policy for a layout once a period, and switches break-before-make. */
#ifndef BMS_MATRIX_H
#define BMS_MATRIX_H

#include "bms_layouts.h"
#include "bms_outbox.h"
#include "bms_protection.h"

typedef struct {
    uint32_t layout;
    bool is_on;      /* `layout` is wanted; otherwise every switch is to be open */
    bool is_made;    /* the switch feedback matches `layout` */
    bool is_blocked; /* there is no safe initial layout */
    bool is_needed;  /* the cells have been far enough apart since the pack was asked to close */
    bool is_strained; /* the last choice found no layout that the cells can bear */
    bool is_suspect;  /* a cell's voltage reading is in doubt, and so is its SoC */
    bool charges_cell; /* a cell is charged while it must not be, and was not taken out of its row */
    bool awaits_contactor; /* the number of rows changes, so the main contactor must open first */
    /* What is commanded; top and bottom switches have one command, so they cannot differ */
    uint32_t series, parallel;
    int32_t left_ms;
    /* The load since the last choice, as the sum of the cells' currents */
    int32_t waited_ms;
    int64_t passed_ma_ms;
    /* The same load while current flows: its peak, which fades, and its moving average */
    float peak_a, mean_a;
    int32_t loaded_ms;
    int32_t checked_ms; /* since the layout was last checked for strain */
    /* The look-ahead tries one number of rows in each step */
    int32_t next_rows;
    bms_choice_t best;
    uint32_t forest_scope;
} bms_matrix_state_t;

bool bms_matrix_is_string(const bms_matrix_state_t *switching);

/* `wants_string`: the pulse diagnostic needs all cells in series, which suspends the policy. */
void bms_matrix_update(bms_matrix_state_t *switching, const bms_measurements_t *measured,
                       const bms_protection_t *protection, const bms_estimation_t *estimation, uint32_t state,
                       bool wants_string, int32_t elapsed_ms);

/* What the contactors act on. To limit the inrush into the link, they open when the number of rows changes. They then
 * precharge as usual, but until the link is close to the pack, from below or from above. */
bms_measurements_t bms_matrix_for_contactors(const bms_matrix_state_t *switching, const bms_measurements_t *measured);

void bms_matrix_publish(const bms_matrix_state_t *switching, bms_outbox_t *outbox);

#endif
