/* Quadrature rules on [0, 1], worked out once by rr_init. */
#ifndef RR_RULES_H
#define RR_RULES_H

#include "rr.h"

#define RR_TAIL 4
#define RR_SURVIVAL_NODES 40 /* in survival, at each node of a panel */
#define RR_FEW_NODES 10      /* and there for groups that are fitted in bulk */

typedef struct {
    double node[RR_NODES], weight[RR_NODES], barycentric[RR_NODES];
    /* The highest Legendre polynomials that the nodes can tell apart. What a function holds of
     * them says how well it is resolved. */
    double tail[RR_TAIL][RR_NODES];
    double halve[2][RR_NODES][RR_NODES]; /* [half][parent's node][half's node]: interpolation */
    double end[2][RR_NODES];             /* extrapolation to 0 and to 1 */
    double survival_node[RR_SURVIVAL_NODES], survival_weight[RR_SURVIVAL_NODES];
    double few_node[RR_FEW_NODES], few_weight[RR_FEW_NODES];
} rr_rules;

extern rr_rules rr_rule;

void make_rules(rr_rules *);
/* What each node adds to the value at a place on a panel. */
void interpolation_shares(double place, double *shares);

#endif
