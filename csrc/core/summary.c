/* What is read from a posterior. */
#include "core/memory.h"
#include "core/posterior.h"
#include "core/rules.h"
#include "simd/loops.h"

static void summarise_moments(const panels *p, const tiles *scale, double *summary)
{
    summary[RR_LOG_TEMPERATURE] = tiles_log_temperature(scale, p->anchor + p->mean);
    summary[RR_VARIANCE] = p->variance * scale->root_width * scale->root_width;
}

/* Two passes, so that the second is about the mean. */
static void summarise_baseline(const panels *p, const evidence *e, double *summary)
{
    double centre = e->likelihood->unknown ? 0 : e->model.baseline, second = 0;
    for (int pass = 0; pass < 2 && e->likelihood->unknown; pass++) {
        double first = 0, squares = 0, mean[RR_NODES], variance[RR_NODES];
        for (const panel *here = p->list; here < p->list + p->count; here++) {
            if (!here->live)
                continue;
            e->likelihood->baseline(e, here, mean, variance);
            for (int j = 0; j < RR_NODES; j++) {
                double excess = mean[j] - centre;
                first += here->weight[j] * excess;
                squares += here->weight[j] * (excess * excess + variance[j]);
            }
        }
        centre += first / p->total;
        second = squares / p->total;
    }
    summary[RR_BASELINE] = centre;
    summary[RR_BASELINE_ERROR] = sqrt(second);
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
        TRY(tile_batch(&e->tiles, t, first, &some));
        hot.curve_between(&some, (position - t->left) / t->width, f + first);
    }
    return RR_OK;
}

static rr_status check_fit(const panels *p, evidence *e, double baseline, double *fails)
{
    const size_t count = e->data.term_count;
    *fails = 0;
    if (!count)
        return RR_OK;
    TRY(reserve(&e->work, &e->work_capacity, count * (1 + 3 * hot.lanes), sizeof(double)));
    double *f = e->work + 3 * hot.lanes * count;
    TRY(fitted_curve(p, e, f));
    if (e->likelihood->fitted_baseline)
        baseline = e->likelihood->fitted_baseline(e, f);
    *fails = hot.terms_misfit(e->likelihood, e->data.terms, f, count, baseline, e->work);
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
    const tallies *data = &e->data;
    TRY(posterior_resolve(posterior, rows, (purpose){.tolerance = tolerance}));
    summarise_moments(p, &e->tiles, summary);
    summarise_baseline(p, e, summary);

    double edge = most(density_at_end(p->list, 0), density_at_end(p->list + p->count - 1, 1));
    summary[RR_EDGE_DENSITY] = edge / (p->total * e->tiles.root_width);
    int calibrated = data->term_count && data->slots[data->terms[0].slot].at.time == 0;
    summary[RR_RECAPTURED] = data->atoms - (calibrated ? data->terms[0].atoms : 0);
    summary[RR_GRID_ERROR] = p->error;
    return check_fit(p, e, summary[RR_BASELINE], summary + RR_MISFIT);
}

rr_status rr_summarise_each(rr_posterior *p, const rr_rows *rows, size_t first, double *pairs)
{
    for (size_t i = first; i < rows->points; i++) {
        TRY(posterior_follow(p, rows, i + 1, (purpose){.tolerance = RR_RUN_TOLERANCE}));
        summarise_moments(&p->panels, &p->evidence.tiles, pairs + 2 * i);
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
    e->likelihood->baseline(e, here, out + 3 * RR_NODES, out + 4 * RR_NODES);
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
