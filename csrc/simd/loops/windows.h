/* The arithmetic of window.h that is the same for every integrand. */
#ifndef RR_SIMD_LOOPS_WINDOWS_H
#define RR_SIMD_LOOPS_WINDOWS_H

#include "core/likelihoods/window.h"
#include "simd/vec/elementary.h"

#define LEAST_WEIGHT 1e-150 /* which keeps a window's weights from becoming subnormal */

/* A step of Newton's method for 1 / pull = 1 / push, which is nearly linear. One that leaves the
 * bracket bisects it instead. Returns 0, and stays, if every node is near enough to its peak. */
static int climb(const forces *f, double end, double *low, double *high, double *x)
{
    double next[RR_NODES];
    int far = 0;
    for (int j = 0; j < RR_NODES; j += LANES) {
        const vec here = vload(x + j), pull = vload(f->pull + j), push = vload(f->push + j);
        const vec rising = vload(f->pull_bend + j), falling = vload(f->push_bend + j);
        const vec rate = vfma(rising, vsquare(push), vfma(falling, vsquare(pull), vset(1e-200)));
        vec to = vclamp(vfma(vmul(pull, push), vdiv(vsub(pull, push), rate), here), 1e-30, end);
        const mask up = vless(push, pull);
        const vec left = vselect(up, here, vload(low + j)),
                  right = vselect(up, vload(high + j), here);
        to =
            vselect(veither(vless(to, left), vless(right, to)), vscale(vadd(left, right), 0.5), to);
        const vec move = vabs(vsub(to, here));
        const vec gain = vmul(move, vfma(move, vadd(rising, falling), vabs(vsub(pull, push))));
        far |= vany(vless(vset(0.01), gain));
        vstore(low + j, left);
        vstore(high + j, right);
        vstore(next + j, to);
    }
    if (far)
        memcpy(x, next, sizeof next);
    return far;
}

/* How far from the peak a parabola has fallen by `drop`. */
static void reach_of(const forces *f, double drop, double *reach)
{
    for (int j = 0; j < RR_NODES; j += LANES) {
        const vec fall = vabs(vsub(vload(f->pull + j), vload(f->push + j)));
        const vec bend = vadd(vload(f->pull_bend + j), vload(f->push_bend + j));
        const vec root = vsqrt(vfma(bend, vset(2 * drop), vsquare(fall)));
        vstore(reach + j, vdiv(vset(2 * drop), vadd(vadd(fall, root), vset(1e-30))));
    }
}

/* Turns a line of logarithms into a window's weights. */
static void weigh_line(const double *top, double rule, double *line)
{
    EACH_VECTOR(j) {
        const vec w = vexp(vclamp(vsub(vload(line + j), vload(top + j)), -400, 600));
        vstore(line + j, vfma(w, vset(rule), vset(LEAST_WEIGHT)));
    }
}

/* Returns the total, with the mean and the variance of the place in the window. */
INLINE vec place_moments(const window *w, int j, vec *mean, vec *variance)
{
    vec total[2] = {vset(0), vset(0)}, first[2] = {vset(0), vset(0)},
        second[2] = {vset(0), vset(0)};
    for (int k = 0; k < WINDOW_NODES; k += 2) {
        UNROLL
        for (int i = 0; i < 2; i++) {
            const vec x = vset(rr_rule.survival_node[k + i]), weight = vload(w->weight[k + i] + j);
            const vec lever = vmul(weight, x);
            total[i] = vadd(total[i], weight);
            first[i] = vadd(first[i], lever);
            second[i] = vfma(lever, x, second[i]);
        }
    }
    const vec sum = vadd(total[0], total[1]), inverse = vinverse(sum);
    *mean = vmul(vadd(first[0], first[1]), inverse);
    *variance = vmax(vsub(vmul(vadd(second[0], second[1]), inverse), vsquare(*mean)), vset(0));
    return sum;
}

static void window_moments(window *w, double *mean, double *variance)
{
    for (int j = 0; j < RR_NODES; j += LANES) {
        vec place, spread, width = vload(w->width + j);
        vstore(w->total + j, place_moments(w, j, &place, &spread));
        vstore(mean + j, vfma(width, place, vload(w->low + j)));
        vstore(variance + j, vmul(spread, vsquare(width)));
    }
}

/* Adds the logarithm of some values, and some more logarithms. */
static void add_logs(const double *values, const double *logs, double *sums)
{
    EACH_VECTOR(j) {
        const vec more = vadd(vlog(vmax(vload(values + j), vset(TINY))), vload(logs + j));
        vstore(sums + j, vadd(vload(sums + j), more));
    }
}

/* Whether the windows still hold and resolve the peak, at the nodes that matter. */
static int window_holds(panel *here, double top, double end)
{
    window *w = here->memory;
    const double spacing = 3.1416 / 1.15 / WINDOW_NODES; /* nodes 1.15 deviations apart */
    int bad = 0;
    for (int k = 0; k < WINDOW_NODES; k++)
        EACH_VECTOR(j)
            vstore(w->weight[k] + j, vmax(vload(w->weight[k] + j), vset(LEAST_WEIGHT)));
    for (int j = 0; j < RR_NODES; j += LANES) {
        const mask matters = vless(vset(top - 10), vload(here->log_p + j));
        if (!vany(matters))
            continue;
        vec mean, variance;
        const vec total = place_moments(w, j, &mean, &variance), low = vload(w->low + j);
        const vec below = vkeep(vless(vset(0), low), vload(w->weight[0] + j));
        const vec above = vkeep(vless(vadd(low, vload(w->width + j)), vset(end * (1 - 1e-15))),
                                vload(w->weight[WINDOW_NODES - 1] + j));
        mask coarse = vless(variance, vscale(vmul(mean, vcomplement(mean)), spacing * spacing));
        bad |=
            vany(vboth(matters, veither(coarse, vless(vscale(total, 1e-7), vadd(below, above)))));
    }
    return !bad;
}

#endif
