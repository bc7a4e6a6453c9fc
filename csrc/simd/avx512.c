/* The hot loops for x86-64 with AVX-512, which is asked for here as in avx2.c. With
 * RR_EMULATE_AVX512, the tests put plain C in place of <immintrin.h>, to run them anywhere. */
#include "simd/backend.h"

#ifdef RR_X86
#include <immintrin.h>

#if defined(RR_EMULATE_AVX512)
#elif defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq,avx512vl,avx2,fma"))),        \
                             apply_to = function)
#elif defined(__GNUC__)
#pragma GCC target("avx512f,avx512dq,avx512vl,avx2,fma")
#endif

#define VECTORS "simd/vec/avx512.h"
#include "simd/bulk/table.h"
#include "simd/counts/table.h"
#include "simd/loops/table.h"

const backend avx512_backend = {"avx512", &HOT, &BULK, &PASSES};

#if defined(__clang__) && !defined(RR_EMULATE_AVX512)
#pragma clang attribute pop
#endif
#endif
