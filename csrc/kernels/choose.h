/* From a posterior to the gains of its candidates, and to the best of them. */

#define ASK_TOLERANCE 2e-5
#define GAIN_TOLERANCE 1e-9
#define NARROW 1e-7 /* in log temperature. Over less, rounding hides how the curve changes. */

/* What the gain kernels take for a nuisance: sqrt(lambda), or 1 - survival. */
INLINE double known_nuisance(rr_loading loading, double value)
{
    return loading == RR_POISSON ? sqrt(value) : 1 - value;
}

static void add_nodes(rr_posterior *p, const panel *here, const tile *t, double left, double floor)
{
    sample *s = &p->nodes;
    double offset[RR_NODES], nuisance[RR_NODES], stake[RR_NODES];
    const vec known = vset(known_nuisance(p->model.loading, p->model.nuisance));
    EACH_VECTOR(j) {
        vec d = vfma(vload(rr_rule.node + j), vset(here->width), vset(left)), value = known;
        if (p->model.loading == RR_POISSON_UNKNOWN)
            value = vsqrt(vmin(vdiv(vset(p->data.atoms), vload(here->nuisance + j)),
                               vset(p->model.most_mean)));
        else if (p->model.loading == RR_SINGLE_UNKNOWN)
            value = vload(here->nuisance + j);
        vstore(offset + j, vscale(d, p->root_width));
        vstore(nuisance + j, value);
        vstore(stake + j, vmul(vload(here->weight + j), vfma(d, d, vset(p->variance))));
    }
    size_t count = s->count;
    for (size_t j = 0; j < RR_NODES; j++) {
        s->weight[count] = here->weight[j];
        s->offset[count] = offset[j];
        s->nuisance[count] = nuisance[j];
        s->row[count] = t->candidates + j * p->padded;
        count += stake[j] >= floor;
    }
    s->count = count;
}

static rr_status sample_posterior(rr_posterior *p)
{
    const double floor = 0.2 * p->tolerance * p->total * p->variance;
    TRY(reserve_sample(&p->nodes, p->count * RR_NODES));
    for (const panel *here = p->panels; here < p->panels + p->count; here++) {
        double left = here->left - p->anchor - p->mean, far = fabs(left) + here->width;
        tile *t;
        if (here->live && here->mass * (far * far + p->variance) >= floor) {
            TRY(tabulated_tile(p, here, &t));
            add_nodes(p, here, t, left, floor);
        }
    }
    centre_sample(&p->nodes);
    return RR_OK;
}

INLINE double outcome_spread(const rr_posterior *p)
{
    return p->model.loading == RR_POISSON_UNKNOWN ? 1 / most(p->data.atoms, 1) : 0;
}

INLINE double deviation(const rr_posterior *p) { return sqrt(p->variance) * p->root_width; }

/* A very narrow posterior's gain is its variance squared times the Fisher information. So it is
 * scaled from the gain of a flat one, which is wider but still learns next to nothing in a shot. */
static rr_status narrow_gains(rr_posterior *p)
{
    const double width = (is_poisson(p->model.loading) ? 30 : 300) * NARROW / p->root_width;
    const double ratio = p->variance / (width * width / 12);
    tile t;
    panel flat = {.width = width};
    place_tile(p, &t, p->anchor + p->mean - width / 2, width);
    memcpy(flat.weight, rr_rule.weight, sizeof flat.weight);
    rr_status status;
    if (!(status = gather(p)) && !(status = evaluate(p, &t, &flat)) &&
        !(status = tabulate(p, &t)) && !(status = reserve_sample(&p->nodes, RR_NODES))) {
        add_nodes(p, &flat, &t, 0, 0);
        centre_sample(&p->nodes);
        all_gains(&p->nodes, p->model.loading, outcome_spread(p), p->padded, p->gains);
        for (size_t i = 0; i < p->padded; i++)
            p->gains[i] *= ratio * ratio;
    }
    empty_tile(&t);
    return status;
}

static rr_status ask(rr_posterior *p, const rr_rows *rows, size_t *candidate)
{
    p->tolerance = ASK_TOLERANCE;
    p->for_gains = p->coarse = 1;
    TRY(follow(p, rows, rows->points));
    size_t best;
    if (p->model.loading == RR_POISSON_UNKNOWN && p->data.atoms == 0) {
        *candidate = RR_CALIBRATE; /* nothing can be predicted before an atom has been seen */
        return RR_OK;
    }
    if (deviation(p) < NARROW) {
        TRY(narrow_gains(p));
        best = first_largest(p->gains, p->padded);
    } else if (is_poisson(p->model.loading)) {
        TRY(sample_posterior(p));
        best = best_poisson(&p->nodes, outcome_spread(p), deviation(p) > 0.01, p->padded, p->gains);
    } else {
        TRY(sample_posterior(p));
        single_gains(&p->nodes, p->padded, p->gains);
        best = first_largest(p->gains, p->padded);
    }
    *candidate = fewest(best, p->candidates - 1);
    return RR_OK;
}

static rr_status gains(rr_posterior *p, const rr_rows *rows, double *out)
{
    TRY(resolve(p, rows, GAIN_TOLERANCE, 1));
    if (deviation(p) < NARROW) {
        TRY(narrow_gains(p));
    } else {
        TRY(sample_posterior(p));
        all_gains(&p->nodes, p->model.loading, outcome_spread(p), p->padded, p->gains);
    }
    int blind = p->model.loading == RR_POISSON_UNKNOWN && p->data.atoms == 0;
    for (size_t i = 0; i < p->candidates; i++)
        out[i] = blind ? 0 : p->gains[i];
    return RR_OK;
}
