/* From a posterior to the gains of its candidates, and to the best of them. */
#include "core/posterior.h"
#include "core/rules.h"
#include "simd/loops.h"

#define NARROW 1e-7 /* in log temperature. Over less, rounding hides how the curve changes. */

static const purpose ASKING = {.tolerance = 2e-5, .for_gains = 1, .coarse = 1};
static const purpose REPORTING = {.tolerance = 1e-9, .for_gains = 1};

static void add_nodes(rr_posterior *p, const panel *here, const tile *t, double left, double floor)
{
    const evidence *e = &p->evidence;
    double baseline[RR_NODES];
    e->likelihood->predict(e, here, baseline);
    hot.add_nodes(&p->sample, here, baseline, t->candidates, left, e->tiles.root_width,
                  p->panels.variance, floor);
}

static rr_status sample_posterior(rr_posterior *posterior)
{
    const panels *p = &posterior->panels;
    const double floor = 0.2 * p->goal.tolerance * p->total * p->variance;
    TRY(sample_reserve(&posterior->sample, p->count * RR_NODES));
    for (const panel *here = p->list; here < p->list + p->count; here++) {
        double left = here->left - p->anchor - p->mean, reach = fabs(left) + here->width;
        tile *t;
        if (here->live && here->mass * (reach * reach + p->variance) >= floor) {
            TRY(panel_candidates(&posterior->evidence, here, &t));
            add_nodes(posterior, here, t, left, floor);
        }
    }
    hot.centre_sample(&posterior->sample);
    return RR_OK;
}

/* Sets the sample's spread, and says whether the next outcome can be predicted at all. */
static int can_predict(rr_posterior *p)
{
    const evidence *e = &p->evidence;
    p->sample.spread = e->likelihood->spread ? e->likelihood->spread(e) : 0;
    return p->sample.spread < INFINITY;
}

static double deviation(const rr_posterior *p)
{
    return sqrt(p->panels.variance) * p->evidence.tiles.root_width;
}

/* A very narrow posterior's gain is its variance squared times the Fisher information. So it is
 * scaled from the gain of a flat one, which is wider but still learns next to nothing in a shot. */
static rr_status narrow_gains(rr_posterior *p)
{
    evidence *e = &p->evidence;
    sample *s = &p->sample;
    const double width = e->likelihood->outcomes->flat_width / e->tiles.root_width;
    const double ratio = p->panels.variance / (width * width / 12);
    tile t;
    panel flat = {.width = width};
    tile_place(&e->tiles, &t, p->panels.anchor + p->panels.mean - width / 2, width);
    memcpy(flat.weight, rr_rule.weight, sizeof flat.weight);
    rr_status status;
    if (!(status = tallies_gather(&e->data)) && !(status = e->likelihood->evaluate(e, &t, &flat)) &&
        !(status = tile_tabulate(&e->tiles, &t)) && !(status = sample_reserve(s, RR_NODES))) {
        add_nodes(p, &flat, &t, 0, 0);
        hot.centre_sample(s);
        e->likelihood->outcomes->gains(s);
        for (size_t i = 0; i < s->padded; i++)
            s->gains[i] *= ratio * ratio;
    }
    tile_empty(&t);
    return status;
}

rr_status rr_ask(rr_posterior *p, const rr_rows *rows, size_t *candidate)
{
    size_t best;
    TRY(posterior_follow(p, rows, rows->points, ASKING));
    if (!can_predict(p)) {
        *candidate = RR_CALIBRATE;
        return RR_OK;
    }
    const double width = deviation(p);
    if (width < NARROW) {
        TRY(narrow_gains(p));
        best = hot.first_largest(p->sample.gains, p->sample.padded);
    } else {
        TRY(sample_posterior(p));
        best = p->evidence.likelihood->outcomes->best(&p->sample, width > 0.01);
    }
    *candidate = fewest(best, p->evidence.data.candidates - 1);
    return RR_OK;
}

double rr_place(const rr_posterior *p)
{
    return (p->panels.anchor + p->panels.mean) / (double)p->evidence.tiles.root_count;
}

rr_status rr_gains(rr_posterior *p, const rr_rows *rows, double *out)
{
    TRY(posterior_resolve(p, rows, REPORTING));
    if (!can_predict(p)) {
        memset(p->sample.gains, 0, p->sample.padded * sizeof *out);
    } else if (deviation(p) < NARROW) {
        TRY(narrow_gains(p));
    } else {
        TRY(sample_posterior(p));
        p->evidence.likelihood->outcomes->gains(&p->sample);
    }
    memcpy(out, p->sample.gains, p->evidence.data.candidates * sizeof *out);
    return RR_OK;
}
