/* What is read from a posterior. */
#include "core/memory.h"
#include "core/posterior.h"
#include "core/rules.h"
#include "simd/loops.h"

void posterior_moments(const rr_posterior *posterior, double *pair)
{
    const panels *p = &posterior->panels;
    const tiles *scale = &posterior->evidence.tiles;
    pair[RR_LOG_TEMPERATURE] = tiles_log_temperature(scale, p->anchor + p->mean);
    pair[RR_VARIANCE] = p->variance * scale->root_width * scale->root_width;
}

/* The sums are about the values on the highest panel, so that they do not cancel. */
static void summarise_beliefs(const panels *p, const evidence *e, double *summary)
{
    double centre[2] = {e->model.baseline, e->model.curve.floor}, first[2] = {0}, second[2] = {0};
    const int unknown[2] = {e->likelihood->unknown, e->model.most_floor > 0};
    node_beliefs at;
    const panel *highest = p->list;
    while (highest + 1 < p->list + p->count && highest->left < p->anchor)
        highest++;
    evidence_beliefs(e, highest, &at);
    for (int k = 0; k < 2; k++)
        centre[k] = unknown[k] ? at.mean[k][RR_NODES / 2] : centre[k];
    for (const panel *here = p->list; here < p->list + p->count; here++) {
        if (!here->live || !(unknown[BASELINE] || unknown[FLOOR]))
            continue;
        evidence_beliefs(e, here, &at);
        for (int k = 0; k < 2; k++)
            for (int j = 0; j < RR_NODES && unknown[k]; j++) {
                const double excess = at.mean[k][j] - centre[k];
                first[k] += here->weight[j] * excess;
                second[k] += here->weight[j] * (excess * excess + at.variance[k][j]);
            }
    }
    for (int k = 0; k < 2; k++) {
        const double shift = first[k] / p->total;
        summary[k == FLOOR ? RR_FLOOR : RR_BASELINE] = centre[k] + shift;
        summary[k == FLOOR ? RR_FLOOR_ERROR : RR_BASELINE_ERROR] =
            sqrt(most(second[k] / p->total - shift * shift, 0));
    }
}

/* The curve at the estimate for each term, interpolated from rows that are already there. */
static rr_status fitted_curve(const panels *p, evidence *e, double *f)
{
    const double position = p->anchor + p->mean;
    const panel *here = p->list;
    while (here + 1 < p->list + p->count && here[1].left <= position)
        here++;
    tile *t = here->source;
    for (size_t first = 0; first < e->data.term_count; first += CURVE_BATCH) {
        batch some;
        TRY(evidence_batch(e, t, first, &some));
        hot.curve_between(&some, (position - t->left) / t->width, f + first);
    }
    return RR_OK;
}

/* Fills what each term's photon counts are expected to have held, given the fit. If `by_time`, the
 * sites are summed. Returns how many there are. */
static size_t expect_terms(const evidence *e, const double *f, double baseline, int by_time,
                           fitted_term *out)
{
    const tallies *data = &e->data;
    fitted_term *last = NULL;
    for (size_t i = 0; i < data->term_count; i++) {
        const term *t = data->terms + i;
        const double time = data->slots[t->slot].at.time;
        double sums[3] = {t->atoms, t->trials, 0};
        expect_readings(e->inner->poisson, t->readings, t->unclear, baseline * f[i], sums);
        if (!last || !by_time || time != last->time)
            *(last = last ? last + 1 : out) = (fitted_term){.time = time};
        last->atoms += sums[0], last->trials += sums[1], last->doubt += sums[2];
        last->f += (f[i] - last->f) * (sums[1] / most(last->trials, TINY));
    }
    return last ? (size_t)(last - out) + 1 : 0;
}

/* Weighted rows say nothing of any one site, so they are judged `by_time`. */
static rr_status check_fit(const panels *p, evidence *e, int by_time, double *summary)
{
    const size_t terms = e->data.term_count,
                 each = 3 * hot.lanes + 1 + sizeof(fitted_term) / sizeof(double);
    summary[RR_MISFIT] = summary[RR_RECAPTURED] = 0;
    if (!terms)
        return RR_OK;
    TRY(reserve(&e->work, &e->work_capacity, terms * each, sizeof(double)));
    double *f = e->work + 3 * hot.lanes * terms, baseline = summary[RR_BASELINE];
    fitted_term *fitted = (fitted_term *)(f + terms);
    e->floors.current = summary[RR_FLOOR];
    TRY(fitted_curve(p, e, f));
    const size_t count = expect_terms(e, f, baseline, by_time, fitted);
    double atoms = 0, exposure = 1e-100;
    for (size_t i = 0; i < count; i++) {
        atoms += fitted[i].atoms, exposure += fitted[i].trials * fitted[i].f;
        summary[RR_RECAPTURED] += fitted[i].time > 0 ? fitted[i].atoms : 0;
    }
    if (e->inner->poisson && e->inner->unknown) /* the lambda that goes with this temperature */
        baseline = atoms / exposure;
    summary[RR_MISFIT] = hot.terms_misfit(e->likelihood->poisson, e->likelihood->unknown, fitted,
                                          count, baseline, e->work);
    return RR_OK;
}

static double density_at_end(const panel *here, int end)
{
    if (!here->live)
        return 0;
    double sum = 0;
    for (int j = 0; j < RR_NODES; j++)
        sum += here->log_p[j] * rr_rule.end[end][j];
    return exp(most(least(sum, here->peak + 1), -400));
}

rr_status rr_summarise(rr_posterior *posterior, const rr_rows *rows, double tolerance,
                       double *summary)
{
    const panels *p = &posterior->panels;
    evidence *e = &posterior->evidence;
    TRY(posterior_resolve(posterior, rows, (purpose){.tolerance = tolerance}));
    posterior_moments(posterior, summary);
    summarise_beliefs(p, e, summary);

    double edge = most(density_at_end(p->list, 0), density_at_end(p->list + p->count - 1, 1));
    summary[RR_EDGE_DENSITY] = edge / (p->total * e->tiles.root_width);
    summary[RR_GRID_ERROR] = p->error;
    return check_fit(p, e, rows->weights != NULL, summary);
}

rr_status rr_summarise_each(rr_posterior *p, const rr_rows *rows, size_t first, double *pairs)
{
    for (size_t i = first; i < rows->points; i++) {
        TRY(posterior_follow(p, rows, i + 1, (purpose){.tolerance = RR_RUN_TOLERANCE}));
        posterior_moments(p, pairs + 2 * i);
    }
    return RR_OK;
}

static void write_nodes(const panels *p, const evidence *e, const panel *here, double *out)
{
    const double left = here->left - p->anchor - p->mean, scale = e->tiles.root_width;
    for (int j = 0; j < RR_NODES; j++) {
        out[j] = (left + rr_rule.node[j] * here->width) * scale;
        out[RR_NODES + j] = rr_rule.weight[j] * (here->width * scale);
        out[2 * RR_NODES + j] = here->weight[j] * (1 / p->total);
    }
    node_beliefs at;
    evidence_beliefs(e, here, &at);
    const double *const columns[] = {at.mean[BASELINE], at.variance[BASELINE], at.mean[FLOOR],
                                     at.variance[FLOOR], at.covariance};
    for (int k = 0; k < COUNT(columns); k++)
        memcpy(out + (3 + k) * RR_NODES, columns[k], sizeof at.covariance);
}

size_t rr_nodes(const rr_posterior *posterior, double *rows)
{
    const panels *p = &posterior->panels;
    size_t count = 0;
    for (const panel *here = p->list; here < p->list + p->count; here++) {
        if (here->live && rows)
            write_nodes(p, &posterior->evidence, here, rows + count * RR_NODE_COLUMNS * RR_NODES);
        count += (size_t)here->live;
    }
    return count;
}
