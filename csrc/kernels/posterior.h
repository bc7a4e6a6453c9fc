/* A posterior's life, and what is read from it. */

static void forget_tiles(rr_posterior *p)
{
    drop_panels(p);
    for (size_t i = 0; i < p->roots && p->tiles; i++) {
        free_tile(p->tiles[i]);
        p->tiles[i] = NULL;
    }
}

static void destroy(rr_posterior *p)
{
    if (!p)
        return;
    forget_tiles(p);
    void *owned[] = {p->data.slots, p->data.table,   p->data.sorted,       p->terms, p->tiles,
                     p->panels,     p->nodes.weight, (void *)p->nodes.row, p->gains, p->work};
    for (int i = 0; i < COUNT(owned); i++)
        discard(owned[i]);
    discard(p);
}

static rr_posterior *create(const rr_model *model, const double *candidates, size_t count)
{
    rr_posterior *p = allocate_zeros(sizeof *p);
    if (!p)
        return NULL;
    p->model = *model;
    p->roots = (size_t)((model->log_high - model->log_low) / ROOT_WIDTH) + 1;
    p->root_width = (model->log_high - model->log_low) / (double)p->roots;
    p->candidates = count;
    p->padded = (count + GROUP - 1) / GROUP * GROUP;
    p->cached = count + SPARE_ROWS;
    p->tiles = allocate_zeros(p->roots * sizeof *p->tiles);
    p->gains = allocate_zeros((p->padded + 1) * sizeof *p->gains);
    int made = p->tiles && p->gains && !rehash(&p->data, count);
    for (size_t i = 0; i < count && made; i++)
        made = new_slot(p, candidates[i]) != NULL;
    if (made)
        return p;
    destroy(p);
    return NULL;
}

/* Tallies the rows that are new, and works out the posterior from the tallies alone. */
static rr_status resolve(rr_posterior *p, const rr_rows *rows, double tolerance, int for_gains)
{
    if (p->told > rows->points)
        clear(p);
    TRY(tally_to(p, rows, rows->points));
    p->following = p->coarse = 0;
    p->tolerance = tolerance;
    p->for_gains = for_gains;
    return rebuild(p);
}

/* The mean and variance of the nuisance parameter, given the temperatures of four nodes. */
INLINE vec nuisance_at(const rr_posterior *p, const panel *here, int j, vec *variance)
{
    vec stored = vload(here->nuisance + j);
    if (p->model.loading == RR_SINGLE_UNKNOWN) {
        *variance = vmax(vload(here->spread + j), vset(0));
        return vcomplement(stored);
    }
    if (p->model.loading == RR_POISSON_UNKNOWN) {
        vec inverse = vinverse(vmax(stored, vset(1e-100)));
        *variance = vscale(vsquare(inverse), p->data.atoms);
        return vscale(inverse, p->data.atoms);
    }
    *variance = vset(0);
    return vset(p->model.nuisance);
}

static void summarise_nuisance(const rr_posterior *p, double *summary)
{
    double mean = 0, second = 0;
    for (int pass = 0; pass < 2; pass++) {
        vec first = vset(0), squares = first, variance;
        for (const panel *here = p->panels; here < p->panels + p->count; here++)
            for (int j = 0; j < RR_NODES && here->live; j += LANES) {
                vec excess = vsub(nuisance_at(p, here, j, &variance), vset(mean));
                first = vfma(vload(here->weight + j), excess, first);
                squares = vfma(vload(here->weight + j), vfma(excess, excess, variance), squares);
            }
        mean += vsum(first) / p->total;
        second = vsum(squares) / p->total;
    }
    summary[RR_NUISANCE] = mean;
    summary[RR_NUISANCE_ERROR] = sqrt(second);
}

INLINE void summarise_moments(const rr_posterior *p, double *summary)
{
    summary[RR_LOG_TEMPERATURE] = log_temperature(p, p->anchor + p->mean);
    summary[RR_VARIANCE] = p->variance * p->root_width * p->root_width;
}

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

static rr_status check_fit(rr_posterior *p, double nuisance, double *fails)
{
    const size_t count = p->term_count;
    *fails = 0;
    if (!count)
        return RR_OK;
    TRY(reserve(&p->work, &p->work_capacity, count * (1 + 3 * LANES), sizeof(double)));
    double *f = p->work, exposure = 1e-100;
    point *points = (point *)(f + count);
    TRY(fitted_curve(p, f));
    if (p->model.loading == RR_POISSON_UNKNOWN) { /* the lambda that goes with this temperature */
        for (size_t i = 0; i < count; i++)
            exposure += p->terms[i].misses * f[i];
        nuisance = p->data.atoms / exposure;
    }
    for (size_t i = 0; i < count; i++) {
        const slot *s = p->data.slots + p->terms[i].slot;
        make_point(p->model.loading, vset(s->atoms), vset(s->trials), vset(f[i]), vset(nuisance),
                   points + i);
    }
    *fails = vfirst(misfit(p->model.loading, points, count, vset(nuisance)));
    return RR_OK;
}

static double density_at_end(const panel *here, int end)
{
    if (!here->live)
        return 0;
    vec sum = vset(0);
    EACH_VECTOR(j)
        sum = vfma(vload(here->log_p + j), vload(rr_rule.end[end] + j), sum);
    return vfirst(vexp2_quick(vset(LOG2_E * least(vsum(sum), here->peak + 1))));
}

static rr_status summarise(rr_posterior *p, const rr_rows *rows, double tolerance, double *summary)
{
    TRY(resolve(p, rows, tolerance, 0));
    summarise_moments(p, summary);
    summary[RR_NUISANCE] = p->model.nuisance;
    summary[RR_NUISANCE_ERROR] = 0;
    if (is_unknown(p->model.loading))
        summarise_nuisance(p, summary);

    double edge = most(density_at_end(p->panels, 0), density_at_end(p->panels + p->count - 1, 1));
    summary[RR_EDGE_DENSITY] = edge / (p->total * p->root_width);
    int calibrated = p->term_count && p->data.slots[p->terms[0].slot].at.time == 0;
    summary[RR_RECAPTURED] = p->data.atoms - (calibrated ? p->terms[0].hits : 0);
    summary[RR_GRID_ERROR] = p->error;
    return check_fit(p, summary[RR_NUISANCE], summary + RR_MISFIT);
}

static size_t nodes(const rr_posterior *p, double *rows)
{
    size_t count = 0;
    for (const panel *here = p->panels; here < p->panels + p->count; here++) {
        if (here->live && rows) {
            double *out = rows + count * RR_NODE_COLUMNS * RR_NODES;
            for (int j = 0; j < RR_NODES; j += LANES) {
                vec variance, mean = nuisance_at(p, here, j, &variance);
                vec d = vfma(vload(rr_rule.node + j), vset(here->width),
                             vset(here->left - p->anchor - p->mean));
                vstore(out + j, vscale(d, p->root_width));
                vstore(out + RR_NODES + j,
                       vscale(vload(rr_rule.weight + j), here->width * p->root_width));
                vstore(out + 2 * RR_NODES + j, vscale(vload(here->weight + j), 1 / p->total));
                vstore(out + 3 * RR_NODES + j, mean);
                vstore(out + 4 * RR_NODES + j, variance);
            }
        }
        count += (size_t)here->live;
    }
    return count;
}
