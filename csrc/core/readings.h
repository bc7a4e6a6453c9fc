/* What a shot's photon counts say about its atoms.
 *
 * Where they leave no doubt, they are atoms and trials like any others. The rest is a reading: a
 * few numbers that give the shot's likelihood, up to a constant.
 *   A single atom that is seen again with chance p: r, for 1 - p + r p. It counts as no trial.
 *     Many that are alike may stand together as -n, r, for its nth power. Those come first.
 *   Poisson loading with mean m: d, c_0, ..., c_d, for the sum of c_k m^k. That is on top of one
 *   trial with the fewest atoms that the count allows. */
#ifndef RR_READINGS_H
#define RR_READINGS_H

#include "core/base.h"

#define CLEAR 1e-9 /* a likelihood below this share of the best is taken as 0 */

typedef struct {
    double atoms, trials;
    double loaded; /* the chance that the first image held an atom, or NaN if there is none */
    size_t size;   /* of the reading, and 0 if the counts are clear */
    double reading[RR_MOST_SEEN + 2];
} sighting;

/* Whether a row's counts stand in for its atoms and trials. */
int row_has_counts(const rr_rows *, size_t at);
/* Reads the count at an index, unless it is missing or bad. Returns whether it did. `loaded` is the
 * chance that a shot loads a single atom. */
int read_shot(const rr_rows *, size_t index, double loaded, sighting *);

/* What a single atom's reading amounts to. */
void sight_single(double reading, sighting *);
/* As rr_condense, but only clear readings get a weight other than 1. It adds to what is there. */
rr_status join_readings(const double *readings, const int32_t *slots, size_t count,
                        size_t slot_count, rr_condensed *);

/* Adds what is expected of some readings, given a trial's mean, to sums[atoms, trials, variance of
 * the atoms]. */
void expect_readings(int poisson, const double *readings, size_t count, double mean, double *sums);

#endif
