/* Loops that would be slow from Python: over runs, over rows, and over simulated shots. */

#define RUN_TOLERANCE 1e-7

/* Runs with times of their own would fill the tallies with slots that no later run uses. */
static rr_status forget_times(rr_posterior *p)
{
    forget_tiles(p);
    p->data.count = p->candidates;
    p->data.sorted_count = 0;
    return rehash(&p->data, p->candidates);
}

static rr_status summarise_run(rr_posterior *p, const rr_rows *rows, double *summary)
{
    int good = 1, any = 0;
    for (size_t i = 0; i < rows->points; i++) {
        int padding = !rows->atoms[i] && !rows->trials[i]; /* whose time may be anything */
        good &= padding || accepts(&p->model, rows->times[i], rows->atoms[i], rows->trials[i]);
        any |= rows->trials[i] > 0;
    }
    if (!good || !any) {
        for (int k = 0; k < RR_SUMMARY; k++)
            summary[k] = NAN;
        return RR_OK;
    }
    if (p->data.count > p->cached)
        TRY(forget_times(p));
    clear(p);
    return summarise(p, rows, RUN_TOLERANCE, summary);
}

static rr_status summarise_runs(rr_posterior *p, const rr_rows *all, size_t runs,
                                const rr_grid *grid, double *summaries)
{
    if (grid)
        TRY(summarise_blocks(p, all, runs, grid, summaries));
    for (size_t run = 0; run < runs; run++) {
        if (grid && summaries[RR_GRID_ERROR * runs + run] == 0)
            continue;
        double summary[RR_SUMMARY];
        const rr_rows rows = later_runs(*all, run);
        TRY(summarise_run(p, &rows, summary));
        for (size_t k = 0; k < RR_SUMMARY; k++)
            summaries[k * runs + run] = summary[k];
    }
    return RR_OK;
}

static rr_status summarise_each(rr_posterior *p, const rr_rows *rows, size_t first, double *pairs)
{
    p->tolerance = RUN_TOLERANCE;
    p->for_gains = p->coarse = 0;
    for (size_t i = first; i < rows->points; i++) {
        TRY(follow(p, rows, i + 1));
        summarise_moments(p, pairs + 2 * i);
    }
    return RR_OK;
}

static int64_t draw(const double *cumulative, size_t outcomes, double uniform)
{
    size_t low = 0;
    for (size_t high = outcomes - 1; low < high;) {
        size_t middle = (low + high) / 2;
        if (cumulative[middle] > uniform)
            high = middle;
        else
            low = middle + 1;
    }
    return (int64_t)low;
}

static rr_status simulate(rr_posterior *p, const rr_experiment *plan, const double *uniform,
                          size_t first, size_t end, const rr_run *run)
{
    rr_rows rows = {.times = run->times, .atoms = run->atoms, .trials = run->trials};
    if (!first)
        clear(p);
    for (size_t shot = first; shot < end; shot++) {
        if (shot && shot == plan->plug_in) {
            double atoms = 0;
            for (size_t i = 0; i < shot; i++)
                atoms += (double)run->atoms[i];
            p->model.nuisance = most(atoms, 0.5) / (double)shot; /* a run with none is discarded */
        }
        size_t choice = (size_t)plan->choices[shot];
        rows.points = shot;
        if (plan->choices[shot] == RR_ASK)
            TRY(ask(p, &rows, &choice));
        else if (plan->choices[shot] == RR_REPEAT)
            choice = (size_t)run->chosen[shot - 1];
        if (choice == RR_CALIBRATE)
            choice = plan->count - 1;
        run->chosen[shot] = (int32_t)choice;
        run->times[shot] = plan->times[choice];
        run->atoms[shot] =
            draw(plan->cumulative + choice * plan->outcomes, plan->outcomes, uniform[shot]);
    }
    return RR_OK;
}
