/* Single atoms with the survival integrated out, by quadrature at each temperature. */
#include "core/likelihood.h"
#include "core/likelihoods/survival.h"
#include "core/memory.h"
#include "simd/loops.h"

#define CHECKS 16 /* trials between looks at whether the windows still hold */

static tile_form form(const rr_model *model)
{
    (void)model;
    return (tile_form){0};
}

static rr_status evaluate(evidence *e, tile *t, panel *out)
{
    const size_t terms = e->data.term_count;
    TRY(reserve(&e->work, &e->work_capacity, (terms + 1) * (RR_NODES + 1), sizeof(double)));
    factor *factors = (factor *)e->work;
    size_t count = 0;
    fill_nodes(out->log_p, 0);
    for (size_t first = 0; first < terms; first += CURVE_BATCH) {
        batch some;
        TRY(tile_batch(&e->tiles, t, first, &some));
        count += hot.add_factors(&some, out->log_p, factors + count);
    }
    double size = most(-out->log_p[0], -out->log_p[RR_NODES - 1]);
    out->noise = ROUNDING * (size + hot.integrate_survival(factors, count, e->data.atoms, out));
    return RR_OK;
}

static void baseline(const evidence *e, const panel *here, double *mean, double *variance)
{
    (void)e;
    for (int j = 0; j < RR_NODES; j++) {
        mean[j] = 1 - here->carried[LOSS][j];
        variance[j] = most(here->carried[LOSS_VARIANCE][j], 0);
    }
}

static void follow(const evidence *e, const term *added, const row *r, panel *here)
{
    (void)e;
    for (int k = 0; k < added->trials; k++)
        hot.follow_survival(here, r, k < added->atoms);
}

/* Following goes a trial at a time. */
static int should_follow(const evidence *e, const term *added)
{
    return added->trials <= CHECKS + least(4 * (double)e->data.count, e->data.trials / 8);
}

static int has_followed(const evidence *e, const term *added, panel *panels, size_t count,
                        double top)
{
    if ((int64_t)((e->data.trials - added->trials) / CHECKS) == (int64_t)(e->data.trials / CHECKS))
        return 1;
    for (size_t i = 0; i < count; i++)
        if (!hot.survival_holds(panels + i, top))
            return 0;
    return 1;
}

static void predict(const evidence *e, const panel *here, double *loss)
{
    (void)e;
    memcpy(loss, here->carried[LOSS], sizeof here->carried[LOSS]);
}

const likelihood single_unknown_likelihood = {
    .unknown = 1,
    .has_edges = 1,
    .carried = 2,
    .memory = sizeof(survival_grid),
    .form = form,
    .accepts = single_accepts,
    .evaluate = evaluate,
    .baseline = baseline,
    .follow = follow,
    .should_follow = should_follow,
    .has_followed = has_followed,
    .outcomes = &binary_outcomes,
    .predict = predict,
};
