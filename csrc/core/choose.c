/* From a posterior to the gains of its candidates, and to the best of them. */
#include "core/memory.h"
#include "core/posterior.h"
#include "core/rules.h"
#include "simd/loops.h"

#define NARROW 1e-7 /* in log temperature. Over less, rounding hides how the curve changes. */

static const purpose ASKING = {.tolerance = 2e-5, .for_gains = 1, .coarse = 1};
static const purpose REPORTING = {.tolerance = 1e-9, .for_gains = 1};

/* Makes room for some panels' nodes, and for their own tables if the floor is unknown. */
static rr_status start_sample(rr_posterior *p, size_t count)
{
    evidence *e = &p->evidence;
    if (e->likelihood->predict_with_floor)
        TRY(reserve(&e->work, &e->work_capacity, count * RR_NODES * p->sample.padded,
                    sizeof(double)));
    return sample_reserve(&p->sample, count * RR_NODES);
}

/* `index` is below the count that the sample was started with. */
static void add_nodes(rr_posterior *p, const panel *here, size_t index, const tile *t, double left,
                      double cut)
{
    const evidence *e = &p->evidence;
    const double *table = t->candidates;
    double baseline[RR_NODES], floors[RR_NODES];
    if (e->likelihood->predict_with_floor) {
        double *lifted = e->work + index * RR_NODES * p->sample.padded;
        e->likelihood->predict_with_floor(e, here, baseline, floors);
        hot.lift_table(table, floors, e->tiles.form.roots, p->sample.padded, lifted);
        table = lifted;
    } else {
        e->likelihood->predict(e, here, baseline);
    }
    hot.add_nodes(&p->sample, here, baseline, table, left, e->tiles.root_width, p->panels.variance,
                  cut);
}

static rr_status sample_posterior(rr_posterior *posterior)
{
    const panels *p = &posterior->panels;
    const double cut = 0.2 * p->goal.tolerance * p->total * p->variance;
    TRY(start_sample(posterior, p->count));
    for (const panel *here = p->list; here < p->list + p->count; here++) {
        double left = here->left - p->anchor - p->mean, reach = fabs(left) + here->width;
        tile *t;
        if (here->live && here->mass * (reach * reach + p->variance) >= cut) {
            TRY(panel_candidates(&posterior->evidence, here, &t));
            add_nodes(posterior, here, (size_t)(here - p->list), t, left, cut);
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
    if (!(status = panel_alone(e, &t, &flat)) && !(status = tile_tabulate(&e->tiles, &t)) &&
        !(status = start_sample(p, 1))) {
        add_nodes(p, &flat, 0, &t, 0, 0);
        hot.centre_sample(s);
        status = e->likelihood->outcomes->gains(s);
        for (size_t i = 0; i < s->padded; i++)
            s->gains[i] *= ratio * ratio;
    }
    discard(flat.memory);
    tile_empty(&t);
    return status;
}

rr_status rr_follow(rr_posterior *p, const rr_rows *rows, double *pair)
{
    purpose goal = ASKING;
    goal.for_gains = p->evidence.data.candidates > 0;
    TRY(posterior_follow(p, rows, rows->points, goal));
    posterior_moments(p, pair);
    return RR_OK;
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
        TRY(p->evidence.likelihood->outcomes->best(&p->sample, width > 0.01, &best));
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
        TRY(p->evidence.likelihood->outcomes->gains(&p->sample));
    }
    memcpy(out, p->sample.gains, p->evidence.data.candidates * sizeof *out);
    return RR_OK;
}
