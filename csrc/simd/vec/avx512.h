/* The operations of portable.h, with AVX-512 F and DQ. */
#ifndef RR_SIMD_VEC_AVX512_H
#define RR_SIMD_VEC_AVX512_H

#include <immintrin.h>

#include "core/base.h"

#define LANES 8

typedef __m512d vec;
typedef __mmask8 mask;

INLINE vec vset(double x) { return _mm512_set1_pd(x); }
INLINE vec vload(const double *p) { return _mm512_loadu_pd(p); }
INLINE void vstore(double *p, vec a) { _mm512_storeu_pd(p, a); }
INLINE vec vadd(vec a, vec b) { return _mm512_add_pd(a, b); }
INLINE vec vsub(vec a, vec b) { return _mm512_sub_pd(a, b); }
INLINE vec vmul(vec a, vec b) { return _mm512_mul_pd(a, b); }
INLINE vec vdiv(vec a, vec b) { return _mm512_div_pd(a, b); }
INLINE vec vfma(vec a, vec b, vec c) { return _mm512_fmadd_pd(a, b, c); }
INLINE vec vsqrt(vec a) { return _mm512_sqrt_pd(a); }
INLINE vec vmin(vec a, vec b) { return _mm512_min_pd(a, b); }
INLINE vec vmax(vec a, vec b) { return _mm512_max_pd(a, b); }

INLINE mask vless(vec a, vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
INLINE mask vboth(mask a, mask b) { return (mask)(a & b); }
INLINE mask veither(mask a, mask b) { return (mask)(a | b); }
INLINE vec vselect(mask m, vec a, vec b) { return _mm512_mask_blend_pd(m, b, a); }
INLINE vec vkeep(mask m, vec a) { return _mm512_maskz_mov_pd(m, a); }
INLINE int vany(mask m) { return m != 0; }
INLINE int vall(mask m) { return m == 255; }
INLINE unsigned vlanes(mask m) { return m; }

#define BITS _mm512_castpd_si512
#define REAL _mm512_castsi512_pd
INLINE vec vbits(uint64_t bits) { return REAL(_mm512_set1_epi64((long long)bits)); }
INLINE vec vand(vec a, vec b) { return _mm512_and_pd(a, b); }
INLINE vec vadd_bits(vec a, vec b) { return REAL(_mm512_add_epi64(BITS(a), BITS(b))); }
INLINE vec vsub_bits(vec a, vec b) { return REAL(_mm512_sub_epi64(BITS(a), BITS(b))); }
INLINE vec vto_exponent(vec a) { return REAL(_mm512_slli_epi64(BITS(a), 52)); }
INLINE vec vfrom_exponent(vec a) { return REAL(_mm512_srli_epi64(BITS(a), 52)); }

INLINE __m256d lower_half(vec a) { return _mm512_castpd512_pd256(a); }
INLINE __m256d upper_half(vec a) { return _mm512_extractf64x4_pd(a, 1); }
INLINE __m256d folded(vec a) { return _mm256_add_pd(lower_half(a), upper_half(a)); }

INLINE double vsum(vec a)
{
    __m256d four = folded(a);
    __m128d two = _mm_add_pd(_mm256_castpd256_pd128(four), _mm256_extractf128_pd(four, 1));
    return _mm_cvtsd_f64(_mm_add_sd(two, _mm_unpackhi_pd(two, two)));
}

INLINE double vlargest(vec a)
{
    __m256d four = _mm256_max_pd(lower_half(a), upper_half(a));
    __m128d two = _mm_max_pd(_mm256_castpd256_pd128(four), _mm256_extractf128_pd(four, 1));
    return _mm_cvtsd_f64(_mm_max_sd(two, _mm_unpackhi_pd(two, two)));
}

/* In each pair of lanes, the sum of a's pair and then of b's. */
INLINE vec pair_sums(vec a, vec b)
{
    return vadd(_mm512_unpacklo_pd(a, b), _mm512_unpackhi_pd(a, b));
}

INLINE void vsums(const vec *four, double *sums)
{
    __m256d ab = folded(pair_sums(four[0], four[1])), cd = folded(pair_sums(four[2], four[3]));
    _mm256_storeu_pd(
        sums, _mm256_add_pd(_mm256_blend_pd(ab, cd, 12), _mm256_permute2f128_pd(ab, cd, 0x21)));
}

#endif
