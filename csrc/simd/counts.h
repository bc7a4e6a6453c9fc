/* The hot loops of rr_counts.h, with a site in each lane. They are written in counts/. */
#ifndef RR_SIMD_COUNTS_H
#define RR_SIMD_COUNTS_H

#include "rr_counts.h"

typedef struct {
    /* images.h */
    void (*histograms)(const rr_counts *, const rr_bins *, uint32_t *, double *, double *);
    void (*classify)(const rr_counts *, const double *, uint8_t *, double *);
    void (*sum_bytes)(const uint8_t *, size_t, size_t, uint32_t *, uint32_t *);

    /* peaks.h */
    rr_status (*score_peaks)(const rr_peak_fit *);

    /* pairs.h */
    void (*readings)(const rr_pairs *, double *);
    int (*sum_expected)(const rr_pairs *, const int32_t *, size_t, const double *, double *,
                        double *);
} count_loops;

extern count_loops passes; /* set by rr_init */

#endif
