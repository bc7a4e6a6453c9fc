/* The built-in curves on a panel's temperatures. */
#ifndef RR_SIMD_LOOPS_CURVES_H
#define RR_SIMD_LOOPS_CURVES_H

#include "core/curves/spline.h"
#include "simd/vec/lambert.h"

static double lambert(double x) { return vfirst(vlambert(vset(x))); }

static void analytic_temperatures(double depth, temperatures *at)
{
    for (int j = 0; j < RR_NODES; j += LANES) {
        vec eta = vscale(vexp(vneg(vload(at->log_temperature + j))), depth);
        vstore(at->eta + j, eta);
        vstore(at->norm + j, vinverse(vsaturate(eta)));
    }
}

INLINE vec analytic_fraction(vec eta, vec kept, vec norm, detail level)
{
    vec share = level == ROUGH_F ? vcomplement(vexp2_quick(vmul(eta, vscale(kept, -LOG2_E))))
                                 : vsaturate(vmul(eta, kept));
    return vmin(vmul(share, norm), vset(1));
}

INLINE void analytic_rows_to(const temperatures *at, const setting *r, size_t count, detail level,
                             fractions *out)
{
    for (const setting *end = r + count; r < end; r++, out++)
        for (int j = 0; j < RR_NODES; j += LANES) {
            vec eta = vload(at->eta + j), norm = vload(at->norm + j);
            vstore(out->f + j, analytic_fraction(eta, vset(r->kept), norm, level));
            if (level < WITH_Q)
                continue;
            vec exponent = vneg(vscale(eta, r->kept));
            vec rest = vmul(vsaturate(vscale(eta, r->lost)), norm);
            vstore(out->q + j, vmul(vexp(exponent), rest));
            if (level == WITH_LOG_Q)
                vstore(out->log_q + j, vadd(exponent, vlog(vmax(rest, vset(TINY)))));
        }
}

static void analytic_rows(const temperatures *at, const setting *settings, size_t count,
                          detail level, fractions *out)
{
    if (level == ROUGH_F) /* which gets code of its own */
        analytic_rows_to(at, settings, count, ROUGH_F, out);
    else
        analytic_rows_to(at, settings, count, level, out);
}

/* The nodes fall in a few pieces of the spline. Each piece's cubic is taken at all of them, from
 * the coldest piece on, and kept for those that are in it or beyond. */
static void spline_rows(const rr_spline *spline, const temperatures *at, const setting *settings,
                        size_t count, fractions *out)
{
    double into[RR_NODES], pieces[RR_NODES], previous = -1;
    for (int j = 0; j < RR_NODES; j++)
        pieces[j] = spline_piece(spline, at->log_temperature[j], into + j);
    for (size_t i = 0; i < count; i++)
        EACH_VECTOR(j)
            vstore(out[i].f + j, vset(0));
    for (;;) {
        vec next = vset(INFINITY);
        EACH_VECTOR(j)
            next = vmin(vselect(vless(vset(previous), vload(pieces + j)), vload(pieces + j), next),
                        next);
        const double piece = vsmallest(next);
        if (piece == INFINITY)
            break;
        for (size_t i = 0; i < count; i++) {
            double c[4];
            spline_cubic(spline, settings + i, (int)piece, c);
            EACH_VECTOR(j) {
                vec x = vload(into + j), logit = vfma(vset(c[3]), x, vset(c[2]));
                logit = vfma(vfma(logit, x, vset(c[1])), x, vset(c[0]));
                vstore(out[i].f + j, vselect(vless(vset(previous), vload(pieces + j)), logit,
                                             vload(out[i].f + j)));
            }
        }
        previous = piece;
    }
    for (size_t i = 0; i < count; i++)
        EACH_VECTOR(j) {
            vec q = vset(0),
                f = settings[i].flight > 0 ? logistic(vload(out[i].f + j), &q) : vset(1);
            vstore(out[i].f + j, f);
            vstore(out[i].q + j, q);
        }
}

static void take_log_q(fractions *values, size_t count)
{
    for (size_t i = 0; i < count; i++)
        for (int j = 0; j < RR_NODES; j += LANES)
            vstore(values[i].log_q + j, vlog(vmax(vload(values[i].q + j), vset(TINY))));
}

#endif
