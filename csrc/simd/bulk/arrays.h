/* Functions on a block of a long array, each in several passes. One pass would be a chain too long
 * for the processor to overlap with the next vector's. */
#ifndef RR_SIMD_BULK_ARRAYS_H
#define RR_SIMD_BULK_ARRAYS_H

#include "simd/bulk.h"
#include "simd/vec/lambert.h"

static int lambert_block(const double *x, double *w)
{
    double guess[BLOCK], z[BLOCK], r[BLOCK];
    mask good = vless(vset(0), vset(1));
    for (int i = 0; i < BLOCK; i += LANES)
        vstore(guess + i, lambert_guess(vload(x + i)));
    for (int i = 0; i < BLOCK; i += LANES) {
        vec inverse;
        vstore(z + i, lambert_residual(vload(x + i), vload(guess + i), &inverse));
        vstore(r + i, inverse);
    }
    for (int i = 0; i < BLOCK; i += LANES) {
        vec here = vload(x + i);
        good = vboth(good, vboth(vless(vset(-DBL_MIN), here), vless(here, vset(INFINITY))));
        vstore(w + i, lambert_polish(here, vload(guess + i), vload(r + i), vload(z + i)));
    }
    return vall(good);
}

static void analytic_pairs(const rr_curve *curve, const double *kelvin, const double *times,
                           double *f)
{
    double x[BLOCK], guess[BLOCK], kept[BLOCK], eta[BLOCK], trapped[BLOCK];
    for (int i = 0; i < BLOCK; i += LANES) {
        vec square = vscale(vsquare(vload(times + i)), curve->omega2);
        vstore(x + i, square);
        vstore(guess + i, lambert_guess(square));
    }
    for (int i = 0; i < BLOCK; i += LANES) {
        vstore(kept + i, vexp(vneg(vload(guess + i))));
        vstore(eta + i, vdiv(vset(curve->depth), vmax(vload(kelvin + i), vset(TINY))));
    }
    for (int i = 0; i < BLOCK; i += LANES)
        vstore(kept + i, lambert_ratio(vload(x + i), vload(guess + i), vload(kept + i)));
    for (int i = 0; i < BLOCK; i += LANES)
        vstore(trapped + i, vsaturate(vload(eta + i)));
    /* Dividing, and not multiplying by the inverse, makes f exactly 1 at t = 0. */
    for (int i = 0; i < BLOCK; i += LANES) {
        vec share = vsaturate(vmul(vload(eta + i), vload(kept + i)));
        vstore(f + i, vmin(vdiv(share, vload(trapped + i)), vset(1)));
    }
}

static void logistic_block(double *f)
{
    for (int i = 0; i < BLOCK; i += LANES) {
        vec q, logit = vload(f + i);
        vstore(f + i, vselect(vless(logit, vset(INFINITY)), logistic(logit, &q), vset(1)));
    }
}

static void kelvin_block(const double *mean, const double *variance, double *temperature,
                         double *error)
{
    for (int i = 0; i < BLOCK; i += LANES) {
        vec x = vload(mean + i), kelvin = vselect(vless(x, vset(INFINITY)), vexp(x), x);
        vstore(error + i, vmul(kelvin, vsqrt(vload(variance + i))));
        vstore(temperature + i, kelvin);
    }
}

static int all_between(const double *values, double low, double high)
{
    mask good = vless(vset(0), vset(1));
    UNROLL
    for (int i = 0; i < BLOCK; i += LANES)
        good = vboth(
            good, vboth(vless(vset(low), vload(values + i)), vless(vload(values + i), vset(high))));
    return vall(good);
}

#endif
