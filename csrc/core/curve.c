#include "core/curve.h"

#include "simd/loops.h"

static const curve_type *const TYPES[] = {
    [RR_ANALYTIC] = &analytic_curve,
    [RR_SPLINE] = &spline_curve,
    [RR_CALLBACK] = &callback_curve,
    [RR_DEPTHS] = &depths_curve,
};

setting curve_setting(const rr_curve *curve, double time, int32_t site)
{
    setting made = {.time = time, .site = site, .kept = 1};
    made.flight = time > 0 ? most(time + curve->time_offset, 0) : 0;
    if (made.flight > 0 && TYPES[curve->kind]->prepare_setting)
        TYPES[curve->kind]->prepare_setting(curve, &made);
    return made;
}

void curve_prepare(const rr_curve *curve, temperatures *at)
{
    if (TYPES[curve->kind]->prepare_temperatures)
        TYPES[curve->kind]->prepare_temperatures(curve, at);
}

rr_status curve_rows(const rr_curve *curve, const temperatures *at, const setting *settings,
                     size_t count, detail level, fractions *out)
{
    TRY(TYPES[curve->kind]->rows(curve, at, settings, count, level, out));
    if (curve->floor > 0)
        hot.lift_fractions(out, count, curve->floor, level);
    return RR_OK;
}

int curve_has_edges(const rr_curve *curve) { return TYPES[curve->kind]->has_edges; }
