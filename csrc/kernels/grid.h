/* Halves panels until the posterior is resolved, and takes its moments.
 *
 * The log-likelihood is smooth however narrow the posterior is. So once a panel holds it to
 * rounding error, its halves are interpolated and not evaluated. That is quicker, and it turns the
 * rounding errors of billions of trials into a gentle slope where they would be noise. */

#define WILD_RANGE 100 /* nodes whose log-likelihoods span more than this may hide a peak, */
#define HIDDEN 0.02    /* which stands above the best of them by at most this share of the span */

/* The size of the highest Legendre terms of some values that are already weighted. */
INLINE double tail_of(const vec *weighted)
{
    vec sums[RR_TAIL];
    UNROLL
    for (int k = 0; k < RR_TAIL; k++) {
        sums[k] = vmul(weighted[0], vload(rr_rule.tail[k]));
        UNROLL
        for (int j = 1; j < VECS; j++)
            sums[k] = vfma(weighted[j], vload(rr_rule.tail[k] + j * LANES), sums[k]);
    }
    return vsum(vabs(vsums(sums[0], sums[1], sums[2], sums[3])));
}

static int is_polynomial(const double *values, double tolerance)
{
    vec weighted[VECS];
    EACH_VECTOR(j)
        weighted[j / LANES] =
            vmul(vsub(vload(values + j), vset(values[0])), vload(rr_rule.weight + j));
    return tail_of(weighted) <= tolerance;
}

static void interpolate(const double *parent, int half, double *out)
{
    vec sums[VECS];
    EACH_VECTOR(j)
        sums[j / LANES] = vset(0);
    for (int k = 1; k < RR_NODES; k++)
        EACH_VECTOR(j)
            sums[j / LANES] = vfma(vset(parent[k] - parent[0]), vload(rr_rule.halve[half][k] + j),
                                   sums[j / LANES]);
    EACH_VECTOR(j)
        vstore(out + j, vadd(sums[j / LANES], vset(parent[0])));
}

INLINE void survey(panel *here)
{
    vec high = vload(here->log_p), low = high;
    EACH_VECTOR(j) {
        high = vmax(high, vload(here->log_p + j));
        low = vmin(low, vload(here->log_p + j));
    }
    here->peak = vlargest(high);
    here->range = here->peak - vsmallest(low);
}

INLINE int is_unknown(rr_loading loading)
{
    return loading == RR_POISSON_UNKNOWN || loading == RR_SINGLE_UNKNOWN;
}

static rr_status evaluate_panel(rr_posterior *p, panel *here)
{
    tile *t = tile_of(p, here);
    if (!t)
        return RR_NO_MEMORY;
    if (p->following && p->model.loading == RR_SINGLE_UNKNOWN && !here->survival &&
        !(here->survival = allocate(sizeof(survival_grid))))
        return RR_NO_MEMORY;
    TRY(gather(p));
    TRY(evaluate(p, t, here));
    survey(here);
    return RR_OK;
}

static rr_status split(rr_posterior *p, size_t i)
{
    TRY(reserve(&p->panels, &p->capacity, p->count + 1, sizeof(panel)));
    panel *halves = p->panels + i;
    const panel parent = *halves;
    const int unknown = is_unknown(p->model.loading);
    int smooth = !parent.survival && is_polynomial(parent.log_p, 1e-10 + parent.noise);
    smooth &= !unknown || is_polynomial(parent.nuisance, 1e-11 * parent.nuisance[0]);

    memmove(halves + 1, halves, (p->count++ - i) * sizeof(panel));
    halves[1].survival = NULL;
    halves[0].width = halves[1].width = parent.width / 2;
    halves[1].left += parent.width / 2;
    for (int half = 0; half < 2; half++) {
        if (!smooth) {
            TRY(evaluate_panel(p, halves + half));
            continue;
        }
        interpolate(parent.log_p, half, halves[half].log_p);
        if (unknown)
            interpolate(parent.nuisance, half, halves[half].nuisance);
        if (p->model.loading == RR_SINGLE_UNKNOWN)
            interpolate(parent.spread, half, halves[half].spread);
        survey(halves + half);
    }
    return RR_OK;
}

INLINE void weigh_panel(panel *here)
{
    vec w[VECS], mass = vset(0), first = mass, second = mass;
    double sums[LANES];
    EACH_VECTOR(j) {
        vec x = vload(rr_rule.node + j), rule = vscale(vload(rr_rule.weight + j), here->width);
        vec weight = w[j / LANES] = vmul(vexp2_quick(vscale(vload(here->log_p + j), LOG2_E)), rule);
        vstore(here->weight + j, weight);
        mass = vadd(mass, weight);
        first = vfma(weight, x, first);
        second = vfma(weight, vsquare(x), second);
    }
    vstore(sums, vsums(mass, first, second, second));
    here->mass = sums[0];
    here->centre = sums[1] * here->width;
    here->moment = sums[2] * here->width * here->width;
    here->tail = tail_of(w);
}

/* Moves the peak to 0, weighs the panels that matter, and takes the moments, in root panels. */
static void weigh(rr_posterior *p)
{
    /* A plateau far below the peak can still hold a share of the variance. */
    const double cut = p->tolerance < 1e-6 ? 32 : 22;
    double top = -INFINITY, total = 0, first = 0, second = 0;
    for (const panel *here = p->panels; here < p->panels + p->count; here++) {
        p->anchor = here->peak > top ? here->left : p->anchor;
        top = most(top, here->peak);
    }
    p->offset += top;
    for (panel *here = p->panels; here < p->panels + p->count; here++) {
        EACH_VECTOR(j)
            vstore(here->log_p + j, vsub(vload(here->log_p + j), vset(top)));
        here->peak -= top;
        here->live = here->peak > -cut;
        here->split = here->range > WILD_RANGE && here->peak + HIDDEN * here->range > -cut;
        if (here->live) {
            double left = here->left - p->anchor;
            weigh_panel(here);
            total += here->mass;
            first += left * here->mass + here->centre;
            second += left * (left * here->mass + 2 * here->centre) + here->moment;
        }
    }
    p->total = total;
    p->mean = first / total;
    p->variance = most(second / total - p->mean * p->mean, TINY);
}

/* Whether a next shot's likelihood would vary too fast for a panel's nodes. */
static rr_status is_rough(rr_posterior *p, const panel *here, int *rough)
{
    tile *t;
    double mean = p->model.loading == RR_POISSON ? p->model.nuisance : 0;
    if (p->model.loading == RR_POISSON_UNKNOWN && p->data.atoms > 0) {
        double exposure = least(here->nuisance[0], here->nuisance[RR_NODES - 1]);
        mean = p->data.atoms / (exposure + 1); /* the negative binomial is wider than Poisson's */
    }
    TRY(tabulated_tile(p, here, &t));
    *rough = t->roughness * t->roughness * most(mean, 8) > 0.04;
    return RR_OK;
}

/* Marks the panels to halve, and counts them. */
static rr_status judge(rr_posterior *p, size_t *marked)
{
    const double per_total = 1 / p->total, per_variance = 1 / p->variance;
    const int edges = p->model.loading == RR_SINGLE_UNKNOWN || p->model.curve.kind == RR_CALLBACK;
    p->error = 0;
    *marked = 0;
    for (panel *here = p->panels; here < p->panels + p->count; here++) {
        if (here->live) {
            /* The rule's error goes as the tail squared. Distance levers it in the variance. */
            double distance = here->left - p->anchor + here->centre / here->mass - p->mean;
            double stake = per_total * (1 + distance * distance * per_variance);
            double error = stake * 3 * here->tail * here->tail / here->mass;
            if (p->coarse) /* which is cautious: it is nearer the cube */
                error *= least(here->tail / here->mass, 1);
            /* But as the tail itself at an edge, such as where survival would pass 1. */
            if (edges && stake * here->tail > p->tolerance &&
                !is_polynomial(here->log_p, 1e-3 + here->noise))
                error = most(error, stake * here->tail / 2);
            p->error += error;
            here->split |= error > p->tolerance;
            if (p->for_gains && !here->split && stake * here->mass > p->tolerance)
                TRY(is_rough(p, here, &here->split));
        }
        here->split &= here->width * ((double)((uint64_t)1 << MAX_LEVEL) / 2) > most(here->left, 1);
        *marked += (size_t)here->split;
    }
    return RR_OK;
}

static rr_status refine(rr_posterior *p)
{
    for (;;) {
        size_t marked;
        weigh(p);
        TRY(judge(p, &marked));
        if (!marked || p->count + marked > MAX_PANELS)
            return RR_OK;
        for (size_t i = p->count; i-- > 0;)
            if (p->panels[i].split)
                TRY(split(p, i));
    }
}

static void drop_panels(rr_posterior *p)
{
    for (; p->count; p->count--)
        discard(p->panels[p->count - 1].survival);
}

/* Works out the posterior from the tallies alone. */
static rr_status rebuild(rr_posterior *p)
{
    drop_panels(p);
    const size_t parts = p->coarse ? 1 : 2;
    TRY(reserve(&p->panels, &p->capacity, parts * p->roots, sizeof(panel)));
    p->offset = 0;
    for (size_t i = 0; i < parts * p->roots; i++) {
        panel *here = p->panels + p->count++;
        here->width = 1.0 / (int)parts;
        here->left = (int)i * here->width;
        here->survival = NULL;
        here->source = tile_at(p, p->tiles + i / parts, (int)(i / parts), 1);
        TRY(evaluate_panel(p, here));
    }
    return refine(p);
}

INLINE double log_temperature(const rr_posterior *p, double position)
{
    return p->model.log_low + p->root_width * position;
}
