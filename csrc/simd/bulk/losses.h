/* Integrates an unknown survival out, for a block of runs, on one rule in the loss 1 - survival.
 *
 * At each temperature the logarithm of the integrand is concave. So only a window of nodes matters,
 * and it is found by walking out from the last temperature's. A run sums just the nodes above its
 * own threshold, which makes its result independent of the others in the block. */
#ifndef RR_SIMD_BULK_LOSSES_H
#define RR_SIMD_BULK_LOSSES_H

#include "core/blocks.h"
#include "simd/bulk/products.h"
#include "simd/vec/elementary.h"

/* In powers of two: what is dropped below a temperature's own peak, and below the highest yet. */
#define OWN_CUT 30
#define OVERALL_CUT 42
#define MOST_LOSS_ERROR 3e-9

/* One temperature's integrands, in the making. */
typedef struct {
    size_t node;
    vec top[VECS]; /* the largest so far */
    vec cut[VECS]; /* the level from other temperatures below which nothing matters */
} walk;

/* Makes sure that a temperature's table has these losses. */
static void tabulate_losses(const block *b, size_t node, span wanted)
{
    const losses *l = &b->losses;
    const double *f = l->f + node * l->width, *q = l->q + node * l->width;
    const span old = l->filled[node].end ? l->filled[node] : (span){wanted.first, wanted.first};
    const span all = {fewest(old.first, wanted.first), old.end > wanted.end ? old.end : wanted.end};
    for (size_t k = all.first; k < all.end; k++) {
        if (k == old.first && (k = old.end) == all.end)
            break;
        double *to = l->table + (node * b->grid->loss_count + k) * l->width;
        for (size_t i = 0; i <= b->times; i += LANES) {
            vec chance = vfma(vload(f + i), vset(b->grid->losses[k]), vload(q + i));
            vstore(to + i, vscale(vlog(vmax(chance, vset(TINY))), LOG2_E));
        }
    }
    l->filled[node] = all;
}

/* Works out the integrands at RR_GRID_STEP losses. */
static void evaluate_losses(const block *b, walk *w, size_t first)
{
    const losses *l = &b->losses;
    const span filled = l->filled[w->node];
    if (first < filled.first || first + RR_GRID_STEP > filled.end)
        tabulate_losses(b, w->node, (span){first, first + RR_GRID_STEP});
    const double *table = l->table + (w->node * b->grid->loss_count + first) * l->width;
    vec sums[RR_GRID_STEP][VECS];
    UNROLL
    for (size_t k = 0; k < RR_GRID_STEP; k++)
        EACH_VECTOR(j)
            sums[k][j / LANES] =
                vadd(vload(b->log_p[w->node].run + j), vset(b->grid->loss_log_weights[first + k]));
    add_products(sums, table, l->width, l->counts, b->times + 1);
    EACH_VECTOR(j) {
        vec top = w->top[j / LANES];
        UNROLL
        for (size_t k = 0; k < RR_GRID_STEP; k++) {
            vstore(l->integrand[first + k].run + j, sums[k][j / LANES]);
            top = vmax(top, sums[k][j / LANES]);
        }
        w->top[j / LANES] = top;
    }
}

INLINE vec threshold(const walk *w, int j)
{
    return vmax(vsub(w->top[j / LANES], vset(OWN_CUT)), w->cut[j / LANES]);
}

/* Whether, for any run, an integrand matters or is at its peak. */
INLINE int matters(const walk *w, const across *values)
{
    mask any = vless(vset(0), vset(0));
    EACH_VECTOR(j) {
        vec level = vmin(threshold(w, j), vsub(w->top[j / LANES], vset(1)));
        any = veither(any, vless(level, vload(values->run + j)));
    }
    return vany(any);
}

/* Returns the losses that matter at a temperature, starting from a guess. */
INLINE span find_window(const block *b, walk *w, span guess)
{
    const size_t count = b->grid->loss_count, last = count - RR_GRID_STEP;
    const across *values = b->losses.integrand;
    size_t first = fewest(guess.first - (guess.first > 0), last), end = first;
    while (end < count && (end <= guess.end || matters(w, values + end - 1))) {
        evaluate_losses(b, w, end = fewest(end, last));
        end += RR_GRID_STEP;
    }
    while (first && matters(w, values + first))
        evaluate_losses(b, w, first -= fewest(first, RR_GRID_STEP));
    while (first + 1 < end && !matters(w, values + first))
        first++;
    while (first + 1 < end && !matters(w, values + end - 1))
        end--;
    return (span){first, end};
}

/* Sums a temperature's integrand times 1, the loss and its square, relative to its peak. */
INLINE void sum_window(const block *b, const walk *w, span range)
{
    const losses *l = &b->losses;
    across *out = l->sums + 3 * w->node;
    vec sums[3][VECS];
    across lowest;
    mask wanted = vless(vset(0), vset(0));
    EACH_VECTOR(j) {
        sums[0][j / LANES] = sums[1][j / LANES] = sums[2][j / LANES] = vset(0);
        vstore(lowest.run + j, threshold(w, j));
        wanted = veither(wanted, vless(w->cut[j / LANES], w->top[j / LANES]));
    }
    for (size_t k = vany(wanted) ? range.first : range.end; k < range.end; k++) {
        const vec z = vset(b->grid->losses[k]), square = vsquare(z);
        EACH_VECTOR(j) {
            vec x = vload(l->integrand[k].run + j);
            vec weight =
                vkeep(vless(vload(lowest.run + j), x), vexp2_near(vsub(x, w->top[j / LANES])));
            sums[0][j / LANES] = vadd(sums[0][j / LANES], weight);
            sums[1][j / LANES] = vfma(weight, z, sums[1][j / LANES]);
            sums[2][j / LANES] = vfma(weight, square, sums[2][j / LANES]);
        }
    }
    EACH_VECTOR(j) {
        UNROLL
        for (int k = 0; k < 3; k++)
            vstore(out[k].run + j, sums[k][j / LANES]);
        vstore(b->log_p[w->node].run + j, w->top[j / LANES]);
    }
}

/* Takes log_p from the sum of atoms * log f to each temperature's peak, and fills the sums. It
 * starts where most posteriors are, so that the far temperatures are soon seen not to matter. */
static void integrate_losses(block *b)
{
    losses *l = &b->losses;
    const size_t centre = b->grid->centre;
    walk w;
    span range = l->central;
    EACH_VECTOR(j) {
        for (size_t i = 0; i < b->times; i++)
            vstore(l->counts[i].run + j,
                   vsub(vload(b->trials[i].run + j), vload(b->atoms[i].run + j)));
        vstore(l->counts[b->times].run + j, vload(b->total_atoms.run + j));
        w.cut[j / LANES] = vset(-INFINITY);
    }
    for (size_t step = 0; step < b->grid->count; step++) {
        w.node = step <= centre ? centre - step : step;
        EACH_VECTOR(j)
            w.top[j / LANES] = vset(-INFINITY);
        range = find_window(b, &w, step == centre + 1 ? l->central : range);
        l->central = step ? l->central : range;
        sum_window(b, &w, range);
        EACH_VECTOR(j)
            w.cut[j / LANES] = vmax(w.cut[j / LANES], vsub(w.top[j / LANES], vset(OVERALL_CUT)));
    }
}

/* Completes the density, which has only each temperature's peak, and summarises the survival.
 *
 * Gauss's nodes are even in an angle. For a normal distribution in that angle the rule's error is
 * exp(-2 count^2 variance), and with N atoms the variance is at least survival / N. */
INLINE void survival_moments(block *b, int j)
{
    const double count = (double)b->grid->loss_count, rate = -2 * LOG2_E * count * count;
    const vec exponent = vdiv(vset(rate), vadd(vload(b->total_atoms.run + j), vset(2)));
    vec total = vset(TINY), first = vset(0), second = first, error = first;
    for (size_t node = 0; node < b->grid->count; node++) {
        const across *sums = b->losses.sums + 3 * node;
        const vec peak = vload(b->log_p[node].run + j), mass = vload(sums[0].run + j);
        const vec one = vload(sums[1].run + j), two = vload(sums[2].run + j);
        const vec weight = vscale(peak, b->grid->weights[node * RR_GRID_SUMS]);
        const vec survival = vmax(vcomplement(vdiv(one, vadd(mass, vset(TINY)))), vset(0));
        vstore(b->log_p[node].run + j, vmul(peak, mass));
        total = vfma(weight, mass, total);
        first = vfma(weight, one, first);
        second = vfma(weight, two, second);
        error = vfma(vmul(weight, mass), vexp2_quick(vmax(vmul(survival, exponent), vset(-100))),
                     error);
    }
    const vec loss = vdiv(first, total);
    vstore(b->summary[RR_BASELINE].run + j, vcomplement(loss));
    vstore(b->summary[RR_BASELINE_ERROR].run + j,
           vsqrt(vmax(vsub(vdiv(second, total), vsquare(loss)), vset(0))));
    vstore(b->unfit.run + j,
           vselect(vless(error, vscale(total, MOST_LOSS_ERROR)), vload(b->unfit.run + j), vset(1)));
}

#endif
