/* The contract of a likelihood: its logarithm on a panel with the baseline integrated out, and the
 * chances of the next outcome.
 *
 * A new likelihood is a file in likelihoods/ and a line in likelihood.c. */
#ifndef RR_LIKELIHOOD_H
#define RR_LIKELIHOOD_H

#include "core/panel.h"
#include "core/sample.h"

#define ROUNDING 1e-14    /* of a sum of logarithms, relative to the size of its terms */
#define MOST_FOLLOWED 1e7 /* counts in a row. With more, rounding would show on narrow panels. */

typedef struct likelihood likelihood;

/* What a likelihood works from. */
typedef struct {
    tiles tiles;
    tallies data;
    rr_model model;
    const likelihood *likelihood;
    double *work; /* scratch, for `reserve` */
    size_t work_capacity;
} evidence;

struct likelihood {
    int poisson;   /* counts vary as Poisson's do, and not as binomial ones */
    int unknown;   /* the baseline is fitted too */
    int has_edges; /* log_p may bend sharply, as where survival would pass 1 */
    int carried;   /* columns of a panel that it uses. If the first is smooth, all are. */
    size_t memory; /* bytes that it needs in a panel that is to follow rows */
    tile_form (*form)(const rr_model *);
    int (*accepts)(const rr_model *, double time, double atoms, double trials);

    /* Sets the likelihood's part of a panel from the gathered terms, up to a constant. */
    rr_status (*evaluate)(evidence *, tile *, panel *);
    /* The baseline's mean and variance at each node. */
    void (*baseline)(const evidence *, const panel *, double *mean, double *variance);
    /* Optional: the baseline that goes best with f[term], if that is not the posterior's mean. */
    double (*fitted_baseline)(const evidence *, const double *f);

    /* Takes in one row, which the totals do not hold yet. */
    void (*follow)(const evidence *, const term *, const row *, panel *);
    /* Optional: what `follow` leaves out because it is the same at every node. */
    double (*follow_constant)(const evidence *, const term *);
    /* Optional: whether to follow this row, and afterwards whether that went well. If not, the
     * panels are evaluated afresh. `top` is the largest log_p. */
    int (*should_follow)(const evidence *, const term *);
    int (*has_followed)(const evidence *, const term *, panel *, size_t count, double top);

    /* The next outcome is of this family, with the baseline at each node that `predict` gives. */
    const outcomes *outcomes;
    void (*predict)(const evidence *, const panel *, double *baseline);
    /* Optional: a sample's spread, or infinity if nothing can be predicted yet. */
    double (*spread)(const evidence *);
    /* Optional: how many atoms' worth one shot tells of f, if more than a few. */
    double (*sharpness)(const evidence *, const panel *);
};

extern const likelihood poisson_likelihood, poisson_unknown_likelihood;
extern const likelihood single_likelihood, single_unknown_likelihood;

const likelihood *likelihood_of(const rr_model *);

/* Starts from a struct of zeros, which must not move afterwards. */
rr_status evidence_init(evidence *, const rr_model *, const double *candidates, size_t count);
void evidence_free(evidence *);

/* Parts that likelihoods share. */

/* Sums over terms of atoms * log f, of misses * miss, and of trials * f, where a term's misses are
 * per_trial * trials + per_atom * atoms. */
typedef struct {
    double hit[RR_NODES], miss[RR_NODES];
    double *exposure; /* or NULL, if it is not wanted */
    double per_trial, per_atom;
} term_sums;

rr_status sum_terms(evidence *, tile *, term_sums *);
void known_baseline(const evidence *, const panel *, double *mean, double *variance);
tile_form poisson_form(const rr_model *);
int poisson_accepts(const rr_model *, double time, double atoms, double trials);
int single_accepts(const rr_model *, double time, double atoms, double trials);

#endif
