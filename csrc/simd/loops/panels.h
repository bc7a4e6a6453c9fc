/* Quadrature on panels. */
#ifndef RR_SIMD_LOOPS_PANELS_H
#define RR_SIMD_LOOPS_PANELS_H

#include "core/panel.h"
#include "core/rules.h"
#include "simd/vec/elementary.h"

/* The size of the highest Legendre terms of some values that are already weighted. */
INLINE double tail_of(const vec *weighted)
{
    vec sums[RR_TAIL];
    UNROLL
    for (int k = 0; k < RR_TAIL; k++) {
        sums[k] = vmul(weighted[0], vload(rr_rule.tail[k]));
        UNROLL
        for (int j = 1; j < VECS; j++)
            sums[k] = vfma(weighted[j], vload(rr_rule.tail[k] + j * LANES), sums[k]);
    }
    double terms[RR_TAIL];
    vsums(sums, terms);
    return (fabs(terms[0]) + fabs(terms[1])) + (fabs(terms[2]) + fabs(terms[3]));
}

/* How far some values are from a polynomial that the nodes resolve. */
static double tail(const double *values)
{
    vec weighted[VECS];
    EACH_VECTOR(j)
        weighted[j / LANES] =
            vmul(vsub(vload(values + j), vset(values[0])), vload(rr_rule.weight + j));
    return tail_of(weighted);
}

static void interpolate(const double *parent, int half, double *out)
{
    vec sums[VECS];
    EACH_VECTOR(j)
        sums[j / LANES] = vset(0);
    for (int k = 1; k < RR_NODES; k++)
        EACH_VECTOR(j)
            sums[j / LANES] = vfma(vset(parent[k] - parent[0]), vload(rr_rule.halve[half][k] + j),
                                   sums[j / LANES]);
    EACH_VECTOR(j)
        vstore(out + j, vadd(sums[j / LANES], vset(parent[0])));
}

/* Takes an offset off log_p, sets each panel's peak and range, and returns the highest peak. */
static double survey(panel *panels, size_t count, double offset)
{
    double top = -INFINITY;
    for (panel *here = panels; here < panels + count; here++) {
        vec high = vsub(vload(here->log_p), vset(offset)), low = high;
        EACH_VECTOR(j) {
            vec log_p = vsub(vload(here->log_p + j), vset(offset));
            vstore(here->log_p + j, log_p);
            high = j ? vmax(high, log_p) : high;
            low = j ? vmin(low, log_p) : low;
        }
        here->peak = vlargest(high);
        here->range = here->peak - vsmallest(low);
        top = most(top, here->peak);
    }
    return top;
}

INLINE void weigh_panel(panel *here)
{
    vec w[VECS], mass = vset(0), first = mass, second = mass;
    double sums[4];
    EACH_VECTOR(j) {
        vec x = vload(rr_rule.node + j), rule = vscale(vload(rr_rule.weight + j), here->width);
        vec weight = w[j / LANES] = vmul(vexp2_quick(vscale(vload(here->log_p + j), LOG2_E)), rule);
        vstore(here->weight + j, weight);
        mass = vadd(mass, weight);
        first = vfma(weight, x, first);
        second = vfma(weight, vsquare(x), second);
    }
    vsums((vec[]){mass, first, second, second}, sums);
    here->mass = sums[0];
    here->centre = sums[1] * here->width;
    here->moment = sums[2] * here->width * here->width;
    here->tail = tail_of(w);
}

/* Takes `top` off log_p, and weighs the panels whose peak is then above -cut. */
static void weigh(panel *panels, size_t count, double top, double cut)
{
    for (panel *here = panels; here < panels + count; here++) {
        EACH_VECTOR(j)
            vstore(here->log_p + j, vsub(vload(here->log_p + j), vset(top)));
        here->peak -= top;
        here->live = here->peak > -cut;
        if (here->live)
            weigh_panel(here);
    }
}

static void exponentials(const double *logs, double offset, size_t count, double *out)
{
    size_t j = 0;
    for (; j + LANES <= count; j += LANES)
        vstore(out + j, vexp(vsub(vload(logs + j), vset(offset))));
    double last[LANES] = {0};
    memcpy(last, logs + j, (count - j) * sizeof *last);
    vstore(last, vexp(vsub(vload(last), vset(offset))));
    memcpy(out + j, last, (count - j) * sizeof *last);
}

#endif
