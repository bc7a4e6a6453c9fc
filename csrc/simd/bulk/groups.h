/* The loops of core/groups.h. */
#ifndef RR_SIMD_BULK_GROUPS_H
#define RR_SIMD_BULK_GROUPS_H

#include "core/groups.h"
#include "core/rules.h"
#include "simd/vec/elementary.h"

#define SURVIVAL_REACH 4.8   /* standard deviations to either side of the peak */
#define SURVIVAL_SETTLED 0.3 /* the last step of Newton's method, in standard deviations */
#define MOST_NEWTON_STEPS 40

INLINE vec safe_log(vec x) { return vlog(vmax(x, vset(TINY))); }

/* The shares recaptured and lost, with the floor. */
INLINE vec with_floor(const layer *l, size_t i, int j, vec *lost)
{
    const vec q = vload(l->curve[i].q + j);
    *lost = vscale(q, 1 - l->floor);
    return vfma(q, vset(l->floor), vload(l->curve[i].f + j));
}

/* Adds the part of a tally's log-likelihood that is not its clear atoms'. */
INLINE vec add_other_logs(const rr_tally *t, vec seen, vec missed, vec sum)
{
    sum = vfma(vset(t->trials - t->atoms), safe_log(missed), sum);
    for (int k = 0; k < RR_UNCLEAR && t->weights[k] > 0; k++)
        sum = vfma(vset(t->weights[k]), safe_log(vfma(seen, vset(t->readings[k]), missed)), sum);
    return sum;
}

static void known_survival(const layer *l, node_values *out)
{
    vec sums[VECS];
    EACH_VECTOR(j)
        sums[j / LANES] = vset(0);
    for (size_t i = 0; i < l->count; i++)
        EACH_VECTOR(j) {
            vec lost, seen = vscale(with_floor(l, i, j, &lost), l->baseline);
            const vec missed = vfma(lost, vset(l->baseline), vset(1 - l->baseline));
            const vec sum = vfma(vset(l->tallies[i].atoms), safe_log(seen), sums[j / LANES]);
            sums[j / LANES] = add_other_logs(l->tallies + i, seen, missed, sum);
        }
    EACH_VECTOR(j)
        vstore(out->log_p + j, sums[j / LANES]);
}

/* Returns the sum of atoms times log f, and gives the clear atoms and the sum of trials times f. */
INLINE vec sum_hits(const layer *l, int j, double *atoms, vec *exposure)
{
    vec sum = vset(0), lost;
    *atoms = 0, *exposure = vset(1e-100);
    for (size_t i = 0; i < l->count; i++) {
        const vec f = with_floor(l, i, j, &lost);
        sum = vfma(vset(l->tallies[i].atoms), safe_log(f), sum);
        *exposure = vfma(vset(l->tallies[i].trials), f, *exposure);
        *atoms += l->tallies[i].atoms;
    }
    return sum;
}

static void poisson_layer(const layer *l, node_values *out)
{
    for (int j = 0; j < RR_NODES; j += LANES) {
        double atoms;
        vec exposure, sum = sum_hits(l, j, &atoms, &exposure);
        if (l->loading == RR_POISSON) {
            sum = vfma(exposure, vset(-l->baseline), vadd(sum, vset(atoms * log(l->baseline))));
        } else {
            const vec mean = vdiv(vset(atoms), exposure);
            sum = vfma(vlog(exposure), vset(-atoms), sum);
            vstore(out->baseline + j, mean);
            vstore(out->baseline_variance + j, vdiv(mean, exposure));
        }
        vstore(out->log_p + j, sum);
    }
}

/* An unknown survival is integrated over u, with survival = u^2 (3 - 2u). That flattens both ends,
 * so the integrand always has a peak inside, and is nearly normal however few the trials. */
INLINE vec smoothed(vec u) { return vmul(vsquare(u), vfma(u, vset(-2), vset(3))); }

/* Returns the slope of the log integrand, and gives a curvature that is always positive. */
INLINE vec survival_slope(const layer *l, int j, double atoms, vec u, vec *curvature)
{
    const vec v = vcomplement(u), survival = smoothed(u), loss = smoothed(v);
    vec first = vdiv(vset(atoms), survival), second = vdiv(first, survival);
    for (size_t i = 0; i < l->count; i++) {
        const rr_tally *t = l->tallies + i;
        vec lost, f = with_floor(l, i, j, &lost);
        const vec missed = vfma(survival, lost, loss), seen = vmul(survival, f);
        vec rate = vdiv(f, missed), pull = vscale(rate, t->atoms - t->trials);
        first = vadd(first, pull), second = vsub(second, vmul(pull, rate));
        for (int k = 0; k < RR_UNCLEAR && t->weights[k] > 0; k++) {
            rate = vdiv(vscale(f, t->readings[k] - 1), vfma(seen, vset(t->readings[k]), missed));
            pull = vscale(rate, t->weights[k]);
            first = vadd(first, pull), second = vfma(pull, rate, second);
        }
    }
    const vec stretch = vscale(vmul(u, v), 6), below = vinverse(u), above = vinverse(v);
    const vec bend = vmax(vmul(first, vscale(vsub(u, v), 6)), vset(0));
    *curvature = vfma(second, vsquare(stretch), vfma(below, below, vfma(above, above, bend)));
    return vfma(first, stretch, vsub(below, above));
}

/* Returns the u of the peak, and gives its width. It starts from the share of atoms that were seen.
 */
INLINE vec survival_peak(const layer *l, int j, double atoms, vec exposure, vec *width)
{
    const vec seen = vset(atoms + 1), missed = vmax(vsub(exposure, vset(atoms)), vset(0));
    vec u = vinverse(vadd(vset(1), vsqrt(vdiv(vfma(seen, vset(0.01), missed), seen))));
    u = vscale(vadd(u, smoothed(u)), 0.5); /* which inverts `smoothed` closely enough */
    for (int step = 0; step < MOST_NEWTON_STEPS; step++) {
        vec curvature, slope = survival_slope(l, j, atoms, u, &curvature);
        const vec variance = vinverse(curvature), move = vmul(slope, variance);
        *width = vsqrt(variance);
        u = vmin(vmax(vadd(u, move), vscale(u, 0.25)), vfma(u, vset(0.25), vset(0.75)));
        u = vmin(u, vset(1 - 1e-12));
        if (vall(vless(vabs(move), vscale(*width, SURVIVAL_SETTLED))))
            break;
    }
    return u;
}

static void unknown_survival(const layer *l, node_values *out)
{
    for (int j = 0; j < RR_NODES; j += LANES) {
        double atoms;
        vec exposure, width, hits = sum_hits(l, j, &atoms, &exposure);
        const vec peak = survival_peak(l, j, atoms, exposure, &width);
        if (l->rough) { /* the height of the peak will do */
            const vec survival = smoothed(peak), loss = smoothed(vcomplement(peak));
            hits = vfma(vset(atoms), safe_log(survival), hits);
            for (size_t i = 0; i < l->count; i++) {
                vec lost, f = with_floor(l, i, j, &lost);
                hits = add_other_logs(l->tallies + i, vmul(survival, f), vfma(survival, lost, loss),
                                      hits);
            }
            vstore(out->log_p + j, hits);
            continue;
        }
        const vec low = vmax(vfma(width, vset(-SURVIVAL_REACH), peak), vset(0));
        const vec range = vsub(vmin(vfma(width, vset(SURVIVAL_REACH), peak), vset(1)), low);

        vec survival[RR_FEW_NODES], loss[RR_FEW_NODES], size[RR_FEW_NODES], logs[RR_FEW_NODES];
        for (int n = 0; n < RR_FEW_NODES; n++) {
            const vec u = vfma(range, vset(rr_rule.few_node[n]), low), v = vcomplement(u);
            survival[n] = smoothed(u), loss[n] = smoothed(v);
            size[n] = vscale(vmul(u, v), 6 * rr_rule.few_weight[n]);
            logs[n] = vscale(safe_log(survival[n]), atoms);
        }
        for (size_t i = 0; i < l->count; i++) {
            vec lost, f = with_floor(l, i, j, &lost);
            for (int n = 0; n < RR_FEW_NODES; n++)
                logs[n] = add_other_logs(l->tallies + i, vmul(survival[n], f),
                                         vfma(survival[n], lost, loss[n]), logs[n]);
        }

        const vec centre = smoothed(peak);
        vec top = logs[0], total = vset(TINY), first = vset(0), second = first;
        for (int n = 1; n < RR_FEW_NODES; n++)
            top = vmax(top, logs[n]);
        for (int n = 0; n < RR_FEW_NODES; n++) {
            const vec weight = vmul(size[n], vexp2_quick(vscale(vsub(logs[n], top), LOG2_E)));
            const vec excess = vsub(survival[n], centre), moment = vmul(weight, excess);
            total = vadd(total, weight), first = vadd(first, moment);
            second = vfma(moment, excess, second);
        }
        const vec share = vinverse(total), shift = vmul(first, share);
        vstore(out->log_p + j, vadd(vadd(hits, top), safe_log(vmul(total, range))));
        vstore(out->baseline + j, vadd(centre, shift));
        vstore(out->baseline_variance + j,
               vmax(vsub(vmul(second, share), vsquare(shift)), vset(0)));
    }
}

static void group_layer(const layer *l, node_values *out)
{
    EACH_VECTOR(j) {
        vstore(out->baseline + j, vset(l->baseline));
        vstore(out->floor + j, vset(l->floor));
        vstore(out->baseline_variance + j, vset(0));
        vstore(out->floor_variance + j, vset(0));
        vstore(out->covariance + j, vset(0));
    }
    if (l->loading == RR_SINGLE_UNKNOWN)
        unknown_survival(l, out);
    else if (l->loading == RR_SINGLE)
        known_survival(l, out);
    else
        poisson_layer(l, out);
}

/* Interpolates f at two places, by the shares of the nodes at one and then at the other. */
static void curve_between_nodes(const fractions *curve, size_t count, const double *shares,
                                double *first, double *second)
{
    for (size_t i = 0; i < count; i++) {
        /* About the first node's value, so that a constant stays exactly what it is. */
        const double base = curve[i].f[0];
        vec sums[2] = {vset(0), vset(0)};
        EACH_VECTOR(j) {
            const vec f = vsub(vload(curve[i].f + j), vset(base));
            sums[0] = vfma(f, vload(shares + j), sums[0]);
            sums[1] = vfma(f, vload(shares + RR_NODES + j), sums[1]);
        }
        first[i] = least(most(base + vsum(sums[0]), TINY), 1);
        second[i] = least(most(base + vsum(sums[1]), TINY), 1);
    }
}

/* Integrates over a layer at each node of a rule for the floor. */
static void mix_group_layers(const node_values *layers, node_values *out)
{
    for (int j = 0; j < RR_NODES; j += LANES) {
        vec weights[RR_NODES], top = vload(layers->log_p + j), total = vset(0);
        for (int n = 1; n < RR_NODES; n++)
            top = vmax(top, vload(layers[n].log_p + j));
        for (int n = 0; n < RR_NODES; n++) {
            const vec fall = vscale(vsub(vload(layers[n].log_p + j), top), LOG2_E);
            weights[n] = vscale(vexp2_quick(fall), rr_rule.weight[n]);
            total = vadd(total, weights[n]);
        }
        vec baseline = vset(0), floor = baseline, second[3] = {floor, floor, floor};
        for (int n = 0; n < RR_NODES; n++) {
            weights[n] = vdiv(weights[n], total);
            baseline = vfma(weights[n], vload(layers[n].baseline + j), baseline);
            floor = vfma(weights[n], vload(layers[n].floor + j), floor);
        }
        for (int n = 0; n < RR_NODES; n++) {
            const vec b = vsub(vload(layers[n].baseline + j), baseline);
            const vec f = vsub(vload(layers[n].floor + j), floor);
            const vec products[3] = {vfma(b, b, vload(layers[n].baseline_variance + j)), vsquare(f),
                                     vmul(b, f)};
            for (int k = 0; k < 3; k++)
                second[k] = vfma(weights[n], products[k], second[k]);
        }
        vstore(out->log_p + j, vadd(top, vlog(total)));
        vstore(out->baseline + j, baseline);
        vstore(out->floor + j, floor);
        vstore(out->baseline_variance + j, second[0]);
        vstore(out->floor_variance + j, second[1]);
        vstore(out->covariance + j, second[2]);
    }
}

#endif
