/* Sorting counts: into the bins of each site's histograms, and into atoms and bad images. */
#ifndef RR_SIMD_COUNTS_IMAGES_H
#define RR_SIMD_COUNTS_IMAGES_H

#include "simd/counts/lanes.h"

typedef struct {
    vec lowest, highest;
} count_range;

INLINE count_range no_counts(void) { return (count_range){vset(INFINITY), vset(-INFINITY)}; }

INLINE vec within(count_range *range, vec counts)
{
    range->lowest = vmin(counts, range->lowest), range->highest = vmax(counts, range->highest);
    return counts;
}

INLINE void store_extremes(count_range after, count_range before, double *extremes)
{
    extremes[0] = vsmallest(after.lowest), extremes[1] = vlargest(after.highest);
    extremes[2] = vsmallest(before.lowest), extremes[3] = vlargest(before.highest);
}

/* Where counts lie, in bins. NaN goes to the middle of bin 0. */
INLINE vec place_in(const rr_bins *bins, vec counts, const double *edges)
{
    const vec place = vfma(vsub(counts, vload(edges)), vset(1 / bins->width), vset(1));
    return vclamp(place, 0.5, (double)bins->size + 1.5);
}

INLINE void histograms_of(const rr_counts *c, const rr_bins *given, uint32_t *images,
                          double *by_shot, double *extremes, int paired)
{
    const rr_bins bins = *given;
    const size_t sites = c->sites, stride = c->stride;
    const vec next_bin = vset((double)stride), histogram = vscale(next_bin, (double)bins.size + 2);
    count_range after = no_counts(), before = no_counts();
    for (size_t shot = 0; shot < c->shots; shot++) {
        vec empty = vset(0), light = empty, full = empty;
        for (size_t first = 0; first < sites; first += SITES_AT_ONCE) {
            const size_t count = fewest(SITES_AT_ONCE, sites - first);
            double cells[2][SITES_AT_ONCE];
            for (size_t i = 0, j = first; i < count; i += LANES, j += LANES) {
                const size_t at = shot * sites + j;
                const vec second = within(&after, load_counts(c->after + at, sites - j));
                const vec place = place_in(&bins, second, bins.edges + j);
                vec site = index_form(vadd(lane_numbers(), vset((double)j))), earlier = place;
                if (paired) {
                    const vec counts = within(&before, load_counts(c->before + at, sites - j));
                    earlier = place_in(&bins, counts, bins.edges + stride + j);
                    vstore(cells[1] + i, vfma(whole_part(earlier), next_bin, site));
                    const mask held = vless(vload(bins.splits + stride + j), earlier);
                    site = vadd(vadd(site, histogram), vkeep(held, histogram));
                }
                vstore(cells[0] + i, vfma(whole_part(place), next_bin, site));
                const mask dark = vboth(vless(vset(1), vmin(earlier, place)),
                                        vless(earlier, vset(bins.surely_empty)));
                empty = vadd(empty, vkeep(dark, vset(1)));
                light = vadd(light, vkeep(dark, vmin(place, vset(bins.cap))));
                full = vadd(full, vkeep(vless(vload(bins.splits + j), place), vset(1)));
            }
            for (size_t i = 0; i < count; i++)
                for (int image = 0; image <= paired; image++)
                    images[as_index(&cells[image][i])]++;
        }
        double *sums = by_shot + 3 * shot;
        sums[0] = vsum(empty), sums[1] = vsum(light), sums[2] = vsum(full);
    }
    store_extremes(after, before, extremes);
}

static void count_histograms(const rr_counts *c, const rr_bins *bins, uint32_t *images,
                             double *by_shot, double *extremes)
{
    if (c->before)
        histograms_of(c, bins, images, by_shot, extremes, 1);
    else
        histograms_of(c, bins, images, by_shot, extremes, 0);
}

/* Writes a byte for each of the lanes that are `left`, from its bit. */
INLINE void store_bytes(uint8_t *out, unsigned lanes, size_t left)
{
#define FOUR(k) {(k) & 1, (k) >> 1 & 1, (k) >> 2 & 1, (k) >> 3 & 1}
#define FOUR_ROWS(k) FOUR(k), FOUR(k + 1), FOUR(k + 2), FOUR(k + 3)
    static const uint8_t bytes[16][4] = {FOUR_ROWS(0), FOUR_ROWS(4), FOUR_ROWS(8), FOUR_ROWS(12)};
    if (left >= LANES)
        for (int i = 0; i < LANES; i += 4)
            memcpy(out + i, bytes[lanes >> i & 15], LANES < 4 ? LANES : 4);
    else
        for (size_t i = 0; i < left; i++)
            out[i] = lanes >> i & 1;
}

/* A bit for each lane. */
typedef struct {
    unsigned imaged, wild, full;
} sorted_counts;

INLINE sorted_counts sort_counts(vec counts, const double *limits, size_t stride)
{
    const mask wild = veither(vless(counts, vload(limits)), vless(vload(limits + stride), counts));
    const mask full = vless(vload(limits + 2 * stride), counts);
    return (sorted_counts){vlanes(is_number(counts)), vlanes(wild), vlanes(full)};
}

static void classify_counts(const rr_counts *given, const double *limits, uint8_t *found,
                            double *extremes)
{
    const rr_counts c = *given;
    const size_t cells = c.shots * c.sites;
    count_range after = no_counts(), before = no_counts();
    for (size_t shot = 0; shot < c.shots; shot++)
        for (size_t j = 0; j < c.sites; j += LANES) {
            const size_t at = shot * c.sites + j, left = c.sites - j;
            const double *own = c.alike ? limits : limits + j;
            const sorted_counts second =
                sort_counts(within(&after, load_counts(c.after + at, left)), own, c.stride);
            sorted_counts first = {0, 0, 0};
            if (c.before)
                first = sort_counts(within(&before, load_counts(c.before + at, left)),
                                    own + 3 * c.stride, c.stride);
            const unsigned bad = second.imaged & (second.wild | first.wild);
            const unsigned usable = second.imaged & ~bad, seen = usable & second.full;
            const unsigned trials = usable & (first.full | ~first.imaged);
            store_bytes(found + at, seen & trials, left);
            store_bytes(found + cells + at, trials, left);
            store_bytes(found + 2 * cells + at, bad, left);
            store_bytes(found + 3 * cells + at, seen & ~trials, left);
        }
    store_extremes(after, before, extremes);
}

/* The compiler makes vectors of this by itself. */
static void sum_bytes(const uint8_t *restrict cells, size_t shots, size_t sites, uint32_t *by_shot,
                      uint32_t *restrict by_site)
{
    for (size_t shot = 0; shot < shots; shot++, cells += sites) {
        uint32_t sum = 0;
        for (size_t j = 0; j < sites; j++)
            sum += cells[j], by_site[j] += cells[j];
        by_shot[shot] = sum;
    }
}

#endif
