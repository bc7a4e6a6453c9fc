/* The operations of portable.h, with AVX2 and FMA. */
#ifndef RR_SIMD_VEC_AVX2_H
#define RR_SIMD_VEC_AVX2_H

#include "core/base.h"

#include <immintrin.h>

#define LANES 4

typedef __m256d vec;
typedef __m256d mask;

INLINE vec vset(double x) { return _mm256_set1_pd(x); }
INLINE vec vload(const double *p) { return _mm256_loadu_pd(p); }
INLINE void vstore(double *p, vec a) { _mm256_storeu_pd(p, a); }
INLINE vec vadd(vec a, vec b) { return _mm256_add_pd(a, b); }
INLINE vec vsub(vec a, vec b) { return _mm256_sub_pd(a, b); }
INLINE vec vmul(vec a, vec b) { return _mm256_mul_pd(a, b); }
INLINE vec vdiv(vec a, vec b) { return _mm256_div_pd(a, b); }
INLINE vec vfma(vec a, vec b, vec c) { return _mm256_fmadd_pd(a, b, c); }
INLINE vec vsqrt(vec a) { return _mm256_sqrt_pd(a); }
INLINE vec vmin(vec a, vec b) { return _mm256_min_pd(a, b); }
INLINE vec vmax(vec a, vec b) { return _mm256_max_pd(a, b); }

INLINE mask vless(vec a, vec b) { return _mm256_cmp_pd(a, b, _CMP_LT_OQ); }
INLINE mask vboth(mask a, mask b) { return _mm256_and_pd(a, b); }
INLINE mask veither(mask a, mask b) { return _mm256_or_pd(a, b); }
INLINE vec vselect(mask m, vec a, vec b) { return _mm256_blendv_pd(b, a, m); }
INLINE vec vkeep(mask m, vec a) { return _mm256_and_pd(m, a); }
INLINE int vany(mask m) { return _mm256_movemask_pd(m) != 0; }
INLINE int vall(mask m) { return _mm256_movemask_pd(m) == 15; }
INLINE unsigned vlanes(mask m) { return (unsigned)_mm256_movemask_pd(m); }

#define BITS _mm256_castpd_si256
#define REAL _mm256_castsi256_pd
INLINE vec vbits(uint64_t bits) { return REAL(_mm256_set1_epi64x((long long)bits)); }
INLINE vec vand(vec a, vec b) { return _mm256_and_pd(a, b); }
INLINE vec vadd_bits(vec a, vec b) { return REAL(_mm256_add_epi64(BITS(a), BITS(b))); }
INLINE vec vsub_bits(vec a, vec b) { return REAL(_mm256_sub_epi64(BITS(a), BITS(b))); }
INLINE vec vto_exponent(vec a) { return REAL(_mm256_slli_epi64(BITS(a), 52)); }
INLINE vec vfrom_exponent(vec a) { return REAL(_mm256_srli_epi64(BITS(a), 52)); }

INLINE double vsum(vec a)
{
    a = _mm256_hadd_pd(a, a);
    return _mm_cvtsd_f64(_mm_add_sd(_mm256_castpd256_pd128(a), _mm256_extractf128_pd(a, 1)));
}

INLINE double vlargest(vec a)
{
    __m128d half = _mm_max_pd(_mm256_castpd256_pd128(a), _mm256_extractf128_pd(a, 1));
    return _mm_cvtsd_f64(_mm_max_sd(half, _mm_unpackhi_pd(half, half)));
}

INLINE void vsums(const vec *four, double *sums)
{
    const vec a = four[0], b = four[1], c = four[2], d = four[3];
    vec ab = vadd(_mm256_unpacklo_pd(a, b), _mm256_unpackhi_pd(a, b));
    vec cd = vadd(_mm256_unpacklo_pd(c, d), _mm256_unpackhi_pd(c, d));
    vstore(sums, vadd(_mm256_blend_pd(ab, cd, 12), _mm256_permute2f128_pd(ab, cd, 0x21)));
}

#endif
