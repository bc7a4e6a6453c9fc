/* From the images of single atoms to their readings, and to sums of those. */
#ifndef RR_SIMD_COUNTS_PAIRS_H
#define RR_SIMD_COUNTS_PAIRS_H

#include "core/readings.h"
#include "simd/counts/lanes.h"

#define SUREST (40 * LOG2_E) /* no count tells an atom from none by more */

/* Some sites of a shot. A cell with no reading has 1, which says nothing. */
typedef struct {
    size_t shot, first, count;
    double readings[SITES_AT_ONCE];
    int gaps; /* some count was NaN */
} some_pairs;

/* Fills how much likelier some counts are with an atom, as a logarithm, or else `missing`. Returns
 * whether any is missing. */
INLINE int log_ratios(const rr_counts *c, const rr_ratios *ratios, const double *image,
                      const some_pairs *some, double missing, double *out)
{
    const double *counts = image + some->shot * c->sites + some->first, *table = ratios->table;
    const double *sites = ratios->sites + (c->alike ? 0 : some->first);
    const size_t stride = c->stride, count = some->count, step = !c->alike;
    double places[SITES_AT_ONCE], parts[SITES_AT_ONCE];
    vec imaged = vset(0);
    for (size_t i = 0; i < count; i += LANES) {
        const double *own = sites + i * step;
        const vec read = load_counts(counts + i, count - i), base = vload(own + RR_C * stride);
        vec x = vmul(vsub(read, vload(own + RR_ORIGIN * stride)), vload(own + RR_SCALE * stride));
        x = vmin(vmax(x, vload(own + RR_FROM * stride)), vload(own + RR_TO * stride));
        if (table) {
            const vec whole = whole_part(x);
            vstore(places + i, index_form(vadd(whole, base)));
            vstore(parts + i, vsub(x, whole));
        }
        x = vfma(vfma(x, vload(own + RR_A * stride), vload(own + RR_B * stride)), x, base);
        vstore(out + i, vselect(is_number(read), vclamp(x, -SUREST, SUREST), vset(missing)));
        imaged = vadd(imaged, vkeep(is_number(read), vset(1)));
    }
    const int gaps = vsum(imaged) < (double)count;
    for (size_t i = 0; table && i < count; i++) {
        const double *line = table + as_index(places + i);
        out[i] = gaps && isnan(counts[i]) ? missing : line[0] + parts[i] * (line[1] - line[0]);
    }
    return gaps;
}

/* Reads the next sites of a shot, unless there are none left. Without its first image, a site is
 * taken to have been loaded. */
static int read_next(const rr_pairs *p, some_pairs *some)
{
    const rr_counts *c = &p->counts;
    if ((some->first += some->count) >= c->sites)
        return some->first = some->count = 0;
    some->count = fewest(SITES_AT_ONCE, c->sites - some->first);
    double before[SITES_AT_ONCE], *r = some->readings;
    some->gaps |= log_ratios(c, &p->after, c->after, some, 0, r);
    if (c->before)
        some->gaps |= log_ratios(c, &p->before, c->before, some, 4 * SUREST, before);
    for (size_t i = 0; i < some->count; i += LANES) {
        vec ratio = vexp2_near(vload(r + i));
        if (c->before) {
            const vec odds = vmul(vexp2_near(vload(before + i)), vload(p->odds + some->first + i));
            ratio = vdiv(vfma(odds, ratio, vset(1)), vadd(odds, vset(1)));
        }
        vstore(r + i, ratio);
    }
    const uint8_t *bad = p->bad ? p->bad + some->shot * c->sites + some->first : NULL;
    if (bad && memchr(bad, 1, some->count))
        for (size_t i = 0; i < some->count; i++)
            r[i] = bad[i] ? 1 : r[i];
    return 1;
}

static void read_pairs(const rr_pairs *p, double *readings)
{
    some_pairs some = {0};
    for (; some.shot < p->counts.shots; some.shot++)
        while (read_next(p, &some)) {
            const size_t at = some.shot * p->counts.sites + some.first;
            const double *after = p->counts.after + at;
            for (size_t i = 0; i < some.count; i++)
                readings[at + i] =
                    isnan(after[i]) || (p->bad && p->bad[at + i]) ? NAN : some.readings[i];
        }
}

static int sum_expected(const rr_pairs *p, const int32_t *slots, size_t slot_count,
                        const double *means, double *by_shot, double *by_site)
{
    const size_t stride = (p->counts.sites + RR_SITE_BLOCK - 1) / RR_SITE_BLOCK * RR_SITE_BLOCK;
    some_pairs some = {0};
    for (; some.shot < p->counts.shots; some.shot++) {
        vec sums[3] = {vset(0), vset(0), vset(0)};
        while (read_next(p, &some))
            for (size_t i = 0; i < some.count; i += LANES) {
                const size_t at = (size_t)slots[some.shot] * stride + some.first + i;
                const vec r = vload(some.readings + i), mean = vload(means + at),
                          seen = vmul(r, mean);
                const mask tells = vless(vset(CLEAR), vabs(vcomplement(r)));
                const vec total = vadd(vmax(vcomplement(mean), vset(TINY)), seen);
                const vec share = vkeep(tells, vdiv(seen, total));
                vec cell[RR_MOMENTS] = {share, vkeep(tells, vset(1)),
                                        vmul(share, vcomplement(share))};
                UNROLL
                for (size_t k = 0; k < RR_MOMENTS; k++) {
                    double *own = by_site + k * slot_count * stride + at;
                    if (k < 3)
                        sums[k] = vadd(sums[k], cell[k]);
                    else
                        cell[k] = vmul(cell[k - 1], vsub(share, mean));
                    vstore(own, vadd(vload(own), cell[k]));
                }
            }
        for (size_t k = 0; k < 3; k++)
            by_shot[k * p->counts.shots + some.shot] = vsum(sums[k]);
    }
    return some.gaps;
}

#endif
