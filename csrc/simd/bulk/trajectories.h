/* Free flight out of a Gaussian beam's focus. rr_bulk.h explains the rays and the ladder.
 *
 * The atoms of a ray that are bound after a flight lie in one stretch of it, whose ends are found
 * by bisection. Only gravity can move its beginning from the ray's first atom, or break it up. */
#ifndef RR_SIMD_BULK_TRAJECTORIES_H
#define RR_SIMD_BULK_TRAJECTORIES_H

#include "simd/bulk.h"
#include "simd/vec/elementary.h"

#define RAYS 32 /* at once: enough that a bisection need not wait for its last step */
#define EACH_RAY(i)                                                                                \
    UNROLL                                                                                         \
    for (size_t i = 0; i < RAYS; i += LANES)

/* A sum of squares at the end of the flight, as a quadratic in the radius. */
typedef struct {
    double square[RAYS], linear[RAYS], constant[RAYS];
} quadratic;

/* The intensity is 2^(ACROSS_X / SPREAD_X + ACROSS_Y / SPREAD_Y) / sqrt(SPREAD_X SPREAD_Y). In a
 * round beam, the two for x stand for both axes. */
enum { KINETIC, ACROSS_X, SPREAD_X, ACROSS_Y, SPREAD_Y, QUADRATICS };

/* Sets the quadratic to rest + scale * (radius * slope + start)^2, or adds that to it. */
INLINE void put_square(quadratic *q, size_t i, int add, double rest, double scale, vec slope,
                       vec start)
{
    const vec scaled = vscale(slope, scale);
    vstore(q->square + i, vfma(scaled, slope, add ? vload(q->square + i) : vset(0)));
    vstore(q->linear + i, vfma(scaled, vadd(start, start), add ? vload(q->linear + i) : vset(0)));
    vstore(q->constant + i,
           vfma(vscale(start, scale), start, add ? vload(q->constant + i) : vset(rest)));
}

INLINE void fly(const rr_beam *beam, const double *rays, size_t count, double time, int round,
                quadratic *q)
{
    UNROLL
    for (size_t k = 0; k < 3; k++) {
        const double *x = rays + k * count, gained = beam->gravity[k] * time;
        for (size_t i = 0; i < RAYS; i += LANES) {
            const vec v = vload(x + 3 * count + i), dv = vload(x + 9 * count + i);
            const vec start = vfma(vadd(v, vset(gained / 2)), vset(time), vload(x + i));
            const vec slope = vfma(dv, vset(time), vload(x + 6 * count + i));
            put_square(q + KINETIC, i, k > 0, 0, 2, dv, vadd(v, vset(gained)));
            if (k < 2)
                put_square(q + (k && !round ? ACROSS_Y : ACROSS_X), i, k && round, 0,
                           -2 * LOG2_E / (beam->waist[k] * beam->waist[k]), slope, start);
            for (int axis = 0; k == 2 && axis < 2 - round; axis++)
                put_square(q + (axis ? SPREAD_Y : SPREAD_X), i, 0, 1,
                           1 / (beam->rayleigh[axis] * beam->rayleigh[axis]), slope, start);
        }
    }
}

INLINE vec value_at(const quadratic *q, size_t i, vec radius)
{
    return vfma(vfma(vload(q->square + i), radius, vload(q->linear + i)), radius,
                vload(q->constant + i));
}

/* Negative if the atom is bound, which means kinetic < intensity. In logarithms, that needs neither
 * a root nor a division. */
INLINE vec excess(const quadratic *q, size_t i, vec radius, int round)
{
    vec offset = value_at(q + ACROSS_X, i, radius), spread = value_at(q + SPREAD_X, i, radius);
    vec kinetic = value_at(q + KINETIC, i, radius);
    if (!round) { /* both sides are squared */
        const vec other = value_at(q + SPREAD_Y, i, radius);
        offset = vscale(vfma(offset, other, vmul(value_at(q + ACROSS_Y, i, radius), spread)), 2);
        spread = vmul(spread, other);
        kinetic = vsquare(kinetic);
    }
    return vsub(vmul(vlog2_rough(vabs(vmul(kinetic, spread))), spread), offset);
}

/* The radius at which a quadratic is least. */
INLINE vec vertex(const quadratic *q, size_t i)
{
    return vdiv(vscale(vload(q->linear + i), -0.5), vadd(vload(q->square + i), vset(TINY)));
}

/* A step towards the least log(kinetic / intensity), with the positive part of its curvature. */
INLINE vec deeper(const quadratic *q, size_t i, vec radius, int round, int first)
{
    const int terms = round ? ACROSS_Y : QUADRATICS;
    vec weights[QUADRATICS], slope = vset(0), bend = vset(TINY), half = vadd(radius, radius);
    weights[KINETIC] = first ? vset(1) : vinverse(vmax(value_at(q, i, radius), vset(1e-30)));
    UNROLL
    for (int k = ACROSS_X; k < terms; k += 2) {
        const vec narrow = first ? vset(1) : vinverse(value_at(q + k + 1, i, radius));
        weights[k] = vscale(narrow, -LN2);
        const vec dimming = first ? vset(0) : vmul(weights[k], value_at(q + k, i, radius));
        weights[k + 1] = vmul(narrow, vsub(vset(round ? 1 : 0.5), dimming));
    }
    UNROLL
    for (int k = 0; k < terms; k++) {
        const vec square = vload(q[k].square + i);
        slope = vfma(weights[k], vfma(square, half, vload(q[k].linear + i)), slope);
        bend = vadd(bend, vmax(vmul(weights[k], square), vset(0)));
    }
    return vsub(radius, vdiv(slope, vadd(bend, bend)));
}

/* A part of each ray, and a radius `inside` its bound stretch: negative where none is known. */
typedef struct {
    double from[RAYS], to[RAYS], inside[RAYS];
} ray_part;

/* The last rung before the bound stretch begins (`begins`), or before it ends. */
INLINE void bisect(const quadratic *q, const rr_ladder *ladder, const ray_part *p, int begins,
                   int round, double *rung)
{
    double radius[RAYS];
    EACH_RAY(i) vstore(radius + i, vset(ladder->radii[0]));
    for (size_t step = ladder->rungs / 2; step; step /= 2) {
        const double scale = ladder->radii[step] / ladder->radii[0];
        double trial[RAYS], gap[RAYS];
        EACH_RAY(i)
        {
            vstore(trial + i, vscale(vload(radius + i), scale));
            vstore(gap + i, excess(q, i, vload(trial + i), round));
        }
        EACH_RAY(i)
        {
            const vec r = vload(trial + i), g = vload(gap + i);
            const mask before = vless(r, vload(p->inside + i));
            const mask on =
                begins ? vboth(before, veither(vless(vset(0), g), vless(r, vload(p->from + i))))
                       : veither(before, vboth(vless(g, vset(0)), vless(r, vload(p->to + i))));
            vstore(radius + i, vselect(on, r, vload(radius + i)));
            vstore(rung + i, vadd(vload(rung + i), vkeep(on, vset((double)step))));
        }
    }
}

/* Keeps a radius if the atom there is nearer to being bound than the best so far. */
INLINE void consider(const quadratic *q, const ray_part *p, size_t i, vec radius, int round,
                     double *best, double *least)
{
    radius = vmin(vmax(radius, vload(p->from + i)), vload(p->to + i));
    vec spread = value_at(q + SPREAD_X, i, radius);
    if (!round)
        spread = vmul(spread, value_at(q + SPREAD_Y, i, radius));
    const vec gap = vdiv(excess(q, i, radius, round), spread);
    vstore(best + i, vselect(vless(gap, vload(least + i)), radius, vload(best + i)));
    vstore(least + i, vmin(gap, vload(least + i)));
}

/* Looks for a bound atom where the part's first is not. One may come back to the focus, or meet the
 * beam where it is wider, at some multiple of the speed `gained` from gravity. */
INLINE int search(const quadratic *q, ray_part *p, double gained, double highest, int round)
{
    const double fastest = highest < 0.8 ? 2.5 * highest : 2;
    double best[RAYS] = {0}, least[RAYS];
    EACH_RAY(i)
    {
        vstore(least + i, vset(INFINITY));
        consider(q, p, i, deeper(q, i, vset(0), round, 1), round, best, least);
        consider(q, p, i, vertex(q + KINETIC, i), round, best, least);
    }
    for (double radius = gained / 2; radius < 50 * gained && radius < fastest; radius *= 2.5)
        EACH_RAY(i) consider(q, p, i, vset(radius), round, best, least);
    for (int pass = 0; pass < 2; pass++)
        EACH_RAY(i) consider(q, p, i, deeper(q, i, vload(best + i), round, 0), round, best, least);
    int found = 0;
    EACH_RAY(i)
    {
        const vec known = vload(p->inside + i);
        const mask fresh = vboth(vless(known, vset(0)), vless(vload(least + i), vset(0)));
        vstore(p->inside + i, vselect(fresh, vload(best + i), known));
        found |= vany(fresh);
    }
    return found;
}

/* Whether the part runs to the top of the ladder, and is bound there. */
INLINE int all_bound(const quadratic *q, const ray_part *p, const rr_ladder *ladder, int round)
{
    const vec top = vset(ladder->radii[ladder->rungs - 1]);
    for (size_t i = 0; i < RAYS; i += LANES)
        if (vany(vless(vload(p->to + i), top)) || !vall(vless(excess(q, i, top, round), vset(0))))
            return 0;
    return 1;
}

/* Adds each ray's weight to `ends` where its bound stretch ends, and takes it off where that
 * begins. Nothing beyond `reach` counts, and the release itself sets that. */
INLINE void add_stretch(const quadratic *q, ray_part *p, const rr_ladder *ladder, double gained,
                        int round, int release, const double *weight, double *reach, double *ends)
{
    double first[RAYS] = {0}, last[RAYS] = {0};
    int all = 1, entries = 0, exits = 0;
    EACH_RAY(i)
    {
        const vec from = vload(p->from + i);
        const mask bound = vless(excess(q, i, from, round), vset(0));
        vstore(p->inside + i, vselect(bound, from, vset(-1)));
        all &= vall(bound), exits |= vany(bound);
        entries |= vany(vboth(bound, vless(vset(ladder->radii[0]), from)));
    }
    entries |= !all && gained > 0 && search(q, p, gained, ladder->radii[ladder->rungs - 1], round);
    exits |= entries;
    if (entries)
        bisect(q, ladder, p, 1, round, first);
    if (all && all_bound(q, p, ladder, round))
        EACH_RAY(i) vstore(last + i, vset((double)(ladder->rungs - 1)));
    else if (exits)
        bisect(q, ladder, p, 0, round, last);
    EACH_RAY(i)
    {
        const vec end = vkeep(vless(vset(0), vload(p->inside + i)), vload(last + i));
        if (release)
            vstore(reach + i, end);
        vstore(last + i, vmin(end, vload(reach + i)));
        vstore(first + i, vmin(vload(first + i), vload(last + i)));
    }
    for (size_t i = 0; i < RAYS && exits; i++)
        if (last[i] > first[i]) {
            ends[(int)last[i]] += weight[i];
            if (first[i] > 0)
                ends[(int)first[i]] -= weight[i];
        }
}

INLINE void fly_block(const rr_beam *beam, const double *rays, size_t count,
                      const rr_ladder *ladder, double time, int round, double *reach, double *ends)
{
    const double *g = beam->gravity, sideways = sqrt(g[0] * g[0] + g[1] * g[1]);
    const double gained = (sideways + fabs(g[2])) * time;
    const double lowest = ladder->radii[0], highest = ladder->radii[ladder->rungs - 1];
    /* A ray is cut into parts where it may have several stretches. Atoms that fall along the beam
     * can miss its focus and yet be bound on either side. And where gravity is strong, those at the
     * top of their flight are bound further out. */
    const double along = fabs(g[2]) * time * time / beam->rayleigh[0];
    const int falls_along = along > 1;
    const int strong = sideways * time * time + along > 0.5 &&
                       2 * sideways + fabs(g[2]) * beam->rayleigh[0] > 1e-3;
    quadratic q[QUADRATICS];
    ray_part p;
    fly(beam, rays, count, time, round, q);
    EACH_RAY(i) vstore(p.to + i, vset(lowest));
    for (int cuts = falls_along ? 2 : strong; cuts >= 0; cuts--) {
        EACH_RAY(i)
        {
            const vec from = vload(p.to + i);
            vec to = vset(highest);
            if (cuts) {
                const vec cut =
                    cuts == 2 ? vertex(q + SPREAD_X, i) : vscale(vertex(q + KINETIC, i), 0.75);
                to = vselect(vless(vset(0), cut), vmin(vmax(cut, from), to), to);
            }
            vstore(p.from + i, from);
            vstore(p.to + i, to);
        }
        add_stretch(q, &p, ladder, gained, round, time == 0, rays + 12 * count, reach, ends);
    }
}

static void trajectories(const rr_beam *beam, const double *rays, size_t count,
                         const rr_ladder *ladder, double time, double *reach, double *bound)
{
    double ends[RR_MOST_RUNGS] = {0};
    for (size_t first = 0; first < count; first += RAYS)
        if (beam->rayleigh[0] == beam->rayleigh[1])
            fly_block(beam, rays + first, count, ladder, time, 1, reach + first, ends);
        else
            fly_block(beam, rays + first, count, ladder, time, 0, reach + first, ends);
    const size_t columns = ladder->columns;
    memset(bound, 0, columns * sizeof *bound);
    for (size_t rung = 1; rung < ladder->rungs; rung++) {
        const double *below = ladder->below + rung * columns, weight = ends[rung];
        for (size_t c = 0; c < columns && weight != 0; c++)
            bound[c] += weight * below[c];
    }
}

#endif
