/* A floor under the curve: f becomes f + floor * q. */
#ifndef RR_SIMD_LOOPS_FLOORS_H
#define RR_SIMD_LOOPS_FLOORS_H

#include "simd/loops/curves.h"
#include "simd/loops/rows.h"

INLINE vec lifted(vec f, vec floor) { return vfma(vcomplement(f), floor, f); }

static void lift_fractions(fractions *values, size_t count, double floor, detail level)
{
    const double log_rest = level == WITH_LOG_Q ? log1p(-floor) : 0;
    for (fractions *one = values; one < values + count; one++)
        for (int j = 0; j < RR_NODES; j += LANES) {
            vstore(one->f + j, lifted(vload(one->f + j), vset(floor)));
            if (level >= WITH_Q)
                vstore(one->q + j, vscale(vload(one->q + j), 1 - floor));
            if (level == WITH_LOG_Q)
                vstore(one->log_q + j, vadd(vload(one->log_q + j), vset(log_rest)));
        }
}

/* From a row whose miss is q. */
static void lift_row(const row *bare, double floor, double survival, row *out)
{
    fractions values;
    memcpy(values.f, bare->f, sizeof values.f);
    memcpy(values.q, bare->miss, sizeof values.q);
    lift_fractions(&values, 1, floor, WITH_Q);
    if (survival == 1)
        take_log_q(&values, 1);
    make_row(&values, survival, out);
}

/* A tile's table of candidates, with a floor for each node. */
static void lift_table(const double *table, const double *floors, int roots, size_t padded,
                       double *out)
{
    for (size_t j = 0; j < RR_NODES; j++)
        for (size_t i = j * padded; i < (j + 1) * padded; i += LANES) {
            const vec value = vload(table + i);
            vstore(out + i, roots ? vsqrt(lifted(vsquare(value), vset(floors[j])))
                                  : vscale(value, 1 - floors[j]));
        }
}

/* Fills the logarithm of the sum of the layers' likelihoods, and each one's share. */
static void mix_layers(const panel *layers, size_t count, double *total, double (*share)[RR_NODES])
{
    for (int j = 0; j < RR_NODES; j += LANES) {
        vec top = vload(layers->log_p + j), sum = vset(0);
        for (size_t k = 1; k < count; k++)
            top = vmax(top, vload(layers[k].log_p + j));
        for (size_t k = 0; k < count; k++) {
            const vec part = vexp(vmax(vsub(vload(layers[k].log_p + j), top), vset(-200)));
            vstore(share[k] + j, part);
            sum = vadd(sum, part);
        }
        const vec inverse = vinverse(sum);
        for (size_t k = 0; k < count; k++)
            vstore(share[k] + j, vmul(vload(share[k] + j), inverse));
        vstore(total + j, vadd(top, vlog(sum)));
    }
}

#endif
