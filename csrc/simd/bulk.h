/* The hot loops for long arrays and archives. They are written in bulk/. */
#ifndef RR_SIMD_BULK_H
#define RR_SIMD_BULK_H

#include "core/blocks.h"
#include "core/groups.h"

#define BLOCK 128 /* values of a long array at once */

typedef struct {
    /* arrays.h */
    int (*lambert_block)(const double *x, double *w); /* whether every x is in the domain */
    void (*analytic_pairs)(const rr_curve *, const double *kelvin, const double *times, double *f);
    void (*logistic_block)(double *logits);
    void (*kelvin_block)(const double *mean, const double *variance, double *temperature,
                         double *error);
    int (*all_between)(const double *values, double low, double high);

    /* trajectories.h */
    void (*trajectories)(const rr_beam *, const double *rays, size_t count, const rr_ladder *,
                         double time, double *reach, double *bound);

    /* blocks.h */
    int (*tally_block)(const evidence *, block *, const rr_archive *);
    void (*multiply)(const block *, const double *table, const across *counts, const across *start,
                     across *out);
    void (*block_moments)(const evidence *, block *);
    void (*block_misfits)(const evidence *, block *);

    /* groups.h */
    void (*group_layer)(const layer *, node_values *);
    void (*mix_group_layers)(const node_values *layers, node_values *out);
    void (*curve_between_nodes)(const fractions *, size_t count, const double *shares,
                                double *first, double *second);
} bulk_loops;

extern bulk_loops bulk; /* set by rr_init */

#endif
