/* The contract of the posterior: panels that cover the prior, halved until they resolve it. It
 * knows the data only through a likelihood. */
#ifndef RR_PANELS_H
#define RR_PANELS_H

#include "core/likelihood.h"

/* What the panels are for. */
typedef struct {
    double tolerance;
    int following; /* they will be kept in step, row by row */
    int for_gains; /* they must resolve the candidates' likelihoods too, */
    int coarse;    /* but only well enough to rank them */
    int rough;     /* they need only show where the posterior is */
} purpose;

typedef struct {
    purpose goal;
    panel *list; /* from cold to hot */
    size_t count, capacity;
    double offset, total;          /* what was taken off log_p, and the sum of the weights */
    double anchor, mean, variance; /* in roots. The mean is from the anchor. */
    double error;                  /* relative, of the quadrature */
} panels;

/* Works out the posterior from the tallies alone. */
rr_status panels_rebuild(panels *, evidence *);
/* Takes in a row that has just been tallied, at a cost that hardly grows with the record. */
rr_status panels_follow(panels *, evidence *, const term *);
void panels_drop(panels *);
void panels_free(panels *);

/* Evaluates a panel that is in no list, after panels_focus. Discard its memory afterwards. */
rr_status panel_alone(evidence *, tile *, panel *);
/* Lets the likelihood find out what it must before it can evaluate. It uses the panels for that. */
rr_status panels_focus(panels *, evidence *);

/* The tile at a panel's own place, with its table of candidates. */
rr_status panel_candidates(evidence *, const panel *, tile **);

#endif
