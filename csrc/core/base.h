/* Small things that every file uses. */
#ifndef RR_BASE_H
#define RR_BASE_H

#include <float.h>
#include <math.h>
#include <string.h>

#include "core/platform.h"
#include "rr.h"

#define TINY 1e-300
#define LOG2_E 1.4426950408889634

#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))

#define TRY(call)                                                                                  \
    do {                                                                                           \
        rr_status failure = (call);                                                                \
        if (failure)                                                                               \
            return failure;                                                                        \
    } while (0)

static inline double least(double a, double b) { return a < b ? a : b; }
static inline double most(double a, double b) { return a > b ? a : b; }
static inline size_t fewest(size_t a, size_t b) { return a < b ? a : b; }

static inline uint64_t bits_of(const double *value)
{
    uint64_t bits;
    memcpy(&bits, value, sizeof bits);
    return bits;
}

static inline void fill_nodes(double *values, double value)
{
    for (int j = 0; j < RR_NODES; j++)
        values[j] = value;
}

#endif
