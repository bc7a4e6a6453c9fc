/* The kernels of pybayesrr. They know nothing of Python, and share no state but constant tables. */
#ifndef RR_H
#define RR_H

#include <stddef.h>
#include <stdint.h>

#define RR_NODES 16 /* Gauss-Legendre nodes on a panel of log temperature */

typedef enum { RR_OK, RR_NO_MEMORY, RR_CURVE_FAILED, RR_OUT_OF_DOMAIN, RR_STOPPED } rr_status;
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
    const double *shares;          /* [site][anchor]: what each anchor adds to a site's curve */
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
    double floor;       /* f becomes floor + (1 - floor) f */
    double time_offset; /* is added to every time but 0, and a sum below 0 is 0 */
} rr_curve;

typedef struct {
    rr_curve curve;
    rr_loading loading;
    double baseline;                            /* lambda or survival, where it is known */
    double log_low, log_high;                   /* the prior's bounds */
    double longest_time, most_count, most_mean; /* limits on a row */
    int lossless;                               /* no atom can be lost at t = 0 */
    double most_floor;          /* if above 0, the floor is unknown, and the curve has none */
    int (*poll)(void *context); /* optional: whether to stop. The context is the curve's. */
} rr_model;

#define RR_MOST_SEEN 40 /* atoms in a detector's table */

/* How photon counts depend on the atoms in an image. */
typedef struct rr_detector {
    const double *log_density; /* [point][atoms], on an even grid of counts */
    const double *chances;     /* [class][atoms]: of a few ascending classes of counts */
    size_t points, classes, atoms;
    double first, step;
    double limit;           /* a row with a higher count is taken as it was rounded */
    double lowest, highest; /* outside these, an image is bad */
    int single;             /* an image holds one atom at most */
    /* If the sites differ, each has its own, and this one is only the typical site's. The counts
     * then go round the sites in turn. */
    const struct rr_detector *sites;
    size_t site_count;
    const struct rr_detector *earlier; /* for the image before the release, or NULL for this one */
} rr_detector;

/* Rows of data. */
typedef struct {
    const double *times;
    const int64_t *atoms, *trials;
    size_t points;
    const int32_t *sites;  /* or NULL, for site 0 */
    const double *weights; /* if not NULL, how many times over each row counts */

    /* With a detector, photon counts stand in for their row's atoms and trials. NaN is none. */
    const rr_detector *detector;
    const double *photons, *before; /* [row][width]. The image before the release may be NULL. */
    size_t width;                   /* sites in a row */
    const int32_t *imaged_at; /* [row]: the detector's site, unless the counts go round them */
    /* Or else what rr_readings has made of the counts stands in for them. NaN is none. */
    const double *readings;
} rr_rows;

/* The columns of a summary. All are NaN for a run that cannot be estimated. */
enum {
    RR_LOG_TEMPERATURE, /* posterior mean */
    RR_VARIANCE,        /* of log temperature */
    RR_BASELINE,
    RR_BASELINE_ERROR,
    RR_EDGE_DENSITY, /* per unit of log temperature, at whichever prior bound has more */
    RR_MISFIT,       /* 0 if the curve fits, or else the standard deviations beyond the limit */
    RR_RECAPTURED,   /* atoms counted after a release */
    RR_GRID_ERROR,   /* estimated relative error of the quadrature */
    RR_FLOOR,
    RR_FLOOR_ERROR,
    RR_SUMMARY
};

/* Each panel of a posterior gives these rows of RR_NODES: log temperature less its mean, the width
 * that the node stands for, its probability, the baseline's mean and variance, the floor's, and
 * their covariance. */
#define RR_NODE_COLUMNS 8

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
    /* To take images: some counts for each outcome, and the atoms that they round to. */
    const rr_detector *detector;
    const double *photons; /* [outcome][draw], or NULL */
    const int64_t *rounded;
    size_t draws;
} rr_experiment;

/* A simulated run, with an entry for each shot. */
typedef struct {
    int32_t *chosen;
    double *times;
    int64_t *atoms;
    const int64_t *trials;
    const int32_t *draw; /* with images */
    double *photons;
} rr_run;

/* Tallies of the data, and the posterior that follows from them. For one thread at a time. */
typedef struct rr_posterior rr_posterior;

/* Whether a row is possible. Only rr_summarise_runs may be given rows that are not. */
int rr_accepts(const rr_model *, double time, int64_t atoms, int64_t trials);
/* The candidates are distinct times, at site 0. Returns NULL if memory ran out. */
rr_posterior *rr_create(const rr_model *, const double *candidates, size_t count);
void rr_destroy(rr_posterior *);
/* Readies it for another record. What it has worked out of the curve stays, if that is little. */
rr_status rr_reset(rr_posterior *);

/* Weighted readings. Each array has room for rr_most_condensed. */
typedef struct {
    int32_t *slots;
    double *readings, *weights;
    size_t count;
} rr_condensed;

size_t rr_most_condensed(size_t count, size_t slots);
/* Gives a few readings for each slot, which have the likelihood of all that are in it but NaN. */
rr_status rr_condense(const double *readings, const int32_t *slots, size_t count, size_t slot_count,
                      rr_condensed *);
/* As rr_expected, for readings as [shot][site]. `mean` is [shot][site], or [shot] if `shared`. */
void rr_expected_singles(const double *readings, size_t shots, size_t sites, const double *mean,
                         int shared, double *out);
/* Fills out[atoms, trials, variance of the atoms][row] with what is expected of rows of width 1,
 * given a trial's mean in each. */
void rr_expected(const rr_rows *, const double *mean, double *out);

/* These take the whole record so far, and read only the rows that they have not seen. */
rr_status rr_summarise(rr_posterior *, const rr_rows *, double tolerance, double *summary);
rr_status rr_gains(rr_posterior *, const rr_rows *, double *gains);
rr_status rr_ask(rr_posterior *, const rr_rows *, size_t *candidate);
/* After rr_ask. Where the mean of log temperature lies in the prior, from 0 to 1. */
double rr_place(const rr_posterior *);
/* The first two columns of a summary, from the coarse posterior that rr_ask keeps in step. */
rr_status rr_follow(rr_posterior *, const rr_rows *, double *pair);
/* Fills pairs[row], from `first` on, with the first two columns of the summary after it. */
rr_status rr_summarise_each(rr_posterior *, const rr_rows *, size_t first, double *pairs);
/* After rr_summarise or rr_follow. Returns the number of panels, and only that if `rows` is NULL.
 */
size_t rr_nodes(const rr_posterior *, double *rows);

/* Takes a run's shots from `first` to before `end`, with a uniform number for each. */
rr_status rr_simulate(rr_posterior *, const rr_experiment *, const double *uniform, size_t first,
                      size_t end, const rr_run *);

/* On the caller's grid. These need a posterior that is new or reset. */
rr_status rr_log_likelihood(rr_posterior *, const rr_rows *, const double *log_temperatures,
                            double *out, size_t count);
/* After that: what it left out that depends on a known baseline. */
double rr_baseline_term(const rr_posterior *);
/* The same with that term, in `cases` rows of `count`. Each has its own floor, and its own baseline
 * if the model's is known. The model must have no floor, and the posterior is of no use after. */
rr_status rr_log_likelihoods(rr_posterior *, const rr_rows *, const double *baselines,
                             const double *floors, size_t cases, const double *log_temperatures,
                             double *out, size_t count);
rr_status rr_gains_on_grid(rr_posterior *, const double *log_temperatures, const double *weights,
                           size_t count, double *gains);
/* Normalised weights, and the first two columns of a summary. */
void rr_moments(const double *log_temperatures, const double *log_weights, size_t count,
                double *weights, double *summary);

#include "rr_bulk.h"
#include "rr_design.h"

#endif
