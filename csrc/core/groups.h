/* What the loops of rr_groups.h work on. Their vectors go across a panel's temperatures. */
#ifndef RR_CORE_GROUPS_H
#define RR_CORE_GROUPS_H

#include "core/curve.h"
#include "rr_groups.h"

/* A group on one panel, under one floor. */
typedef struct {
    const rr_tally *tallies;
    const fractions *curve; /* [tally], without the floor */
    size_t count;
    rr_loading loading;
    double baseline, floor;
    int rough; /* it only serves to find where the posterior is */
} layer;

/* The log-likelihood at each node, and what is believed there. The order is that of rr_nodes. */
typedef struct {
    double log_p[RR_NODES];
    double baseline[RR_NODES], baseline_variance[RR_NODES];
    double floor[RR_NODES], floor_variance[RR_NODES], covariance[RR_NODES];
} node_values;

#endif
