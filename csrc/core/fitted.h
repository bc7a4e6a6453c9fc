/* A row of data beside the curve that was fitted to it. */
#ifndef RR_FITTED_H
#define RR_FITTED_H

#include "core/base.h"
#include "rr_design.h"

#define LEAST_VARIANCE 1e-30
#define LEAST_KEPT 0.4 /* of a variance, once the doubt is taken from it, which is noisy */

enum { TEMPERATURE, BASELINE, FLOOR, PARAMETERS };

INLINE double trial_variance(int single, double mean)
{
    return most(single ? mean * (1 - mean) : mean, LEAST_VARIANCE);
}

typedef struct {
    double f, mean, variance, slope; /* of one trial */
    double residual;
    double change[PARAMETERS]; /* of the mean with each parameter, or 0 if that is known */
} fitted_row;

INLINE fitted_row fitted(const rr_fit *fit, size_t i)
{
    const double bare = fit->curve[i], height = fit->baseline * (1 - fit->floor);
    fitted_row row = {.f = bare + fit->floor * (1 - bare)};
    row.mean = fit->baseline * row.f;
    row.variance = trial_variance(fit->single, row.mean);
    row.slope = height * (fit->curve[fit->count + i] - bare) * (1 / RR_TANGENT_STEP);
    row.residual = fit->atoms[i] - row.mean * fit->trials[i];
    row.change[TEMPERATURE] = row.slope;
    row.change[BASELINE] = fit->unknown_baseline ? row.mean : 0;
    row.change[FLOOR] = fit->unknown_floor ? fit->baseline * (1 - bare) : 0;
    return row;
}

/* Fills the findings about drift. */
void find_drift(const rr_fit *, rr_findings *);

#endif
