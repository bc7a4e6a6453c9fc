/* The matrix product of a block. */
#ifndef RR_SIMD_BULK_PRODUCTS_H
#define RR_SIMD_BULK_PRODUCTS_H

#include "core/blocks.h"
#include "simd/vec.h"

/* Adds table[k][i] * counts[i] to sums[k], for a few k at once: as many as fit the registers. */
INLINE void add_products(vec (*sums)[VECS], const double *table, size_t width, const across *counts,
                         size_t terms)
{
    for (size_t i = 0; i < terms; i++) {
        UNROLL
        for (size_t k = 0; k < RR_GRID_STEP; k++)
            EACH_VECTOR(j)
                sums[k][j / LANES] =
                    vfma(vset(table[k * width + i]), vload(counts[i].run + j), sums[k][j / LANES]);
    }
}

/* out[node] = start[node] + the sum over times of table[node][time] * counts[time]. */
static void multiply(const block *b, const double *table, const across *counts, const across *start,
                     across *out)
{
    for (size_t node = 0; node < b->grid->count; node += RR_GRID_STEP) {
        vec sums[RR_GRID_STEP][VECS];
        UNROLL
        for (size_t k = 0; k < RR_GRID_STEP; k++)
            EACH_VECTOR(j)
                sums[k][j / LANES] = start ? vload(start[node + k].run + j) : vset(0);
        add_products(sums, table + node * b->times, b->times, counts, b->times);
        UNROLL
        for (size_t k = 0; k < RR_GRID_STEP; k++)
            EACH_VECTOR(j)
                vstore(out[node + k].run + j, sums[k][j / LANES]);
    }
}

#endif
