/* The posterior on one place in the tree of tiles. */
#ifndef RR_PANEL_H
#define RR_PANEL_H

#include "core/tiles.h"

#define MOST_CARRIED 2

typedef struct {
    double weight[RR_NODES]; /* not normalised, and set only on live panels */

    /* The likelihood's part. */
    double log_p[RR_NODES];                 /* less the posterior's offset */
    double carried[MOST_CARRIED][RR_NODES]; /* what else it must know at each node */
    double noise;                           /* the rounding error of log_p */
    int rough;                              /* log_p is good only to a few units */
    void *memory; /* if not NULL, the likelihood's own, for following rows */

    double left, width; /* in roots */
    double peak, range; /* of log_p: its largest value, and its spread */
    double mass, centre, moment, tail;
    int live, split;
    tile *source; /* where log_p was last evaluated: this place, or one that contains it */
} panel;

#endif
