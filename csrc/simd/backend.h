/* The hot loops, compiled for one instruction set. */
#ifndef RR_SIMD_BACKEND_H
#define RR_SIMD_BACKEND_H

#include "simd/bulk.h"
#include "simd/counts.h"
#include "simd/loops.h"

typedef struct {
    const char *name;
    const hot_loops *hot;
    const bulk_loops *bulk;
    const count_loops *passes;
} backend;

extern const backend portable_backend, avx2_backend, avx512_backend, neon_backend;

#endif
