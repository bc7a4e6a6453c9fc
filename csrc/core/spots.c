/* Weighted sums over the spots of camera frames. */
#include "core/base.h"

/* One spot in one frame. */
typedef struct {
    const char *corner;
    const int16_t *weights;
    const double *reals;
    ptrdiff_t height, width, down, across; /* the last two are strides */
    ptrdiff_t ahead;                       /* bytes to the same spot in the frame that comes next */
} spot;

/* Pixel by pixel. It reads no pixel of zero weight, which may be NaN, or even beyond the frame. */
#define CAREFUL(name, type)                                                                        \
    static double careful_##name(spot s)                                                           \
    {                                                                                              \
        double sum = 0;                                                                            \
        for (ptrdiff_t i = 0; i < s.height; i++)                                                   \
            for (ptrdiff_t j = 0; j < s.width; j++, s.weights++)                                   \
                if (*s.weights)                                                                    \
                    sum += (double)*s.weights *                                                    \
                           *(const type *)(s.corner + i * s.down + j * s.across);                  \
        return sum;                                                                                \
    }

/* QUICK_WHOLE and QUICK_REAL take eight pixels at a time, where those lie side by side. Compilers
 * do not find these instructions by themselves. Every x86-64 processor has them. */
#ifdef RR_X86
#include <emmintrin.h>

INLINE __m128i load16(const void *bytes) { return _mm_loadu_si128((const __m128i *)bytes); }
INLINE __m128i load8(const void *bytes) { return _mm_loadl_epi64((const __m128i *)bytes); }

/* Eight pixels as signed 16-bit numbers. To make them so, unsigned ones lose 2^15. */
INLINE __m128i eight_uint8(const uint8_t *p)
{
    return _mm_unpacklo_epi8(load8(p), _mm_setzero_si128());
}
INLINE __m128i eight_int16(const int16_t *p) { return load16(p); }
INLINE __m128i eight_uint16(const uint16_t *p)
{
    return _mm_xor_si128(load16(p), _mm_set1_epi16(INT16_MIN));
}

/* The weights' total is small enough for the sum to fit in 32 bits. */
#define QUICK_WHOLE(name, type, lost)                                                              \
    INLINE double quick_##name(spot s)                                                             \
    {                                                                                              \
        __m128i sum = _mm_setzero_si128();                                                         \
        for (ptrdiff_t i = 0; i < s.height; i++) {                                                 \
            if (s.ahead)                                                                           \
                PREFETCH(s.corner + i * s.down, s.ahead);                                          \
            for (ptrdiff_t j = 0; j < s.width; j += 8, s.weights += 8) {                           \
                const __m128i pixels = eight_##name((const type *)(s.corner + i * s.down) + j);    \
                sum = _mm_add_epi32(sum, _mm_madd_epi16(pixels, load16(s.weights)));               \
            }                                                                                      \
        }                                                                                          \
        sum = _mm_add_epi32(sum, _mm_srli_si128(sum, 8));                                          \
        return _mm_cvtsi128_si32(_mm_add_epi32(sum, _mm_srli_si128(sum, 4))) +                     \
               (lost) * RR_SPOT_TOTAL;                                                             \
    }

INLINE __m128d two_uint32(const uint32_t *p) { return _mm_set_pd(p[1], p[0]); }
INLINE __m128d two_int32(const int32_t *p) { return _mm_cvtepi32_pd(load8(p)); }
INLINE __m128d two_float32(const float *p) { return _mm_cvtps_pd(_mm_castsi128_ps(load8(p))); }
INLINE __m128d two_float64(const double *p) { return _mm_loadu_pd(p); }

#define QUICK_REAL(name, type)                                                                     \
    INLINE double quick_##name(spot s)                                                             \
    {                                                                                              \
        __m128d even = _mm_setzero_pd(), odd = even;                                               \
        for (ptrdiff_t i = 0; i < s.height; i++) {                                                 \
            if (s.ahead)                                                                           \
                PREFETCH(s.corner + i * s.down, s.ahead);                                          \
            for (ptrdiff_t j = 0; j < s.width; j += 8, s.reals += 8) {                             \
                const type *p = (const type *)(s.corner + i * s.down) + j;                         \
                __m128d a = _mm_mul_pd(two_##name(p), _mm_loadu_pd(s.reals));                      \
                __m128d b = _mm_mul_pd(two_##name(p + 2), _mm_loadu_pd(s.reals + 2));              \
                __m128d c = _mm_mul_pd(two_##name(p + 4), _mm_loadu_pd(s.reals + 4));              \
                __m128d d = _mm_mul_pd(two_##name(p + 6), _mm_loadu_pd(s.reals + 6));              \
                even = _mm_add_pd(even, _mm_add_pd(a, c));                                         \
                odd = _mm_add_pd(odd, _mm_add_pd(b, d));                                           \
            }                                                                                      \
        }                                                                                          \
        even = _mm_add_pd(even, odd);                                                              \
        return _mm_cvtsd_f64(_mm_add_sd(even, _mm_unpackhi_pd(even, even)));                       \
    }
#else
#define QUICK_REAL(name, type)                                                                     \
    INLINE double quick_##name(spot s)                                                             \
    {                                                                                              \
        double sums[8] = {0};                                                                      \
        for (ptrdiff_t i = 0; i < s.height; i++)                                                   \
            for (ptrdiff_t j = 0; j < s.width; j += 8, s.reals += 8)                               \
                UNROLL                                                                             \
        for (int k = 0; k < 8; k++)                                                                \
            sums[k] += s.reals[k] * ((const type *)(s.corner + i * s.down))[j + k];                \
        return sums[0] + sums[1] + sums[2] + sums[3] + sums[4] + sums[5] + sums[6] + sums[7];      \
    }
#define QUICK_WHOLE(name, type, lost) QUICK_REAL(name, type)
#endif

QUICK_WHOLE(uint8, uint8_t, 0)
QUICK_WHOLE(uint16, uint16_t, 32768)
QUICK_WHOLE(int16, int16_t, 0)
QUICK_REAL(uint32, uint32_t)
QUICK_REAL(int32, int32_t)
QUICK_REAL(float32, float)
QUICK_REAL(float64, double)

#define SUMS(name, type)                                                                           \
    CAREFUL(name, type)                                                                            \
    INLINE void boxes_##name(const rr_frames *f, const rr_spots *all, ptrdiff_t width,             \
                             ptrdiff_t ahead, double *counts)                                      \
    {                                                                                              \
        const int packed = f->strides[2] == sizeof(type) && width <= f->columns;                   \
        for (ptrdiff_t frame = 0; frame < f->count; frame++)                                       \
            for (ptrdiff_t site = 0; site < all->count; site++) {                                  \
                const spot s = spot_of(f, all, width, ahead, frame, site);                         \
                double sum = packed ? quick_##name(s) : NAN;                                       \
                *counts++ = (isnan(sum) ? careful_##name(s) : sum) / RR_SPOT_TOTAL;                \
            }                                                                                      \
    }                                                                                              \
    static void sum_##name(const rr_frames *f, const rr_spots *all, double *counts)                \
    {                                                                                              \
        /* The usual cases are compiled apart, without the loops and tests that they do not need.  \
         */                                                                                        \
        if (all->width != RR_SPOT_STEP)                                                            \
            boxes_##name(f, all, all->width, f->count > 1 ? f->strides[0] : 0, counts);            \
        else if (f->count == 1)                                                                    \
            boxes_##name(f, all, RR_SPOT_STEP, 0, counts);                                         \
        else                                                                                       \
            boxes_##name(f, all, RR_SPOT_STEP, f->strides[0], counts);                             \
    }

INLINE spot spot_of(const rr_frames *f, const rr_spots *all, ptrdiff_t width, ptrdiff_t ahead,
                    ptrdiff_t frame, ptrdiff_t site)
{
    const ptrdiff_t *strides = f->strides, first = site * all->height * width;
    const int32_t *corner = all->corners + 2 * site;
    return (spot){
        .corner = f->pixels + frame * strides[0] + corner[0] * strides[1] + corner[1] * strides[2],
        .weights = all->weights + first,
        .reals = all->reals + first,
        .height = all->height,
        .width = width,
        .down = strides[1],
        .across = strides[2],
        .ahead = ahead,
    };
}

SUMS(uint8, uint8_t)
SUMS(uint16, uint16_t)
SUMS(int16, int16_t)
SUMS(uint32, uint32_t)
SUMS(int32, int32_t)
SUMS(float32, float)
SUMS(float64, double)

void rr_sum_spots(const rr_frames *frames, const rr_spots *spots, double *counts)
{
    static void (*const sums[])(const rr_frames *, const rr_spots *, double *) = {
        sum_uint8, sum_uint16, sum_int16, sum_uint32, sum_int32, sum_float32, sum_float64};
    sums[frames->type](frames, spots, counts);
}
