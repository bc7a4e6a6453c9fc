/* The contract of a likelihood: its logarithm on a panel with the baseline integrated out, and the
 * chances of the next outcome.
 *
 * A new likelihood is a file in likelihoods/ and a line in likelihood.c. */
#ifndef RR_LIKELIHOOD_H
#define RR_LIKELIHOOD_H

#include "core/panel.h"
#include "core/pulse.h"
#include "core/sample.h"

#define ROUNDING 1e-14    /* of a sum of logarithms, relative to the size of its terms */
#define MOST_FOLLOWED 1e7 /* counts in a row. With more, rounding would show on narrow panels. */

#define MOST_LAYERS 40 /* of an unknown floor */

typedef struct evidence evidence;
typedef struct likelihood likelihood;

enum { BASELINE, FLOOR };

/* What is believed of the baseline and of the floor, at each node. */
typedef struct {
    double mean[2][RR_NODES], variance[2][RR_NODES], covariance[RR_NODES];
} node_beliefs;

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

    /* Only where the floor is unknown, and a panel always needs its memory. `focus` looks at rough
     * panels, at first at none, and says whether it needs to see them again. */
    int (*focus)(evidence *, const panel *, size_t count, int coarse, int following);
    void (*beliefs)(const evidence *, const panel *, node_beliefs *);
    void (*predict_with_floor)(const evidence *, const panel *, double *baseline, double *floor);
};

/* The floors at which an unknown one is tried. */
typedef struct {
    row rows[CURVE_BATCH];       /* scratch */
    const double *node, *weight; /* on [0, 1] */
    size_t count, memory;        /* which each layer of a panel has for itself */
    double low, width;
    double mean, deviation; /* of the posterior that they were chosen for */
    double current;         /* the floor that evidence_batch gives the curve */
    double survival;        /* the inner likelihood's tile_form */
} floor_rule;

/* What a likelihood works from. */
struct evidence {
    tiles tiles;
    tallies data;
    rr_model model;
    const likelihood *likelihood;
    const likelihood *inner; /* the loading's own. With the floor unknown, `outer` is around it. */
    likelihood outer;
    floor_rule floors;
    int lifts; /* the tiles hold the bare curve, to which each batch adds floors.current */
    int rough; /* `evaluate` may give a rough panel, if that is quicker */
    pulse pulse;
    double *work; /* scratch, for `reserve` */
    size_t work_capacity;
};

extern const likelihood poisson_likelihood, poisson_unknown_likelihood, poisson_photons_likelihood;
extern const likelihood single_likelihood, single_unknown_likelihood;

const likelihood *likelihood_of(const rr_model *);
likelihood with_unknown_floor(const likelihood *inner);

/* Starts from a struct of zeros, which must not move afterwards. */
rr_status evidence_init(evidence *, const rr_model *, const double *candidates, size_t count);
void evidence_free(evidence *);
/* Chooses the likelihood for counted atoms, or for photon counts. */
void evidence_expect(evidence *, int photons);
/* The rows of the gathered terms, from `first` on. */
rr_status evidence_batch(evidence *, tile *, size_t first, batch *);
void evidence_beliefs(const evidence *, const panel *, node_beliefs *);

/* A term beside the fitted f. With photon counts, the atoms are the expected number, and `doubt` is
 * its variance. */
typedef struct {
    double time, atoms, trials, doubt, f;
} fitted_term;

/* Parts that likelihoods share. */

/* Sums over terms of atoms * log f, of misses * miss, and of trials * f, where a term's misses are
 * per_trial * trials + per_atom * atoms. */
typedef struct {
    double hit[RR_NODES], miss[RR_NODES];
    double *exposure; /* or NULL, if it is not wanted */
    double per_trial, per_atom;
    double baseline; /* if above 0, it is known, and the readings are added to `hit` */
} term_sums;

rr_status sum_terms(evidence *, tile *, term_sums *);
void known_baseline(const evidence *, const panel *, double *mean, double *variance);
tile_form poisson_form(const rr_model *);
int poisson_accepts(const rr_model *, double time, double atoms, double trials);
int single_accepts(const rr_model *, double time, double atoms, double trials);

#endif
