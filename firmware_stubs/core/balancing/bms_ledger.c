#include "bms_ledger.h"

#include "bms_storage.h"

#if BMS_HAS_CAPACITOR

#define LEDGER_MAX_WINDOWS 65535
#define LEDGER_RECORD ((bms_record_t){.offset = BMS_LEDGER_OFFSET, .size = BMS_LEDGER_BYTES, .version = 2u})
#define WHOLE_PERMILLE 1000
#define GROWTH_PERMILLE 20 /* what is owed grows in steps of this size */
#define DISPUTE_PARTS 50   /* one such part of a window's charge may be carried against the voltages */
#define UNEVEN_BIT 2       /* this and the next are in the stored word of the direction */
#define WAIVED_SHIFT 2

void bms_ledger_credit(bms_ledger_t *ledger, int32_t row, int32_t given_uah)
{
    ledger->open.given_uah[row] = bms_ledger_clamp_uah(ledger->open.given_uah[row] + given_uah);
    if (ledger->is_disputed) {
        ledger->disputed_uah = bms_ledger_clamp_uah(ledger->disputed_uah + bms_abs(given_uah));
    }
}

void bms_ledger_dispute(bms_ledger_t *ledger, bool is_contradicted)
{
    const int32_t part_uah = ledger->last[1 - ledger->direction].passed_uah / DISPUTE_PARTS;
    if (is_contradicted && ledger->disputed_uah >= 2 * bms_max(BMS_CAPACITOR_TURN_UAH, part_uah)) {
        ledger->replaying = false;
    }
    ledger->is_disputed = is_contradicted && ledger->replaying;
    if (!ledger->is_disputed) {
        ledger->disputed_uah = 0;
    }
}

void bms_ledger_discard(bms_ledger_t *ledger)
{
    ledger->open = (bms_window_t){.passed_uah = 0};
}

/* A lone window that began uneven shows which rows were low, and not which are small. */
static bool is_provisional(const bms_ledger_t *ledger)
{
    return ledger->began_uneven && ledger->windows < 2;
}

/* How far a charge falls short of what passed in the window that is being replayed. */
static int32_t waived_permille(const bms_ledger_t *ledger, int32_t passed_uah)
{
    const int32_t whole_uah = ledger->last[1 - ledger->direction].passed_uah;
    if (whole_uah <= 0) {
        return 0;
    }
    return WHOLE_PERMILLE - (int32_t)bms_clamp((float)passed_uah / (float)whole_uah * 1000.0f, 0.0f, 1000.0f);
}

/* A window that outlasts the short one before it owes in proportion to its own charge. */
static void grow_debt(bms_ledger_t *ledger)
{
    if (ledger->waived_permille > 0) {
        const int32_t waived = waived_permille(ledger, ledger->open.passed_uah);
        if (waived <= bms_max(ledger->waived_permille - GROWTH_PERMILLE, 0)) {
            ledger->waived_permille = waived;
            ledger->replaying = true;
        }
    }
}

bool bms_ledger_follow(bms_ledger_t *ledger, int32_t discharged_uah)
{
    const int32_t along_uah = ledger->direction == BMS_WINDOW_DISCHARGE ? discharged_uah : -discharged_uah;
    ledger->open.passed_uah = bms_ledger_clamp_uah(ledger->open.passed_uah + along_uah);
    ledger->reversed_uah = bms_ledger_clamp_uah(bms_max(ledger->reversed_uah - along_uah, 0));
    if (ledger->reversed_uah < BMS_CAPACITOR_TURN_UAH) {
        grow_debt(ledger);
        return false;
    }
    ledger->open.passed_uah = bms_ledger_clamp_uah(ledger->open.passed_uah + ledger->reversed_uah);
    const int32_t passed_uah = ledger->open.passed_uah;
    if (passed_uah >= BMS_CAPACITOR_LEAST_WINDOW_UAH) {
        ledger->last[ledger->direction] = ledger->open;
        ledger->windows = bms_min(ledger->windows + 1, LEDGER_MAX_WINDOWS);
    }
    bms_ledger_discard(ledger);
    ledger->open.passed_uah = ledger->reversed_uah;
    ledger->reversed_uah = 0;
    ledger->direction = 1 - ledger->direction;
    ledger->waived_permille = waived_permille(ledger, passed_uah);
    ledger->replaying = !is_provisional(ledger);
    return true;
}

int32_t bms_ledger_remaining_uah(const bms_ledger_t *ledger, int32_t row)
{
    int32_t given_uah = ledger->last[1 - ledger->direction].given_uah[row];
    if (ledger->waived_permille > 0) {
        given_uah = (int32_t)((float)given_uah * ((float)(WHOLE_PERMILLE - ledger->waived_permille) * 0.001f));
    }
    return -given_uah - ledger->open.given_uah[row];
}

int32_t bms_ledger_surplus_uah(const bms_ledger_t *ledger, int32_t row)
{
    const bms_window_t *discharge = &ledger->last[BMS_WINDOW_DISCHARGE], *charge = &ledger->last[BMS_WINDOW_CHARGE];
    const int32_t both_uah = discharge->given_uah[row] - charge->given_uah[row];
    return discharge->passed_uah && charge->passed_uah ? both_uah / 2 : both_uah;
}

static int32_t share_of_ppm(int32_t given_uah, int32_t passed_uah)
{
    return passed_uah > 0 ? (int32_t)(bms_clamp((float)given_uah / (float)passed_uah, -1.0f, 1.0f) * 1e6f) : 0;
}

int32_t bms_ledger_surplus_ppm(const bms_ledger_t *ledger, int32_t row)
{
    const bms_window_t *discharge = &ledger->last[BMS_WINDOW_DISCHARGE], *charge = &ledger->last[BMS_WINDOW_CHARGE];
    return share_of_ppm(discharge->given_uah[row] - charge->given_uah[row], discharge->passed_uah + charge->passed_uah);
}

bool bms_ledger_is_weak(const bms_ledger_t *ledger, int32_t row)
{
    for (int32_t direction = 0; direction < 2; direction++) {
        const bms_window_t *window = &ledger->last[direction];
        const int32_t given_uah = direction == BMS_WINDOW_DISCHARGE ? window->given_uah[row] : -window->given_uah[row];
        if (window->passed_uah > 0 && share_of_ppm(given_uah, window->passed_uah) >= -(BMS_CAPACITOR_WEAK_PPM / 2)) {
            return false;
        }
    }
    return bms_ledger_surplus_ppm(ledger, row) < -BMS_CAPACITOR_WEAK_PPM && !is_provisional(ledger);
}

static int32_t ledger_word(const uint8_t *payload, int32_t index)
{
    return bms_ledger_clamp_uah((int32_t)bms_storage_word(payload, index));
}

void bms_ledger_save(bms_ledger_t *ledger, uint8_t *nvm)
{
    const int32_t state =
        ledger->direction | (ledger->began_uneven ? UNEVEN_BIT : 0) | ledger->waived_permille << WAIVED_SHIFT;
    const int32_t head[BMS_LEDGER_HEAD_WORDS] = {BMS_ROWS, state, ledger->replaying, ledger->windows};
    for (int32_t k = 0; k < BMS_LEDGER_HEAD_WORDS; k++) {
        bms_storage_put_word(ledger->payload, k, (uint32_t)head[k]);
    }
    for (int32_t k = 0; k < 3; k++) {
        const bms_window_t *window = k ? &ledger->last[k - 1] : &ledger->open;
        const int32_t first = BMS_LEDGER_HEAD_WORDS + k * (1 + BMS_ROWS);
        bms_storage_put_word(ledger->payload, first, (uint32_t)window->passed_uah);
        for (int32_t row = 0; row < BMS_ROWS; row++) {
            bms_storage_put_word(ledger->payload, first + 1 + row, (uint32_t)window->given_uah[row]);
        }
    }
    bms_storage_write(LEDGER_RECORD, nvm, ledger->payload);
}

bool bms_ledger_load(bms_ledger_t *ledger, const uint8_t *nvm)
{
    const uint8_t *payload = ledger->payload;
    if (!bms_storage_load(LEDGER_RECORD, nvm, ledger->payload) || ledger_word(payload, 0) != BMS_ROWS) {
        return false;
    }
    ledger->direction = ledger_word(payload, 1) & 1;
    ledger->began_uneven = (ledger_word(payload, 1) & UNEVEN_BIT) != 0;
    ledger->waived_permille = bms_min(bms_max(ledger_word(payload, 1), 0) >> WAIVED_SHIFT, WHOLE_PERMILLE);
    ledger->replaying = ledger_word(payload, 2) != 0;
    ledger->windows = ledger_word(payload, 3) & LEDGER_MAX_WINDOWS;
    for (int32_t k = 0; k < 3; k++) {
        bms_window_t *window = k ? &ledger->last[k - 1] : &ledger->open;
        const int32_t first = BMS_LEDGER_HEAD_WORDS + k * (1 + BMS_ROWS);
        window->passed_uah = ledger_word(payload, first);
        for (int32_t row = 0; row < BMS_ROWS; row++) {
            window->given_uah[row] = ledger_word(payload, first + 1 + row);
        }
    }
    return true;
}

#endif
