/* The hot loops for any processor. */
#define RR_COMPACT 1
#include "simd/backend.h"

#include "simd/bulk/table.h"
#include "simd/counts/table.h"
#include "simd/loops/table.h"

const backend portable_backend = {"portable", &HOT, &BULK, &PASSES};
