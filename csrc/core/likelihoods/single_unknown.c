/* Single atoms with the survival integrated out, on a window in the loss z = 1 - survival.
 *
 * For N atoms in all, the integrand is (1 - z)^N times the product over terms of f^trials, of
 * (q/f + z)^misses, and of the readings. A factor's shape is q/f, and its power the misses. */
#include "core/likelihoods/window.h"
#include "simd/loops.h"

#define MOST_POWER 1e5     /* the rounding error of a product grows with it */
#define MOST_READINGS 1000 /* whose product cannot overflow within a window */
#define MOST_SINGLY 16     /* shots in a row, up to which following each is quicker */

static tile_form form(const rr_model *model)
{
    (void)model;
    return (tile_form){0};
}

/* Whether multiplying is as good as taking logarithms, and quicker. */
static int has_small_powers(const integrand *g)
{
    int small = g->count <= FEW_FACTORS && g->power < MOST_POWER && g->power == (int)g->power;
    size_t readings = 0;
    for (const factor *f = g->factors; small && f < g->factors + g->count; f++) {
        const int weighted = f->unclear && f->readings[0] < 0;
        small = !weighted && f->power < MOST_POWER && f->power == (int)f->power;
        readings += f->unclear;
    }
    return small && readings <= MOST_READINGS;
}

static rr_status evaluate(evidence *e, tile *t, panel *out)
{
    integrand g = {.power = e->data.atoms, .start = 1e-30, .end = 1};
    factor *factors;
    TRY(window_factors(e, &factors));
    fill_nodes(out->log_p, 0);
    for (size_t first = 0; first < e->data.term_count; first += CURVE_BATCH) {
        batch some;
        TRY(evidence_batch(e, t, first, &some));
        g.count += hot.loss_factors(&some, out->log_p, factors + g.count);
    }
    g.factors = factors;
    g.log_at = hot.loss_log;
    g.forces_at = hot.loss_forces;
    g.fill = has_small_powers(&g) ? hot.loss_powers : NULL;
    return window_integrate(e, &g, out);
}

static void baseline(const evidence *e, const panel *here, double *mean, double *variance)
{
    (void)e;
    window_beliefs(here, mean, variance);
    for (int j = 0; j < RR_NODES; j++)
        mean[j] = 1 - mean[j];
}

static void follow(const evidence *e, const term *added, const row *r, panel *here)
{
    (void)e;
    if (added->trials + (double)added->unclear > MOST_SINGLY) {
        factor own;
        const batch one = {.terms = added, .count = 1, .rows = {r}};
        const size_t count = hot.loss_factors(&one, here->log_p, &own);
        window_follow(&(integrand){&own, count, added->atoms, .log_at = hot.loss_log}, here);
        return;
    }
    for (int k = 0; k < added->trials; k++)
        hot.follow_loss(here, r, k >= added->atoms, k < added->atoms);
    for (size_t k = 0; k < added->unclear; k++)
        hot.follow_loss(here, r, 1, added->readings[k]);
}

static int has_followed(const evidence *e, const term *added, panel *list, size_t count, double top)
{
    return !window_check_due(e, added) || windows_hold(list, count, top, 1);
}

static void predict(const evidence *e, const panel *here, double *loss)
{
    (void)e;
    memcpy(loss, here->carried[WINDOW_MEAN], sizeof here->carried[WINDOW_MEAN]);
}

const likelihood single_unknown_likelihood = {
    .unknown = 1,
    .has_edges = 1,
    .carried = 2,
    .memory = sizeof(window),
    .form = form,
    .accepts = single_accepts,
    .evaluate = evaluate,
    .baseline = baseline,
    .follow = follow,
    .should_follow = window_should_follow,
    .has_followed = has_followed,
    .outcomes = &binary_outcomes,
    .predict = predict,
};
