/* The operations of portable.h, on two NEON registers. */
#ifndef RR_SIMD_VEC_NEON_H
#define RR_SIMD_VEC_NEON_H

#include "core/base.h"

#include <arm_neon.h>

#define LANES 4

typedef struct {
    float64x2_t low, high;
} vec;
typedef vec mask;

INLINE vec join(float64x2_t low, float64x2_t high) { return (vec){low, high}; }

#define BITS vreinterpretq_u64_f64
#define REAL vreinterpretq_f64_u64
#define BOTH(OPERATION) join(OPERATION(low), OPERATION(high))

INLINE vec vset(double x) { return join(vdupq_n_f64(x), vdupq_n_f64(x)); }
INLINE vec vload(const double *p) { return join(vld1q_f64(p), vld1q_f64(p + 2)); }
INLINE void vstore(double *p, vec a) { vst1q_f64(p, a.low), vst1q_f64(p + 2, a.high); }
INLINE vec vbits(uint64_t bits) { return join(REAL(vdupq_n_u64(bits)), REAL(vdupq_n_u64(bits))); }

#define ADD(h) vaddq_f64(a.h, b.h)
#define SUB(h) vsubq_f64(a.h, b.h)
#define MUL(h) vmulq_f64(a.h, b.h)
#define DIV(h) vdivq_f64(a.h, b.h)
#define FMA(h) vfmaq_f64(c.h, a.h, b.h)
#define SQRT(h) vsqrtq_f64(a.h)
#define LEAST(h) vminnmq_f64(a.h, b.h)
#define MOST(h) vmaxnmq_f64(a.h, b.h)
#define LESS(h) REAL(vcltq_f64(a.h, b.h))
#define SELECT(h) vbslq_f64(BITS(m.h), a.h, b.h)
#define AND(h) REAL(vandq_u64(BITS(a.h), BITS(b.h)))
#define OR(h) REAL(vorrq_u64(BITS(a.h), BITS(b.h)))
#define ADD_BITS(h) REAL(vaddq_u64(BITS(a.h), BITS(b.h)))
#define SUB_BITS(h) REAL(vsubq_u64(BITS(a.h), BITS(b.h)))
#define TO_EXPONENT(h) REAL(vshlq_n_u64(BITS(a.h), 52))
#define FROM_EXPONENT(h) REAL(vshrq_n_u64(BITS(a.h), 52))

INLINE vec vadd(vec a, vec b) { return BOTH(ADD); }
INLINE vec vsub(vec a, vec b) { return BOTH(SUB); }
INLINE vec vmul(vec a, vec b) { return BOTH(MUL); }
INLINE vec vdiv(vec a, vec b) { return BOTH(DIV); }
INLINE vec vfma(vec a, vec b, vec c) { return BOTH(FMA); }
INLINE vec vsqrt(vec a) { return BOTH(SQRT); }
INLINE vec vmin(vec a, vec b) { return BOTH(LEAST); }
INLINE vec vmax(vec a, vec b) { return BOTH(MOST); }
INLINE mask vless(vec a, vec b) { return BOTH(LESS); }
INLINE vec vselect(mask m, vec a, vec b) { return BOTH(SELECT); }
INLINE vec vand(vec a, vec b) { return BOTH(AND); }
INLINE mask vboth(mask a, mask b) { return BOTH(AND); }
INLINE mask veither(mask a, mask b) { return BOTH(OR); }
INLINE vec vkeep(mask a, vec b) { return BOTH(AND); }
INLINE vec vadd_bits(vec a, vec b) { return BOTH(ADD_BITS); }
INLINE vec vsub_bits(vec a, vec b) { return BOTH(SUB_BITS); }
INLINE vec vto_exponent(vec a) { return BOTH(TO_EXPONENT); }
INLINE vec vfrom_exponent(vec a) { return BOTH(FROM_EXPONENT); }

INLINE uint64_t lanes_set(mask m)
{
    return 0 - vaddvq_u64(vaddq_u64(BITS(m.low), BITS(m.high))); /* each counts -1 */
}
INLINE int vany(mask m) { return lanes_set(m) != 0; }
INLINE int vall(mask m) { return lanes_set(m) == LANES; }
INLINE unsigned vlanes(mask m)
{
    static const uint64_t bits[LANES] = {1, 2, 4, 8};
    const uint64x2_t low = vandq_u64(BITS(m.low), vld1q_u64(bits));
    return (unsigned)vaddvq_u64(vorrq_u64(low, vandq_u64(BITS(m.high), vld1q_u64(bits + 2))));
}

INLINE float64x2_t pair_sums(vec a) { return vpaddq_f64(a.low, a.high); }
INLINE double vsum(vec a) { return vaddvq_f64(pair_sums(a)); }
INLINE double vlargest(vec a) { return vmaxvq_f64(vmaxq_f64(a.low, a.high)); }
INLINE void vsums(const vec *four, double *sums)
{
    vst1q_f64(sums, vpaddq_f64(pair_sums(four[0]), pair_sums(four[1])));
    vst1q_f64(sums + 2, vpaddq_f64(pair_sums(four[2]), pair_sums(four[3])));
}

#endif
