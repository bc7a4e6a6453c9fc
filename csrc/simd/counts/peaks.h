/* How well two Gaussian peaks fit each site's histograms, and which way they should move. */
#ifndef RR_SIMD_COUNTS_PEAKS_H
#define RR_SIMD_COUNTS_PEAKS_H

#include "core/memory.h"
#include "simd/counts/lanes.h"

#define SHARE RR_PEAK_NUMBERS /* its place among the unknowns of a histogram */
#define UNKNOWNS (RR_PEAK_NUMBERS + 1)
#define SHARE_STEPS 3
#define PRIOR_IMAGES 0.1 /* in each peak, which keep a share away from 0 and 1 */
#define INVERSE_ROOT_TAU 0.3989422804014327

/* What each peak puts in a bin, and how that changes with the peaks' numbers. */
typedef struct {
    vec empty, atom, empty_slopes[2], atom_slopes[RR_PEAK_NUMBERS], images;
} peak_bin;

INLINE vec gaussian_at(vec z, vec height)
{
    return vmul(height, vexp2_near(vscale(vmin(vsquare(z), vset(300)), -LOG2_E / 2)));
}

/* A lost atom has shone for a uniform share of the image. So the density of the bridge is the
 * difference of the two peaks' running sums, with a tilt where their widths differ. */
INLINE void fill_bins(const rr_peak_fit *fit, size_t site, peak_bin *bins)
{
    vec own[RR_PEAK_NUMBERS], between = vset(0);
    for (size_t k = 0; k < RR_PEAK_NUMBERS; k++)
        own[k] = vload(fit->peaks + k * fit->stride + site);
    const vec narrow = vexp(own[RR_LOG_EMPTY_WIDTH]), wide = vexp(own[RR_LOG_ATOM_WIDTH]);
    const vec to_z0 = vinverse(narrow), to_z1 = vinverse(wide), kept = vcomplement(own[RR_LOST]);
    const vec flat = vinverse(vsub(own[RR_ATOM], own[RR_EMPTY])), lost = vmul(own[RR_LOST], flat);
    const vec tilt = vclamp(vmul(vsub(vsquare(wide), vsquare(narrow)), vscale(flat, 0.5)), -9, 9);
    for (size_t k = 0; k < fit->size; k++) {
        const vec x0 = vsub(vset((double)k), own[RR_EMPTY]), z0 = vmul(x0, to_z0);
        const vec x1 = vsub(vset((double)k), own[RR_ATOM]), z1 = vmul(x1, to_z1);
        const vec empty = gaussian_at(z0, vscale(to_z0, INVERSE_ROOT_TAU));
        const vec whole = gaussian_at(z1, vscale(to_z1, INVERSE_ROOT_TAU)),
                  stayed = vmul(kept, whole);
        const vec gap = vsub(empty, whole);
        const vec sums = vfma(gap, vfma(tilt, flat, vset(0.5)), between);
        const vec bridge = vmul(vmax(sums, vset(0)), flat);
        between = vadd(between, gap);
        peak_bin *bin = bins + k;
        bin->empty = empty, bin->atom = vfma(own[RR_LOST], bridge, stayed);
        bin->empty_slopes[RR_EMPTY] = vmul(empty, vmul(z0, to_z0));
        bin->empty_slopes[RR_LOG_EMPTY_WIDTH] = vmul(empty, vfma(z0, z0, vset(-1)));
        bin->atom_slopes[RR_EMPTY] = vmul(lost, vsub(bridge, empty));
        bin->atom_slopes[RR_LOG_EMPTY_WIDTH] = vneg(vmul(lost, vmul(x0, empty)));
        bin->atom_slopes[RR_ATOM] = vfma(stayed, vmul(z1, to_z1), vmul(lost, vsub(whole, bridge)));
        bin->atom_slopes[RR_LOG_ATOM_WIDTH] =
            vfma(stayed, vfma(z1, z1, vset(-1)), vmul(lost, vmul(x1, whole)));
        bin->atom_slopes[RR_LOST] = vsub(bridge, whole);
    }
}

/* Puts a histogram in the bins, and returns its images. */
INLINE vec fill_images(const uint32_t *images, size_t size, size_t stride, peak_bin *bins)
{
    vec total = vset(0);
    for (size_t k = 0; k < size; k++) {
        double lanes[LANES];
        for (size_t i = 0; i < LANES; i++)
            lanes[i] = (int32_t)images[(k + 1) * stride + i];
        total = vadd(total, bins[k].images = vload(lanes));
    }
    return total;
}

INLINE vec chance_of(const peak_bin *bin, vec share, vec strays)
{
    return vfma(share, vsub(bin->atom, bin->empty), vadd(bin->empty, strays));
}

/* Newton's method, on the log odds of the share. */
INLINE vec better_share(const peak_bin *bins, size_t size, vec share, vec strays)
{
    vec images = vset(2 * PRIOR_IMAGES), full = vset(PRIOR_IMAGES), doubt = vset(0);
    for (const peak_bin *bin = bins; bin < bins + size; bin++) {
        const vec inverse = vinverse(chance_of(bin, share, strays));
        const vec atom = vmul(vmul(share, bin->atom), inverse);
        const vec empty = vmul(vmul(vcomplement(share), bin->empty), inverse);
        images = vfma(bin->images, vadd(atom, empty), images);
        full = vfma(bin->images, atom, full), doubt = vfma(bin->images, vmul(atom, empty), doubt);
    }
    const vec scatter = vmul(images, vmul(share, vcomplement(share)));
    const vec bend = vmax(vsub(scatter, doubt), vscale(scatter, 0.25));
    const vec move = vclamp(vdiv(vsub(full, vmul(images, share)), bend), -2, 2);
    const vec odds = vmul(share, vexp(move));
    return vclamp(vdiv(odds, vadd(odds, vcomplement(share))), 1e-9, 1 - 1e-9);
}

/* Fills [unknown][slope of the log likelihood, then information], and sweeps the share out. */
INLINE void score_histogram(const rr_peak_fit *fit, size_t histogram, size_t site, peak_bin *bins,
                            vec scores[UNKNOWNS][1 + UNKNOWNS])
{
    const size_t size = fit->size, stride = fit->stride;
    const uint32_t *seen = fit->images + histogram * (size + 2) * stride + site;
    const vec images = vadd(fill_images(seen, size, stride, bins), vset(1e-9));
    const vec strays = vdiv(vset(fit->strays), images);
    double *shares = fit->shares + histogram * stride + site;
    vec share = vload(shares);
    for (int step = 0; step < SHARE_STEPS; step++)
        share = better_share(bins, size, share, strays);
    vstore(shares, share);

    const vec rest = vcomplement(share);
    for (int a = 0; a < UNKNOWNS; a++)
        for (int b = 0; b <= UNKNOWNS; b++)
            scores[a][b] = vset(0);
    for (size_t k = 0; k < size; k++) {
        const vec chance = chance_of(bins + k, share, strays), inverse = vinverse(chance);
        const vec excess = vsub(vmul(bins[k].images, inverse), images),
                  weight = vmul(images, inverse);
        vstore(fit->expected + (histogram * size + k) * stride + site, vmul(images, chance));
        vec slopes[UNKNOWNS];
        UNROLL
        for (int a = 0; a < RR_PEAK_NUMBERS; a++)
            slopes[a] = vmul(share, bins[k].atom_slopes[a]);
        for (int a = 0; a < 2; a++)
            slopes[a] = vfma(rest, bins[k].empty_slopes[a], slopes[a]);
        slopes[SHARE] = vsub(bins[k].atom, bins[k].empty);
        UNROLL
        for (int a = 0; a < UNKNOWNS; a++) {
            const vec weighted = vmul(weight, slopes[a]);
            scores[a][0] = vfma(excess, slopes[a], scores[a][0]);
            UNROLL
            for (int b = a; b < UNKNOWNS; b++)
                scores[a][1 + b] = vfma(weighted, slopes[b], scores[a][1 + b]);
        }
    }
    const vec up = vinverse(share), down = vinverse(rest);
    const vec pull = vfma(vsub(up, down), vset(PRIOR_IMAGES), scores[SHARE][0]);
    const vec stiffness =
        vfma(vfma(up, up, vsquare(down)), vset(PRIOR_IMAGES), scores[SHARE][1 + SHARE]);
    for (int a = 0; a < RR_PEAK_NUMBERS; a++) {
        const vec part = vneg(vdiv(scores[a][1 + SHARE], stiffness));
        scores[a][0] = vfma(part, pull, scores[a][0]);
        for (int b = a; b < RR_PEAK_NUMBERS; b++)
            scores[b][1 + a] = scores[a][1 + b] =
                vfma(part, scores[b][1 + SHARE], scores[a][1 + b]);
    }
}

/* Adds a histogram's scores to those of the parameters, by the chain rule. */
INLINE void add_scores(const rr_peak_fit *fit, size_t site, vec scores[UNKNOWNS][1 + UNKNOWNS],
                       double *out)
{
    const size_t count = fit->parameters, stride = fit->stride;
    const double *slopes = fit->slopes + site;
    for (size_t p = 0; p < count; p++, out += (1 + count) * stride) {
        vec line[1 + RR_PEAK_NUMBERS];
        for (size_t b = 0; b <= RR_PEAK_NUMBERS; b++) {
            line[b] = vset(0);
            for (size_t a = 0; a < RR_PEAK_NUMBERS; a++)
                line[b] = vfma(vload(slopes + (a * count + p) * stride), scores[a][b], line[b]);
        }
        vstore(out, vadd(vload(out), line[0]));
        for (size_t q = 0; q < count; q++) {
            vec sum = vload(out + (1 + q) * stride);
            for (size_t b = 0; b < RR_PEAK_NUMBERS; b++)
                sum = vfma(line[1 + b], vload(slopes + (b * count + q) * stride), sum);
            vstore(out + (1 + q) * stride, sum);
        }
    }
}

static rr_status score_peaks(const rr_peak_fit *fit)
{
    peak_bin *bins = allocate(fit->size * sizeof(peak_bin));
    if (!bins)
        return RR_NO_MEMORY;
    const size_t each = fit->parameters * (1 + fit->parameters) * fit->stride;
    for (size_t site = 0; site < fit->stride; site += LANES) {
        fill_bins(fit, site, bins);
        for (size_t histogram = 0; histogram < fit->histograms; histogram++) {
            vec scores[UNKNOWNS][1 + UNKNOWNS];
            score_histogram(fit, histogram, site, bins, scores);
            add_scores(fit, site, scores, fit->scores + (histogram > 0) * each + site);
        }
    }
    discard(bins);
    return RR_OK;
}

#endif
