#include "core/posterior.h"

#include "core/memory.h"

#define STRETCH 16384 /* rows between beats of the pulse */
#define KEPT_SLOTS 64 /* by rr_reset, and as many tiles */

rr_posterior *rr_create(const rr_model *model, const double *candidates, size_t count)
{
    rr_posterior *p = allocate_zeros(sizeof *p);
    if (p && !evidence_init(&p->evidence, model, candidates, count) &&
        !sample_init(&p->sample, p->evidence.tiles.padded, &p->evidence.pulse))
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

rr_status rr_reset(rr_posterior *p)
{
    const evidence *e = &p->evidence;
    if (e->data.count > e->data.candidates + KEPT_SLOTS || tiles_count(&e->tiles) > KEPT_SLOTS)
        return posterior_forget(p);
    posterior_clear(p);
    return RR_OK;
}

/* Starts again if the rows are not to be read as the last ones were. */
static void adopt(rr_posterior *p, const rr_rows *rows)
{
    p->sample.detector = rows->detector;
    if (p->detector == rows->detector)
        return;
    p->detector = rows->detector;
    evidence_expect(&p->evidence, rows->detector != NULL);
    posterior_clear(p);
}

rr_status posterior_tally(rr_posterior *p, const rr_rows *rows, size_t end)
{
    const size_t width = rows->detector ? rows->width : 1, stretch = STRETCH / width + 1;
    rr_status status = RR_OK;
    adopt(p, rows);
    while (p->told < end && !status) {
        const size_t count = fewest(stretch, end - p->told);
        p->panels.goal.following = 0;
        if (!(status = tallies_extend(&p->evidence.data, rows, p->told, p->told + count)))
            status = pulse_beat(&p->evidence.pulse, 4 * count * width);
        p->told += count;
    }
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
    adopt(p, rows);
    if (!p->panels.goal.following || p->told > end) {
        posterior_clear(p);
        p->checkpoint = RR_CHECKPOINT;
    }
    while (p->checkpoint <= end) {
        TRY(posterior_tally(p, rows, p->checkpoint));
        TRY(tallies_gather(data));
        p->checkpoint += fewest(
            p->checkpoint, RR_CHECKPOINT * (8 + (data->term_count + (size_t)data->unclear) / 32));
    }
    const int afresh = !p->panels.goal.following;
    p->panels.goal = goal;
    p->panels.goal.following = 1;
    if (afresh)
        TRY(panels_rebuild(&p->panels, &p->evidence));
    for (; p->told < end; p->told++) {
        term added;
        TRY(tallies_add(data, rows, p->told, &added));
        if (term_has_data(&added))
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
