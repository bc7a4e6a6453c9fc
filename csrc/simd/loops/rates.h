/* The integrand of poisson_photons.c. */
#ifndef RR_SIMD_LOOPS_RATES_H
#define RR_SIMD_LOOPS_RATES_H

#include "simd/loops/readings.h"
#include "simd/loops/windows.h"

#define FEW_ATOMS 8 /* for which multiplying is quicker than a logarithm */

INLINE void means_at(const double *shape, const double *x, vec *mean)
{
    EACH_VECTOR(j)
        mean[j / LANES] = vmin(vmul(vload(shape + j), vload(x + j)), vset(LARGEST_MEAN));
}

static void rate_log(const integrand *g, const double *x, double *out)
{
    vec sums[VECS], mean[VECS];
    for (int j = 0; j < RR_NODES; j += LANES)
        sums[j / LANES] = vfma(vlog(vload(x + j)), vset(g->power), vscale(vload(x + j), -g->decay));
    for (const factor *one = g->factors; one < g->factors + g->count; one++) {
        means_at(one->shape, x, mean);
        add_poisson_readings(one->readings, one->unclear, mean, sums);
    }
    EACH_VECTOR(j)
        vstore(out + j, sums[j / LANES]);
}

/* The pull is the expected atoms over x. Its bend leaves out that they change with x, which makes
 * Newton's step that of expectation-maximisation. */
static void rate_forces(const integrand *g, const double *x, forces *out)
{
    vec atoms[VECS], mean[VECS];
    EACH_VECTOR(j)
        atoms[j / LANES] = vset(g->power);
    for (const factor *one = g->factors; one < g->factors + g->count; one++) {
        const double *reading = one->readings;
        means_at(one->shape, x, mean);
        for (size_t i = 0; i < one->unclear; i++) {
            const int degree = (int)reading[0];
            for (int v = 0; v < VECS; v++) {
                vec value = vset(reading[degree + 1]), slope = vset(0);
                for (int k = degree; k > 0; k--) {
                    slope = vfma(slope, mean[v], value);
                    value = vfma(value, mean[v], vset(reading[k]));
                }
                atoms[v] = vfma(vdiv(slope, value), mean[v], atoms[v]);
            }
            reading += degree + 2;
        }
    }
    for (int j = 0; j < RR_NODES; j += LANES) {
        const vec inverse = vinverse(vload(x + j)),
                  pull = vfma(atoms[j / LANES], inverse, vset(1e-30));
        vstore(out->pull + j, pull);
        vstore(out->pull_bend + j, vmul(pull, inverse));
        vstore(out->push + j, vset(g->decay));
        vstore(out->push_bend + j, vset(0));
    }
}

/* Takes in some atoms and trials and, unless it is NULL, one reading. The window is in lambda. */
static void follow_window_rate(panel *here, const row *r, double atoms, double trials,
                               const double *reading)
{
    static const double clear[] = {0, 1};
    window *w = here->memory;
    double *centre = here->carried[WINDOW_MEAN], usual[RR_NODES], scale[RR_NODES], logs[RR_NODES];
    double lambda[RR_NODES], variance[RR_NODES], per_centre[RR_NODES];
    const int few = atoms > FEW_ATOMS ? 0 : (int)atoms;
    vec mean[VECS], values[VECS];
    reading = reading ? reading : clear;
    /* The likelihood is taken relative to that at the mean of lambda. */
    means_at(r->f, centre, mean);
    polynomial_at(reading, mean, values);
    for (int j = 0; j < RR_NODES; j += LANES) {
        const vec there = vmul(vload(r->f + j), vload(centre + j));
        const vec log_there = vadd(vload(r->log_f + j), vlog(vmax(vload(centre + j), vset(TINY))));
        vstore(usual + j, there);
        vstore(per_centre + j, vinverse(vload(centre + j)));
        vstore(scale + j, vinverse(vmul(values[j / LANES], vload(w->total + j))));
        vstore(logs + j,
               vfma(log_there, vset(atoms), vfma(there, vset(-trials), vlog(values[j / LANES]))));
    }
    for (int k = 0; k < WINDOW_NODES; k++) {
        EACH_VECTOR(j)
            vstore(lambda + j,
                   vfma(vload(w->width + j), vset(rr_rule.survival_node[k]), vload(w->low + j)));
        means_at(r->f, lambda, mean);
        polynomial_at(reading, mean, values);
        EACH_VECTOR(j) {
            vec change =
                vscale(vsub(vload(usual + j), vmul(vload(r->f + j), vload(lambda + j))), trials);
            const vec relative = vmul(vload(lambda + j), vload(per_centre + j));
            vec ratio = vmul(values[j / LANES], vload(scale + j));
            if (atoms > FEW_ATOMS)
                change = vfma(vlog(relative), vset(atoms), change);
            for (int n = 0; n < few; n++)
                ratio = vmul(ratio, relative);
            ratio = vmul(ratio, vexp2_quick(vmin(vscale(change, LOG2_E), vset(300))));
            vstore(w->weight[k] + j, vfma(vload(w->weight[k] + j), ratio, vset(LEAST_WEIGHT)));
        }
    }
    window_moments(w, centre, variance);
    add_logs(w->total, logs, here->log_p);
}

#endif
