/* Estimates a block of runs at once, with vectors across the runs.
 *
 * The runs of an archive have release times in common, and posteriors of a like width. So their
 * log-likelihoods on one fixed rule are a matrix product. A run that this does not suit, for any
 * reason, is marked for the general method. The curve must be built in. */
#ifndef RR_CORE_BLOCKS_H
#define RR_CORE_BLOCKS_H

#include "core/likelihood.h"

/* A block has as many runs as a panel has nodes, so the curve takes their estimates as a panel. */
#define RUNS RR_NODES
#define FIELD 26         /* bits for atoms, and above them for trials, in one tally */
#define GROSS_MISFIT 1.5 /* beyond which there may be a second peak between the nodes */
#define MOST_TAIL 2e-7   /* squared. The rule's error is smaller still. */

typedef struct {
    double run[RUNS];
} across;

typedef struct {
    size_t first, end;
} span;

/* What integrating an unknown survival takes. A last column, after the times, is for survival^N. */
typedef struct {
    size_t width;      /* the columns, padded to whole vectors */
    double *f, *q;     /* [node][column] */
    double *table;     /* [node][loss][column]: log2(q + loss * f), worked out when first needed */
    span *filled;      /* [node] */
    span central;      /* the losses that last mattered at the grid's centre */
    across *counts;    /* [column]: the misses, and last all the atoms */
    across *integrand; /* [loss] */
    across *sums;      /* [node][3] */
} losses;

/* Finds a time among the candidates at one try: a hash that none of them shares. */
typedef struct {
    uint64_t multiplier;
    int shift;
    uint16_t *index; /* [hash] */
    double *times;   /* [index] */
} finder;

typedef struct {
    const rr_grid *grid;
    size_t times;
    int one_each;                 /* no run has two rows at one time */
    double *per_atom, *per_trial; /* [node][time], in powers of two */
    int64_t *repeated_trials;     /* [run][point], where all runs share them */
    uint16_t *places;             /* [run][point], in the tally */
    uint64_t *tally;              /* [time][run] */
    across *atoms, *trials;       /* [time] */
    across *exposure, *log_p;     /* [node]. The exposure is the trials' part. */
    setting *settings;
    fractions *curve;
    double *points; /* three vectors a time */
    finder finder;
    losses losses;
    across unfit, total_atoms, summary[RR_SUMMARY];
} block;

static inline rr_archive some_runs(const rr_archive *all, size_t first, size_t count)
{
    rr_archive some = *all;
    some.times += first * all->times_stride;
    some.atoms += first * all->points;
    some.trials += first * all->trials_stride;
    some.runs = count;
    return some;
}

/* The runs that are left to the general method get a grid error other than 0. */
rr_status summarise_blocks(evidence *, const rr_archive *, const rr_grid *, double *summaries);

#endif
