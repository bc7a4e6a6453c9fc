/* The kernels of pybayesrr. They know nothing of Python, and share no state but constant tables. */
#ifndef RR_H
#define RR_H

#include <stddef.h>
#include <stdint.h>

#define RR_NODES 16          /* Gauss-Legendre nodes on a panel of log temperature */
#define RR_SURVIVAL_NODES 40 /* and in survival, at each of those */

typedef enum { RR_OK, RR_NO_MEMORY, RR_CURVE_FAILED, RR_OUT_OF_DOMAIN } rr_status;
typedef enum { RR_POISSON, RR_POISSON_UNKNOWN, RR_SINGLE, RR_SINGLE_UNKNOWN } rr_loading;
typedef enum { RR_ANALYTIC, RR_SPLINE, RR_CALLBACK } rr_curve_kind;

/* Fills fraction[time][RR_NODES], and returns 0 if it could. */
typedef int (*rr_callback)(void *context, const double *temperatures, const double *times,
                           size_t count, double *fraction);

/* The logit of the recaptured fraction as a bicubic in log time and log temperature. */
typedef struct {
    const double *log_times;    /* where each interval starts */
    const double *coefficients; /* [time][temperature][power of time][power of temperature] */
    size_t time_intervals, temperature_intervals;
    double log_coldest, log_step;
} rr_spline;

/* The recaptured fraction as a function of temperature and time. */
typedef struct {
    rr_curve_kind kind;
    double depth;  /* kelvin */
    double omega2; /* the radial angular frequency squared, 4 U / (m w^2) */
    rr_spline spline;
    rr_callback callback;
    void *context;
} rr_curve;

typedef struct {
    rr_curve curve;
    rr_loading loading;
    double nuisance;                            /* lambda or survival, where it is known */
    double log_low, log_high;                   /* the prior's bounds */
    double longest_time, most_count, most_mean; /* limits on a row */
    int lossless;                               /* no atom can be lost at t = 0 */
} rr_model;

/* Rows of data. With `times` or `trials` shared between runs, that stride is 0. */
typedef struct {
    const double *times;
    const int64_t *atoms, *trials;
    size_t points;
    ptrdiff_t times_stride, atoms_stride, trials_stride;
} rr_rows;

/* The columns of a summary. All are NaN for a run that cannot be estimated. */
enum {
    RR_LOG_TEMPERATURE, /* posterior mean */
    RR_VARIANCE,        /* of log temperature */
    RR_NUISANCE,
    RR_NUISANCE_ERROR,
    RR_EDGE_DENSITY, /* per unit of log temperature, at whichever prior bound has more */
    RR_MISFIT,       /* 1 if the curve does not fit, or else 0 */
    RR_RECAPTURED,   /* atoms counted after a release */
    RR_GRID_ERROR,   /* estimated relative error of the quadrature */
    RR_SUMMARY
};

/* Each panel of a posterior gives five rows of RR_NODES: log temperature less its mean, the width
 * that the node stands for, its probability, and the nuisance parameter's mean and variance. */
#define RR_NODE_COLUMNS 5

/* One Gauss-Legendre rule over the whole prior, between two nodes of no weight on its bounds. */
#define RR_GRID_STEP 3 /* the count is a multiple of this */
#define RR_GRID_SUMS 5 /* weights times 1, x, x^2 and the two highest polynomials, on [-1, 1] */
typedef struct {
    const double *nodes;   /* from 0 to 1 */
    const double *weights; /* [node][RR_GRID_SUMS] */
    size_t count;
} rr_grid;

/* `ask` works its posterior out afresh only at multiples of this many rows. */
#define RR_CHECKPOINT 512

/* What `ask` gives when the next shot must be at t = 0, whatever the candidates. */
#define RR_CALIBRATE SIZE_MAX

/* A simulated shot's time is an index, or one of these. */
enum { RR_ASK = -1, RR_REPEAT = -2 };

typedef struct {
    const double *times; /* the candidates first, and 0 last */
    size_t count;
    const double *cumulative; /* [time][outcomes]: the truth's distribution function */
    size_t outcomes;
    const int32_t *choices; /* [shot] */
    size_t plug_in;         /* if not 0, lambda becomes the mean of this many first shots */
} rr_experiment;

/* A simulated run, with an entry for each shot. */
typedef struct {
    int32_t *chosen;
    double *times;
    int64_t *atoms;
    const int64_t *trials;
} rr_run;

/* A tweezer, and atoms in it, in units of the depth, the mean waist and the radial period/2pi. */
typedef struct {
    double waist[2], rayleigh[2], gravity[3];
} rr_beam;

/* Tallies of the data, and the posterior that follows from them. For one thread at a time. */
typedef struct rr_posterior rr_posterior;

typedef struct {
    const char *name;

    rr_status (*lambert_w)(const double *x, double *w, size_t count);
    /* Refuses a temperature or a time that is negative or beyond its limit. Not for a callback. */
    rr_status (*fraction)(const rr_curve *, const double *temperatures, const double *times,
                          double *fraction, size_t count, double hottest, double longest);
    /* Sums, for each radius, the weights of the rays that are bound at release and after `time`.
     * The count is a multiple of 128. */
    void (*trajectories)(const rr_beam *, const double *rays, size_t count, const double *radii,
                         size_t shells, double time, double *bound);

    /* Normalised weights, and the first two columns of a summary. */
    void (*moments)(const double *log_temperatures, const double *log_weights, size_t count,
                    double *weights, double *summary);

    /* Whether a row is possible. Only summarise_runs may be given rows that are not. */
    int (*accepts)(const rr_model *, double time, int64_t atoms, int64_t trials);
    /* The candidates are distinct. Returns NULL if memory ran out. */
    rr_posterior *(*create)(const rr_model *, const double *candidates, size_t count);
    void (*destroy)(rr_posterior *);

    /* These take the whole record so far, and read only the rows that they have not seen. */
    rr_status (*summarise)(rr_posterior *, const rr_rows *, double tolerance, double *summary);
    rr_status (*gains)(rr_posterior *, const rr_rows *, double *gains);
    rr_status (*ask)(rr_posterior *, const rr_rows *, size_t *candidate);
    /* After `summarise`. Returns the number of panels, and only that if `rows` is NULL. */
    size_t (*nodes)(const rr_posterior *, double *rows);

    /* On the caller's grid. These two need a posterior that has served nothing else. */
    rr_status (*log_likelihood)(rr_posterior *, const rr_rows *, const double *log_temperatures,
                                double *out, size_t count);
    rr_status (*gains_on_grid)(rr_posterior *, const double *log_temperatures,
                               const double *weights, size_t count, double *gains);

    /* Fills summaries[column][run]. A grid, if not NULL, is tried first on runs whose times are all
     * candidates. Those must then ascend and be fewer than 4096, each run must follow the last in
     * memory, survival must not be unknown, and the posterior must have served nothing else. */
    rr_status (*summarise_runs)(rr_posterior *, const rr_rows *, size_t runs, const rr_grid *,
                                double *summaries);
    /* Fills pairs[row], from `first` on, with the first two columns of the summary after it. */
    rr_status (*summarise_each)(rr_posterior *, const rr_rows *, size_t first, double *pairs);
    /* Takes a run's shots from `first` to before `end`, with a uniform number for each. */
    rr_status (*simulate)(rr_posterior *, const rr_experiment *, const double *uniform,
                          size_t first, size_t end, const rr_run *);
} rr_kernels;

/* Call once, before anything else. Returns the fastest kernels that this processor runs. */
const rr_kernels *rr_init(int portable);

#endif
