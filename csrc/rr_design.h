/* The part of rr.h that needs no posterior: checking a fit, and choosing shots to queue. */
#ifndef RR_DESIGN_H
#define RR_DESIGN_H

#include "rr.h"

#define RR_TANGENT_STEP 1e-4 /* in log temperature */

/* Rows of data, and the curve that was fitted to them. Where photon counts leave the atoms in
 * doubt, they are the expected number, and `doubt` is its variance. */
typedef struct {
    const double *times, *atoms, *trials, *doubt; /* the last may be NULL */
    const double *curve; /* f without its floor, [at the estimate, one step hotter][row] */
    size_t count;
    double baseline, floor, prior_width;
    int single, unknown_baseline, unknown_floor;
} rr_fit;

/* A trend in log temperature and one in log baseline, then a bow in each. They are Legendre's first
 * two polynomials along the record. */
#define RR_DRIFTS 4

typedef struct {
    double outlier;                 /* the largest surprise of a row */
    double scatter;                 /* beyond counting's, in standard deviations: a first look */
    double floor;                   /* the deviance for a higher floor */
    double floor_step, floor_error; /* how much higher */
    double trend, bow;              /* chi-squared, with two degrees of freedom each */
    double drift_size[RR_DRIFTS];   /* the coefficient of each kind of drift, if it is alone */
    double drift_each[RR_DRIFTS];   /* and its chi-squared */
} rr_findings;

/* A row's surprise is about how far the deviance would fall without it, and may be given as 0 if it
 * is below `threshold`. Unless it is NULL, fills rows[surprise, deviance][row]. */
rr_findings rr_diagnose(const rr_fit *, double threshold, double *rows);

/* Fills rows[residual, its variance, and how far one more atom would move log temperature, log
 * baseline and the floor][row]. */
void rr_influences(const rr_fit *, double *rows);

/* Returns the log-likelihood of a fit of single atoms less that of a Poisson fit to the same whole
 * numbers. `gain` is a rough bound on what a better fit of single atoms could add. */
double rr_single_evidence(const rr_fit *poisson, const rr_fit *single, double *gain);

/* Fills the `curve` of a fit, from an analytic curve or a spline. */
rr_status rr_tangent(const rr_curve *, double temperature, const double *times, size_t count,
                     double *curve);

/* A posterior on a few temperatures. The baseline and the floor are given the temperature. */
typedef struct {
    double weight, offset; /* the second is log temperature less its mean */
    double baseline, baseline_variance, floor, floor_variance, covariance;
} rr_node;

typedef struct {
    const rr_node *nodes;
    const double *f;                 /* [node][time], without the nodes' floor */
    size_t count, times, candidates; /* which are the first times */
    int single;
} rr_belief;

/* Takes each of `count` shots in turn, by the index of its time. Where that is negative, it becomes
 * the best candidate's. */
rr_status rr_queue_shots(const rr_belief *, int64_t *shots, size_t count);

#endif
