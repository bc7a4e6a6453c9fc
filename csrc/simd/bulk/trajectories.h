/* Free flight out of a Gaussian beam's focus.
 *
 * An atom starts at radius * ray in phase space; `rays` is [x, y, z, vx, vy, vz, weight,
 * reach][count]. It is bound at release if its radius is below the reach. Its kinetic energy is
 * 2 v^2, in units of the depth. The count is a multiple of BLOCK, and the radii ascend. */
#ifndef RR_SIMD_BULK_TRAJECTORIES_H
#define RR_SIMD_BULK_TRAJECTORIES_H

#include "simd/bulk.h"
#include "simd/vec/elementary.h"

/* A sum of squares at the end of the flight, as a quadratic in the radius. Gravity alone sets the
 * constant, so all rays share it. */
typedef struct {
    double square[BLOCK], linear[BLOCK], constant;
} quadratic;

enum { ACROSS_X, ACROSS_Y, SPREAD_X, SPREAD_Y, KINETIC, QUADRATICS };

/* Adds scale * (radius * (x + time * v) + shift)^2. */
static void add_square(quadratic *q, double scale, const double *x, double time, const double *v,
                       double shift)
{
    for (size_t i = 0; i < BLOCK; i += LANES) {
        vec end = vfma(vload(v + i), vset(time), vload(x + i)), scaled = vscale(end, scale);
        vstore(q->square + i, vfma(scaled, end, vload(q->square + i)));
        vstore(q->linear + i, vfma(scaled, vset(2 * shift), vload(q->linear + i)));
    }
    q->constant += scale * shift * shift;
}

INLINE vec value_at(const quadratic *q, size_t i, vec radius)
{
    return vfma(vfma(vload(q->square + i), radius, vload(q->linear + i)), radius,
                vset(q->constant));
}

/* Bound means kinetic < intensity. In logarithms, that needs neither a root nor a division. */
INLINE double bound_weight(const quadratic *q, const double *weight, vec radius, int round)
{
    double needed[BLOCK], area[BLOCK], off_axis[BLOCK];
    UNROLL
    for (size_t i = 0; i < BLOCK; i += LANES) {
        vec x = value_at(q + ACROSS_X, i, radius), spread = value_at(q + SPREAD_X, i, radius);
        vec kinetic = value_at(q + KINETIC, i, radius);
        if (!round) { /* both sides are squared */
            vec other = value_at(q + SPREAD_Y, i, radius);
            x = vscale(vfma(x, other, vmul(value_at(q + ACROSS_Y, i, radius), spread)), 2);
            spread = vmul(spread, other);
            kinetic = vsquare(kinetic);
        }
        vstore(needed + i, vmul(kinetic, spread));
        vstore(area + i, spread);
        vstore(off_axis + i, x);
    }
    vec sum = vset(0);
    UNROLL
    for (size_t i = 0; i < BLOCK; i += LANES) {
        mask held =
            vless(vmul(vlog2_rough(vload(needed + i)), vload(area + i)), vload(off_axis + i));
        sum = vadd(sum, vkeep(held, vload(weight + i)));
    }
    return vsum(sum);
}

static void trajectories(const rr_beam *beam, const double *rays, size_t count, const double *radii,
                         size_t shells, double time, double *bound)
{
    const int round = beam->rayleigh[0] == beam->rayleigh[1];
    memset(bound, 0, shells * sizeof *bound);
    for (size_t first = 0; first < count; first += BLOCK) {
        const double *x = rays + first, *v = x + 3 * count, *g = beam->gravity;
        const double *weight = x + 6 * count, *reach = x + 7 * count, fall = time * time / 2;
        quadratic q[QUADRATICS] = {[SPREAD_X].constant = 1, [SPREAD_Y].constant = 1};
        for (size_t k = 0; k < 3; k++)
            add_square(q + KINETIC, 2, v + k * count, 0, v + k * count, g[k] * time);
        for (size_t k = 0; k < 2; k++) {
            const double waist = beam->waist[k], rayleigh = beam->rayleigh[k];
            add_square(q + ACROSS_X + (round ? 0 : k), -2 * LOG2_E / (waist * waist), x + k * count,
                       time, v + k * count, g[k] * fall);
            add_square(q + SPREAD_X + k, 1 / (rayleigh * rayleigh), x + 2 * count, time,
                       v + 2 * count, g[2] * fall);
        }
        vec nearest = vload(reach), farthest = nearest;
        for (size_t i = 0; i < BLOCK; i += LANES) {
            nearest = vmin(nearest, vload(reach + i));
            farthest = vmax(farthest, vload(reach + i));
        }
        const double all_loaded = vsmallest(nearest), any_loaded = vlargest(farthest);
        for (size_t s = 0; s < shells && radii[s] < any_loaded; s++) {
            const vec radius = vset(radii[s]);
            double some[BLOCK];
            for (size_t i = 0; i < BLOCK && radii[s] >= all_loaded; i += LANES)
                vstore(some + i, vkeep(vless(radius, vload(reach + i)), vload(weight + i)));
            const double *loaded = radii[s] < all_loaded ? weight : some;
            bound[s] +=
                round ? bound_weight(q, loaded, radius, 1) : bound_weight(q, loaded, radius, 0);
        }
    }
}

#endif
