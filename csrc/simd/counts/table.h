/* Fills the table of counts.h. */
#ifndef RR_SIMD_COUNTS_TABLE_H
#define RR_SIMD_COUNTS_TABLE_H

#include "simd/counts.h"
#include "simd/counts/images.h"
#include "simd/counts/pairs.h"
#include "simd/counts/peaks.h"

static const count_loops PASSES = {
    .histograms = count_histograms,
    .classify = classify_counts,
    .sum_bytes = sum_bytes,
    .score_peaks = score_peaks,
    .readings = read_pairs,
    .sum_expected = sum_expected,
};

#endif
