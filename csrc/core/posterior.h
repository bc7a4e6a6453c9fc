/* Keeps panels in step with the caller's record. */
#ifndef RR_POSTERIOR_H
#define RR_POSTERIOR_H

#include "core/panels.h"

struct rr_posterior {
    evidence evidence;
    panels panels;
    sample sample;
    const rr_detector *detector; /* that the tallies were read with */
    size_t told;                 /* rows of the record that are in the tallies */
    size_t checkpoint;           /* the row after which following next starts afresh */
};

/* Forgets the rows, so that another record can follow. */
void posterior_clear(rr_posterior *);
/* Forgets the settings too, but for the candidates. */
rr_status posterior_forget(rr_posterior *);
/* Tallies the rows before `end` that are not in yet. */
rr_status posterior_tally(rr_posterior *, const rr_rows *, size_t end);
/* Tallies the rows that are new, and works out the panels from the tallies alone. */
rr_status posterior_resolve(rr_posterior *, const rr_rows *, purpose);
/* Follows the rows before `end`. The state after k rows depends on those rows alone, and not on
 * when it was asked for. That is what lets a resumed run choose the very same times. */
rr_status posterior_follow(rr_posterior *, const rr_rows *, size_t end, purpose);
/* Fills the first two columns of a summary. */
void posterior_moments(const rr_posterior *, double *pair);

#endif
