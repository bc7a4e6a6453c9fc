/* The kernels of pybayesrr. They know nothing of Python, and share no state but constant tables. */
#ifndef RR_H
#define RR_H

#include <stddef.h>
#include <stdint.h>

#define RR_NODES 16 /* Gauss-Legendre nodes on a panel of log temperature */

typedef enum { RR_OK, RR_NO_MEMORY, RR_CURVE_FAILED, RR_OUT_OF_DOMAIN } rr_status;
typedef enum { RR_POISSON, RR_POISSON_UNKNOWN, RR_SINGLE, RR_SINGLE_UNKNOWN } rr_loading;
typedef enum { RR_ANALYTIC, RR_SPLINE, RR_CALLBACK, RR_DEPTHS } rr_curve_kind;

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

/* Sites of different depths, whose curves follow from those at a few distinct depths. */
typedef struct {
    const struct rr_curve *curves; /* [anchor], each analytic or a spline */
    const double *log_anchors;     /* their depths */
    const double *log_sites;       /* and those of the sites */
    size_t anchors, sites;
} rr_depths;

/* The recaptured fraction as a function of temperature, time and site. */
typedef struct rr_curve {
    rr_curve_kind kind;
    double depth;  /* kelvin */
    double omega2; /* the radial angular frequency squared, 4 U / (m w^2) */
    rr_spline spline;
    rr_depths depths;
    rr_callback callback;
    void *context;
} rr_curve;

typedef struct {
    rr_curve curve;
    rr_loading loading;
    double baseline;                            /* lambda or survival, where it is known */
    double log_low, log_high;                   /* the prior's bounds */
    double longest_time, most_count, most_mean; /* limits on a row */
    int lossless;                               /* no atom can be lost at t = 0 */
} rr_model;

/* Rows of data. */
typedef struct {
    const double *times;
    const int64_t *atoms, *trials;
    size_t points;
    const int32_t *sites; /* or NULL, for site 0 */
} rr_rows;

/* The columns of a summary. All are NaN for a run that cannot be estimated. */
enum {
    RR_LOG_TEMPERATURE, /* posterior mean */
    RR_VARIANCE,        /* of log temperature */
    RR_BASELINE,
    RR_BASELINE_ERROR,
    RR_EDGE_DENSITY, /* per unit of log temperature, at whichever prior bound has more */
    RR_MISFIT,       /* 1 if the curve does not fit, or else 0 */
    RR_RECAPTURED,   /* atoms counted after a release */
    RR_GRID_ERROR,   /* estimated relative error of the quadrature */
    RR_SUMMARY
};

/* Each panel of a posterior gives five rows of RR_NODES: log temperature less its mean, the width
 * that the node stands for, its probability, and the baseline's mean and variance. */
#define RR_NODE_COLUMNS 5

#define RR_RUN_TOLERANCE 1e-7 /* for estimates that are made by the thousand */

/* rr_ask works its posterior out afresh only at multiples of this many rows. */
#define RR_CHECKPOINT 512

/* What rr_ask gives when the next shot must be at t = 0, whatever the candidates. */
#define RR_CALIBRATE SIZE_MAX

/* A simulated shot's time is an index, or one of these. RR_REPEAT is that of the first shot after
 * the plug-in, and RR_EXPLORE - k is from row k of `explored`, at rr_place. */
enum { RR_ASK = -1, RR_REPEAT = -2, RR_EXPLORE = -3 };

typedef struct {
    const double *times; /* the candidates first, and 0 last */
    size_t count;
    const double *cumulative; /* [time][outcomes]: the truth's distribution function */
    size_t outcomes;
    const int32_t *choices;  /* [shot] */
    size_t plug_in;          /* if not 0, lambda becomes the mean of this many first shots */
    const int32_t *explored; /* [row][bins]: indices, for equal parts of the prior */
    size_t bins;
} rr_experiment;

/* A simulated run, with an entry for each shot. */
typedef struct {
    int32_t *chosen;
    double *times;
    int64_t *atoms;
    const int64_t *trials;
} rr_run;

/* Tallies of the data, and the posterior that follows from them. For one thread at a time. */
typedef struct rr_posterior rr_posterior;

/* Whether a row is possible. Only rr_summarise_runs may be given rows that are not. */
int rr_accepts(const rr_model *, double time, int64_t atoms, int64_t trials);
/* The candidates are distinct times, at site 0. Returns NULL if memory ran out. */
rr_posterior *rr_create(const rr_model *, const double *candidates, size_t count);
void rr_destroy(rr_posterior *);

/* These take the whole record so far, and read only the rows that they have not seen. */
rr_status rr_summarise(rr_posterior *, const rr_rows *, double tolerance, double *summary);
rr_status rr_gains(rr_posterior *, const rr_rows *, double *gains);
rr_status rr_ask(rr_posterior *, const rr_rows *, size_t *candidate);
/* After rr_ask. Where the mean of log temperature lies in the prior, from 0 to 1. */
double rr_place(const rr_posterior *);
/* Fills pairs[row], from `first` on, with the first two columns of the summary after it. */
rr_status rr_summarise_each(rr_posterior *, const rr_rows *, size_t first, double *pairs);
/* After rr_summarise. Returns the number of panels, and only that if `rows` is NULL. */
size_t rr_nodes(const rr_posterior *, double *rows);

/* Takes a run's shots from `first` to before `end`, with a uniform number for each. */
rr_status rr_simulate(rr_posterior *, const rr_experiment *, const double *uniform, size_t first,
                      size_t end, const rr_run *);

/* On the caller's grid. The first two need a posterior that has served nothing else. */
rr_status rr_log_likelihood(rr_posterior *, const rr_rows *, const double *log_temperatures,
                            double *out, size_t count);
rr_status rr_gains_on_grid(rr_posterior *, const double *log_temperatures, const double *weights,
                           size_t count, double *gains);
/* Normalised weights, and the first two columns of a summary. */
void rr_moments(const double *log_temperatures, const double *log_weights, size_t count,
                double *weights, double *summary);

#include "rr_bulk.h"

#endif
