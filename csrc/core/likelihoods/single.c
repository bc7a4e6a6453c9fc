/* Single atoms with the survival known: a trial adds log f, or log(1 - survival * f). */
#include "core/likelihood.h"
#include "simd/loops.h"

static tile_form form(const rr_model *model) { return (tile_form){.survival = model->baseline}; }

int single_accepts(const rr_model *model, double time, double atoms, double trials)
{
    const int flies = time > 0 && time + model->curve.time_offset > 0;
    return atoms <= trials && !(model->lossless && !flies && atoms < trials);
}

static rr_status evaluate(evidence *e, tile *t, panel *out)
{
    term_sums sums;
    sums.exposure = NULL, sums.per_trial = 1, sums.per_atom = -1, sums.baseline = e->model.baseline;
    TRY(sum_terms(e, t, &sums));
    hot.join_known(&sums, out);
    return RR_OK;
}

static void follow(const evidence *e, const term *added, const row *r, panel *here)
{
    hot.follow_known(here, r, added->atoms, added->trials - added->atoms);
    if (added->unclear)
        hot.add_readings(added, r, 0, e->model.baseline, here->log_p);
}

static int should_follow(const evidence *e, const term *added)
{
    (void)e;
    return added->trials < MOST_FOLLOWED;
}

static void predict(const evidence *e, const panel *here, double *loss)
{
    (void)here;
    fill_nodes(loss, 1 - e->model.baseline);
}

const likelihood single_likelihood = {
    .form = form,
    .accepts = single_accepts,
    .evaluate = evaluate,
    .baseline = known_baseline,
    .follow = follow,
    .should_follow = should_follow,
    .outcomes = &binary_outcomes,
    .predict = predict,
};
