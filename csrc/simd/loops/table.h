/* Fills the table of loops.h. */
#ifndef RR_SIMD_LOOPS_TABLE_H
#define RR_SIMD_LOOPS_TABLE_H

#include "simd/loops.h"
#include "simd/loops/curves.h"
#include "simd/loops/gains.h"
#include "simd/loops/misfit.h"
#include "simd/loops/panels.h"
#include "simd/loops/rows.h"
#include "simd/loops/survival.h"

static const hot_loops HOT = {
    .lanes = LANES,
    .lambert = lambert,
    .analytic_temperatures = analytic_temperatures,
    .analytic_rows = analytic_rows,
    .spline_rows = spline_rows,
    .take_log_q = take_log_q,
    .make_row = make_row,
    .tabulate_group = tabulate_group,
    .curve_between = curve_between,
    .add_terms = add_terms,
    .join_known = join_known,
    .follow_known = follow_known,
    .join_rate = join_rate,
    .follow_rate = follow_rate,
    .root_of_rate = root_of_rate,
    .add_factors = add_factors,
    .integrate_survival = integrate_survival,
    .follow_survival = follow_survival,
    .survival_holds = survival_holds,
    .tail = tail,
    .interpolate = interpolate,
    .survey = survey,
    .weigh = weigh,
    .exponentials = exponentials,
    .add_nodes = add_nodes,
    .centre_sample = centre_sample,
    .single_gains = single_gains,
    .poisson_gains = poisson_gains,
    .bound_gains = bound_gains,
    .first_largest = first_largest,
    .terms_misfit = terms_misfit,
};

#endif
