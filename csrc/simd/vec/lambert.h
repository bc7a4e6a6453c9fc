/* The principal branch of Lambert's W, for x of 0 or more. */
#ifndef RR_SIMD_VEC_LAMBERT_H
#define RR_SIMD_VEC_LAMBERT_H

#include "simd/vec/elementary.h"

/* W(x) to a relative 2e-4: a rational function of a rough log(1 + x). */
INLINE vec lambert_guess(vec x)
{
    static const double rough[] = {0.99996217, -0.49950211, 0.33668782, -0.27010228, 0.17348632};
    static const double above[] = {0.99983483, 1.1521313, 0.27077865, 0.062137159, 0.0010701084};
    static const double below[] = {1.0, 1.6472999, 0.45329488, 0.068296176, 0.0010720562};
    vec k, t = vlog_parts(vadd(x, vset(1)), &k);
    vec l = vfma(t, vpolynomial(t, rough, COUNT(rough)), vscale(k, LN2));
    l = vselect(vless(x, vset(1e-6)), vadd(x, vset(TINY)), l);
    return vdiv(vmul(l, vpolynomial(l, above, COUNT(above))), vpolynomial(l, below, COUNT(below)));
}

/* How far w is from solving w + log w = log x. One division serves for that and r = 1 / (1 + w). */
INLINE vec lambert_residual(vec x, vec w, vec *r)
{
    /* A double's bits are nearly its logarithm, so their difference finds the power of two that
     * takes x nearest to w. What is left of log(x / w) is 2 atanh(s), with s below 0.2. */
    static const double c[] = {0.6666666666666695, 0.39999999999314984, 0.28571428842882585,
                               0.2222218195907249, 0.18184653881551602, 0.1528264135965732,
                               0.15128105194085276};
    const vec power = vand(vadd_bits(vsub_bits(w, x), vset(1.5)), vset(INFINITY));
    const vec near_w = vmul(x, power), k = vexponent(power);
    const vec sum = vadd(near_w, w), one_more = vadd(w, vset(1));
    const vec both = vinverse(vmul(sum, one_more));
    const vec s = vmul(vmul(vsub(near_w, w), one_more), both), s2 = vsquare(s);
    const vec small = vfma(s, vfma(s2, vpolynomial(s2, c, COUNT(c)), vset(2)), vscale(k, -LN2_LOW));
    *r = vmul(sum, both);
    return vsub(small, vfma(k, vset(LN2_HIGH), w));
}

/* The e that solves w e + log(1 + e) = z, as a series in z of three terms, or of four. */
INLINE vec lambert_step(vec r, vec z, int terms)
{
    vec y = vmul(z, r), higher = vfma(r, vset(0.5), vset(-1.0 / 3));
    if (terms > 3)
        higher = vfma(y, vfma(vfma(r, vset(5.0 / 8), vset(-5.0 / 6)), r, vset(0.25)), higher);
    return vfma(vmul(vsquare(y), r), vfma(y, higher, vset(0.5)), y);
}

INLINE vec lambert_polish(vec x, vec w, vec r, vec z)
{
    return vselect(vless(x, vset(1e-17)), x, vfma(w, lambert_step(r, z, 3), w));
}

/* Corrects exp(-guess) to exp(-W), which is W(x)/x. Good to 1e-13 for x up to 1e14. */
INLINE vec lambert_ratio(vec x, vec guess, vec ratio)
{
    vec w = vmul(x, ratio);
    return vfma(ratio, lambert_step(vinverse(vadd(w, vset(1))), vsub(guess, w), 4), ratio);
}

INLINE vec vlambert(vec x)
{
    vec r, w = lambert_guess(x), z = lambert_residual(x, w, &r);
    return lambert_polish(x, w, r, z);
}

#endif
