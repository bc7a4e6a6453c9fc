/* Sites of different depths. But for gravity and zero-point motion, one curve scales to them all.
 * What those two change is interpolated in log depth, between the curves of a few anchors. */
#include "core/curve.h"
#include "simd/loops.h"

/* An anchor's curve, scaled to the setting's site. */
static rr_status scaled_row(const rr_depths *depths, size_t anchor, const temperatures *at,
                            const setting *s, detail level, fractions *out)
{
    const rr_curve *curve = depths->curves + anchor;
    const double log_ratio = depths->log_sites[s->site] - depths->log_anchors[anchor];
    const setting later = curve_setting(curve, s->flight * exp(log_ratio / 2), 0);
    temperatures colder;
    for (int j = 0; j < RR_NODES; j++)
        colder.log_temperature[j] = at->log_temperature[j] - log_ratio;
    curve_prepare(curve, &colder);
    return curve_rows(curve, &colder, &later, 1, level, out);
}

static rr_status blended_row(const rr_depths *depths, const temperatures *at, const setting *s,
                             detail level, fractions *out)
{
    fill_nodes(out->f, 0);
    fill_nodes(out->q, 0);
    for (size_t anchor = 0; anchor < depths->anchors; anchor++) {
        const double weight = depths->shares[(size_t)s->site * depths->anchors + anchor];
        if (weight == 0)
            continue;
        fractions part;
        TRY(scaled_row(depths, anchor, at, s, WITH_Q, &part));
        for (int j = 0; j < RR_NODES; j++) {
            out->f[j] += weight * part.f[j];
            out->q[j] += weight * part.q[j];
        }
    }
    for (int j = 0; j < RR_NODES; j++) {
        out->f[j] = least(most(out->f[j], TINY), 1);
        out->q[j] = least(most(out->q[j], 0), 1);
    }
    if (level == WITH_LOG_Q)
        hot.take_log_q(out, 1);
    return RR_OK;
}

static rr_status rows(const rr_curve *curve, const temperatures *at, const setting *settings,
                      size_t count, detail level, fractions *out)
{
    const rr_depths *depths = &curve->depths;
    for (size_t i = 0; i < count; i++)
        TRY(depths->anchors == 1 || settings[i].flight == 0
                ? scaled_row(depths, 0, at, settings + i, level, out + i)
                : blended_row(depths, at, settings + i, level, out + i));
    return RR_OK;
}

const curve_type depths_curve = {.rows = rows};
