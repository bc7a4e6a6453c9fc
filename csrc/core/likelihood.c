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
    e->pulse = (pulse){model->poll, model->curve.context, 0};
    evidence_expect(e, 0);
    tile_form form = e->inner->form(model);
    e->floors.survival = form.survival;
    if ((e->lifts = model->most_floor > 0)) /* each layer makes its own rows, from q */
        form.survival = 0;
    TRY(tallies_init(&e->data, &e->model.curve, candidates, count));
    return tiles_init(&e->tiles, &e->data, form, model->log_low, model->log_high);
}

void evidence_expect(evidence *e, int photons)
{
    e->likelihood = e->inner = photons && e->model.loading == RR_POISSON_UNKNOWN
                                   ? &poisson_photons_likelihood
                                   : likelihood_of(&e->model);
    if (e->model.most_floor > 0) {
        e->outer = with_unknown_floor(e->inner);
        e->likelihood = &e->outer;
    }
}

rr_status evidence_batch(evidence *e, tile *t, size_t first, batch *out)
{
    TRY(tile_batch(&e->tiles, t, first, out));
    if (e->lifts) {
        for (size_t i = 0; i < out->count; i++) {
            hot.lift_row(out->rows[i], e->floors.current, e->floors.survival, e->floors.rows + i);
            out->rows[i] = e->floors.rows + i;
        }
    }
    return pulse_beat(&e->pulse, 4 * out->count);
}

void evidence_beliefs(const evidence *e, const panel *here, node_beliefs *out)
{
    if (e->likelihood->beliefs) {
        e->likelihood->beliefs(e, here, out);
        return;
    }
    e->likelihood->baseline(e, here, out->mean[BASELINE], out->variance[BASELINE]);
    fill_nodes(out->mean[FLOOR], e->model.curve.floor);
    fill_nodes(out->variance[FLOOR], 0);
    fill_nodes(out->covariance, 0);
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
        TRY(evidence_batch(e, t, first, &some));
        hot.add_terms(&some, !first, sums);
        for (size_t i = 0; i < some.count && sums->baseline > 0 && e->data.unclear > 0; i++) {
            hot.add_readings(some.terms + i, some.rows[i], e->inner->poisson, sums->baseline,
                             sums->hit);
            TRY(pulse_beat(&e->pulse, some.terms[i].unclear));
        }
    } while ((first += CURVE_BATCH) < e->data.term_count);
    return RR_OK;
}

void known_baseline(const evidence *e, const panel *here, double *mean, double *variance)
{
    (void)here;
    fill_nodes(mean, e->model.baseline);
    fill_nodes(variance, 0);
}
