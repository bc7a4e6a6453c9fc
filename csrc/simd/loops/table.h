/* Fills the table of loops.h. */
#ifndef RR_SIMD_LOOPS_TABLE_H
#define RR_SIMD_LOOPS_TABLE_H

#include "simd/loops.h"
#include "simd/loops/curves.h"
#include "simd/loops/gains.h"
#include "simd/loops/misfit.h"
#include "simd/loops/panels.h"
#include "simd/loops/rows.h"
#include "simd/loops/floors.h"
#include "simd/loops/losses.h"
#include "simd/loops/rates.h"
#include "simd/loops/thin_gains.h"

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
    .add_readings = add_readings,
    .climb = climb,
    .reach_of = reach_of,
    .weigh_line = weigh_line,
    .window_moments = window_moments,
    .add_logs = add_logs,
    .window_holds = window_holds,
    .loss_factors = loss_factors,
    .loss_log = loss_log,
    .loss_forces = loss_forces,
    .loss_powers = loss_powers,
    .follow_loss = follow_loss,
    .rate_log = rate_log,
    .rate_forces = rate_forces,
    .follow_window_rate = follow_window_rate,
    .lift_fractions = lift_fractions,
    .lift_row = lift_row,
    .lift_table = lift_table,
    .mix_layers = mix_layers,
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
    .thin_gain = thin_gain,
    .terms_misfit = terms_misfit,
};

#endif
