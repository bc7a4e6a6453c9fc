/* Estimates run after run: in blocks where that works, and otherwise one at a time. */
#include "core/blocks.h"
#include "core/posterior.h"

static rr_status summarise_run(rr_posterior *p, const rr_rows *rows, double *summary)
{
    const evidence *e = &p->evidence;
    int good = 1, any = 0;
    for (size_t i = 0; i < rows->points; i++) {
        int padding = !rows->atoms[i] && !rows->trials[i]; /* whose time may be anything */
        good &= padding || rr_accepts(&e->model, rows->times[i], rows->atoms[i], rows->trials[i]);
        any |= rows->trials[i] > 0;
    }
    if (!good || !any) {
        for (int k = 0; k < RR_SUMMARY; k++)
            summary[k] = NAN;
        return RR_OK;
    }
    /* Runs with times of their own would fill the tallies with slots that no later run uses. */
    if (e->data.count > e->tiles.cached)
        TRY(posterior_forget(p));
    posterior_clear(p);
    return rr_summarise(p, rows, RR_RUN_TOLERANCE, summary);
}

rr_status rr_summarise_runs(rr_posterior *p, const rr_archive *all, const rr_grid *grid,
                            double *summaries)
{
    const size_t runs = all->runs;
    if (p->evidence.model.most_floor > 0) /* which the blocks cannot integrate out */
        grid = NULL;
    if (grid)
        TRY(summarise_blocks(&p->evidence, all, grid, summaries));
    for (size_t run = 0; run < runs; run++) {
        if (grid && summaries[RR_GRID_ERROR * runs + run] == 0)
            continue;
        double summary[RR_SUMMARY];
        const rr_archive one = some_runs(all, run, 1);
        const rr_rows rows = {
            .times = one.times, .atoms = one.atoms, .trials = one.trials, .points = one.points};
        TRY(pulse_beat(&p->evidence.pulse, rows.points));
        TRY(summarise_run(p, &rows, summary));
        for (size_t k = 0; k < RR_SUMMARY; k++)
            summaries[k * runs + run] = summary[k];
    }
    return RR_OK;
}
