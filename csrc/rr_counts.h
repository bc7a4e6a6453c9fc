/* The passes over photon counts, which are [shot][site], with NaN for no image.
 *
 * What each site has of its own is given in rows of `stride` numbers. That is the number of sites,
 * filled up to a multiple of RR_SITE_BLOCK with any values that a site could have. */
#ifndef RR_COUNTS_H
#define RR_COUNTS_H

#include "rr.h"

#define RR_SITE_BLOCK 8

typedef struct {
    const double *after, *before; /* The image before the release may be NULL. */
    size_t shots, sites, stride;
    int alike; /* all the sites have the numbers of the first, and the stride is RR_SITE_BLOCK */
} rr_counts;

/* A count's bin is 1 + floor((count - edge) / width). Bins 0 and size + 1 take what is beyond. */
typedef struct {
    const double *edges, *splits;    /* [after or before][stride]. A split is between the peaks. */
    double width, surely_empty, cap; /* the last two are in bins, as the splits are */
    size_t size;
} rr_bins;

/* Adds to images[histogram][size + 2][stride]. With pairs there are three histograms: of the first
 * image, and of the second where the first is below its split and where it is above.
 * `by_shot` [shot][3] gets the sites that were surely empty, the sum of their counts after the
 * release (in bins, up to the cap), and the counts above their splits. `extremes` gets the lowest
 * and the highest count after the release, and then before it. */
void rr_histograms(const rr_counts *, const rr_bins *, uint32_t *images, double *by_shot,
                   double *extremes);

/* Two Gaussian peaks, in bins, and the chance that an atom is lost during the image. */
enum { RR_EMPTY, RR_LOG_EMPTY_WIDTH, RR_ATOM, RR_LOG_ATOM_WIDTH, RR_LOST, RR_PEAK_NUMBERS };

typedef struct {
    const uint32_t *images; /* as from rr_histograms */
    size_t histograms, size, stride, parameters;
    const double *peaks;  /* [RR_PEAK_NUMBERS][stride] */
    const double *slopes; /* of those, by each parameter: [RR_PEAK_NUMBERS][parameter][stride] */
    double strays;        /* images a bin that belong to no peak */
    double *shares;       /* [histogram][stride] of the images hold an atom. They are improved. */
    double *expected;     /* [histogram][size][stride] */
    /* [first histogram or the others][parameter][1 + parameter][stride]: the slope of the log
     * likelihood, and then Fisher's information, with the shares free. They are added to. */
    double *scores;
} rr_peak_fit;

rr_status rr_score_peaks(const rr_peak_fit *);

/* Reads images of single atoms. `limits` is [after or before][lowest, highest, threshold][stride].
 * `found` gets [atoms, trials, bad, stray][shot][site], and `extremes` is as above. */
void rr_classify(const rr_counts *, const double *limits, uint8_t *found, double *extremes);

/* Adds up bytes [shot][site] for each shot, and adds them to each site's sum. */
void rr_sum_bytes(const uint8_t *cells, size_t shots, size_t sites, uint32_t *by_shot,
                  uint32_t *by_site);

/* How much likelier a count is with an atom than without, as a logarithm to the base 2. With
 * x = (count - origin) * scale, held between `from` and `to`, that is a x^2 + b x + c. With a table
 * it is table[c + x], between entries too, which must lie within +-200. */
enum { RR_ORIGIN, RR_SCALE, RR_FROM, RR_TO, RR_A, RR_B, RR_C, RR_RATIO_NUMBERS };

typedef struct {
    const double *sites; /* [RR_RATIO_NUMBERS][stride] */
    const double *table; /* or NULL */
} rr_ratios;

/* A reading r says that a single atom's images have the likelihood 1 - p + r p. */
typedef struct {
    rr_counts counts;
    rr_ratios after, before;
    const double *odds; /* [site], filled up: that it holds an atom at the end of the first image */
    const uint8_t *bad; /* [shot][site]: cells that have no reading. It may be NULL. */
} rr_pairs;

/* Fills each cell's reading, or NaN. */
void rr_readings(const rr_pairs *, double *readings);

#define RR_MOMENTS 6

/* Sums what is expected of each cell, [atoms, trials, variance of the atoms], if a trial leaves
 * means[slot][stride] atoms. Fills by_shot[3][shot], and adds to by_site[RR_MOMENTS][slot][stride],
 * whose last three are of the variance times (atoms - mean)^n. Returns whether any count was NaN. */
int rr_sum_expected(const rr_pairs *, const int32_t *slots, size_t slot_count, const double *means,
                    double *by_shot, double *by_site);

#endif
