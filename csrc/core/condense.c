/* Many readings as a few, which give the same likelihood.
 *
 * A shot's log-likelihood is smooth in its reading r, or above 1 in 1/r. Where a slot has
 * thousands, they are put in bands of half an octave, and the two weighted points of Gauss's rule
 * stand for each band. A weight costs a logarithm, though. So where a slot has fewer, only the
 * readings that are nearly 0, 1 or infinite are joined, by adding up their small differences from
 * that. */
#include "core/memory.h"
#include "core/readings.h"

#define BANDS 64   /* on each side of 1 */
#define CERTAIN 64 /* n shots tell odds of about n, so below 1 / (CERTAIN n) all are nearly 0 */
#define MANY 1000  /* readings in a slot */
#define SMALL 4e-3 /* a sum of differences. Joining them errs by half its square. */

typedef struct {
    double count, origin, sums[3]; /* of the powers of the distance from the first member */
} band;

static size_t band_of(double small)
{
    return (size_t)((bits_of(&(double){1}) - bits_of(&small)) >> 51);
}

static void put(rr_condensed *out, size_t slot, int inverse, double place, double weight)
{
    place = most(place, TINY);
    out->slots[out->count] = (int32_t)slot;
    out->readings[out->count] = inverse ? 1 / place : place;
    out->weights[out->count++] = weight;
}

static void put_band(rr_condensed *out, size_t slot, int inverse, band b, double odds)
{
    const double mean = b.sums[0] / b.count, square = b.sums[1] / b.count;
    const double variance = square - mean * mean, centre = b.origin + mean;
    const double reach = centre + 1 / odds; /* over which the logarithm bends */
    if (b.count * variance < 1e-8 * reach * reach) {
        put(out, slot, inverse, centre, b.count);
        return;
    }
    const double third = b.sums[2] / b.count - mean * (3 * square - 2 * mean * mean);
    const double skew = third / (2 * variance), half = sqrt(variance + skew * skew);
    put(out, slot, inverse, centre + skew - half, b.count * (1 + skew / half) / 2);
    put(out, slot, inverse, centre + skew + half, b.count * (1 - skew / half) / 2);
}

static rr_status in_bands(const double *readings, const int32_t *slots, size_t count,
                          size_t slot_count, rr_condensed *out)
{
    band *bands = allocate_zeros(slot_count * 2 * BANDS * sizeof(band));
    if (!bands)
        return RR_NO_MEMORY;
    const double odds = (double)count / (double)slot_count;
    const size_t last = fewest(band_of(1 / (CERTAIN * odds)), BANDS - 1);
    for (size_t i = 0; i < count; i++) {
        if (isnan(readings[i]))
            continue;
        const double x = least(readings[i], 1 / readings[i]);
        band *b = bands + (2 * (size_t)slots[i] + (readings[i] > 1)) * BANDS;
        b += fewest(band_of(x), last);
        b->origin = b->count++ ? b->origin : x;
        const double excess = x - b->origin;
        b->sums[0] += excess, b->sums[1] += excess * excess, b->sums[2] += excess * excess * excess;
    }
    for (size_t k = 0; k < slot_count * 2 * BANDS; k++)
        if (bands[k].count)
            put_band(out, k / (2 * BANDS), k / BANDS % 2, bands[k], odds);
    discard(bands);
    return RR_OK;
}

/* What is waiting to be joined in a slot. The pairs are of atoms lost and seen. */
typedef struct {
    double clear[2], limit[2], shots[2], sums[2];
    double difference, size; /* from 1, with its sign and without */
} joining;

static void join(joining *j, size_t slot, double reading, rr_condensed *out)
{
    const int seen = reading > 1;
    const double x = least(reading, 1 / reading), away = fabs(reading - 1);
    if (away < SMALL) {
        if (j->size + away > SMALL) {
            put(out, slot, 0, 1 + j->difference, 1);
            j->difference = j->size = 0;
        }
        j->difference += reading - 1, j->size += away;
    } else if (x < j->limit[seen]) {
        if (j->sums[seen] + x > j->limit[seen]) {
            put(out, slot, seen, j->sums[seen], 1);
            j->shots[seen]--, j->sums[seen] = 0;
        }
        j->shots[seen]++, j->sums[seen] += x;
    } else {
        put(out, slot, 0, reading, 1);
    }
}

rr_status join_readings(const double *readings, const int32_t *slots, size_t count,
                        size_t slot_count, rr_condensed *out)
{
    joining *all = allocate_zeros(slot_count * sizeof(joining));
    if (!all)
        return RR_NO_MEMORY;
    for (size_t i = 0; i < count; i++)
        all[slots[i]].clear[0] += readings[i] < 0.01, all[slots[i]].clear[1] += readings[i] > 100;
    /* A difference counts times the odds against its outcome, which the slot itself bounds. */
    for (joining *j = all; j < all + slot_count; j++)
        for (int seen = 0; seen < 2; seen++)
            j->limit[seen] = SMALL * least((j->clear[seen] + 0.1) / (2 * j->clear[!seen] + 2), 1);
    for (size_t i = 0; i < count; i++)
        if (!isnan(readings[i]))
            join(all + slots[i], (size_t)slots[i], readings[i], out);
    for (size_t slot = 0; slot < slot_count; slot++) {
        const joining *j = all + slot;
        if (j->size > 0)
            put(out, slot, 0, 1 + j->difference, 1);
        for (int seen = 0; seen < 2; seen++) {
            if (j->shots[seen] > 0)
                put(out, slot, seen, j->sums[seen], 1);
            if (j->shots[seen] > 1)
                put(out, slot, seen, 0, j->shots[seen] - 1);
        }
    }
    discard(all);
    return RR_OK;
}

size_t rr_most_condensed(size_t count, size_t slots)
{
    return count > MANY * slots ? 4 * BANDS * slots : count;
}

rr_status rr_condense(const double *readings, const int32_t *slots, size_t count, size_t slot_count,
                      rr_condensed *out)
{
    out->count = 0;
    if (count > MANY * slot_count)
        return in_bands(readings, slots, count, slot_count, out);
    return join_readings(readings, slots, count, slot_count, out);
}
