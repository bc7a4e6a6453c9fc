/* What a posterior holds.
 *
 * The prior's range of log temperature is cut into equal root panels, which are halved until the
 * posterior is resolved. A `tile` is a place in that tree, with the curve's values there. It does
 * not depend on the data, so it serves run after run. A `panel` is the posterior on one such place.
 */

#define ROOT_WIDTH 1.1 /* over half this, 16 nodes hold the built-in curves to rounding error */
#define MAX_LEVEL 52
#define MAX_PANELS 1024
#define SPARE_ROWS 512 /* times beyond the candidates whose rows a tile keeps */
#define GROUP 16       /* candidates that the gain kernels take at once */

typedef struct {
    release at;
    double atoms, trials;
} slot;

typedef struct {
    double time;
    size_t slot; /* in the hash table, 1 more than the index, and 0 if free */
} entry;

/* The data: atoms and trials summed at each distinct time. The candidates are the first slots. */
typedef struct {
    slot *slots;
    entry *table, *sorted;
    size_t count, capacity, sorted_count;
    int shift; /* of the hash */
    double atoms, trials;
} tallies;

/* A slot that holds data. The log-likelihood gains hits * log f + misses * miss from it. */
typedef struct {
    size_t slot;
    double hits, misses;
} term;

typedef struct {
    double log_f[RR_NODES], f[RR_NODES];
    double miss[RR_NODES]; /* log(1 - survival * f) where survival is known, and otherwise q */
} row;

typedef struct tile {
    temperatures at;
    double left, width; /* in root panels, so that both are exact */
    row *rows;
    unsigned char *filled;
    double *candidates; /* [node][candidate]: sqrt f for Poisson loading, q for single atoms */
    double roughness;   /* the largest step of sqrt f or q between neighbouring nodes */
    struct tile *half[2];
} tile;

/* The posterior of the loss 1 - survival at each node, on a window of its own. */
typedef struct {
    double low[RR_NODES], width[RR_NODES], total[RR_NODES];
    double weight[RR_SURVIVAL_NODES][RR_NODES];
} survival_grid;

typedef struct {
    double log_p[RR_NODES];    /* less the posterior's `offset` */
    double nuisance[RR_NODES]; /* f summed over shots, or the mean of 1 - survival */
    double spread[RR_NODES];   /* the variance of survival */
    double weight[RR_NODES];   /* not normalised, and set only on live panels */
    double left, width;
    double peak, range, noise; /* of log_p: its largest value, its spread, its rounding error */
    double mass, centre, moment, tail;
    int live, split;
    tile *source; /* where log_p was last evaluated: this place, or one that contains it */
    survival_grid *survival;
} panel;

/* The nodes that matter, flattened for the gain kernels. */
typedef struct {
    size_t count, capacity;
    double *weight, *offset, *nuisance; /* offset: log temperature less its mean */
    const double **row;
    double *work;
} sample;

struct rr_posterior {
    rr_model model;
    double root_width;
    size_t roots, candidates, padded, cached;

    tallies data;
    size_t told; /* rows of the caller's record that are in the tallies */
    term *terms;
    size_t term_count, term_capacity;
    int gathered; /* the terms match the tallies */

    tile **tiles;
    panel *panels;
    size_t count, capacity;
    int following;     /* the panels are kept in step, row by row */
    size_t checkpoint; /* the row after which they next start afresh */
    int for_gains;     /* and must resolve the candidates' likelihoods too */
    int coarse;        /* but only well enough to rank them */
    double tolerance, offset, total, anchor, mean, variance, error; /* mean is from the anchor */

    sample nodes;
    double *gains, *work;
    size_t work_capacity;
    row uncached[CURVE_BATCH];
};

INLINE int is_poisson(rr_loading loading) { return loading <= RR_POISSON_UNKNOWN; }
