/* Functions on long arrays, which go through the hot loops in blocks. */
#include "core/curves/spline.h"
#include "simd/bulk.h"

/* Fills a block from the last `count` values of an array, repeating one to make up the rest. */
static const double *pad_block(double *padded, const double *values, size_t count)
{
    if (count == BLOCK)
        return values;
    for (size_t i = 0; i < BLOCK; i++)
        padded[i] = values[i < count ? i : 0];
    return padded;
}

rr_status rr_lambert_w(const double *x, double *w, size_t count)
{
    double in[BLOCK], out[BLOCK];
    int good = 1;
    for (; count >= BLOCK; count -= BLOCK, x += BLOCK, w += BLOCK)
        good &= bulk.lambert_block(x, w);
    if (count) {
        good &= bulk.lambert_block(pad_block(in, x, count), out);
        memcpy(w, out, count * sizeof *w);
    }
    return good ? RR_OK : RR_OUT_OF_DOMAIN;
}

static void spline_pairs(const rr_curve *curve, const double *kelvin, const double *times,
                         double *f)
{
    for (int i = 0; i < BLOCK; i++) {
        double x, c[4];
        const setting s = curve_setting(curve, times[i], 0);
        spline_cubic(&curve->spline, &s, spline_piece(&curve->spline, log(kelvin[i]), &x), c);
        f[i] = times[i] > 0 ? ((c[3] * x + c[2]) * x + c[1]) * x + c[0] : INFINITY;
    }
    bulk.logistic_block(f);
}

/* The curve of the first site. Its anchors' curves scale as in curves/depths.c. */
static rr_status site_fraction(const rr_depths *depths, const double *kelvin, const double *times,
                               double *f, size_t count)
{
    memset(f, 0, count * sizeof *f);
    for (size_t anchor = 0; anchor < depths->anchors; anchor++) {
        const double root = exp((depths->log_sites[0] - depths->log_anchors[anchor]) / 2);
        for (size_t first = 0; first < count; first += BLOCK) {
            const size_t size = fewest(BLOCK, count - first);
            double colder[BLOCK], later[BLOCK], part[BLOCK];
            for (size_t i = 0; i < size; i++)
                colder[i] = kelvin[first + i] / (root * root), later[i] = times[first + i] * root;
            TRY(rr_fraction(depths->curves + anchor, colder, later, part, size, INFINITY,
                            INFINITY));
            for (size_t i = 0; i < size; i++)
                f[first + i] += depths->shares[anchor] * part[i];
        }
    }
    for (size_t i = 0; i < count; i++)
        f[i] = least(most(f[i], 0), 1);
    return RR_OK;
}

rr_status rr_fraction(const rr_curve *curve, const double *kelvin, const double *times, double *f,
                      size_t count, double hottest, double longest)
{
    if (curve->kind == RR_DEPTHS)
        return site_fraction(&curve->depths, kelvin, times, f, count);
    double last[3][BLOCK];
    for (size_t first = 0; first < count; first += BLOCK) {
        const size_t size = fewest(BLOCK, count - first);
        const double *at = pad_block(last[0], kelvin + first, size);
        const double *after = pad_block(last[1], times + first, size);
        if (!bulk.all_between(at, 0, hottest) || !bulk.all_between(after, -DBL_MIN, longest))
            return RR_OUT_OF_DOMAIN;
        (curve->kind == RR_ANALYTIC ? bulk.analytic_pairs : spline_pairs)(
            curve, at, after, size < BLOCK ? last[2] : f + first);
        if (size < BLOCK)
            memcpy(f + first, last[2], size * sizeof *f);
    }
    return RR_OK;
}

void rr_kelvin(const double *mean, const double *variance, size_t count, double *temperature,
               double *error)
{
    const size_t whole = count - count % BLOCK, rest = count - whole;
    for (size_t i = 0; i < whole; i += BLOCK)
        bulk.kelvin_block(mean + i, variance + i, temperature + i, error + i);
    if (rest) {
        double last[2][BLOCK];
        bulk.kelvin_block(pad_block(last[0], mean + whole, rest),
                          pad_block(last[1], variance + whole, rest), last[0], last[1]);
        memcpy(temperature + whole, last[0], rest * sizeof(double));
        memcpy(error + whole, last[1], rest * sizeof(double));
    }
}

void rr_trajectories(const rr_beam *beam, const double *rays, size_t count, const rr_ladder *ladder,
                     double time, double *reach, double *bound)
{
    bulk.trajectories(beam, rays, count, ladder, time, reach, bound);
}
