/* What single_unknown.c and its hot loops share. The loss is 1 - survival. */
#ifndef RR_SURVIVAL_H
#define RR_SURVIVAL_H

#include "core/rules.h"

/* A panel carries the loss's mean and variance. */
enum { LOSS, LOSS_VARIANCE };

/* A term with misses, as a factor (odds + loss)^misses of the integrand. */
typedef struct {
    double misses, odds[RR_NODES]; /* q/f */
} factor;

/* A panel's memory: the posterior of the loss at each node, on a window of its own. */
typedef struct {
    double low[RR_NODES], width[RR_NODES], total[RR_NODES];
    double weight[RR_SURVIVAL_NODES][RR_NODES];
} survival_grid;

#endif
