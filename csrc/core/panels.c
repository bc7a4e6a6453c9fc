/* The log-likelihood is smooth however narrow the posterior is. So once a panel holds it to
 * rounding error, its halves are interpolated and not evaluated. That is quicker, and it turns the
 * rounding errors of billions of trials into a gentle slope where they would be noise. */
#include "core/panels.h"

#include "core/memory.h"
#include "simd/loops.h"

#define MAX_LEVEL 52
#define MAX_PANELS 1024
#define MOST_ROUGH 2e-8 /* the share of the variance that a rough panel may hold */
#define WILD_RANGE 100  /* nodes whose log-likelihoods span more than this may hide a peak, */
#define HIDDEN 0.02     /* which stands above the best of them by at most this share of the span */

/* The tile at a panel's own place, or NULL if memory ran out. */
static inline tile *tile_of(const evidence *e, const panel *here)
{
    tile *t = here->source;
    return t && t->width > here->width ? tiles_descend(&e->tiles, t, here->left, here->width) : t;
}

rr_status panel_candidates(evidence *e, const panel *here, tile **t)
{
    if (!(*t = tile_of(e, here)))
        return RR_NO_MEMORY;
    return (*t)->candidates ? RR_OK : tile_tabulate(&e->tiles, *t);
}

static rr_status evaluate_on(evidence *e, tile *t, int following, int rough, panel *here)
{
    const size_t memory = following || e->likelihood->focus ? e->likelihood->memory : 0;
    if (!t || (memory && !here->memory && !(here->memory = allocate(memory))))
        return RR_NO_MEMORY;
    here->source = t;
    here->rough = 0;
    e->rough = rough && !following;
    TRY(tallies_gather(&e->data));
    return e->likelihood->evaluate(e, t, here);
}

rr_status panel_alone(evidence *e, tile *t, panel *here) { return evaluate_on(e, t, 0, 0, here); }

/* Most panels turn out not to matter, so they start rough where the likelihood offers that. */
static rr_status evaluate(const panels *p, evidence *e, int rough, panel *here)
{
    TRY(evaluate_on(e, tile_of(e, here), p->goal.following, rough || p->goal.rough, here));
    hot.survey(here, 1, p->offset);
    return RR_OK;
}

/* What an error in a live panel's mass counts for. Distance levers it in the variance. */
static double stake_of(const panels *p, const panel *here)
{
    const double distance = here->left - p->anchor + here->centre / here->mass - p->mean;
    return (p->variance + distance * distance) / (p->total * p->variance);
}

/* Evaluates the rough panels that matter and will not be halved anyway, and counts them. */
static rr_status polish(panels *p, evidence *e, size_t *count)
{
    *count = 0;
    for (panel *here = p->list; here < p->list + p->count && !p->goal.rough; here++)
        if (here->rough && here->live && !(here->split && p->count < MAX_PANELS / 2) &&
            stake_of(p, here) * here->mass > MOST_ROUGH) {
            TRY(evaluate(p, e, 0, here));
            ++*count;
        }
    return RR_OK;
}

static rr_status split(panels *p, evidence *e, size_t i)
{
    TRY(reserve(&p->list, &p->capacity, p->count + 1, sizeof(panel)));
    panel *halves = p->list + i;
    const panel parent = *halves;
    const int carried = e->likelihood->carried;
    const int smooth = !parent.memory && !parent.rough &&
                       hot.tail(parent.log_p) <= 1e-10 + parent.noise &&
                       (!carried || hot.tail(parent.carried[0]) <=
                                        (1e-11 + least(parent.noise, 1e-9)) * parent.carried[0][0]);

    memmove(halves + 1, halves, (p->count++ - i) * sizeof(panel));
    halves[1].memory = NULL;
    halves[0].width = halves[1].width = parent.width / 2;
    halves[1].left += parent.width / 2;
    for (int half = 0; half < 2; half++) {
        if (!smooth) {
            TRY(evaluate(p, e, parent.rough, halves + half));
            continue;
        }
        hot.interpolate(parent.log_p, half, halves[half].log_p);
        for (int k = 0; k < carried; k++)
            hot.interpolate(parent.carried[k], half, halves[half].carried[k]);
        hot.survey(halves + half, 1, 0);
    }
    return RR_OK;
}

/* Moves the peak to 0, weighs the panels that matter, and takes the moments. */
static void weigh(panels *p)
{
    /* A plateau far below the peak can still hold a share of the variance. */
    const double cut = p->goal.tolerance < 1e-6 ? 32 : 22;
    panel *const end = p->list + p->count;
    double top = -INFINITY, total = 0, first = 0, second = 0, anchor = p->anchor;
    for (const panel *here = p->list; here < end; here++) {
        anchor = here->peak > top ? here->left : anchor;
        top = most(top, here->peak);
    }
    hot.weigh(p->list, p->count, top, cut);
    for (panel *here = p->list; here < end; here++) {
        here->split = here->range > WILD_RANGE && here->peak + HIDDEN * here->range > -cut;
        if (here->live) {
            double left = here->left - anchor;
            total += here->mass;
            first += left * here->mass + here->centre;
            second += left * (left * here->mass + 2 * here->centre) + here->moment;
        }
    }
    p->offset += top;
    p->anchor = anchor;
    p->total = total;
    p->mean = first / total;
    p->variance = most(second / total - p->mean * p->mean, TINY);
}

/* Whether a next shot's likelihood would vary too fast for a panel's nodes. */
static rr_status is_rough(evidence *e, const panel *here, int *rough)
{
    tile *t;
    const double atoms = e->likelihood->sharpness ? e->likelihood->sharpness(e, here) : 0;
    TRY(panel_candidates(e, here, &t));
    *rough = t->roughness * t->roughness * most(atoms, 8) > 0.04;
    return RR_OK;
}

/* Marks the panels to halve, and counts them. */
static rr_status judge(panels *p, evidence *e, size_t *marked)
{
    const double tolerance = p->goal.tolerance;
    const int edges = e->likelihood->has_edges || curve_has_edges(&e->model.curve);
    p->error = 0;
    *marked = 0;
    for (panel *here = p->list; here < p->list + p->count; here++) {
        if (here->live && (!here->rough || p->goal.rough)) {
            /* The rule's error goes as the tail squared. */
            const double stake = stake_of(p, here);
            double error = stake * 3 * here->tail * here->tail / here->mass;
            if (p->goal.coarse) /* which is cautious: it is nearer the cube */
                error *= least(here->tail / here->mass, 1);
            /* But as the tail itself at an edge. */
            if (edges && stake * here->tail > tolerance &&
                !(hot.tail(here->log_p) <= 1e-3 + here->noise))
                error = most(error, stake * here->tail / 2);
            p->error += error;
            /* Halves that cannot be interpolated would be no less noisy. */
            here->split |=
                error > tolerance && !(here->memory && here->tail < here->noise * here->mass);
            if (p->goal.for_gains && !here->split && stake * here->mass > tolerance)
                TRY(is_rough(e, here, &here->split));
        }
        here->split &= here->width * ((double)((uint64_t)1 << MAX_LEVEL) / 2) > most(here->left, 1);
        *marked += (size_t)here->split;
    }
    return RR_OK;
}

static rr_status refine(panels *p, evidence *e)
{
    for (;;) {
        size_t marked;
        weigh(p);
        TRY(polish(p, e, &marked));
        if (marked)
            continue;
        TRY(judge(p, e, &marked));
        if (!marked || p->count + marked > MAX_PANELS)
            return RR_OK;
        for (size_t i = p->count; i-- > 0;)
            if (p->list[i].split)
                TRY(split(p, e, i));
    }
}

void panels_drop(panels *p)
{
    for (; p->count; p->count--)
        discard(p->list[p->count - 1].memory);
}

void panels_free(panels *p)
{
    panels_drop(p);
    discard(p->list);
}

static rr_status build(panels *p, evidence *e)
{
    const size_t parts = p->goal.coarse ? 1 : 2, count = parts * e->tiles.root_count;
    panels_drop(p);
    TRY(reserve(&p->list, &p->capacity, count, sizeof(panel)));
    p->offset = 0;
    for (size_t i = 0; i < count; i++) {
        panel *here = p->list + p->count++;
        here->width = 1.0 / (int)parts;
        here->left = (int)i * here->width;
        here->memory = NULL;
        here->source = tiles_root(&e->tiles, i / parts);
        TRY(evaluate(p, e, 1, here));
    }
    return refine(p, e);
}

rr_status panels_focus(panels *p, evidence *e)
{
    const purpose goal = p->goal;
    rr_status status = RR_OK;
    p->goal = (purpose){.tolerance = 1e-2, .coarse = 1, .rough = 1};
    for (size_t shown = 0; !status && e->likelihood->focus &&
                           e->likelihood->focus(e, p->list, shown, goal.coarse, goal.following);
         shown = p->count)
        status = build(p, e);
    p->goal = goal;
    return status;
}

rr_status panels_rebuild(panels *p, evidence *e)
{
    TRY(panels_focus(p, e));
    return build(p, e);
}

rr_status panels_follow(panels *p, evidence *e, const term *added)
{
    const likelihood *law = e->likelihood;
    if (law->should_follow && !law->should_follow(e, added))
        return panels_rebuild(p, e);
    for (panel *here = p->list; here < p->list + p->count; here++) {
        batch one;
        if (!(here->source = tile_of(e, here)))
            return RR_NO_MEMORY;
        TRY(tile_rows(&e->tiles, here->source, added, 1, &one));
        law->follow(e, added, one.rows[0], here);
        TRY(pulse_beat(&e->pulse, 32 * (1 + added->unclear) * (1 + e->floors.count)));
    }
    const double top = hot.survey(p->list, p->count, 0);
    if (law->follow_constant)
        p->offset += law->follow_constant(e, added);
    e->data.atoms += added->atoms;
    e->data.trials += added->trials;
    e->data.seen += added->seen;
    e->data.unclear += (double)added->unclear;
    if (law->has_followed && !law->has_followed(e, added, p->list, p->count, top))
        return panels_rebuild(p, e);
    return refine(p, e);
}
