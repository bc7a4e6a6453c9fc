/* Fills the table of bulk.h. */
#ifndef RR_SIMD_BULK_TABLE_H
#define RR_SIMD_BULK_TABLE_H

#include "simd/bulk.h"
#include "simd/bulk/arrays.h"
#include "simd/bulk/blocks.h"
#include "simd/bulk/groups.h"
#include "simd/bulk/trajectories.h"

static const bulk_loops BULK = {
    .lambert_block = lambert_block,
    .analytic_pairs = analytic_pairs,
    .logistic_block = logistic_block,
    .kelvin_block = kelvin_block,
    .all_between = all_between,
    .trajectories = trajectories,
    .tally_block = tally_block,
    .multiply = multiply,
    .block_moments = block_moments,
    .block_misfits = block_misfits,
    .group_layer = group_layer,
    .mix_group_layers = mix_group_layers,
    .curve_between_nodes = curve_between_nodes,
};

#endif
