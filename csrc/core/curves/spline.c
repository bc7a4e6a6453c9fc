/* A table of the curve, such as trajectories give. */
#include "core/curve.h"
#include "simd/loops.h"

static void prepare_setting(const rr_curve *curve, setting *s)
{
    const double *starts = curve->spline.log_times, log_time = most(log(s->flight), starts[0]);
    size_t first = 0;
    for (size_t count = curve->spline.time_intervals; count > 1; count -= count / 2)
        first += starts[first + count / 2] <= log_time ? count / 2 : 0;
    s->interval = (uint32_t)first;
    s->offset = log_time - starts[first];
}

static rr_status rows(const rr_curve *curve, const temperatures *at, const setting *settings,
                      size_t count, detail level, fractions *out)
{
    hot.spline_rows(&curve->spline, at, settings, count, out);
    if (level == WITH_LOG_Q)
        hot.take_log_q(out, count);
    return RR_OK;
}

const curve_type spline_curve = {.prepare_setting = prepare_setting, .rows = rows};
