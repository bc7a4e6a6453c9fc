/* The hot loops of a posterior. Each is written once, in loops/, and compiled for every back end.
 * A call does a panel's work or more, so that calling through this table costs nothing much. */
#ifndef RR_SIMD_LOOPS_H
#define RR_SIMD_LOOPS_H

#include "core/likelihood.h"
#include "core/likelihoods/survival.h"

typedef struct {
    size_t lanes;

    /* curves.h */
    double (*lambert)(double x);
    void (*analytic_temperatures)(double depth, temperatures *);
    void (*analytic_rows)(const temperatures *, const setting *, size_t count, detail, fractions *);
    void (*spline_rows)(const rr_spline *, const temperatures *, const setting *, size_t count,
                        fractions *);
    void (*take_log_q)(fractions *, size_t count);

    /* rows.h */
    void (*make_row)(const fractions *, double survival, row *);
    double (*tabulate_group)(const fractions *, int roots, double *table, size_t padded);
    void (*curve_between)(const batch *, double place, double *f);
    void (*add_terms)(const batch *, int afresh, term_sums *);
    void (*join_known)(const term_sums *, panel *);
    void (*follow_known)(panel *, const row *, double hits, double misses);
    void (*join_rate)(const term_sums *, double atoms, double trials, panel *);
    void (*follow_rate)(panel *, const row *, const term *, double atoms_before);
    void (*root_of_rate)(const double *exposure, double atoms, double limit, double *roots);

    /* survival.h */
    size_t (*add_factors)(const batch *, double *log_p, factor *);
    double (*integrate_survival)(const factor *, size_t count, double atoms, panel *);
    void (*follow_survival)(panel *, const row *, int recaptured);
    int (*survival_holds)(panel *, double top);

    /* panels.h */
    double (*tail)(const double *values);
    void (*interpolate)(const double *parent, int half, double *out);
    double (*survey)(panel *, size_t count, double offset);
    void (*weigh)(panel *, size_t count, double top, double cut);
    void (*exponentials)(const double *logs, double offset, size_t count, double *out);

    /* gains.h */
    void (*add_nodes)(sample *, const panel *, const double *baseline, const double *table,
                      double left, double scale, double variance, double floor);
    void (*centre_sample)(sample *);
    void (*single_gains)(const sample *, size_t padded, double *gains);
    void (*poisson_gains)(const sample *, size_t first, double tolerance, int quick, double *gains);
    void (*bound_gains)(const sample *, size_t padded, double *bounds);
    size_t (*first_largest)(const double *values, size_t padded);

    /* misfit.h */
    int (*terms_misfit)(const likelihood *, const term *, const double *f, size_t count,
                        double baseline, double *work);
} hot_loops;

extern hot_loops hot; /* set by rr_init */

#endif
