/* The log-likelihood on a panel, up to a constant: from all the tallies, or one more row. */

#define ROUNDING 1e-14 /* of a sum of logarithms, relative to the size of its terms */

/* Sums hits * log f into `hit`, and misses * miss into `miss`. */
INLINE void add_terms(const term *terms, const row **rows, size_t count, vec *hit, vec *miss)
{
    for (size_t i = 0; i < count; i++) {
        vec hits = vset(terms[i].hits), misses = vset(terms[i].misses);
        EACH_VECTOR(j) {
            hit[j / LANES] = vfma(hits, vload(rows[i]->log_f + j), hit[j / LANES]);
            miss[j / LANES] = vfma(misses, vload(rows[i]->miss + j), miss[j / LANES]);
        }
    }
}

static rr_status evaluate_survival(rr_posterior *p, tile *t, panel *out)
{
    TRY(reserve(&p->work, &p->work_capacity, (p->term_count + 1) * (RR_NODES + 1), sizeof(double)));
    factor *factors = (factor *)p->work, *next = factors;
    EACH_VECTOR(j)
        vstore(out->log_p + j, vset(0));
    for (size_t first = 0; first < p->term_count; first += CURVE_BATCH) {
        const row *rows[CURVE_BATCH];
        const term *terms = p->terms + first;
        size_t count = fewest(CURVE_BATCH, p->term_count - first);
        TRY(rows_of(p, t, terms, count, rows));
        for (size_t i = 0; i < count; i++) {
            vec trials = vset(terms[i].hits + terms[i].misses);
            EACH_VECTOR(j) {
                vstore(out->log_p + j,
                       vfma(trials, vload(rows[i]->log_f + j), vload(out->log_p + j)));
                vstore(next->odds + j, vdiv(vload(rows[i]->miss + j), vload(rows[i]->f + j)));
            }
            next->misses = terms[i].misses;
            next += terms[i].misses > 0;
        }
    }
    double size = most(-out->log_p[0], -out->log_p[RR_NODES - 1]);
    size +=
        integrate_survival((integrand){factors, (size_t)(next - factors), 0, p->data.atoms}, out);
    out->noise = ROUNDING * size;
    EACH_VECTOR(j)
        vstore(out->log_p + j, vsub(vload(out->log_p + j), vset(p->offset)));
    return RR_OK;
}

/* Needs the terms gathered. */
static rr_status evaluate(rr_posterior *p, tile *t, panel *out)
{
    const int unknown = p->model.loading == RR_POISSON_UNKNOWN;
    vec hit[VECS], miss[VECS], size = vset(0);
    out->source = t;
    if (p->model.loading == RR_SINGLE_UNKNOWN)
        return evaluate_survival(p, t, out);

    EACH_VECTOR(j) {
        hit[j / LANES] = miss[j / LANES] = vset(0);
        vstore(out->nuisance + j, vset(TINY));
    }
    for (size_t first = 0; first < p->term_count; first += CURVE_BATCH) {
        const row *rows[CURVE_BATCH];
        const term *terms = p->terms + first;
        size_t count = fewest(CURVE_BATCH, p->term_count - first);
        TRY(rows_of(p, t, terms, count, rows));
        add_terms(terms, rows, count, hit, miss);
        for (size_t i = 0; i < count && unknown; i++)
            EACH_VECTOR(j)
                vstore(out->nuisance + j, vfma(vset(terms[i].misses), vload(rows[i]->f + j),
                                               vload(out->nuisance + j)));
    }
    EACH_VECTOR(j) {
        vec lost = miss[j / LANES];
        if (unknown) { /* -N log(mean f), which is what integrating over lambda leaves */
            double share = 1 / most(p->data.trials, 1);
            vec mean = vmax(vscale(vload(out->nuisance + j), share), vset(TINY));
            lost = vscale(vlog_near_one(mean, vscale(lost, -share)), -p->data.atoms);
        }
        vstore(out->log_p + j, vsub(vadd(hit[j / LANES], lost), vset(p->offset)));
        size = vmax(size, vsub(vabs(lost), hit[j / LANES]));
    }
    out->noise = ROUNDING * vlargest(size);
    return RR_OK;
}

/* Takes in a row that the totals of atoms and trials do not hold yet. */
INLINE void follow_panel(const rr_posterior *p, panel *here, const row *r, term data)
{
    if (p->model.loading == RR_SINGLE_UNKNOWN) {
        for (int k = 0; k < data.hits + data.misses; k++)
            follow_survival(here, r, k < data.hits);
        return;
    }
    EACH_VECTOR(j) {
        vec log_p = vfma(vset(data.hits), vload(r->log_f + j), vload(here->log_p + j));
        if (p->model.loading == RR_POISSON_UNKNOWN) {
            vec before = vload(here->nuisance + j), added = vscale(vload(r->f + j), data.misses);
            vec after = vadd(before, added);
            vstore(here->nuisance + j, after);
            if (p->data.atoms > 0)
                log_p = vfma(vlog1p(vmin(vdiv(added, before), vset(1 / TINY))),
                             vset(-p->data.atoms), log_p);
            if (data.hits > 0)
                log_p = vfma(vlog(after), vset(-data.hits), log_p);
        } else {
            log_p = vfma(vset(data.misses), vload(r->miss + j), log_p);
        }
        vstore(here->log_p + j, log_p);
    }
}

/* What follow_panel leaves out because it is the same at every node. */
static double follow_constant(const rr_posterior *p, term data)
{
    if (p->model.loading != RR_POISSON_UNKNOWN)
        return 0;
    double constant = data.hits > 0 ? data.hits * log(p->data.trials + data.misses) : 0;
    return constant + (p->data.atoms > 0 ? p->data.atoms * log1p(data.misses / p->data.trials) : 0);
}
