/* The gain of one candidate, on the outcomes of core/outcomes.h. Vectors run over the outcomes. */
#ifndef RR_SIMD_LOOPS_THIN_GAINS_H
#define RR_SIMD_LOOPS_THIN_GAINS_H

#include "core/sample.h"
#include "simd/vec/elementary.h"

/* What the outcomes need to know of a vector of nodes. */
typedef struct {
    double log_x[LANES], log_none[LANES], place[LANES];
} thin_nodes;

INLINE void prepare_nodes(const double *means, double spread, thin_nodes *out)
{
    const vec mean = vmax(vload(means), vset(TINY)), root = vsqrt(mean);
    vstore(out->log_x, vlog(mean));
    vstore(out->log_none, vneg(mean));
    vstore(out->place, root);
    if (spread > 0) {
        const vec excess = vscale(mean, spread), log_more = vlog1p(excess);
        const vec sum = vfma(root, vset(sqrt(spread)), vsqrt(vadd(excess, vset(1))));
        vstore(out->log_x, vsub(vload(out->log_x), log_more));
        vstore(out->log_none, vscale(log_more, -1 / spread));
        vstore(out->place, vscale(vlog(sum), 1 / sqrt(spread)));
    }
}

INLINE void add_outcomes(const thin_outcomes *o, size_t first, size_t end, double log_x,
                         double log_none, double weight, double offset, int quick)
{
    for (size_t i = first / LANES * LANES; i < end; i += LANES) {
        vec log_p = vfma(vload(o->n + i), vset(log_x), vadd(vload(o->base + i), vset(log_none)));
        vec chance = quick ? vexp2_quick(vscale(log_p, LOG2_E)) : vexp(vmax(log_p, vset(-400)));
        vstore(o->chance + i, vfma(chance, vset(weight), vload(o->chance + i)));
        vstore(o->lever + i, vfma(chance, vset(weight * offset), vload(o->lever + i)));
    }
}

static double thin_gain(const sample *s, size_t candidate, int quick)
{
    const thin_outcomes own = s->thin, *o = &own;
    const double per_step = 1 / o->step, steps = (double)(o->count - WHOLE_OUTCOMES - LANES);
    /* Beyond this place, the whole outcomes have no weight. */
    size_t handed = WHOLE_OUTCOMES;
    while (handed + 1 < o->count && o->n[handed] < WHOLE_OUTCOMES)
        handed++;
    const double last_whole = o->start + (double)(handed - WHOLE_OUTCOMES) * o->step;
    memset(o->chance, 0, 2 * o->count * sizeof *o->chance);
    for (size_t first = 0; first < s->count; first += LANES) {
        const size_t count = fewest(LANES, s->count - first);
        double means[LANES] = {0};
        thin_nodes nodes;
        for (size_t k = 0; k < count; k++) {
            const double root = s->row[first + k][candidate] * s->baseline[first + k];
            means[k] = root * root;
        }
        prepare_nodes(means, s->spread, &nodes);
        for (size_t k = 0; k < count; k++) {
            const double low = nodes.place[k] - o->reach, high = nodes.place[k] + o->reach;
            const size_t from = (size_t)(int)most((low - o->start) * per_step, 0);
            const size_t to = (size_t)(int)least(most((high - o->start) * per_step, 0), steps);
            /* The two ranges adjoin where a mean is small. */
            add_outcomes(o, low < last_whole ? 0 : WHOLE_OUTCOMES + from, WHOLE_OUTCOMES + to,
                         nodes.log_x[k], nodes.log_none[k], s->weight[first + k],
                         s->offset[first + k], quick);
        }
    }
    vec gain = vset(0);
    for (size_t i = 0; i < o->count; i += LANES) {
        const vec lever = vload(o->lever + i), chance = vadd(vload(o->chance + i), vset(TINY));
        gain = vfma(vmul(lever, vdiv(lever, chance)), vload(o->weight + i), gain);
    }
    return vsum(gain);
}

#endif
