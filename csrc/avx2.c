/* The kernels for x86-64 with AVX2 and FMA. Only this file may use them, so it asks for them here
 * and needs no flag. MSVC allows the intrinsics anywhere. */
#include "prelude.h"

#ifdef RR_X86
#include <immintrin.h>

#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#elif defined(__GNUC__)
#pragma GCC target("avx2,fma")
#endif

#define BACKEND rr_avx2
#define BACKEND_NAME "avx2"
#include "vec/avx2.h"
#include "kernels/all.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
