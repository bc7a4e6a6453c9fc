#include "core/posterior.h"

#include "core/memory.h"

rr_posterior *rr_create(const rr_model *model, const double *candidates, size_t count)
{
    rr_posterior *p = allocate_zeros(sizeof *p);
    if (p && !evidence_init(&p->evidence, model, candidates, count) &&
        !sample_init(&p->sample, p->evidence.tiles.padded))
        return p;
    rr_destroy(p);
    return NULL;
}

void rr_destroy(rr_posterior *p)
{
    if (!p)
        return;
    sample_free(&p->sample);
    panels_free(&p->panels);
    evidence_free(&p->evidence);
    discard(p);
}

void posterior_clear(rr_posterior *p)
{
    tallies_clear(&p->evidence.data);
    p->told = 0;
    p->panels.goal.following = 0;
}

rr_status posterior_forget(rr_posterior *p)
{
    posterior_clear(p);
    panels_drop(&p->panels);
    tiles_forget(&p->evidence.tiles);
    return tallies_forget(&p->evidence.data);
}

rr_status posterior_tally(rr_posterior *p, const rr_rows *rows, size_t end)
{
    if (p->told >= end)
        return RR_OK;
    rr_status status = tallies_extend(&p->evidence.data, rows, p->told, end);
    p->told = end;
    p->panels.goal.following = 0;
    if (status)
        posterior_clear(p);
    return status;
}

rr_status posterior_resolve(rr_posterior *p, const rr_rows *rows, purpose goal)
{
    if (p->told > rows->points)
        posterior_clear(p);
    TRY(posterior_tally(p, rows, rows->points));
    p->panels.goal = goal;
    return panels_rebuild(&p->panels, &p->evidence);
}

/* Starting afresh now and then sheds the panels of where the posterior once was, and spares a
 * resumed run most of its past. It costs more the more distinct settings there are. */
static rr_status follow(rr_posterior *p, const rr_rows *rows, size_t end, purpose goal)
{
    tallies *data = &p->evidence.data;
    if (!p->panels.goal.following || p->told > end) {
        posterior_clear(p);
        p->checkpoint = RR_CHECKPOINT;
    }
    while (p->checkpoint <= end) {
        TRY(posterior_tally(p, rows, p->checkpoint));
        TRY(tallies_gather(data));
        p->checkpoint += fewest(p->checkpoint, RR_CHECKPOINT * (8 + data->term_count / 32));
    }
    const int afresh = !p->panels.goal.following;
    p->panels.goal = goal;
    p->panels.goal.following = 1;
    if (afresh)
        TRY(panels_rebuild(&p->panels, &p->evidence));
    for (; p->told < end; p->told++) {
        term added;
        TRY(tallies_add(data, rows, p->told, &added));
        if (added.trials > 0)
            TRY(panels_follow(&p->panels, &p->evidence, &added));
    }
    return RR_OK;
}

rr_status posterior_follow(rr_posterior *p, const rr_rows *rows, size_t end, purpose goal)
{
    rr_status status = follow(p, rows, end, goal);
    if (status) /* so that the next call starts again */
        posterior_clear(p);
    return status;
}
