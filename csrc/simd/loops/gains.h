/* The gains of sample.h. Vectors run over candidates, so that no sum crosses lanes. */
#ifndef RR_SIMD_LOOPS_GAINS_H
#define RR_SIMD_LOOPS_GAINS_H

#include "core/panel.h"
#include "core/rules.h"
#include "core/sample.h"
#include "simd/vec/elementary.h"

#define CHUNK 6 /* outcomes at once: their sums just fit in the registers */
#define MAX_OUTCOMES 200000
#define SMALL_MEAN 200 /* below this, exp(-mean) is safe to start from */
#define WORK_PER_NODE (WORK_VECTORS * LANES)

/* Adds a panel's nodes, but for those whose stake in the variance is below a floor. `left` is the
 * panel's edge less the mean, in roots, and `scale` is the width of a root. */
static void add_nodes(sample *s, const panel *here, const double *baseline, const double *table,
                      double left, double scale, double variance, double floor)
{
    double offset[RR_NODES], stake[RR_NODES];
    EACH_VECTOR(j) {
        vec d = vfma(vload(rr_rule.node + j), vset(here->width), vset(left));
        vstore(offset + j, vscale(d, scale));
        vstore(stake + j, vmul(vload(here->weight + j), vfma(d, d, vset(variance))));
    }
    size_t count = s->count;
    for (size_t j = 0; j < RR_NODES; j++) {
        s->weight[count] = here->weight[j];
        s->offset[count] = offset[j];
        s->baseline[count] = baseline[j];
        s->row[count] = table + j * s->padded;
        count += stake[j] >= floor;
    }
    s->count = count;
}

/* Normalises the weights and centres the offsets. */
static void centre_sample(sample *s)
{
    vec total = vset(0), first = total;
    for (size_t j = s->count; j % LANES; j++)
        s->weight[j] = s->offset[j] = 0;
    for (size_t j = 0; j < s->count; j += LANES) {
        total = vadd(total, vload(s->weight + j));
        first = vfma(vload(s->weight + j), vload(s->offset + j), first);
    }
    double scale = 1 / vsum(total), mean = vsum(first) * scale;
    for (size_t j = 0; j < s->count; j += LANES) {
        vstore(s->weight + j, vscale(vload(s->weight + j), scale));
        vstore(s->offset + j, vsub(vload(s->offset + j), vset(mean)));
    }
}

INLINE vec binary_gain(const rr_detector *d, vec lost, vec lever)
{
    const vec seen = vmax(vcomplement(lost), vset(1e-15));
    if (!d)
        return vdiv(vsquare(lever), vmax(vmul(lost, seen), vset(TINY)));
    vec sum = vset(0);
    for (const double *given = d->chances; given < d->chances + 2 * d->classes; given += 2) {
        const vec chance = vfma(lost, vset(given[0]), vfma(seen, vset(given[1]), vset(TINY)));
        sum = vadd(sum, vdiv(vset((given[0] - given[1]) * (given[0] - given[1])), chance));
    }
    return vmul(vmul(lever, sum), lever);
}

/* A single atom has two outcomes, and the chance of losing it is z + (1 - z) q. */
static void single_gains(const sample *s, size_t padded, double *gains)
{
    double *plain = s->work, *levered = s->work + s->count, lost = 0, lost_levered = 0;
    for (size_t j = 0; j < s->count; j++) {
        plain[j] = s->weight[j] * (1 - s->baseline[j]);
        levered[j] = plain[j] * s->offset[j];
        lost += s->weight[j] * s->baseline[j];
        lost_levered += s->weight[j] * s->offset[j] * (s->baseline[j] - s->baseline[0]);
    }
    for (size_t first = 0; first < padded; first += GROUP) {
        vec p[GROUP / LANES], a[GROUP / LANES];
        UNROLL
        for (int k = 0; k < GROUP / LANES; k++)
            p[k] = vset(lost), a[k] = vset(lost_levered);
        for (size_t j = 0; j < s->count; j++) {
            UNROLL
            for (int k = 0; k < GROUP / LANES; k++) {
                vec q = vload(s->row[j] + first + k * LANES);
                p[k] = vfma(vset(plain[j]), q, p[k]);
                a[k] = vfma(vset(levered[j]), q, a[k]);
            }
        }
        UNROLL
        for (int k = 0; k < GROUP / LANES; k++) {
            vstore(gains + first + k * LANES, binary_gain(s->detector, p[k], a[k]));
        }
    }
}

/* Each outcome is more likely than the one before by x times this. The spread is 1/N for the
 * negative binomial that an unknown lambda leads to, and 0 for Poisson's distribution. */
INLINE double outcome_step(double n, double spread) { return (1 + n * spread) / (n + 1); }

/* Starts each node at outcome 0, and returns the largest mean. The work is three vectors a node:
 * the outcome's weighted probability, x, and the logarithm of outcome 0's probability. */
INLINE double start_outcomes(const sample *s, size_t first, double spread, int quick)
{
    vec largest = vset(0);
    for (size_t j = 0; j < s->count; j++) {
        double *work = s->work + j * WORK_PER_NODE;
        vec x = vsquare(vscale(vload(s->row[j] + first), s->baseline[j])), log_none = vneg(x);
        largest = vmax(largest, x);
        vec excess = vscale(x, spread), one_more = vadd(excess, vset(1));
        if (spread > 0 && quick && vall(vless(excess, vset(0.25)))) {
            /* The series of log(1 + e) in e / (2 + e), with one division for both. */
            static const double series[] = {-2, -2.0 / 3, -2.0 / 5, -2.0 / 7};
            vec two_more = vadd(excess, vset(2)), both = vdiv(x, vmul(one_more, two_more));
            vec ratio = vmul(both, one_more), square = vsquare(vscale(ratio, spread));
            log_none = vmul(ratio, vpolynomial(square, series, COUNT(series)));
            x = vmul(both, two_more);
        } else if (spread > 0) {
            log_none = vscale(vlog1p(excess), -1 / spread);
            x = vdiv(x, one_more);
        }
        vstore(work + LANES, x);
        vstore(work + 2 * LANES, log_none);
    }
    for (size_t j = 0; j < s->count; j++) {
        double *work = s->work + j * WORK_PER_NODE;
        vec log_none = vload(work + 2 * LANES);
        vec none = quick ? vexp2_quick(vscale(log_none, LOG2_E)) : vexp(log_none);
        vstore(work, vscale(none, s->weight[j]));
    }
    return vlargest(largest);
}

/* What the first outcomes add to the gain, when only a detector's classes can be told apart. */
INLINE vec blurred_gain(const rr_detector *d, const vec *chance, const vec *lever, size_t count,
                        double tolerance)
{
    vec gain = vset(0), remaining = vset(0);
    for (size_t n = 0; n < count; n++)
        remaining = vadd(remaining, chance[n]);
    for (size_t m = 0; m < d->classes && vany(vless(vset(tolerance), remaining)); m++) {
        const double *given = d->chances + m * d->atoms;
        vec p = vset(TINY), a = vset(0);
        for (size_t n = 0; n < count; n++) {
            p = vfma(chance[n], vset(given[n]), p);
            a = vfma(lever[n], vset(given[n]), a);
        }
        gain = vfma(a, vdiv(a, p), gain);
        remaining = vsub(remaining, p);
    }
    return gain;
}

/* The gains of a vector of candidates. The baseline is sqrt(lambda), and the rows hold sqrt f.
 * Returns 0, or else the largest mean if that is too large for this. */
static double poisson_gains(const sample *s, size_t first, double tolerance, int quick,
                            double *gains)
{
    const double spread = s->spread, largest = start_outcomes(s, first, spread, quick);
    if (largest > SMALL_MEAN)
        return largest;
    const size_t blurred = s->detector ? s->detector->atoms : 0;
    vec gain = vset(0), remaining = vset(1), chances[RR_MOST_SEEN + 1], levers[RR_MOST_SEEN + 1];
    double steps = 1;
    size_t n = 0;
    for (; n < MAX_OUTCOMES && vany(vless(vset(tolerance), remaining)); n += CHUNK) {
        vec p[CHUNK], a[CHUNK];
        UNROLL
        for (int k = 0; k < CHUNK; k++)
            p[k] = a[k] = vset(0);
        for (size_t j = 0; j < s->count; j++) {
            double *work = s->work + j * WORK_PER_NODE;
            vec chance = vscale(vload(work), steps), x = vload(work + LANES);
            vec offset = vset(s->offset[j]);
            UNROLL
            for (int k = 0; k < CHUNK; k++) {
                p[k] = vadd(p[k], chance);
                a[k] = vfma(chance, offset, a[k]);
                chance = vmul(chance, x);
            }
            vstore(work, chance);
        }
        /* The steps are the same at every node, so they are applied to the sums. */
        steps = 1;
        UNROLL
        for (size_t k = 0; k < CHUNK; k++) {
            if (n + k < blurred)
                chances[n + k] = vscale(p[k], steps), levers[n + k] = vscale(a[k], steps);
            else
                gain = vfma(vmul(a[k], vdiv(a[k], vadd(p[k], vset(TINY)))), vset(steps), gain);
            remaining = vfma(p[k], vset(-steps), remaining);
            steps *= outcome_step((int)(n + k), spread);
        }
    }
    if (blurred)
        gain =
            vadd(gain, blurred_gain(s->detector, chances, levers, fewest(n, blurred), tolerance));
    vstore(gains, gain);
    return 0;
}

/* Upper bounds on the Poisson gains, at a tenth of their cost or less.
 *
 * Summed by parts, A_n is the sum over j of T_j (P_n,j+1 - P_n,j), where T_j is the running sum of
 * weight * offset. Cauchy-Schwarz then bounds the gain by the sum of 2 T_j^2 (1/w_j + 1/w_j+1)
 * times the squared Hellinger distance of neighbouring nodes, and that by their step in sqrt(mean).
 */
static void bound_gains(const sample *s, size_t padded, double *bounds)
{
    double *lever = s->work, *inverse = s->work + s->count + LANES, running = 0;
    for (size_t j = 0; j < s->count; j += LANES)
        vstore(inverse + j, vdiv(vset(2), vadd(vload(s->weight + j), vset(TINY))));
    for (size_t j = 1; j < s->count; j++) {
        running += s->weight[j - 1] * s->offset[j - 1];
        lever[j] = running * running * (inverse[j - 1] + inverse[j]);
    }
    for (size_t first = 0; first < padded; first += GROUP) {
        vec sum[GROUP / LANES], before[GROUP / LANES];
        UNROLL
        for (int k = 0; k < GROUP / LANES; k++) {
            sum[k] = vset(0);
            before[k] = vscale(vload(s->row[0] + first + k * LANES), s->baseline[0]);
        }
        for (size_t j = 1; j < s->count; j++) {
            UNROLL
            for (int k = 0; k < GROUP / LANES; k++) {
                vec root = vscale(vload(s->row[j] + first + k * LANES), s->baseline[j]);
                sum[k] = vfma(vsquare(vsub(root, before[k])), vset(lever[j]), sum[k]);
                before[k] = root;
            }
        }
        UNROLL
        for (int k = 0; k < GROUP / LANES; k++)
            vstore(bounds + first + k * LANES, sum[k]);
    }
}

static size_t first_largest(const double *values, size_t padded)
{
    vec largest = vload(values);
    for (const double *v = values; v < values + padded; v += GROUP) {
        vec group = vload(v);
        UNROLL
        for (int k = LANES; k < GROUP; k += LANES)
            group = vmax(group, vload(v + k));
        largest = vmax(group, largest);
    }
    double top = vlargest(largest);
    size_t i = 0;
    while (i + LANES < padded && vall(vless(vload(values + i), vset(top))))
        i += LANES;
    while (i + 1 < padded && values[i] < top)
        i++;
    return i;
}

#endif
