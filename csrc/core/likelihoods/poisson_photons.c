/* Poisson loading with lambda unknown, from photon counts, which leave it no closed form.
 *
 * The variable x is lambda over its rough estimate, which is the S atoms seen over the exposure.
 * For N atoms that are beyond doubt, the integrand is x^(N - 1) exp(-S x) times the readings. A
 * factor's shape is a trial's mean at x = 1. The panels carry lambda itself. */
#include "core/likelihoods/window.h"
#include "simd/loops.h"

#define LARGEST_X 1e3

static rr_status gather_factors(evidence *e, tile *t, const double *scale, integrand *g)
{
    factor *next;
    TRY(window_factors(e, &next));
    g->factors = next;
    for (size_t first = 0; first < e->data.term_count; first += CURVE_BATCH) {
        batch some;
        TRY(evidence_batch(e, t, first, &some));
        for (size_t i = 0; i < some.count; i++) {
            next->readings = some.terms[i].readings;
            next->unclear = some.terms[i].unclear;
            for (int j = 0; j < RR_NODES; j++)
                next->shape[j] = scale[j] * some.rows[i]->f[j];
            next += next->unclear > 0;
        }
    }
    g->count = (size_t)(next - g->factors);
    return RR_OK;
}

static rr_status evaluate(evidence *e, tile *t, panel *out)
{
    const tallies *data = &e->data;
    double scale[RR_NODES];
    if (!(data->seen > 0)) { /* the prior of lambda then leaves nothing to learn */
        fill_nodes(out->log_p, 0);
        memset(out->carried, 0, sizeof out->carried);
        out->noise = 0;
        return RR_OK;
    }
    term_sums sums;
    sums.exposure = scale, sums.per_trial = 1, sums.per_atom = 0, sums.baseline = 0;
    TRY(sum_terms(e, t, &sums));
    hot.join_rate(&sums, data->atoms, data->trials, out);
    for (int j = 0; j < RR_NODES; j++) {
        out->log_p[j] += data->atoms * log(data->seen / data->trials);
        scale[j] = data->seen / most(scale[j], 1e-100);
    }

    integrand g = {.power = most(data->atoms - 1, 0), .decay = data->seen, .start = 1};
    g.end = LARGEST_X;
    g.singular = data->atoms < 0.5;
    g.log_at = hot.rate_log;
    g.forces_at = hot.rate_forces;
    TRY(gather_factors(e, t, scale, &g));
    TRY(window_integrate(e, &g, out));
    window *w = out->memory;
    for (int j = 0; j < RR_NODES; j++) {
        out->carried[WINDOW_MEAN][j] *= scale[j];
        out->carried[WINDOW_VARIANCE][j] *= scale[j] * scale[j];
        if (w)
            w->low[j] *= scale[j], w->width[j] *= scale[j];
    }
    return RR_OK;
}

static void baseline(const evidence *e, const panel *here, double *mean, double *variance)
{
    fill_nodes(mean, 0);
    fill_nodes(variance, 0);
    if (e->data.seen > 0)
        window_beliefs(here, mean, variance);
}

static void follow(const evidence *e, const term *added, const row *r, panel *here)
{
    const double *reading = added->readings;
    (void)e;
    hot.follow_window_rate(here, r, added->atoms, added->trials, added->unclear ? reading : NULL);
    for (size_t k = 1; k < added->unclear; k++)
        hot.follow_window_rate(here, r, 0, 0, reading += (size_t)*reading + 2);
}

static int should_follow(const evidence *e, const term *added)
{
    return e->data.seen > 0 && added->seen <= 2 + e->data.seen / 4 &&
           window_should_follow(e, added);
}

/* While atoms are few, each one narrows the posterior a good deal. */
static int has_followed(const evidence *e, const term *added, panel *list, size_t count, double top)
{
    const int due = window_check_due(e, added) || WINDOW_CHECKS * added->seen > e->data.seen;
    return !due || windows_hold(list, count, top, INFINITY);
}

static void predict(const evidence *e, const panel *here, double *roots)
{
    for (int j = 0; j < RR_NODES; j++)
        roots[j] = sqrt(least(here->carried[WINDOW_MEAN][j], e->model.most_mean));
}

/* The next number of atoms is nearly negative binomial. */
static double spread(const evidence *e) { return e->data.seen > 0 ? 1 / e->data.seen : INFINITY; }

static double sharpness(const evidence *e, const panel *here)
{
    const double mean =
        most(here->carried[WINDOW_MEAN][0], here->carried[WINDOW_MEAN][RR_NODES - 1]);
    return mean * e->data.seen / most(mean + e->data.seen, TINY);
}

const likelihood poisson_photons_likelihood = {
    .poisson = 1,
    .unknown = 1,
    .carried = 2,
    .memory = sizeof(window),
    .form = poisson_form,
    .accepts = poisson_accepts,
    .evaluate = evaluate,
    .baseline = baseline,
    .follow = follow,
    .should_follow = should_follow,
    .has_followed = has_followed,
    .outcomes = &count_outcomes,
    .predict = predict,
    .spread = spread,
    .sharpness = sharpness,
};
