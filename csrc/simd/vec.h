/* The vectors that the hot loops are written in. A back end names its own in VECTORS.
 *
 * A loop may assume only that LANES divides 8. vec/portable.h documents the operations. */
#ifndef RR_SIMD_VEC_H
#define RR_SIMD_VEC_H

#include "core/base.h"

#ifndef VECTORS
#define VECTORS "simd/vec/portable.h"
#endif
#include VECTORS

#define VECS (RR_NODES / LANES)
#define EACH_VECTOR(j)                                                                             \
    UNROLL                                                                                         \
    for (int j = 0; j < RR_NODES; j += LANES)

#endif
