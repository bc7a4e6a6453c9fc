/* Fitting a range of one variable to a density with one peak, from its logarithm on panels. */
#ifndef RR_CORE_BRACKET_H
#define RR_CORE_BRACKET_H

#include "core/base.h"
#include "rr_groups.h"

typedef struct {
    double low, high;
} range;

/* A range that is cut into equal panels, and a density on their nodes. */
typedef struct {
    range bounds, now;
    size_t panels;
    double x[RR_MOST_PANELS * RR_NODES], logs[RR_MOST_PANELS * RR_NODES];

    /* What bracket_survey finds. */
    double weights[RR_MOST_PANELS * RR_NODES]; /* which sum to one */
    double log_total, summit;                  /* the second is the x of the peak */
    double roughness;                          /* about the root of the quadrature's error */
    range snug;                                /* where the density is not negligible */
    int spills;                                /* over an end that is not a bound */
} bracket;

static inline double width_of(range r) { return r.high - r.low; }

/* Lays the nodes out on a range, as far as that is within the bounds. */
void bracket_place(bracket *, range, size_t panels);
/* Call once `logs` is filled. */
void bracket_survey(bracket *);
/* The log density between the nodes. */
double bracket_log_at(const bracket *, double x);

#endif
