/* Integrates an unknown survival out, at each temperature.
 *
 * With the loss z = 1 - survival, the integrand is (1 - z)^N times the product over times of
 * (q/f + z)^misses, and of f^trials, which is not this file's concern. Its logarithm is concave. So
 * it has one peak, and Newton's method safely finds the window outside which it is negligible. */
#ifndef RR_SIMD_LOOPS_SURVIVAL_H
#define RR_SIMD_LOOPS_SURVIVAL_H

#include "core/likelihoods/survival.h"
#include "core/panel.h"
#include "simd/vec/elementary.h"

#define WINDOW_DROP 25 /* the logarithm falls by this much at the window's ends */

/* The integrand at a vector of nodes, from `node` on. */
typedef struct {
    const factor *factors;
    size_t count;
    int node;
    double atoms;
} integrand;

INLINE vec survival_at(vec z) { return vmax(vcomplement(z), vset(1e-30)); }
INLINE vec factor_at(const integrand *g, size_t i, vec z)
{
    return vadd(vload(g->factors[i].odds + g->node), z);
}

static vec log_integrand(const integrand *g, vec z)
{
    vec sum = vscale(vlog_near_one(survival_at(z), vneg(z)), g->atoms);
    for (size_t i = 0; i < g->count; i++)
        sum = vfma(vlog(factor_at(g, i, z)), vset(g->factors[i].misses), sum);
    return sum;
}

/* The slope of the misses' part of the logarithm, and minus its curvature. */
static vec pull_of_misses(const integrand *g, vec z, vec *curvature)
{
    vec slope = vset(1e-30);
    *curvature = vset(0);
    for (size_t i = 0; i < g->count; i++) {
        vec inverse = vinverse(factor_at(g, i, z)), part = vscale(inverse, g->factors[i].misses);
        slope = vadd(slope, part);
        *curvature = vfma(part, inverse, *curvature);
    }
    return slope;
}

static vec slope_of_log(const integrand *g, vec z, vec *curvature)
{
    vec inverse = vinverse(survival_at(z)), push = vscale(inverse, g->atoms);
    vec slope = vsub(pull_of_misses(g, z, curvature), push);
    *curvature = vfma(push, inverse, *curvature);
    return slope;
}

/* Solves N / pull = 1 - z. That form is nearly linear and concave, so steps never overshoot. */
static vec find_peak(const integrand *g)
{
    vec z = vset(1e-30);
    for (int step = 0; step < 60; step++) {
        vec curvature, pull = pull_of_misses(g, z, &curvature), ratio = vdiv(vset(g->atoms), pull);
        vec slope = vfma(ratio, vdiv(curvature, pull), vset(1));
        vec move = vmax(vdiv(vsub(vcomplement(z), ratio), slope), vset(0));
        z = vmin(vadd(z, move), vset(1));
        if (!vany(vless(vscale(z, 1e-7), move)))
            break;
    }
    return z;
}

/* The window's end on one side (-1 or 1) of the peak. */
static vec find_end(const integrand *g, vec peak, vec top, double side)
{
    vec curvature, fall = vabs(slope_of_log(g, peak, &curvature));
    vec root = vsqrt(vfma(curvature, vset(2 * WINDOW_DROP), vsquare(fall)));
    vec z = vadd(peak, vdiv(vset(side * 2 * WINDOW_DROP), vadd(vadd(fall, root), vset(1e-30))));
    for (int step = 0; step < 2; step++) {
        mask inside = vboth(vless(vset(0), z), vless(z, vset(1)));
        vec at = vclamp(z, 1e-30, 1);
        if (!vany(inside))
            break;
        vec excess = vadd(vsub(log_integrand(g, at), top), vset(WINDOW_DROP));
        vec steepness = vmax(vscale(slope_of_log(g, at, &curvature), -side), vset(1e-30));
        z = vselect(inside, vfma(vdiv(excess, steepness), vset(side), z), z);
    }
    return vclamp(z, 0, 1);
}

/* Adds trials * log f to log_p, and returns how many of the terms became factors. */
static size_t add_factors(const batch *some, double *log_p, factor *factors)
{
    factor *next = factors;
    for (size_t i = 0; i < some->count; i++) {
        const row *r = some->rows[i];
        const vec trials = vset(some->terms[i].trials);
        EACH_VECTOR(j) {
            vstore(log_p + j, vfma(trials, vload(r->log_f + j), vload(log_p + j)));
            vstore(next->odds + j, vdiv(vload(r->miss + j), vload(r->f + j)));
        }
        next->misses = some->terms[i].trials - some->terms[i].atoms;
        next += next->misses > 0;
    }
    return (size_t)(next - factors);
}

/* Adds the logarithm of the integral to log_p, and returns its largest size. */
static double integrate_survival(const factor *factors, size_t count, double atoms, panel *out)
{
    integrand g = {factors, count, 0, atoms};
    survival_grid *grid = out->memory;
    vec size = vset(0);
    for (int j = 0; j < RR_NODES; j += LANES) {
        g.node = j;
        vec peak = find_peak(&g), top = log_integrand(&g, peak), low = find_end(&g, peak, top, -1);
        vec width = vsub(find_end(&g, peak, top, 1), low);
        vec total = vset(0), first = vset(0), second = vset(0);
        for (int k = 0; k < RR_SURVIVAL_NODES; k++) {
            vec x = vset(rr_rule.survival_node[k]);
            vec w = vexp(vmin(vsub(log_integrand(&g, vfma(width, x, low)), top), vset(700)));
            w = vfma(w, vset(rr_rule.survival_weight[k]), vset(1e-150));
            total = vadd(total, w);
            first = vfma(w, x, first);
            second = vfma(w, vsquare(x), second);
            if (grid)
                vstore(grid->weight[k] + j, w);
        }
        vec mean = vdiv(first, total), integral = vlog(vmax(vmul(total, width), vset(TINY)));
        vstore(out->log_p + j, vadd(vload(out->log_p + j), vadd(top, integral)));
        vstore(out->carried[LOSS] + j, vfma(width, mean, low));
        vstore(out->carried[LOSS_VARIANCE] + j,
               vmul(vsub(vdiv(second, total), vsquare(mean)), vsquare(width)));
        if (grid) {
            vstore(grid->low + j, low);
            vstore(grid->width + j, width);
            vstore(grid->total + j, total);
        }
        size = vmax(size, vabs(top));
    }
    return vlargest(size);
}

/* Takes in one trial without going back to the data. */
static void follow_survival(panel *here, const row *r, int recaptured)
{
    survival_grid *grid = here->memory;
    vec start[VECS], slope[VECS], total[VECS], first[VECS];
    EACH_VECTOR(j) {
        /* The trial's probability is linear in z. It is scaled to keep the total near 1. */
        vec f = vload(r->f + j), z = vload(here->carried[LOSS] + j), low = vload(grid->low + j);
        vec constant = recaptured ? f : vload(r->miss + j), rate = recaptured ? vneg(f) : f;
        vec chance = vmax(vfma(rate, z, constant), vset(TINY));
        constant = vadd(constant, vset(TINY));
        vec scale = vinverse(vmul(chance, vload(grid->total + j)));
        vstore(here->log_p + j, vadd(vload(here->log_p + j), vlog(chance)));
        start[j / LANES] = vmul(vfma(rate, low, constant), scale);
        slope[j / LANES] = vmul(vmul(rate, vload(grid->width + j)), scale);
        first[j / LANES] = total[j / LANES] = vset(0);
    }
    for (int k = 0; k < RR_SURVIVAL_NODES; k++) {
        vec x = vset(rr_rule.survival_node[k]);
        EACH_VECTOR(j) {
            vec w = vmul(vload(grid->weight[k] + j), vfma(slope[j / LANES], x, start[j / LANES]));
            vstore(grid->weight[k] + j, w);
            total[j / LANES] = vadd(total[j / LANES], w);
            first[j / LANES] = vfma(w, x, first[j / LANES]);
        }
    }
    EACH_VECTOR(j) {
        vstore(grid->total + j, total[j / LANES]);
        vec mean = vdiv(first[j / LANES], total[j / LANES]);
        vstore(here->carried[LOSS] + j, vfma(vload(grid->width + j), mean, vload(grid->low + j)));
    }
}

/* Whether the windows still hold and resolve the peak, at the nodes that matter. This also keeps
 * the weights from becoming subnormal. */
static int survival_holds(panel *here, double top)
{
    survival_grid *grid = here->memory;
    const double spacing = 3.1416 / 1.15 / RR_SURVIVAL_NODES; /* nodes 1.15 deviations apart */
    int bad = 0;
    for (int j = 0; j < RR_NODES; j += LANES) {
        vec total = vset(0), first = vset(0), second = vset(0);
        for (int k = 0; k < RR_SURVIVAL_NODES; k++) {
            vec x = vset(rr_rule.survival_node[k]),
                w = vmax(vload(grid->weight[k] + j), vset(1e-150));
            vstore(grid->weight[k] + j, w);
            total = vadd(total, w);
            first = vfma(w, x, first);
            second = vfma(w, vsquare(x), second);
        }
        vec mean = vdiv(first, total), variance = vsub(vdiv(second, total), vsquare(mean));
        vec low = vload(grid->low + j), width = vload(grid->width + j);
        vec below = vkeep(vless(vset(0), low), vload(grid->weight[0] + j));
        vec above = vkeep(vless(vadd(low, width), vset(1 - 1e-15)),
                          vload(grid->weight[RR_SURVIVAL_NODES - 1] + j));
        mask coarse = vless(variance, vscale(vmul(mean, vcomplement(mean)), spacing * spacing));
        mask fault = veither(coarse, vless(vscale(total, 1e-7), vadd(below, above)));
        bad |= vany(vboth(vless(vset(top - 10), vload(here->log_p + j)), fault));
    }
    return !bad;
}

#endif
