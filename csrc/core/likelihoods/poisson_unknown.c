/* Poisson loading with lambda integrated out, which leaves the sum of atoms * log f, less
 * N log(mean f) for N atoms in all. */
#include "core/likelihood.h"
#include "simd/loops.h"

/* A panel carries the exposure: f summed over the trials. */
static const double *exposure_of(const panel *here) { return here->carried[0]; }

static rr_status evaluate(evidence *e, tile *t, panel *out)
{
    term_sums sums;
    sums.exposure = out->carried[0], sums.per_trial = 1, sums.per_atom = 0, sums.baseline = 0;
    TRY(sum_terms(e, t, &sums));
    hot.join_rate(&sums, e->data.atoms, e->data.trials, out);
    return RR_OK;
}

static void baseline(const evidence *e, const panel *here, double *mean, double *variance)
{
    const double atoms = e->data.atoms;
    for (int j = 0; j < RR_NODES; j++) {
        double inverse = 1 / most(exposure_of(here)[j], 1e-100);
        mean[j] = inverse * atoms;
        variance[j] = inverse * inverse * atoms;
    }
}

static void follow(const evidence *e, const term *added, const row *r, panel *here)
{
    hot.follow_rate(here, r, added, e->data.atoms);
}

static double follow_constant(const evidence *e, const term *added)
{
    const double atoms = e->data.atoms, trials = e->data.trials;
    double constant = added->atoms > 0 ? added->atoms * log(trials + added->trials) : 0;
    return constant + (atoms > 0 ? atoms * log1p(added->trials / trials) : 0);
}

static int should_follow(const evidence *e, const term *added)
{
    (void)e;
    return added->atoms + added->trials < MOST_FOLLOWED;
}

static void predict(const evidence *e, const panel *here, double *roots)
{
    hot.root_of_rate(exposure_of(here), e->data.atoms, e->model.most_mean, roots);
}

/* The next count is negative binomial. Nothing can be said before an atom has been seen. */
static double spread(const evidence *e) { return e->data.atoms > 0 ? 1 / e->data.atoms : INFINITY; }

/* Less than lambda, since the negative binomial is wider than Poisson's. */
static double sharpness(const evidence *e, const panel *here)
{
    return e->data.atoms / (least(exposure_of(here)[0], exposure_of(here)[RR_NODES - 1]) + 1);
}

const likelihood poisson_unknown_likelihood = {
    .poisson = 1,
    .unknown = 1,
    .carried = 1,
    .form = poisson_form,
    .accepts = poisson_accepts,
    .evaluate = evaluate,
    .baseline = baseline,
    .follow = follow,
    .follow_constant = follow_constant,
    .should_follow = should_follow,
    .outcomes = &count_outcomes,
    .predict = predict,
    .spread = spread,
    .sharpness = sharpness,
};
