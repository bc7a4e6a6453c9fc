/* The hot loops of a posterior. Each is written once, in loops/, and compiled for every back end.
 * A call does a panel's work or more, so that calling through this table costs nothing much. */
#ifndef RR_SIMD_LOOPS_H
#define RR_SIMD_LOOPS_H

#include "core/likelihood.h"
#include "core/likelihoods/window.h"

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

    /* readings.h */
    void (*add_readings)(const term *, const row *, int poisson, double baseline, double *log_p);

    /* windows.h */
    int (*climb)(const forces *, double end, double *low, double *high, double *x);
    void (*reach_of)(const forces *, double drop, double *reach);
    void (*weigh_line)(const double *top, double rule, double *line);
    void (*window_moments)(window *, double *mean, double *variance);
    void (*add_logs)(const double *values, const double *logs, double *sums);
    int (*window_holds)(panel *, double top, double end);

    /* losses.h */
    size_t (*loss_factors)(const batch *, double *log_p, factor *);
    void (*loss_log)(const integrand *, const double *z, double *out);
    void (*loss_forces)(const integrand *, const double *z, forces *);
    void (*loss_powers)(const integrand *, const double *peak, window *);
    void (*follow_loss)(panel *, const row *, double if_lost, double if_seen);

    /* rates.h */
    void (*rate_log)(const integrand *, const double *x, double *out);
    void (*rate_forces)(const integrand *, const double *x, forces *);
    void (*follow_window_rate)(panel *, const row *, double atoms, double trials,
                               const double *reading);

    /* floors.h */
    void (*lift_fractions)(fractions *, size_t count, double floor, detail);
    void (*lift_row)(const row *, double floor, double survival, row *);
    void (*lift_table)(const double *table, const double *floors, int roots, size_t padded,
                       double *out);
    void (*mix_layers)(const panel *layers, size_t count, double *total, double (*share)[RR_NODES]);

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
    double (*poisson_gains)(const sample *, size_t first, double tolerance, int quick,
                            double *gains);
    void (*bound_gains)(const sample *, size_t padded, double *bounds);
    size_t (*first_largest)(const double *values, size_t padded);

    /* thin_gains.h */
    double (*thin_gain)(const sample *, size_t candidate, int quick);

    /* misfit.h */
    double (*terms_misfit)(int poisson, int unknown, const fitted_term *, size_t count,
                           double baseline, double *work);
} hot_loops;

extern hot_loops hot; /* set by rr_init */

#endif
