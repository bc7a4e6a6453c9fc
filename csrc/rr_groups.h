/* The part of rr.h that fits a whole table of groups, such as an array's sites, in one call.
 *
 * Each posterior is taken on a window about its peak, to a hundredth of an error bar or better. */
#ifndef RR_GROUPS_H
#define RR_GROUPS_H

#include "rr.h"
#include "rr_design.h"

#define RR_UNCLEAR 2 /* readings that stand for all the unclear photon counts of a tally */

/* A group's shots at one release time and depth. The counts need not be whole. */
typedef struct {
    double time, site;    /* the site is the curve's, and chooses a depth */
    double atoms, trials; /* of the shots that leave no doubt */
    double weights[RR_UNCLEAR], readings[RR_UNCLEAR]; /* as for rr_readings */
} rr_tally;

/* Group g has the tallies from starts[g] to before starts[g + 1]. */
typedef struct {
    const rr_tally *tallies;
    const int64_t *starts;
    size_t count;
    int alike; /* so that each may start where those before it ended, and depend on them slightly */
} rr_groups;

#define RR_MOST_PANELS 8 /* of a window */

/* Fills summaries[column][group], but for the misfit and the atoms recaptured. A group that its
 * window does not resolve has a grid error of 1. The groups' panels, as rr_nodes gives them, follow
 * each other in `panels`, and group g's end before ends[g]. `curve` gets each tally's f, as rr_fit
 * has it. */
rr_status rr_fit_groups(const rr_model *, const rr_groups *, double *summaries, double *panels,
                        int64_t *ends, double *curve);

/* What a group says of its own log temperature, given the baseline and the floor. */
enum {
    RR_GIVEN_PEAK,  /* the greatest log-likelihood */
    RR_GIVEN_TOTAL, /* the log of the likelihood's integral */
    RR_GIVEN_MEAN,
    RR_GIVEN_VARIANCE,
    RR_GIVEN_LOW, /* the window */
    RR_GIVEN_HIGH,
    RR_GIVEN_EDGE, /* as RR_EDGE_DENSITY */
    RR_GIVEN
};

/* Fills out[column][group][case], for cases that each have a baseline and a floor. The model's own
 * are not used. It is quickest where each case is like the last. */
rr_status rr_fit_groups_given(const rr_model *, const rr_groups *, const double *baselines,
                              const double *floors, size_t cases, double *out);

/* The rows of many groups beside their fitted curves: `all` holds them end to end, and has no
 * baseline or floor of its own. */
typedef struct {
    rr_fit all;
    const int64_t *starts;
    const double *baselines, *floors;
    size_t count;
} rr_group_fits;

/* Fills misfits[group] as RR_MISFIT. Each group's rows are its tallies, in order of time. */
rr_status rr_misfit_groups(const rr_group_fits *, double *misfits);

enum { RR_LOOK_OUTLIER, RR_LOOK_FLOOR, RR_LOOK_TREND, RR_LOOK_BOW, RR_LOOK_SCATTER, RR_LOOKS };

/* Fills looks[column][group] from rr_diagnose. Each group's rows are in the order of its shots. */
rr_status rr_diagnose_groups(const rr_group_fits *, double threshold, double *looks);

#endif
