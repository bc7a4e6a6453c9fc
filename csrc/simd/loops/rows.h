/* Makes the rows of a tile, and sums them into the likelihoods that have a closed form. */
#ifndef RR_SIMD_LOOPS_ROWS_H
#define RR_SIMD_LOOPS_ROWS_H

#include "core/likelihood.h"
#include "core/rules.h"
#include "simd/vec/elementary.h"

static void make_row(const fractions *in, double survival, row *out)
{
    for (int j = 0; j < RR_NODES; j += LANES) {
        vec f = vload(in->f + j), miss = vload(in->q + j);
        vstore(out->f + j, f);
        vstore(out->log_f + j, vlog_near_one(f, vneg(miss)));
        if (survival == 1)
            miss = vload(in->log_q + j);
        else if (survival > 0)
            miss = vlog_near_one(vfma(f, vset(1 - survival), miss), vscale(f, -survival));
        vstore(out->miss + j, miss);
    }
}

/* Writes a group of candidates into a tile's table, and returns its largest step between nodes. */
static double tabulate_group(const fractions *values, int roots, double *table, size_t padded)
{
    vec step = vset(0);
    for (size_t j = 0; j < RR_NODES; j++)
        for (size_t i = 0; i < GROUP; i++)
            table[j * padded + i] = (roots ? values[i].f : values[i].q)[j];
    for (size_t j = 0; j < RR_NODES; j++) {
        double *to = table + j * padded;
        for (size_t i = 0; i < GROUP; i += LANES) {
            if (roots)
                vstore(to + i, vsqrt(vload(to + i)));
            if (j)
                step = vmax(step, vabs(vsub(vload(to + i), vload(to + i - padded))));
        }
    }
    return vlargest(step);
}

/* Interpolates each row's f to a place on its tile, from 0 to 1. */
static void curve_between(const batch *some, double place, double *f)
{
    vec basis[VECS], total = vset(0);
    EACH_VECTOR(j) {
        vec distance = vadd(vsub(vset(place), vload(rr_rule.node + j)), vset(1e-100));
        basis[j / LANES] = vdiv(vload(rr_rule.barycentric + j), distance);
        total = vadd(total, basis[j / LANES]);
    }
    const double scale = 1 / vsum(total);
    for (size_t i = 0; i < some->count; i++) {
        vec sum = vset(0);
        EACH_VECTOR(j)
            sum = vfma(basis[j / LANES], vload(some->rows[i]->f + j), sum);
        f[i] = least(most(vsum(sum) * scale, 0), 1);
    }
}

INLINE vec misses_of(const term *t, const term_sums *sums)
{
    return vfma(vset(t->atoms), vset(sums->per_atom), vscale(vset(t->trials), sums->per_trial));
}

static void add_terms(const batch *some, int afresh, term_sums *sums)
{
    vec hit[VECS], miss[VECS], exposure[VECS];
    EACH_VECTOR(j) {
        hit[j / LANES] = afresh ? vset(0) : vload(sums->hit + j);
        miss[j / LANES] = afresh ? vset(0) : vload(sums->miss + j);
    }
    for (size_t i = 0; i < some->count; i++) {
        vec hits = vset(some->terms[i].atoms), misses = misses_of(some->terms + i, sums);
        EACH_VECTOR(j) {
            hit[j / LANES] = vfma(hits, vload(some->rows[i]->log_f + j), hit[j / LANES]);
            miss[j / LANES] = vfma(misses, vload(some->rows[i]->miss + j), miss[j / LANES]);
        }
    }
    EACH_VECTOR(j) {
        vstore(sums->hit + j, hit[j / LANES]);
        vstore(sums->miss + j, miss[j / LANES]);
    }
    if (!sums->exposure)
        return;
    EACH_VECTOR(j)
        exposure[j / LANES] = afresh ? vset(TINY) : vload(sums->exposure + j);
    for (size_t i = 0; i < some->count; i++)
        EACH_VECTOR(j)
            exposure[j / LANES] =
                vfma(vset(some->terms[i].trials), vload(some->rows[i]->f + j), exposure[j / LANES]);
    EACH_VECTOR(j)
        vstore(sums->exposure + j, exposure[j / LANES]);
}

/* Sets log_p at some nodes, and returns the size of its terms. */
INLINE vec join_sums(const term_sums *sums, int j, vec lost, panel *out)
{
    vstore(out->log_p + j, vadd(vload(sums->hit + j), lost));
    return vadd(vabs(lost), vabs(vload(sums->hit + j)));
}

static void join_known(const term_sums *sums, panel *out)
{
    vec size = vset(0);
    EACH_VECTOR(j)
        size = vmax(size, join_sums(sums, j, vload(sums->miss + j), out));
    out->noise = ROUNDING * vlargest(size);
}

static void follow_known(panel *here, const row *r, double hits, double misses)
{
    EACH_VECTOR(j) {
        vec log_p = vfma(vset(hits), vload(r->log_f + j), vload(here->log_p + j));
        vstore(here->log_p + j, vfma(vset(misses), vload(r->miss + j), log_p));
    }
}

/* Adds -N log(mean f), which is what integrating over lambda leaves. */
static void join_rate(const term_sums *sums, double atoms, double trials, panel *out)
{
    const double share = 1 / most(trials, 1);
    vec size = vset(0);
    EACH_VECTOR(j) {
        vec mean = vmax(vscale(vload(sums->exposure + j), share), vset(TINY));
        vec log_mean = vlog_near_one(mean, vscale(vload(sums->miss + j), -share));
        size = vmax(size, join_sums(sums, j, vscale(log_mean, -atoms), out));
    }
    out->noise = ROUNDING * vlargest(size);
}

static void follow_rate(panel *here, const row *r, const term *data, double atoms_before)
{
    const double atoms = data->atoms, trials = data->trials;
    double *exposure = here->carried[0];
    EACH_VECTOR(j) {
        vec log_p = vfma(vset(atoms), vload(r->log_f + j), vload(here->log_p + j));
        vec before = vload(exposure + j), added = vscale(vload(r->f + j), trials);
        vec after = vadd(before, added);
        vstore(exposure + j, after);
        if (atoms_before > 0)
            log_p =
                vfma(vlog1p(vmin(vdiv(added, before), vset(1 / TINY))), vset(-atoms_before), log_p);
        if (atoms > 0)
            log_p = vfma(vlog(after), vset(-atoms), log_p);
        vstore(here->log_p + j, log_p);
    }
}

static void root_of_rate(const double *exposure, double atoms, double limit, double *roots)
{
    EACH_VECTOR(j)
        vstore(roots + j, vsqrt(vmin(vdiv(vset(atoms), vload(exposure + j)), vset(limit))));
}

#endif
