/* Keeps a posterior in step with a growing record, at a cost a row that hardly grows.
 *
 * The state after k rows depends on those rows alone, and not on when it was asked for. That is
 * what lets a resumed run choose the very same times. */

#define SURVIVAL_CHECKS 16 /* trials between them */

static rr_status start_following(rr_posterior *p)
{
    p->following = 1;
    return rebuild(p);
}

static int worth_following(const rr_posterior *p, term data)
{
    double counts = data.hits + data.misses;
    if (p->model.loading == RR_SINGLE_UNKNOWN) /* which goes a trial at a time */
        return counts <= SURVIVAL_CHECKS + least(4 * (double)p->data.count, p->data.trials / 8);
    return counts < 1e7; /* beyond that, rounding errors would show on narrow panels */
}

static rr_status follow_row(rr_posterior *p, double time, int64_t atoms, int64_t trials)
{
    const slot *s = add_row(p, time, atoms, trials);
    if (!s)
        return RR_NO_MEMORY;
    term data = make_term(&p->model, (size_t)(s - p->data.slots), (double)atoms, (double)trials);
    p->gathered = 0;
    if (!trials)
        return RR_OK;
    if (!worth_following(p, data))
        return rebuild(p);

    double top = -INFINITY, before = p->data.trials;
    for (panel *here = p->panels; here < p->panels + p->count; here++) {
        const row *r;
        tile *t = here->source = tile_of(p, here);
        if (!t)
            return RR_NO_MEMORY;
        TRY(rows_of(p, t, &data, 1, &r));
        follow_panel(p, here, r, data);
        survey(here);
        top = most(top, here->peak);
    }
    p->offset += follow_constant(p, data);
    p->data.atoms += (double)atoms;
    p->data.trials += (double)trials;

    if (p->model.loading == RR_SINGLE_UNKNOWN &&
        (int64_t)(before / SURVIVAL_CHECKS) != (int64_t)(p->data.trials / SURVIVAL_CHECKS))
        for (panel *here = p->panels; here < p->panels + p->count; here++)
            if (!survival_holds(here, top))
                return rebuild(p);
    return refine(p);
}

/* Starting afresh now and then sheds the panels of where the posterior once was, and spares a
 * resumed run most of its past. It costs more the more distinct times there are. */
static rr_status follow_unguarded(rr_posterior *p, const rr_rows *rows, size_t end)
{
    if (!p->following || p->told > end) {
        clear(p);
        p->checkpoint = RR_CHECKPOINT;
    }
    while (p->checkpoint <= end) {
        TRY(tally_to(p, rows, p->checkpoint));
        TRY(gather(p));
        p->checkpoint += fewest(p->checkpoint, RR_CHECKPOINT * (8 + p->term_count / 32));
    }
    if (!p->following)
        TRY(start_following(p));
    for (; p->told < end; p->told++)
        TRY(follow_row(p, rows->times[p->told], rows->atoms[p->told], rows->trials[p->told]));
    return RR_OK;
}

/* Follows the rows before `end`. After a failure, the next call starts again. */
static rr_status follow(rr_posterior *p, const rr_rows *rows, size_t end)
{
    rr_status status = follow_unguarded(p, rows, end);
    if (status)
        clear(p);
    return status;
}
