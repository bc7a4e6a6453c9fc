/* The integrand of single_unknown.c. */
#ifndef RR_SIMD_LOOPS_LOSSES_H
#define RR_SIMD_LOOPS_LOSSES_H

#include "simd/loops/readings.h"
#include "simd/loops/windows.h"

#define MOST_JOINED 10 /* factors between 1e-30 and 1e30, in one product */
#define POWER_BITS 17
#define ABREAST 8 /* nodes of a window at once */

INLINE vec survival_at(vec z) { return vmax(vcomplement(z), vset(1e-30)); }

/* Adds trials * log f to log_p, and returns how many of the terms became factors. */
static size_t loss_factors(const batch *some, double *log_p, factor *factors)
{
    factor *next = factors;
    for (size_t i = 0; i < some->count; i++) {
        const row *r = some->rows[i];
        const term *t = some->terms + i;
        EACH_VECTOR(j) {
            vstore(log_p + j, vfma(vset(t->trials), vload(r->log_f + j), vload(log_p + j)));
            vstore(next->shape + j, vdiv(vload(r->miss + j), vload(r->f + j)));
        }
        next->power = t->trials - t->atoms;
        vec largest = vload(next->shape);
        EACH_VECTOR(j)
            largest = vmax(largest, vload(next->shape + j));
        next->modest = next->power == 1 && vall(vless(largest, vset(1e30)));
        next->readings = t->readings;
        next->unclear = t->unclear;
        next += next->power > 0 || next->unclear;
    }
    return (size_t)(next - factors);
}

/* Fills f, and the chances that an atom is lost and that it is seen. */
INLINE void loss_chances(const factor *one, const double *z, vec *f, vec *lost, vec *seen)
{
    for (int j = 0; j < RR_NODES; j += LANES) {
        const vec odds = vload(one->shape + j), own = vinverse(vadd(odds, vset(1)));
        f[j / LANES] = own;
        lost[j / LANES] = vmul(own, vadd(odds, vload(z + j)));
        seen[j / LANES] = vmul(own, vcomplement(vload(z + j)));
    }
}

static void loss_log(const integrand *g, const double *z, double *out)
{
    vec sums[VECS], f[VECS], lost[VECS], seen[VECS];
    EACH_VECTOR(j)
        sums[j / LANES] =
            vscale(vlog_near_one(survival_at(vload(z + j)), vneg(vload(z + j))), g->power);
    /* Where times jitter, each factor is one lost atom, and a logarithm serves several. */
    vec product[VECS];
    int joined = 0;
    EACH_VECTOR(j)
        product[j / LANES] = vset(1);
    for (const factor *one = g->factors; one < g->factors + g->count; one++) {
        if (one->modest) {
            EACH_VECTOR(j)
                product[j / LANES] =
                    vmul(product[j / LANES], vadd(vload(one->shape + j), vload(z + j)));
            joined++;
        } else if (one->power > 0) {
            EACH_VECTOR(j)
                sums[j / LANES] = vfma(vlog(vadd(vload(one->shape + j), vload(z + j))),
                                       vset(one->power), sums[j / LANES]);
        }
        if (joined == MOST_JOINED || (joined && one + 1 == g->factors + g->count)) {
            EACH_VECTOR(j) {
                sums[j / LANES] = vadd(sums[j / LANES], vlog(product[j / LANES]));
                product[j / LANES] = vset(1);
            }
            joined = 0;
        }
        if (one->unclear) {
            loss_chances(one, z, f, lost, seen);
            add_single_readings(one->readings, one->unclear, lost, seen, sums);
        }
    }
    EACH_VECTOR(j)
        vstore(out + j, sums[j / LANES]);
}

static void add_reading_forces(const factor *one, const double *z, forces *out)
{
    vec f[VECS], lost[VECS], seen[VECS];
    loss_chances(one, z, f, lost, seen);
    for (int j = 0; j < RR_NODES; j += LANES) {
        vec pull = vload(out->pull + j), pull_bend = vload(out->pull_bend + j);
        vec push = vload(out->push + j), push_bend = vload(out->push_bend + j);
        const double *reading = one->readings;
        for (size_t i = 0; i < one->unclear; i++) {
            const double shots = *reading < 0 ? -*reading++ : 1, r = *reading++;
            if (shots * fabs(1 - r) < 0.02) /* too slight to move a window */
                continue;
            const vec slope =
                vdiv(vscale(f[j / LANES], 1 - r), vfma(seen[j / LANES], vset(r), lost[j / LANES]));
            const vec up = vmax(slope, vset(0)), down = vsub(up, slope);
            const vec all_up = vscale(up, shots), all_down = vscale(down, shots);
            pull = vadd(pull, all_up), pull_bend = vfma(all_up, up, pull_bend);
            push = vadd(push, all_down), push_bend = vfma(all_down, down, push_bend);
        }
        vstore(out->pull + j, pull), vstore(out->pull_bend + j, pull_bend);
        vstore(out->push + j, push), vstore(out->push_bend + j, push_bend);
    }
}

static void loss_forces(const integrand *g, const double *z, forces *out)
{
    vec pull[VECS], bend[VECS];
    EACH_VECTOR(j) {
        const vec inverse = vinverse(survival_at(vload(z + j))), push = vscale(inverse, g->power);
        vstore(out->push + j, vadd(push, vset(1e-30)));
        vstore(out->push_bend + j, vmul(push, inverse));
        pull[j / LANES] = vset(1e-30), bend[j / LANES] = vset(0);
    }
    for (const factor *one = g->factors; one < g->factors + g->count; one++)
        EACH_VECTOR(j) {
            const vec inverse = vinverse(vadd(vload(one->shape + j), vload(z + j)));
            const vec part = vscale(inverse, one->power);
            pull[j / LANES] = vadd(pull[j / LANES], part);
            bend[j / LANES] = vfma(part, inverse, bend[j / LANES]);
        }
    EACH_VECTOR(j) {
        vstore(out->pull + j, pull[j / LANES]);
        vstore(out->pull_bend + j, bend[j / LANES]);
    }
    for (const factor *one = g->factors; one < g->factors + g->count; one++)
        if (one->unclear && !g->skips_readings)
            add_reading_forces(one, z, out);
}

/* Lists the steps that raise all the factors to their powers together: a factor to multiply by, or
 * -1 to square. The survival comes after the factors. */
static int power_steps(const integrand *g, signed char *steps)
{
    int powers[FEW_FACTORS + 1], count = 0, any = 0;
    for (size_t i = 0; i <= g->count; i++)
        any |= powers[i] = (int)(i < g->count ? g->factors[i].power : g->power);
    for (int bit = POWER_BITS; bit-- > 0;) {
        if (count)
            steps[count++] = -1;
        for (size_t i = 0; any >> bit && i <= g->count; i++) {
            steps[count] = (signed char)i;
            count += powers[i] >> bit & 1;
        }
    }
    return count;
}

/* Multiplies a window's lines, from node j on, by readings. Each is linear in z too. */
INLINE void multiply_readings(const factor *one, int j, vec best, window *w)
{
    const vec odds = vload(one->shape + j), low = vload(w->low + j), width = vload(w->width + j);
    for (const double *r = one->readings; r < one->readings + one->unclear; r++) {
        const vec scale = vinverse(vfma(vset(*r), survival_at(best), vadd(odds, best)));
        const vec start = vmul(vfma(vset(*r), vcomplement(low), vadd(odds, low)), scale);
        const vec slope = vmul(vscale(width, 1 - *r), scale);
        UNROLL
        for (int k = 0; k < WINDOW_NODES; k++) {
            const vec value = vfma(slope, vset(rr_rule.survival_node[k]), start);
            vstore(w->weight[k] + j, vmul(vload(w->weight[k] + j), value));
        }
    }
}

/* Fills a window without a logarithm or an exponential. Each factor is taken relative to its value
 * at the peak, so that no partial product is far from 1. */
static void loss_powers(const integrand *g, const double *peak, window *w)
{
    signed char steps[POWER_BITS * (FEW_FACTORS + 2) + 1];
    const int count = power_steps(g, steps);
    for (int j = 0; j < RR_NODES; j += LANES) {
        const vec low = vload(w->low + j), width = vload(w->width + j), best = vload(peak + j);
        vec start[FEW_FACTORS + 1], slope[FEW_FACTORS + 1];
        for (size_t i = 0; i < g->count; i++) {
            const vec odds = vload(g->factors[i].shape + j), scale = vinverse(vadd(odds, best));
            start[i] = vmul(vadd(odds, low), scale), slope[i] = vmul(width, scale);
        }
        const vec scale = vinverse(survival_at(best));
        start[g->count] = vmul(vcomplement(low), scale), slope[g->count] = vneg(vmul(width, scale));
        for (int first = 0; first < WINDOW_NODES; first += ABREAST) {
            vec values[FEW_FACTORS + 1][ABREAST], product[ABREAST];
            for (size_t i = 0; i <= g->count; i++) {
                UNROLL
                for (int k = 0; k < ABREAST; k++)
                    values[i][k] = vfma(slope[i], vset(rr_rule.survival_node[first + k]), start[i]);
            }
            UNROLL
            for (int k = 0; k < ABREAST; k++)
                product[k] = vset(1);
            for (int step = 0; step < count; step++) {
                if (steps[step] < 0) {
                    UNROLL
                    for (int k = 0; k < ABREAST; k++)
                        product[k] = vsquare(product[k]);
                } else {
                    UNROLL
                    for (int k = 0; k < ABREAST; k++)
                        product[k] = vmul(product[k], values[steps[step]][k]);
                }
            }
            UNROLL
            for (int k = 0; k < ABREAST; k++)
                vstore(
                    w->weight[first + k] + j,
                    vfma(product[k], vset(rr_rule.survival_weight[first + k]), vset(LEAST_WEIGHT)));
        }
        for (size_t i = 0; i < g->count; i++)
            multiply_readings(g->factors + i, j, best, w);
    }
}

/* Takes in one shot without going back to the data. Its likelihood is `if_lost` and `if_seen` for
 * the two outcomes. */
static void follow_loss(panel *here, const row *r, double if_lost, double if_seen)
{
    window *w = here->memory;
    double *mean = here->carried[WINDOW_MEAN];
    vec start[VECS], slope[VECS], total[VECS], first[VECS];
    EACH_VECTOR(j) {
        /* That is linear in z. It is scaled to keep the total near 1. */
        const vec f = vload(r->f + j), rate = vscale(f, if_lost - if_seen);
        vec constant = vfma(f, vset(if_seen), vscale(vload(r->miss + j), if_lost));
        const vec chance = vmax(vfma(rate, vload(mean + j), constant), vset(TINY));
        constant = vadd(constant, vset(TINY));
        const vec scale = vinverse(vmul(chance, vload(w->total + j)));
        vstore(here->log_p + j, vadd(vload(here->log_p + j), vlog(chance)));
        start[j / LANES] = vmul(vfma(rate, vload(w->low + j), constant), scale);
        slope[j / LANES] = vmul(vmul(rate, vload(w->width + j)), scale);
        first[j / LANES] = total[j / LANES] = vset(0);
    }
    for (int k = 0; k < WINDOW_NODES; k++) {
        const vec x = vset(rr_rule.survival_node[k]);
        EACH_VECTOR(j) {
            vec weight = vmul(vload(w->weight[k] + j), vfma(slope[j / LANES], x, start[j / LANES]));
            vstore(w->weight[k] + j, weight);
            total[j / LANES] = vadd(total[j / LANES], weight);
            first[j / LANES] = vfma(weight, x, first[j / LANES]);
        }
    }
    EACH_VECTOR(j) {
        const vec place = vdiv(first[j / LANES], total[j / LANES]);
        vstore(w->total + j, total[j / LANES]);
        vstore(mean + j, vfma(vload(w->width + j), place, vload(w->low + j)));
    }
}

#endif
