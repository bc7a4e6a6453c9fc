/* Integrates a baseline out where there is no closed form, at each node of a panel.
 *
 * The integrand has one peak, and its logarithm is concave or nearly so. Newton's method finds the
 * window outside which it is negligible, and one Gauss-Legendre rule covers that. */
#ifndef RR_WINDOW_H
#define RR_WINDOW_H

#include "core/likelihood.h"
#include "core/rules.h"

#define WINDOW_NODES RR_SURVIVAL_NODES
#define WINDOW_CHECKS 16 /* shots between looks at whether followed windows still hold */
#define FEW_FACTORS 32

/* A panel carries the variable's mean and variance. */
enum { WINDOW_MEAN, WINDOW_VARIANCE };

/* A panel's memory: the posterior of the variable at each node. */
typedef struct {
    double weight[WINDOW_NODES][RR_NODES];
    double low[RR_NODES], width[RR_NODES], total[RR_NODES];
} window;

/* What a term adds to the integrand. The likelihood says what the shape and the power are. */
typedef struct {
    double shape[RR_NODES], power;
    const double *readings;
    size_t unclear;
    int modest; /* of power 1, and safe to multiply with others */
} factor;

/* The rising and the falling part of the logarithm's slope, and how fast each weakens. */
typedef struct {
    double pull[RR_NODES], push[RR_NODES], pull_bend[RR_NODES], push_bend[RR_NODES];
} forces;

typedef struct integrand integrand;
struct integrand {
    const factor *factors;
    size_t count;
    double power, decay; /* of the part that all terms share */
    double start, end;   /* where to look for the peak first, and the variable's upper bound */
    int singular;        /* it is also divided by the variable, which finding the window ignores */
    int skips_readings;  /* in the forces, for a first look */
    void (*log_at)(const integrand *, const double *x, double *out);
    void (*forces_at)(const integrand *, const double *x, forces *);
    /* Optional: a quicker way to fill a window, relative to the peak. */
    void (*fill)(const integrand *, const double *peak, window *);
};

/* Makes room for a factor for each term. */
rr_status window_factors(evidence *, factor **);
/* Adds the logarithm of the integral to log_p, and sets what the panel carries. */
rr_status window_integrate(evidence *, const integrand *, panel *);
/* Multiplies a panel's windows by the integrand of a new row, and adds to log_p to match. */
void window_follow(const integrand *, panel *);
/* The variable's mean and variance. */
void window_beliefs(const panel *, double *mean, double *variance);
int window_should_follow(const evidence *, const term *);
/* Whether a row that has been followed makes a look at the windows due. */
int window_check_due(const evidence *, const term *);
int windows_hold(panel *, size_t count, double top, double end);

#endif
