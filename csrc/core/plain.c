/* The same arithmetic on a grid of temperatures that the caller chose. */
#include "core/memory.h"
#include "core/posterior.h"
#include "simd/loops.h"

rr_status rr_log_likelihood(rr_posterior *p, const rr_rows *rows, const double *log_temperatures,
                            double *out, size_t count)
{
    evidence *e = &p->evidence;
    TRY(posterior_tally(p, rows, rows->points));
    p->panels.goal = (purpose){0};
    TRY(panels_focus(&p->panels, e));
    const size_t cached = e->tiles.cached;
    panel here = {0};
    rr_status status = RR_OK;
    e->tiles.cached = 0;
    for (size_t first = 0; first < count && !status; first += RR_NODES) {
        tile t;
        tile_on_grid(&e->tiles, &t, log_temperatures + first, count - first);
        status = panel_alone(e, &t, &here);
        memcpy(out + first, here.log_p, fewest(RR_NODES, count - first) * sizeof *out);
    }
    e->tiles.cached = cached;
    discard(here.memory);
    return status;
}

double rr_baseline_term(const rr_posterior *p)
{
    const evidence *e = &p->evidence;
    if (e->inner->unknown)
        return 0;
    return e->data.atoms * log(e->model.baseline) -
           e->inner->poisson * e->data.trials * e->model.baseline;
}

rr_status rr_log_likelihoods(rr_posterior *p, const rr_rows *rows, const double *baselines,
                             const double *floors, size_t cases, const double *log_temperatures,
                             double *out, size_t count)
{
    evidence *e = &p->evidence;
    TRY(posterior_tally(p, rows, rows->points));
    e->lifts = 1, e->tiles.form.survival = 0;
    panel here = {0};
    tile t = {0};
    rr_status status = RR_OK;
    for (size_t first = 0; first < count; first += RR_NODES) {
        const size_t size = fewest(RR_NODES, count - first);
        for (size_t k = 0; k < cases && !status; k++) {
            const double *at = log_temperatures + k * count + first;
            if (!k || memcmp(at, at - count, size * sizeof *at)) { /* or else the rows stay */
                tile_empty(&t);
                tile_on_grid(&e->tiles, &t, at, size);
            }
            e->model.baseline = baselines[k], e->floors.current = floors[k];
            e->floors.survival = e->inner->form(&e->model).survival;
            status = panel_alone(e, &t, &here);
            memcpy(out + k * count + first, here.log_p, size * sizeof *out);
        }
    }
    for (size_t k = 0; k < cases; k++) {
        e->model.baseline = baselines[k];
        const double rest = rr_baseline_term(p);
        for (size_t j = 0; j < count; j++)
            out[k * count + j] += rest;
    }
    tile_empty(&t);
    return status;
}

void rr_moments(const double *log_temperatures, const double *log_weights, size_t count,
                double *weights, double *summary)
{
    double top = -INFINITY, total = 0, mean = 0, variance = 0;
    for (size_t j = 0; j < count; j++)
        top = most(top, log_weights[j]);
    hot.exponentials(log_weights, top, count, weights);
    for (size_t j = 0; j < count; j++)
        total += weights[j];
    for (size_t j = 0; j < count; j++)
        mean += (weights[j] /= total) * log_temperatures[j];
    for (size_t j = 0; j < count; j++)
        variance += weights[j] * (log_temperatures[j] - mean) * (log_temperatures[j] - mean);
    summary[RR_LOG_TEMPERATURE] = mean;
    summary[RR_VARIANCE] = variance;
}

/* The baseline and the floor must be known. */
rr_status rr_gains_on_grid(rr_posterior *p, const double *log_temperatures, const double *weights,
                           size_t count, double *out)
{
    const evidence *e = &p->evidence;
    sample *s = &p->sample;
    const size_t tile_count = (count + RR_NODES - 1) / RR_NODES;
    TRY(sample_reserve(s, count + MOST_LANES));
    tile *own = allocate_zeros(tile_count * sizeof *own);
    rr_status status = own ? RR_OK : RR_NO_MEMORY;
    for (size_t i = 0; i < tile_count && !status; i++) {
        tile_on_grid(&e->tiles, own + i, log_temperatures + i * RR_NODES, count - i * RR_NODES);
        status = tile_tabulate(&e->tiles, own + i);
    }
    if (!status) {
        double baseline[RR_NODES];
        e->likelihood->predict(e, &(panel){0}, baseline);
        for (size_t j = 0; j < count; j++) {
            s->weight[j] = weights[j];
            s->offset[j] = log_temperatures[j];
            s->baseline[j] = baseline[0];
            s->row[j] = own[j / RR_NODES].candidates + j % RR_NODES * s->padded;
        }
        s->count = count;
        hot.centre_sample(s);
        hot.centre_sample(s); /* again, for the rounding error of a mean far from 0 */
        status = e->likelihood->outcomes->gains(s);
        memcpy(out, s->gains, e->data.candidates * sizeof *out);
    }
    for (size_t i = 0; i < tile_count && own; i++)
        tile_empty(own + i);
    discard(own);
    return status;
}
