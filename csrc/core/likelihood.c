#include "core/likelihood.h"

#include "core/memory.h"
#include "simd/loops.h"

static const likelihood *const LIKELIHOODS[] = {
    [RR_POISSON] = &poisson_likelihood,
    [RR_POISSON_UNKNOWN] = &poisson_unknown_likelihood,
    [RR_SINGLE] = &single_likelihood,
    [RR_SINGLE_UNKNOWN] = &single_unknown_likelihood,
};

const likelihood *likelihood_of(const rr_model *model) { return LIKELIHOODS[model->loading]; }

int rr_accepts(const rr_model *model, double time, int64_t atoms, int64_t trials)
{
    const double n = (double)atoms, m = (double)trials;
    return time >= 0 && time < model->longest_time && least(n, m) >= 0 &&
           most(n, m) <= model->most_count && likelihood_of(model)->accepts(model, time, n, m);
}

rr_status evidence_init(evidence *e, const rr_model *model, const double *candidates, size_t count)
{
    e->model = *model;
    e->likelihood = likelihood_of(model);
    TRY(tallies_init(&e->data, &e->model.curve, candidates, count));
    return tiles_init(&e->tiles, &e->data, e->likelihood->form(model), model->log_low,
                      model->log_high);
}

void evidence_free(evidence *e)
{
    tiles_free(&e->tiles);
    tallies_free(&e->data);
    discard(e->work);
}

rr_status sum_terms(evidence *e, tile *t, term_sums *sums)
{
    size_t first = 0;
    do {
        batch some;
        TRY(tile_batch(&e->tiles, t, first, &some));
        hot.add_terms(&some, !first, sums);
    } while ((first += CURVE_BATCH) < e->data.term_count);
    return RR_OK;
}

void known_baseline(const evidence *e, const panel *here, double *mean, double *variance)
{
    (void)here;
    fill_nodes(mean, e->model.baseline);
    fill_nodes(variance, 0);
}
