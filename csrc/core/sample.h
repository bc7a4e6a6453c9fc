/* The nodes of a posterior that matter, flattened, and the information gain of one more shot.
 *
 * The gain is the sum over outcomes n of A_n^2 / P_n, where P_n is the posterior mean of the
 * outcome's probability, and A_n that of its product with the offset of log temperature. */
#ifndef RR_SAMPLE_H
#define RR_SAMPLE_H

#include "core/outcomes.h"
#include "core/pulse.h"

#define WORK_VECTORS 3 /* for each node */

typedef struct {
    size_t count, capacity;
    double *weight, *offset; /* offset: log temperature less its mean */
    double *baseline;        /* in the form that the outcomes take it */
    const double **row;      /* the node's line in its tile's table of candidates */
    double spread;           /* the relative variance of an unknown lambda, or 0 */
    size_t padded;           /* the length of a row, and of the gains */
    double *gains, *work;
    const rr_detector *detector; /* if not NULL, the outcomes are its classes of counts */
    thin_outcomes thin;
    pulse *pulse;
} sample;

/* A family of distributions for the next outcome. */
typedef struct {
    /* Fills the gains. */
    rr_status (*gains)(sample *);
    /* Finds the largest, and may spoil the rest. `quick` allows an exponential whose small errors
     * would swamp the signal of a very narrow posterior. */
    rr_status (*best)(sample *, int quick, size_t *best);
    /* A width of log temperature over which one shot still tells next to nothing. */
    double flat_width;
} outcomes;

extern const outcomes count_outcomes;  /* baseline: sqrt(lambda). Rows: sqrt f. */
extern const outcomes binary_outcomes; /* baseline: 1 - survival. Rows: q. */

/* Starts from a struct of zeros. */
rr_status sample_init(sample *, size_t padded, pulse *);
void sample_free(sample *);
/* Empties it, and makes room for that many nodes. */
rr_status sample_reserve(sample *, size_t count);

#endif
