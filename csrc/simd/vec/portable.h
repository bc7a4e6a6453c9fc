/* The vector operations, in plain C. No pointer needs more alignment than a double's. */
#ifndef RR_SIMD_VEC_PORTABLE_H
#define RR_SIMD_VEC_PORTABLE_H

#include "core/base.h"

#ifndef LANES
#define LANES 2
#endif

typedef union {
    double real[LANES];
    uint64_t bits[LANES];
} vec;

/* A yes or no for each lane. */
typedef struct {
    uint64_t bits[LANES];
} mask;

#define EACH(type, member, value)                                                                  \
    type out;                                                                                      \
    for (int i = 0; i < LANES; i++)                                                                \
        out.member[i] = (value);                                                                   \
    return out
#define REAL(value) EACH(vec, real, value)
#define BITS(value) EACH(vec, bits, value)
#define MASK(value) EACH(mask, bits, value)

static inline vec vset(double x) { REAL(x); }
static inline vec vload(const double *p) { REAL(p[i]); }
static inline void vstore(double *p, vec a) { memcpy(p, &a, sizeof a); }
static inline vec vadd(vec a, vec b) { REAL(a.real[i] + b.real[i]); }
static inline vec vsub(vec a, vec b) { REAL(a.real[i] - b.real[i]); }
static inline vec vmul(vec a, vec b) { REAL(a.real[i] * b.real[i]); }
static inline vec vdiv(vec a, vec b) { REAL(a.real[i] / b.real[i]); }
/* a * b + c. The loops do not rely on its being rounded only once. */
static inline vec vfma(vec a, vec b, vec c) { REAL(a.real[i] * b.real[i] + c.real[i]); }
static inline vec vsqrt(vec a) { REAL(sqrt(a.real[i])); }
/* Where a is NaN, these two give b. */
static inline vec vmin(vec a, vec b) { REAL(least(a.real[i], b.real[i])); }
static inline vec vmax(vec a, vec b) { REAL(most(a.real[i], b.real[i])); }

static inline mask vless(vec a, vec b) { MASK(a.real[i] < b.real[i] ? UINT64_MAX : 0); }
static inline mask vboth(mask a, mask b) { MASK(a.bits[i] & b.bits[i]); }
static inline mask veither(mask a, mask b) { MASK(a.bits[i] | b.bits[i]); }
static inline vec vselect(mask m, vec a, vec b)
{
    BITS((m.bits[i] & a.bits[i]) | (~m.bits[i] & b.bits[i]));
}
/* 0 where the mask says no. */
static inline vec vkeep(mask m, vec a) { BITS(m.bits[i] & a.bits[i]); }

static inline int lanes_set(mask m)
{
    int count = 0;
    for (int i = 0; i < LANES; i++)
        count += (int)(m.bits[i] & 1);
    return count;
}
static inline int vany(mask m) { return lanes_set(m) != 0; }
static inline int vall(mask m) { return lanes_set(m) == LANES; }
/* A bit for each lane, with the first lane's the lowest. */
static inline unsigned vlanes(mask m)
{
    unsigned lanes = 0;
    for (int i = 0; i < LANES; i++)
        lanes |= (unsigned)(m.bits[i] & 1) << i;
    return lanes;
}

static inline vec vbits(uint64_t bits) { BITS(bits); }
static inline vec vand(vec a, vec b) { BITS(a.bits[i] & b.bits[i]); }
static inline vec vadd_bits(vec a, vec b) { BITS(a.bits[i] + b.bits[i]); }
static inline vec vsub_bits(vec a, vec b) { BITS(a.bits[i] - b.bits[i]); }
static inline vec vto_exponent(vec a) { BITS(a.bits[i] << 52); }
static inline vec vfrom_exponent(vec a) { BITS(a.bits[i] >> 52); }

static inline double vsum(vec a)
{
    double sum = a.real[0];
    for (int i = 1; i < LANES; i++)
        sum += a.real[i];
    return sum;
}

static inline double vlargest(vec a)
{
    double largest = a.real[0];
    for (int i = 1; i < LANES; i++)
        largest = most(largest, a.real[i]);
    return largest;
}

/* The sums of four vectors. */
static inline void vsums(const vec *four, double *sums)
{
    for (int k = 0; k < 4; k++)
        sums[k] = vsum(four[k]);
}

#endif
