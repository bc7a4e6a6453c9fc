#include "core/sample.h"

#include "core/memory.h"
#include "simd/loops.h"

rr_status sample_init(sample *s, size_t padded, pulse *beats)
{
    s->pulse = beats;
    s->padded = padded;
    s->gains = allocate_zeros((padded + 1) * sizeof *s->gains);
    return s->gains ? RR_OK : RR_NO_MEMORY;
}

void sample_free(sample *s)
{
    discard(s->weight);
    discard((void *)s->row);
    discard(s->gains);
    discard(s->thin.n);
}

rr_status sample_reserve(sample *s, size_t count)
{
    s->count = 0;
    if (count <= s->capacity)
        return RR_OK;
    discard(s->weight);
    discard((void *)s->row);
    s->capacity = 0;
    count = (2 * count + MOST_LANES - 1) / MOST_LANES * MOST_LANES;
    s->weight = allocate(count * (3 + WORK_VECTORS * MOST_LANES) * sizeof(double));
    s->row = allocate(count * sizeof *s->row);
    if (!s->weight || !s->row)
        return RR_NO_MEMORY;
    s->offset = s->weight + count;
    s->baseline = s->offset + count;
    s->work = s->baseline + count;
    s->capacity = count;
    return RR_OK;
}

static rr_status binary_gains(sample *s)
{
    hot.single_gains(s, s->padded, s->gains);
    return RR_OK;
}

static rr_status best_binary(sample *s, int quick, size_t *best)
{
    (void)quick;
    binary_gains(s);
    *best = hot.first_largest(s->gains, s->padded);
    return RR_OK;
}

/* The gains of a vector of candidates. */
static rr_status some_gains(sample *s, size_t first, double tolerance, int quick, double *gains)
{
    const double too_large = hot.poisson_gains(s, first, tolerance, quick, gains);
    if (too_large > 0) {
        TRY(thin_outcomes_cover(&s->thin, s->spread, too_large));
        for (size_t k = 0; k < hot.lanes; k++)
            gains[k] = hot.thin_gain(s, first + k, quick);
    }
    return pulse_beat(s->pulse, s->count * (too_large > 0 ? 32 : 4));
}

static rr_status count_gains(sample *s)
{
    for (size_t first = 0; first < s->padded; first += hot.lanes)
        TRY(some_gains(s, first, 1e-10, 0, s->gains + first));
    return RR_OK;
}

/* Works out only the gains whose bound could beat the best so far. */
static rr_status best_count(sample *s, int quick, size_t *best)
{
    double most_gain = -1, gains[MOST_LANES], *bounds = s->gains;
    *best = 0;
    hot.bound_gains(s, s->padded, bounds);
    for (size_t next; bounds[next = hot.first_largest(bounds, s->padded)] > most_gain;) {
        /* A vector of the neighbours with the largest bounds. */
        size_t first = next;
        for (size_t end = next + 1; end - first < hot.lanes;) {
            int left = end == s->padded || (first && bounds[first - 1] > bounds[end]);
            first -= (size_t)left;
            end += (size_t)!left;
        }
        for (size_t k = 0; k < hot.lanes; k++)
            bounds[first + k] = -1;
        TRY(some_gains(s, first, 1e-6, quick, gains));
        for (size_t k = 0; k < hot.lanes; k++)
            if (gains[k] > most_gain) {
                most_gain = gains[k];
                *best = first + k;
            }
    }
    return RR_OK;
}

const outcomes count_outcomes = {count_gains, best_count, 3e-6};
const outcomes binary_outcomes = {binary_gains, best_binary, 3e-5};
