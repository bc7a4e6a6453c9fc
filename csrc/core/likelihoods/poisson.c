/* Poisson loading with lambda known: each trial adds atoms * log f + lambda * q. */
#include "core/likelihood.h"
#include "simd/loops.h"

tile_form poisson_form(const rr_model *model)
{
    (void)model;
    return (tile_form){.roots = 1};
}

int poisson_accepts(const rr_model *model, double time, double atoms, double trials)
{
    (void)time;
    return atoms <= trials * model->most_mean;
}

static rr_status evaluate(evidence *e, tile *t, panel *out)
{
    term_sums sums;
    sums.exposure = NULL, sums.per_trial = e->model.baseline, sums.per_atom = 0;
    sums.baseline = e->model.baseline;
    TRY(sum_terms(e, t, &sums));
    hot.join_known(&sums, out);
    return RR_OK;
}

static void follow(const evidence *e, const term *added, const row *r, panel *here)
{
    hot.follow_known(here, r, added->atoms, e->model.baseline * added->trials);
    if (added->unclear)
        hot.add_readings(added, r, 1, e->model.baseline, here->log_p);
}

static int should_follow(const evidence *e, const term *added)
{
    return added->atoms + e->model.baseline * added->trials < MOST_FOLLOWED;
}

static void predict(const evidence *e, const panel *here, double *baseline)
{
    (void)here;
    fill_nodes(baseline, sqrt(e->model.baseline));
}

static double sharpness(const evidence *e, const panel *here)
{
    (void)here;
    return e->model.baseline;
}

const likelihood poisson_likelihood = {
    .poisson = 1,
    .form = poisson_form,
    .accepts = poisson_accepts,
    .evaluate = evaluate,
    .baseline = known_baseline,
    .follow = follow,
    .should_follow = should_follow,
    .outcomes = &count_outcomes,
    .predict = predict,
    .sharpness = sharpness,
};
