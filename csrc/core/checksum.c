/* Shortening a message without changing its CRC-32, by exclusive or alone.
 *
 * x^300 + x^155 + x^117 + x^89 + 1 is a multiple of that CRC's polynomial, and so is its 64th
 * power, which has the same terms a word apart. Taking multiples of it away clears every word but
 * the last 300. The method is known as Chorba. */
#include "core/base.h"
#include "rr_bulk.h"

#define KEPT (RR_FOLDED / 8) /* words */
#define AT_ONCE 2048

static uint64_t carried_to(const uint64_t *word)
{
    return word[-145] ^ word[-183] ^ word[-211] ^ word[-KEPT];
}

void rr_fold_crc32(const uint8_t *message, size_t words, uint32_t crc, uint8_t *folded)
{
    uint64_t window[KEPT + AT_ONCE] = {0}, *const fresh = window + KEPT;
    const uint8_t start[8] = {~crc & 255, ~crc >> 8 & 255, ~crc >> 16 & 255, ~crc >> 24 & 255};
    memcpy(window, start, sizeof start); /* where it reaches the first word, and no other */
    for (size_t left = words - KEPT, count; left; left -= count, message += 8 * count) {
        count = fewest(left, AT_ONCE);
        for (size_t i = 0; i < count; i++) {
            uint64_t word;
            memcpy(&word, message + 8 * i, sizeof word);
            fresh[i] = word ^ carried_to(fresh + i);
        }
        memmove(window, window + count, RR_FOLDED);
    }
    memset(fresh, 0, RR_FOLDED);
    for (size_t i = 0; i < KEPT; i++) {
        uint64_t word;
        memcpy(&word, message + 8 * i, sizeof word);
        word ^= carried_to(fresh + i);
        memcpy(folded + 8 * i, &word, sizeof word);
    }
}
