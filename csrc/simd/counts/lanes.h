/* A row of counts as vectors, of which the last may be partly filled. */
#ifndef RR_SIMD_COUNTS_LANES_H
#define RR_SIMD_COUNTS_LANES_H

#include "rr_counts.h"
#include "simd/vec/elementary.h"

#define SITES_AT_ONCE 128 /* whose vector work is done before their scalar work */
#define COUNTS_AHEAD 4096 /* bytes that are fetched early */

/* Loads the next of `left` counts, and NaN beyond them. */
INLINE vec load_counts(const double *counts, size_t left)
{
    if (left >= LANES) {
        PREFETCH(counts, COUNTS_AHEAD);
        return vload(counts);
    }
    double some[LANES];
    for (size_t i = 0; i < LANES; i++)
        some[i] = i < left ? counts[i] : NAN;
    return vload(some);
}

INLINE mask is_number(vec counts) { return vless(vset(-1), vabs(counts)); }

/* A whole number from 0 to 2^32, in a form from which `as_index` takes it with no conversion. */
INLINE vec index_form(vec whole) { return vadd(whole, vset(TWO_52)); }
INLINE size_t as_index(const double *form) { return (uint32_t)bits_of(form); }

/* The whole part of an x from 0 up. A whole x may give x - 1. */
INLINE vec whole_part(vec x)
{
    return vsub(vadd(vsub(x, vset(0.5)), vset(1.5 * TWO_52)), vset(1.5 * TWO_52));
}

INLINE vec lane_numbers(void)
{
    static const double numbers[MOST_LANES] = {0, 1, 2, 3, 4, 5, 6, 7};
    return vload(numbers);
}

#endif
