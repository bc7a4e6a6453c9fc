/* The hot loops for x86-64 with AVX2 and FMA. Only this file may use them, so it asks for them here
 * and needs no flag. MSVC allows the intrinsics anywhere. */
#include "simd/backend.h"

#ifdef RR_X86
#include <immintrin.h>

#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#elif defined(__GNUC__)
#pragma GCC target("avx2,fma")
#endif

#define VECTORS "simd/vec/avx2.h"
#include "simd/bulk/table.h"
#include "simd/counts/table.h"
#include "simd/loops/table.h"

const backend avx2_backend = {"avx2", &HOT, &BULK, &PASSES};

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
