/* The user's own function. */
#include "core/curve.h"
#include "simd/loops.h"

static rr_status rows(const rr_curve *curve, const temperatures *at, const setting *settings,
                      size_t count, detail level, fractions *out)
{
    double kelvin[RR_NODES], times[CURVE_BATCH], f[CURVE_BATCH][RR_NODES];
    for (int j = 0; j < RR_NODES; j++)
        kelvin[j] = exp(at->log_temperature[j]);
    for (size_t i = 0; i < CURVE_BATCH; i++)
        times[i] = i < count ? settings[i].flight : 0;
    if (curve->callback(curve->context, kelvin, times, count, f[0]))
        return RR_CURVE_FAILED;
    for (size_t i = 0; i < count; i++)
        for (int j = 0; j < RR_NODES; j++) {
            out[i].f[j] = most(f[i][j], TINY);
            out[i].q[j] = 1 - f[i][j];
        }
    if (level == WITH_LOG_Q)
        hot.take_log_q(out, count);
    return RR_OK;
}

const curve_type callback_curve = {.rows = rows, .has_edges = 1};
