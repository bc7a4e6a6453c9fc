/* The loops of core/blocks.h. */
#ifndef RR_SIMD_BULK_BLOCKS_H
#define RR_SIMD_BULK_BLOCKS_H

#include "core/blocks.h"
#include "simd/bulk/losses.h"
#include "simd/loops/misfit.h"

/* Whether any count is impossible, or could overflow a tally of this many points. */
static int any_odd(const evidence *e, const int64_t *atoms, const int64_t *trials, size_t count,
                   size_t points)
{
    const int most_a_trial = e->likelihood->poisson && e->model.most_mean > 1 << 14 ? 14 : 0;
    uint64_t bits = 0, room = 0;
    for (size_t i = 0; i < count; i++) {
        bits |= (uint64_t)(atoms[i] | trials[i]);
        room |= ((uint64_t)trials[i] << most_a_trial) - (uint64_t)atoms[i];
    }
    return (bits >> FIELD | bits * points >> FIELD | room >> 63) != 0;
}

/* Four rows are read before any is added: some processors hold every load back until they know
 * where each earlier store goes. */
static void add_rows(uint64_t *tally, const uint16_t *places, const int64_t *atoms,
                     const int64_t *trials, size_t count)
{
    size_t i = 0;
    for (; i + 4 <= count; i += 4) {
        const size_t to[4] = {places[i], places[i + 1], places[i + 2], places[i + 3]};
        UNROLL
        for (size_t k = 0; k < 4; k++)
            tally[to[k]] += (uint64_t)atoms[i + k] + ((uint64_t)trials[i + k] << FIELD);
    }
    for (; i < count; i++)
        tally[places[i]] += (uint64_t)atoms[i] + ((uint64_t)trials[i] << FIELD);
}

INLINE vec field_of(const uint64_t *tally, int shift)
{
    vec bits;
    memcpy(&bits, tally, sizeof bits);
    bits = vand(bits, vbits((((uint64_t)1 << FIELD) - 1) << shift));
    return vscale(vsub(vadd_bits(bits, vset(TWO_52)), vset(TWO_52)), 1.0 / (1 << shift));
}

/* Sums the rows of up to RUNS runs at each time, and leaves the tallies at 0 for the next.
 * Returns whether any run had an odd count, which leaves its sums meaningless. */
static int tally_block(const evidence *e, block *b, const rr_archive *rows)
{
    const size_t runs = rows->runs;
    const size_t points = rows->points, times = b->times;
    const int64_t *trials = rows->trials_stride ? rows->trials : b->repeated_trials;
    const int odd = any_odd(e, rows->atoms, trials, runs * points, points);
    if (b->one_each)
        for (size_t i = 0; i < runs * points; i++)
            b->tally[b->places[i]] = (uint64_t)rows->atoms[i] + ((uint64_t)trials[i] << FIELD);
    else
        add_rows(b->tally, b->places, rows->atoms, trials, runs * points);
    for (int j = 0; j < RUNS; j += LANES) {
        vec all_atoms = vset(0), all_trials = all_atoms, zero = vset(0);
        uint64_t *tally = b->tally + j;
        across *atoms_at = b->atoms, *trials_at = b->trials;
        for (size_t i = 0; i < times; i++, tally += RUNS) {
            vec n = field_of(tally, 0), m = field_of(tally, FIELD);
            memcpy(tally, &zero, sizeof zero);
            vstore(atoms_at[i].run + j, n);
            vstore(trials_at[i].run + j, m);
            all_atoms = vadd(all_atoms, n);
            all_trials = vadd(all_trials, m);
        }
        vec unfit = field_of(tally, FIELD);
        memcpy(tally, &zero, sizeof zero);
        for (size_t i = 0; e->model.lossless && i < times && b->settings[i].flight == 0; i++)
            unfit =
                vadd(unfit, vabs(vsub(vload(trials_at[i].run + j), vload(atoms_at[i].run + j))));
        vstore(b->unfit.run + j, vselect(vless(zero, all_trials), unfit, vset(1)));
        vstore(b->total_atoms.run + j, all_atoms);
    }
    for (size_t lane = 0, first = 0; odd && lane < runs; lane++, first += points)
        b->unfit.run[lane] += any_odd(e, rows->atoms + first, trials + first, points, points);
    return odd;
}

/* Turns log_p into the posterior's density, relative to its peak. */
static void exponentiate(const evidence *e, const block *b)
{
    across *const log_p = b->log_p, *const end = log_p + b->grid->count;
    for (across *node = log_p; node < end && e->model.loading == RR_POISSON_UNKNOWN; node++)
        EACH_VECTOR(j) {
            vec log_exposure = vlog(vmax(vload(b->exposure[node - log_p].run + j), vset(TINY)));
            vec atoms = vscale(vload(b->total_atoms.run + j), -LOG2_E);
            vstore(node->run + j, vfma(atoms, log_exposure, vload(node->run + j)));
        }
    vec top[VECS];
    EACH_VECTOR(j)
        top[j / LANES] = vload(log_p->run + j);
    for (const across *node = log_p; node < end; node++)
        EACH_VECTOR(j)
            top[j / LANES] = vmax(top[j / LANES], vload(node->run + j));
    for (across *node = log_p; node < end; node++)
        EACH_VECTOR(j)
            vstore(node->run + j, vexp2_quick(vsub(vload(node->run + j), top[j / LANES])));
}

/* Summarises an unknown lambda, in the lanes from j on. */
INLINE void rate_moments(block *b, int j)
{
    vec total = vset(TINY), inverse = vset(0), inverse_square = inverse;
    for (size_t node = 0; node < b->grid->count; node++) {
        vec part = vinverse(vmax(vload(b->exposure[node].run + j), vset(1e-100)));
        vec weight = vscale(vload(b->log_p[node].run + j), b->grid->weights[node * RR_GRID_SUMS]);
        total = vadd(total, weight);
        inverse = vfma(weight, part, inverse);
        inverse_square = vfma(vmul(weight, part), part, inverse_square);
    }
    const vec atoms = vload(b->total_atoms.run + j), share = vdiv(atoms, total);
    const vec mean = vmul(share, inverse);
    const vec second = vmul(vfma(share, atoms, share), inverse_square);
    vstore(b->summary[RR_BASELINE].run + j, mean);
    vstore(b->summary[RR_BASELINE_ERROR].run + j,
           vsqrt(vmax(vsub(second, vsquare(mean)), vset(0))));
}

/* Fills the summary but for the baseline and the misfit, in the lanes from j on. */
INLINE void take_moments(const evidence *e, block *b, int j)
{
    const double range = e->model.log_high - e->model.log_low;
    const size_t count = b->grid->count;
    vec sums[RR_GRID_SUMS];
    UNROLL
    for (int k = 0; k < RR_GRID_SUMS; k++)
        sums[k] = vset(0);
    /* The rule is symmetric, and its sums are even and odd in turn. So nodes go in pairs. */
    for (size_t node = 0; 2 * node < count; node++) {
        const double *weights = b->grid->weights + node * RR_GRID_SUMS;
        const vec low = vload(b->log_p[node].run + j);
        const vec high = 2 * node + 1 < count ? vload(b->log_p[count - 1 - node].run + j) : vset(0);
        const vec even = vadd(low, high), odd = vsub(low, high);
        UNROLL
        for (int k = 0; k < RR_GRID_SUMS; k++)
            sums[k] = vfma(vset(weights[k]), k % 2 ? odd : even, sums[k]);
    }
    const vec share = vinverse(vadd(sums[0], vset(TINY))), mean = vmul(sums[1], share);
    const vec variance = vsub(vmul(sums[2], share), vsquare(mean));
    const vec atoms = vload(b->total_atoms.run + j);
    /* The two highest Legendre terms are out of phase by an angle that depends on the place. */
    vec one = vmul(sums[3], share), two = vmul(sums[4], share);
    vec tail = vfma(vscale(mean, -2), vmul(one, two), vfma(one, one, vsquare(two)));
    /* A wide posterior has a tail only if it ends in a cliff, which takes more resolving. */
    vec sine = vcomplement(vsquare(mean)), width = vscale(variance, (double)(count * count) / 8);
    /* The terms fall more slowly where survival would pass 1. */
    const double most_tail = b->grid->loss_count ? MOST_TAIL / 30 : MOST_TAIL;
    mask resolved = vless(vmul(tail, vmax(width, sine)), vscale(vsquare(sine), most_tail));
    resolved =
        vboth(resolved, vless(vset(1e-9), sums[0])); /* or else all is beyond the last node */
    vec edge = vmax(vload(b->log_p[0].run + j), vload(b->log_p[count - 1].run + j));
    vec calibration = e->data.slots->at.time == 0 ? vload(b->atoms->run + j) : vset(0);

    vstore(b->unfit.run + j, vselect(resolved, vload(b->unfit.run + j), vset(1)));
    vstore(b->summary[RR_LOG_TEMPERATURE].run + j,
           vfma(mean, vset(range / 2), vset(e->model.log_low + range / 2)));
    vstore(b->summary[RR_VARIANCE].run + j, vscale(variance, range * range / 4));
    vstore(b->summary[RR_EDGE_DENSITY].run + j, vscale(vmul(edge, share), 1 / range));
    vstore(b->summary[RR_RECAPTURED].run + j, vsub(atoms, calibration));
}

static void block_moments(const evidence *e, block *b)
{
    if (e->model.loading == RR_SINGLE_UNKNOWN)
        integrate_losses(b);
    exponentiate(e, b);
    for (int j = 0; j < RUNS; j += LANES) {
        if (e->model.loading == RR_SINGLE_UNKNOWN)
            survival_moments(b, j);
        else if (e->model.loading == RR_POISSON_UNKNOWN)
            rate_moments(b, j);
        else
            vstore(b->summary[RR_BASELINE].run + j, vset(e->model.baseline));
        take_moments(e, b, j);
    }
}

INLINE void check_fits(block *b, int poisson, int unknown)
{
    const fractions *curve = b->curve;
    point *points = (point *)b->points;
    for (int j = 0; j < RUNS; j += LANES) {
        vec baseline = vload(b->summary[RR_BASELINE].run + j), exposure = vset(1e-100);
        if (poisson && unknown) {
            for (size_t i = 0; i < b->times; i++)
                exposure = vfma(vload(b->trials[i].run + j), vload(curve[i].f + j), exposure);
            baseline = vdiv(vload(b->total_atoms.run + j), exposure);
        }
        for (size_t i = 0; i < b->times; i++)
            make_point(poisson, vload(b->atoms[i].run + j), vload(b->trials[i].run + j),
                       vload(curve[i].f + j), baseline, points + i);
        vec fails = misfit(poisson, unknown, points, b->times, baseline);
        vstore(b->summary[RR_MISFIT].run + j, fails);
        fails = vkeep(vless(vset(GROSS_MISFIT), fails), fails);
        vstore(b->unfit.run + j, vadd(vload(b->unfit.run + j), fails));
    }
}

/* Spelt out, so that each loading gets code of its own. */
static void block_misfits(const evidence *e, block *b)
{
    if (!e->likelihood->poisson)
        check_fits(b, 0, e->likelihood->unknown);
    else if (e->likelihood->unknown)
        check_fits(b, 1, 1);
    else
        check_fits(b, 1, 0);
}

#endif
