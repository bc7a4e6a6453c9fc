/* Sites of different depths. But for gravity and zero-point motion, one curve scales to them all.
 * What those two change is interpolated in log depth, between the curves of a few anchors. */
#include "core/curve.h"
#include "simd/loops.h"

/* An anchor's curve, scaled to the site that some settings share. */
static rr_status scaled_rows(const rr_depths *depths, size_t anchor, const temperatures *at,
                             const setting *settings, size_t count, detail level, fractions *out)
{
    const rr_curve *curve = depths->curves + anchor;
    const double log_ratio = depths->log_sites[settings->site] - depths->log_anchors[anchor];
    const double faster = exp(log_ratio / 2);
    setting later[CURVE_BATCH];
    for (size_t i = 0; i < count; i++)
        later[i] = curve_setting(curve, settings[i].flight * faster, 0);
    temperatures colder;
    for (int j = 0; j < RR_NODES; j++)
        colder.log_temperature[j] = at->log_temperature[j] - log_ratio;
    curve_prepare(curve, &colder);
    return curve_rows(curve, &colder, later, count, level, out);
}

static rr_status blended_rows(const rr_depths *depths, const temperatures *at,
                              const setting *settings, size_t count, detail level, fractions *out)
{
    memset(out, 0, count * sizeof *out);
    for (size_t anchor = 0; anchor < depths->anchors; anchor++) {
        const double weight = depths->shares[(size_t)settings->site * depths->anchors + anchor];
        if (weight == 0)
            continue;
        fractions parts[CURVE_BATCH];
        TRY(scaled_rows(depths, anchor, at, settings, count, WITH_Q, parts));
        for (size_t i = 0; i < count; i++)
            for (int j = 0; j < RR_NODES; j++) {
                out[i].f[j] += weight * parts[i].f[j];
                out[i].q[j] += weight * parts[i].q[j];
            }
    }
    for (size_t i = 0; i < count; i++)
        for (int j = 0; j < RR_NODES; j++) {
            out[i].f[j] = least(most(out[i].f[j], TINY), 1);
            out[i].q[j] = least(most(out[i].q[j], 0), 1);
        }
    if (level == WITH_LOG_Q)
        hot.take_log_q(out, count);
    return RR_OK;
}

/* Neighbouring settings of one site go together. */
static rr_status rows(const rr_curve *curve, const temperatures *at, const setting *settings,
                      size_t count, detail level, fractions *out)
{
    const rr_depths *depths = &curve->depths;
    for (size_t i = 0, alike; i < count; i += alike) {
        const setting *s = settings + i;
        for (alike = 1; alike < fewest(CURVE_BATCH, count - i); alike++)
            if (s[alike].site != s->site || (s[alike].flight > 0) != (s->flight > 0))
                break;
        TRY(depths->anchors == 1 || s->flight == 0
                ? scaled_rows(depths, 0, at, s, alike, level, out + i)
                : blended_rows(depths, at, s, alike, level, out + i));
    }
    return RR_OK;
}

const curve_type depths_curve = {.rows = rows};
