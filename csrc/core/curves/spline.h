/* Finding one's way in an rr_spline. */
#ifndef RR_SPLINE_H
#define RR_SPLINE_H

#include "core/curve.h"

/* The piece that a temperature falls in, and how far into it, from 0 to 1. */
static inline int spline_piece(const rr_spline *spline, double log_temperature, double *into)
{
    double last = (double)(int)spline->temperature_intervals;
    double x = least(most((log_temperature - spline->log_coldest) / spline->log_step, 0), last);
    int piece = (int)least(x, last - 1);
    *into = x - piece;
    return piece;
}

/* The logit at a setting, as a cubic in how far a temperature is into its piece. */
static inline void spline_cubic(const rr_spline *spline, const setting *s, int piece, double *cubic)
{
    const double *c =
        spline->coefficients + 16 * (s->interval * spline->temperature_intervals + (size_t)piece);
    const double t = s->offset;
    for (int k = 0; k < 4; k++)
        cubic[k] = ((c[12 + k] * t + c[8 + k]) * t + c[4 + k]) * t + c[k];
}

#endif
