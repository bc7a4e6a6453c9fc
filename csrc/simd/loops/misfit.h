/* Whether the fitted curve misses the data by more than chance allows, for a run in each lane.
 *
 * Neighbouring times are pooled until each group's count is near enough to normal. Then come two
 * tests, each with about 0.4% of false alarms: Pearson's, and one for a steady bend in the
 * residuals, which is what a second population of atoms leaves and Pearson's is slow to see. */
#ifndef RR_SIMD_LOOPS_MISFIT_H
#define RR_SIMD_LOOPS_MISFIT_H

#include "core/likelihood.h"
#include "simd/vec/elementary.h"

#define GROUP_VARIANCE 4
#define BEND_BATCH 16
#define PEARSON_LIMIT 2.9 /* standard deviations */
#define SPREAD_LIMIT 2.65 /* of a bend such as a spread of temperatures leaves */
#define BEND_LIMIT 3.3    /* and of the opposite one */

/* One release time, or a group of them. In a group, f is summed with the variance as its weight. */
typedef struct {
    double residual[LANES], variance[LANES], f[LANES];
} point;

INLINE void make_point(int poisson, vec atoms, vec trials, vec f, vec baseline, point *out)
{
    vec rate = vmul(baseline, f), variance = vmul(rate, trials);
    vstore(out->residual, vsub(atoms, variance));
    variance = poisson ? variance : vmul(variance, vcomplement(rate));
    vstore(out->variance, variance);
    vstore(out->f, vmul(f, variance));
}

/* Turns points into groups, in place. A lane is 0 where its group is still open. */
INLINE size_t pool(point *points, size_t count)
{
    vec residual = vload(points->residual), variance = vload(points->variance);
    vec f = vload(points->f);
    point *group = points;
    for (const point *next = points + 1; next < points + count; next++) {
        /* A time that can stand alone does, so that it does not hide those before it. */
        mask open = vless(vmax(variance, vload(next->variance)), vset(GROUP_VARIANCE));
        vec kept[3] = {vkeep(open, residual), vkeep(open, variance), vkeep(open, f)};
        vstore(group->residual, vsub(residual, kept[0]));
        vstore(group->variance, vsub(variance, kept[1]));
        vstore(group->f, vsub(f, kept[2]));
        group += !vall(open);
        residual = vadd(kept[0], vload(next->residual));
        variance = vadd(kept[1], vload(next->variance));
        f = vadd(kept[2], vload(next->f));
    }
    vstore(group->residual, residual);
    vstore(group->variance, variance);
    vstore(group->f, f);
    return (size_t)(group - points) + 1;
}

/* A step of Gauss's elimination, on the upper triangle of a symmetric system. */
INLINE void eliminate(vec gram[3][4], int pivot, int line, vec floor)
{
    vec ratio = vneg(vdiv(gram[pivot][line], vadd(gram[pivot][pivot], floor)));
    for (int k = line; k < 4; k++)
        gram[line][k] = vfma(ratio, gram[pivot][k], gram[line][k]);
}

/* The score of a bend in standard deviations, once the shapes that the fit can absorb are taken
 * out. Roughly, f = 1 - exp(-x) with x as 1/T, which gives the shape of a change of temperature. A
 * spread of temperatures lowers f by about that shape times the root of x. */
INLINE vec bend(int poisson, int unknown, const point *groups, size_t count, vec baseline)
{
    vec gram[3][4]; /* a change of baseline, of temperature, a bend; then the score */
    UNROLL
    for (int k = 0; k < 12; k++)
        gram[k / 4][k % 4] = vset(0);
    /* Some groups at a time, in passes, since one chain would be too long to overlap the next. */
    for (size_t first = 0; first < count; first += BEND_BATCH) {
        const size_t size = fewest(BEND_BATCH, count - first);
        const point *g = groups + first;
        vec f[BEND_BATCH], x[BEND_BATCH];
        for (size_t i = 0; i < size; i++)
            f[i] = vmax(vdiv(vload(g[i].f), vadd(vload(g[i].variance), vset(TINY))), vset(1e-9));
        for (size_t i = 0; i < size; i++)
            x[i] = vmax(vscale(vlog2_rough(vmax(vcomplement(f[i]), vset(TINY))), -LN2), vset(0));
        for (size_t i = 0; i < size; i++) {
            vec variance = vload(g[i].variance), residual = vload(g[i].residual), scale = vset(1);
            vec weight = vkeep(vless(vset(0), variance), vmax(variance, vset(GROUP_VARIANCE)));
            if (!poisson)
                scale = vinverse(vmax(vcomplement(vmul(baseline, f[i])), vset(1e-9)));
            vec lost = vmax(vcomplement(f[i]), vset(TINY));
            /* The rough logarithm will not do for a small f, but a series does. */
            const vec series = vfma(f[i], vfma(f[i], vset(0.4), vset(0.5)), vset(1));
            const vec ratio = vselect(vless(f[i], vset(0.125)), series, vdiv(x[i], f[i]));
            vec warmer = vmul(scale, vmul(lost, ratio));
            vec shapes[3] = {scale, warmer, vmul(warmer, vsqrt(vmul(ratio, f[i])))};
            UNROLL
            for (int k = 0; k < 3; k++) {
                UNROLL
                for (int l = k; l < 3; l++)
                    gram[k][l] = vfma(vmul(weight, shapes[k]), shapes[l], gram[k][l]);
                gram[k][3] = vfma(residual, shapes[k], gram[k][3]);
            }
        }
    }
    const vec floor = vfma(gram[2][2], vset(1e-9), vset(TINY));
    if (unknown) {
        eliminate(gram, 0, 1, floor);
        eliminate(gram, 0, 2, floor);
    }
    eliminate(gram, 1, 2, floor);
    return vdiv(gram[2][3], vsqrt(vmax(vadd(gram[2][2], floor), floor)));
}

/* Returns RR_MISFIT. The points are in order of time. */
INLINE vec misfit(int poisson, int unknown, point *points, size_t count, vec baseline)
{
    vec pearson = vset(0), counted = vset(0);
    count = pool(points, count);
    for (const point *g = points; g < points + count; g++) {
        vec variance = vload(g->variance), square = vsquare(vload(g->residual));
        pearson = vadd(pearson, vdiv(square, vmax(variance, vset(GROUP_VARIANCE))));
        counted = vadd(counted, vmin(variance, vset(GROUP_VARIANCE)));
    }
    /* Below this, neither test can fail. */
    mask doubtful = vless(vset(SPREAD_LIMIT * SPREAD_LIMIT), pearson);
    if (!vany(doubtful))
        return vset(0);
    vec freedom = vfma(counted, vset(1.0 / GROUP_VARIANCE), vset(-1 - unknown));
    freedom = vmax(freedom, vset(1));
    vec a = vdiv(vset(2.0 / 9), freedom); /* Wilson and Hilferty's approximation */
    vec root = vfma(vsqrt(a), vset(PEARSON_LIMIT), vcomplement(a));
    vec bent = bend(poisson, unknown, points, count, baseline);
    vec excess = vmax(vsub(bent, vset(BEND_LIMIT)), vsub(vset(-SPREAD_LIMIT), bent));
    if (vany(vless(vmul(vmul(freedom, root), vsquare(root)), pearson))) {
        const vec own = vexp(vscale(vlog(vmax(vdiv(pearson, freedom), vset(TINY))), 1.0 / 3));
        excess = vmax(excess, vdiv(vsub(own, root), vsqrt(a)));
    }
    return vkeep(vboth(doubtful, vless(vset(0), excess)), excess);
}

/* The same for one run. The work is three vectors a term. */
static double terms_misfit(int poisson, int unknown, const fitted_term *terms, size_t count,
                           double baseline, double *work)
{
    point *points = (point *)work;
    for (size_t i = 0; i < count; i++) {
        const fitted_term *t = terms + i;
        make_point(poisson, vset(t->atoms), vset(t->trials), vset(t->f), vset(baseline),
                   points + i);
        /* Expected atoms scatter less than counted ones. */
        const vec variance = vmax(vsub(vload(points[i].variance), vset(t->doubt)), vset(0));
        vstore(points[i].variance, variance);
        vstore(points[i].f, vscale(variance, t->f));
    }
    return vfirst(misfit(poisson, unknown, points, count, vset(baseline)));
}

#endif
