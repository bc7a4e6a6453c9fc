/* Whether the fitted curve misses the data by more than chance allows.
 *
 * Neighbouring times are pooled until each group's count is near enough to normal. Then come two
 * tests, each with about 0.3% of false alarms: Pearson's, and one for a steady bend in the
 * residuals, which is what a second population of atoms leaves and Pearson's is slow to see. */

#define GROUP_VARIANCE 4
#define PEARSON_LIMIT 2.9 /* standard deviations */
#define BEND_LIMIT 9      /* the square of them */

typedef struct {
    double residual, variance, f; /* f is summed with the variance as its weight */
} group;

/* The curve at the estimate for each term, interpolated from rows that are already there. */
static rr_status fitted_curve(rr_posterior *p, double *f)
{
    const double position = p->anchor + p->mean;
    const panel *here = p->panels;
    while (here + 1 < p->panels + p->count && here[1].left <= position)
        here++;
    tile *t = here->source;
    vec x = vset((position - t->left) / t->width), basis[VECS], total = vset(0);
    EACH_VECTOR(j) {
        vec distance = vadd(vsub(x, vload(rr_rule.node + j)), vset(1e-100));
        basis[j / LANES] = vdiv(vload(rr_rule.barycentric + j), distance);
        total = vadd(total, basis[j / LANES]);
    }
    const double scale = 1 / vsum(total);
    for (size_t first = 0; first < p->term_count; first += CURVE_BATCH) {
        const row *rows[CURVE_BATCH];
        size_t count = fewest(CURVE_BATCH, p->term_count - first);
        TRY(rows_of(p, t, p->terms + first, count, rows));
        for (size_t i = 0; i < count; i++) {
            vec sum = vset(0);
            EACH_VECTOR(j)
                sum = vfma(basis[j / LANES], vload(rows[i]->f + j), sum);
            f[first + i] = least(most(vsum(sum) * scale, 0), 1);
        }
    }
    return RR_OK;
}

static size_t pool(const rr_posterior *p, const double *f, double nuisance, group *groups)
{
    const int poisson = is_poisson(p->model.loading);
    group open = {0}, *next = groups;
    int pending = 0;
    for (size_t i = 0; i < p->term_count; i++) {
        const slot *s = p->data.slots + p->terms[i].slot;
        double rate = nuisance * f[i], expected = rate * s->trials;
        double variance = poisson ? expected : expected * (1 - rate);
        if (pending &&
            variance >= GROUP_VARIANCE) { /* a row that stands alone must not hide them */
            *next++ = open;
            open = (group){0};
        }
        open = (group){open.residual + s->atoms - expected, open.variance + variance,
                       open.f + variance * f[i]};
        pending = open.variance < GROUP_VARIANCE && i + 1 < p->term_count;
        if (!pending) {
            *next++ = open;
            open = (group){0};
        }
    }
    return (size_t)(next - groups);
}

/* The squared score of a bend, once the shapes that the fit can absorb are taken out. */
static double bend(const rr_posterior *p, const group *groups, size_t count, double nuisance)
{
    double gram[3][LANES] = {
        {0}}; /* a change of nuisance, of temperature, a bend; then the score */
    for (const group *g = groups; g < groups + count; g++) {
        double f = g->f / (g->variance + TINY), weight = most(g->variance, GROUP_VARIANCE);
        double scale = is_poisson(p->model.loading) ? 1 : 1 / most(1 - nuisance * f, 1e-9);
        double shapes[3] = {scale, scale * (1 - f), scale * (1 - f) * f};
        vec line = vload(
            (double[]){weight * shapes[0], weight * shapes[1], weight * shapes[2], g->residual});
        for (int k = 0; k < 3; k++)
            vstore(gram[k], vfma(vset(shapes[k]), line, vload(gram[k])));
    }
    const double floor = 1e-9 * gram[2][2] + TINY;
    for (int pivot = !is_unknown(p->model.loading); pivot < 2; pivot++)
        for (int k = pivot + 1; k < 3; k++) {
            double ratio = gram[k][pivot] / (gram[pivot][pivot] + floor);
            vstore(gram[k], vfma(vset(-ratio), vload(gram[pivot]), vload(gram[k])));
        }
    return gram[2][3] * gram[2][3] / (gram[2][2] + floor);
}

static rr_status misfit(rr_posterior *p, double nuisance, double *fails)
{
    TRY(reserve(&p->work, &p->work_capacity, 4 * p->term_count + 1, sizeof(double)));
    double *f = p->work, pearson = 0, freedom = -1 - is_unknown(p->model.loading);
    group *groups = (group *)(f + p->term_count);
    TRY(fitted_curve(p, f));
    if (p->model.loading == RR_POISSON_UNKNOWN) { /* the lambda that goes with this temperature */
        double exposure = TINY;
        for (size_t i = 0; i < p->term_count; i++)
            exposure += p->terms[i].misses * f[i];
        nuisance = least(p->data.atoms / exposure, 1 / TINY);
    }
    size_t count = pool(p, f, nuisance, groups);
    for (const group *g = groups; g < groups + count; g++) {
        pearson += g->residual * g->residual / most(g->variance, GROUP_VARIANCE);
        freedom += least(g->variance / GROUP_VARIANCE, 1);
    }
    *fails = 0;
    if (pearson > BEND_LIMIT) { /* below that, neither test can fail */
        freedom = most(freedom, 1);
        double a = 2 / (9 * freedom), root = 1 - a + PEARSON_LIMIT * sqrt(a); /* Wilson-Hilferty */
        *fails =
            pearson > freedom * root * root * root || bend(p, groups, count, nuisance) > BEND_LIMIT;
    }
    return RR_OK;
}
