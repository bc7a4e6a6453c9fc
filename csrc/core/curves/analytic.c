/* The paper's formula: f = g(eta W(x) / x) / g(eta), with x = (omega t)^2. */
#include "core/curve.h"
#include "simd/loops.h"

static void prepare_setting(const rr_curve *curve, setting *s)
{
    double x = most(curve->omega2 * s->flight * s->flight, TINY), w = hot.lambert(x);
    s->kept = w / x;
    s->lost = -expm1(-w);
}

static void prepare_temperatures(const rr_curve *curve, temperatures *at)
{
    hot.analytic_temperatures(curve->depth, at);
}

static rr_status rows(const rr_curve *curve, const temperatures *at, const setting *settings,
                      size_t count, detail level, fractions *out)
{
    (void)curve;
    hot.analytic_rows(at, settings, count, level, out);
    return RR_OK;
}

const curve_type analytic_curve = {
    .prepare_setting = prepare_setting,
    .prepare_temperatures = prepare_temperatures,
    .rows = rows,
};
