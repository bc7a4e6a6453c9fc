/* The hot loops for 64-bit ARM, where NEON is always present. */
#include "simd/backend.h"

#ifdef RR_ARM
#define VECTORS "simd/vec/neon.h"
#include "simd/bulk/table.h"
#include "simd/counts/table.h"
#include "simd/loops/table.h"

const backend neon_backend = {"neon", &HOT, &BULK, &PASSES};
#endif
