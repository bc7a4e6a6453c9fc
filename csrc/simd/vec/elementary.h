/* Elementary functions on vectors. The polynomials are Chebyshev fits on the reduced ranges. */
#ifndef RR_SIMD_VEC_ELEMENTARY_H
#define RR_SIMD_VEC_ELEMENTARY_H

#include "simd/vec.h"

#define LN2_HIGH 0.6931471803691238 /* short enough that its multiples are exact */
#define LN2_LOW 1.9082149292705877e-10
#define LN2 0.6931471805599453
#define ROUNDER 6755399441056767.0 /* 1.5 * 2^52 + 1023: adding it leaves a biased exponent */
#define TWO_52 4503599627370496.0
#define MANTISSA 0x000fffffffffffff

INLINE vec vneg(vec a) { return vsub(vset(0), a); }
INLINE vec vabs(vec a) { return vand(a, vbits(INT64_MAX)); }
INLINE vec vsquare(vec a) { return vmul(a, a); }
INLINE vec vscale(vec a, double x) { return vmul(a, vset(x)); }
INLINE vec vcomplement(vec a) { return vsub(vset(1), a); }
INLINE vec vinverse(vec a) { return vdiv(vset(1), a); }
INLINE vec vclamp(vec a, double low, double high) { return vmin(vmax(a, vset(low)), vset(high)); }
INLINE double vsmallest(vec a) { return -vlargest(vneg(a)); }

INLINE double vfirst(vec a)
{
    double lanes[LANES];
    vstore(lanes, a);
    return lanes[0];
}

/* Even and odd terms apart, which halves the chain of dependent operations. */
INLINE vec vpolynomial(vec x, const double *c, int count)
{
    vec x2 = vsquare(x), part[2];
    UNROLL
    for (int k = count - 1; k >= 0; k--)
        part[k & 1] = k >= count - 2 ? vset(c[k]) : vfma(part[k & 1], x2, vset(c[k]));
    return vfma(part[1], x, part[0]);
}

/* Writes exp(x) as power * (1 + result), for x up to 709. Below -708 it stays at exp(-708). */
INLINE vec vexp_parts(vec x, vec *power)
{
    static const double c[] = {0.5000000000000001,     0.16666666666666669,
                               0.041666666666624164,   0.008333333333330065,
                               0.0013888888917196719,  0.00019841269863040545,
                               2.4801521322368692e-05, 2.7557268480310024e-06,
                               2.7620075879983367e-07, 2.5100375832561234e-08};
    x = vmax(x, vset(-708));
    vec rounded = vfma(x, vset(LOG2_E), vset(ROUNDER)), k = vsub(rounded, vset(ROUNDER));
    vec r = vfma(k, vset(-LN2_LOW), vfma(k, vset(-LN2_HIGH), x));
    *power = vto_exponent(rounded);
    return vfma(vsquare(r), vpolynomial(r, c, COUNT(c)), r);
}

INLINE vec vexp(vec x)
{
    vec power, rest = vexp_parts(x, &power);
    return vfma(power, rest, power);
}

/* 1 - exp(-x), the paper's g. */
INLINE vec vsaturate(vec x)
{
    vec power, rest = vexp_parts(vneg(x), &power);
    return vsub(vcomplement(power), vmul(power, rest));
}

/* 2^x to a relative 3e-9, for x from -1021 to 1023. Elsewhere it is anything. */
INLINE vec vexp2_near(vec x)
{
    static const double c[] = {1.0,
                               0.6931472067028326,
                               0.24022650922288757,
                               0.05550327226670302,
                               0.009618056678524637,
                               0.0013400428177615838,
                               0.0001546144469856913};
    /* Unbiased, the power's bits can be added, which spares the multiplier. */
    vec rounded = vadd(x, vset(ROUNDER - 1023)), r = vsub(x, vsub(rounded, vset(ROUNDER - 1023)));
    return vadd_bits(vpolynomial(r, c, COUNT(c)), vto_exponent(rounded));
}

/* The same for any x up to 1023. It stays above 2^-600, so that products of its values with small
 * numbers do not become subnormal and slow. */
INLINE vec vexp2_quick(vec x) { return vexp2_near(vmax(x, vset(-600))); }

INLINE vec vexponent(vec x)
{
    return vsub(vadd_bits(vfrom_exponent(x), vset(TWO_52)), vset(TWO_52 + 1023));
}

/* Writes a positive, normal x as 2^k * (1 + result), with 1 + result between 0.707 and 1.414. */
INLINE vec vlog_parts(vec x, vec *k)
{
    const uint64_t one = 0x3ff0000000000000, root_half = 0x3fe6a09e667f3bcd;
    vec shifted = vadd_bits(x, vbits(one - root_half));
    *k = vexponent(shifted);
    return vsub(vadd_bits(vand(shifted, vbits(MANTISSA)), vbits(root_half)), vset(1));
}

/* log2(x) to 1.1e-4, with errors that average out. */
INLINE vec vlog2_rough(vec x)
{
    static const double c[] = {-2.5056147, 4.0496169, -2.0994023, 0.63551112, -0.080010877};
    vec mantissa = vadd_bits(vand(x, vbits(MANTISSA)), vset(1)), sum = vset(c[COUNT(c) - 1]);
    UNROLL
    for (int i = COUNT(c) - 2; i >= 0; i--)
        sum = vfma(sum, mantissa, vset(c[i]));
    return vadd(sum, vexponent(x));
}

INLINE vec vlog_join(vec t, vec k)
{
    static const double c[] = {0.666666666666667,  0.39999999999899505, 0.28571428625975487,
                               0.2222221113479508, 0.18182889125261723, 0.15331721600556042,
                               0.14616449685043406};
    vec s = vdiv(t, vadd(t, vset(2))), s2 = vsquare(s);
    vec small = vfma(s, vsub(vmul(s2, vpolynomial(s2, c, COUNT(c))), t), vscale(k, LN2_LOW));
    return vfma(k, vset(LN2_HIGH), vadd(t, small));
}

INLINE vec vlog(vec x)
{
    vec k, t = vlog_parts(x, &k);
    return vlog_join(t, k);
}

/* log(x), for a caller who knows x - 1 better than x does. */
INLINE vec vlog_near_one(vec x, vec excess)
{
    vec k, t = vlog_parts(x, &k);
    return vlog_join(vselect(vless(vabs(k), vset(0.5)), excess, t), k);
}

INLINE vec vlog1p(vec x) { return vlog_near_one(vadd(x, vset(1)), x); }

/* The f and q of a logit. */
INLINE vec logistic(vec logit, vec *q)
{
    vec odds = vexp(vclamp(logit, -600, 600));
    *q = vinverse(vadd(odds, vset(1)));
    return vmin(vmul(odds, *q), vset(1));
}

#endif
