/* The outcomes of a shot whose mean is large, thinned out.
 *
 * A sum over many outcomes is an integral, of a function that is smooth in the place y where their
 * standard deviation is 1/2 throughout. So only the first few are taken one by one, and a smooth
 * step hands over from those to an even grid in y. */
#ifndef RR_OUTCOMES_H
#define RR_OUTCOMES_H

#include "core/base.h"

#define WHOLE_OUTCOMES 64

/* An outcome's log probability is n log x + base, plus that of outcome 0. The arrays have the whole
 * outcomes and then the grid, and go on for at least a vector after any that can occur. */
typedef struct {
    double *n, *base, *weight;
    double *chance, *lever; /* scratch */
    size_t count, capacity;
    double spread, largest; /* what they were made for */
    double start, step;     /* of the grid */
    double reach;           /* in y, beyond which a mean gives no outcome */
} thin_outcomes;

/* Makes them serve means up to the largest, for Poisson's distribution or, if the spread is not 0,
 * the negative binomial. */
rr_status thin_outcomes_cover(thin_outcomes *, double spread, double largest);

#endif
