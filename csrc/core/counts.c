/* The entries of rr_counts.h, which go straight to the back end. */
#include "simd/counts.h"

void rr_histograms(const rr_counts *counts, const rr_bins *bins, uint32_t *images, double *by_shot,
                   double *extremes)
{
    passes.histograms(counts, bins, images, by_shot, extremes);
}

rr_status rr_score_peaks(const rr_peak_fit *fit) { return passes.score_peaks(fit); }

void rr_classify(const rr_counts *counts, const double *limits, uint8_t *found, double *extremes)
{
    passes.classify(counts, limits, found, extremes);
}

void rr_sum_bytes(const uint8_t *cells, size_t shots, size_t sites, uint32_t *by_shot,
                  uint32_t *by_site)
{
    passes.sum_bytes(cells, shots, sites, by_shot, by_site);
}

void rr_readings(const rr_pairs *pairs, double *readings) { passes.readings(pairs, readings); }

int rr_sum_expected(const rr_pairs *pairs, const int32_t *slots, size_t slot_count,
                    const double *means, double *by_shot, double *by_site)
{
    return passes.sum_expected(pairs, slots, slot_count, means, by_shot, by_site);
}
