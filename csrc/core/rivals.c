/* How far another curve would move an estimate, to first order. */
#include "core/base.h"

#define STEP_BITS 3 /* so that RR_RIVAL_STEPS is 2 to this power */
#define MANY_POINTS 128
#define PLACES 256 /* 32 octaves of release times */
#define LARGEST_SHIFT 2.0

/* A double's leading bits are its logarithm, closely enough to find a column by. */
static int64_t leading_bits(double time)
{
    return (int64_t)(bits_of(&time) << 1 >> (53 - STEP_BITS));
}

size_t rr_rival_row(const rr_rivals *r, double log_temperature)
{
    const double place = (log_temperature - r->log_coldest) / r->log_step;
    return place > 0 ? (size_t)least(place, (double)r->rows - 1) : 0;
}

static size_t column_of(const rr_rivals *r, int64_t bits)
{
    const int64_t column = bits - leading_bits(r->shortest) + 1;
    return column < 0 ? 0 : fewest((size_t)column, r->columns - 1);
}

static void add_column(const double *column, double trials, double *sums)
{
    UNROLL
    for (int k = 0; k < RR_RIVAL_SUMS; k++)
        sums[k] += trials * column[k];
}

double rr_rival_shift(const rr_rivals *r, size_t rival, size_t row, const double *times,
                      const int64_t *trials, size_t points)
{
    const double *table = r->tables + (rival * r->rows + row) * r->columns * RR_RIVAL_SUMS;
    double sums[RR_RIVAL_SUMS] = {0};
    if (points < MANY_POINTS) {
        for (size_t i = 0; i < points; i++)
            add_column(table + column_of(r, leading_bits(times[i])) * RR_RIVAL_SUMS,
                       (double)trials[i], sums);
    } else {
        /* It is quicker to count the trials first, at places that go up to two seconds. */
        const int64_t first = leading_bits(2) - PLACES;
        uint64_t counts[PLACES] = {0};
        for (size_t i = 0; i < points; i++) {
            const int64_t place = leading_bits(times[i]) - first;
            counts[(size_t)(place < 0 ? 0 : place) % PLACES] += (uint64_t)trials[i];
        }
        for (int64_t place = 0; place < PLACES; place++)
            if (counts[place])
                add_column(table + column_of(r, first + place) * RR_RIVAL_SUMS,
                           (double)counts[place], sums);
    }
    /* An unknown baseline takes up what it can. The small number stands for its prior. */
    const double mixing = sums[2] / (sums[3] + 10);
    const double shift = (sums[1] - mixing * sums[4]) / most(sums[0] - mixing * sums[2], TINY);
    return least(most(shift, -LARGEST_SHIFT), LARGEST_SHIFT);
}

void rr_rival_shifts(const rr_rivals *r, const rr_archive *runs, const double *log_temperatures,
                     double *scratch, double *shifts)
{
    const int shared = !runs->times_stride && !runs->trials_stride;
    double *lowest = scratch, *highest = scratch + r->rows;
    for (size_t row = 0; row < r->rows; row++)
        lowest[row] = NAN;
    for (size_t run = 0; run < runs->runs; run++) {
        const size_t row = rr_rival_row(r, log_temperatures[run]);
        if (!shared || isnan(lowest[row])) {
            lowest[row] = INFINITY, highest[row] = -INFINITY;
            for (size_t rival = 0; rival < r->count; rival++) {
                const double shift =
                    rr_rival_shift(r, rival, row, runs->times + run * runs->times_stride,
                                   runs->trials + run * runs->trials_stride, runs->points);
                lowest[row] = least(lowest[row], shift), highest[row] = most(highest[row], shift);
            }
        }
        shifts[run] = lowest[row], shifts[runs->runs + run] = highest[row];
    }
}
