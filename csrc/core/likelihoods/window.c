#include "core/likelihoods/window.h"

#include "core/memory.h"
#include "simd/loops.h"

#define DROP 25         /* the logarithm falls by this much at a window's ends */
#define RULE_ERROR 1e-9 /* about, relative to the integral */
#define MOST_ROUGH 1e6  /* trials. With more, a panel's halves had better be interpolated. */
#define FEW_READINGS 32
#define EACH(j) for (int j = 0; j < RR_NODES; j++)

rr_status window_factors(evidence *e, factor **factors)
{
    const size_t size = (e->data.term_count + 1) * (sizeof(factor) / sizeof(double) + 1);
    TRY(reserve(&e->work, &e->work_capacity, size, sizeof(double)));
    *factors = (factor *)e->work;
    return RR_OK;
}

static rr_status beat(evidence *e, const integrand *g)
{
    return pulse_beat(&e->pulse, 2 + g->count + (size_t)e->data.unclear / 2);
}

static rr_status climb_from(evidence *e, const integrand *g, double *peak, forces *f)
{
    double low[RR_NODES], high[RR_NODES];
    fill_nodes(low, -INFINITY);
    fill_nodes(high, INFINITY);
    for (int step = 0;; step++) {
        TRY(beat(e, g));
        g->forces_at(g, peak, f);
        if (step == 60 || !hot.climb(f, g->end, low, high, peak))
            return RR_OK;
    }
}

/* Leaves the forces as they are at the peak. */
static rr_status find_peak(evidence *e, const integrand *g, double *peak, forces *f)
{
    fill_nodes(peak, g->start);
    /* Readings are slow, and where most shots are clear, they move the peak little. */
    if (!e->inner->poisson && e->data.unclear > FEW_READINGS) {
        integrand clear = *g;
        clear.skips_readings = 1;
        TRY(climb_from(e, &clear, peak, f));
    }
    return climb_from(e, g, peak, f);
}

/* The window's end on one side (-1 or 1) of the peak. */
static rr_status find_end(evidence *e, const integrand *g, const double *peak, const double *top,
                          const double *reach, double side, double *x)
{
    EACH(j) x[j] = least(most(peak[j] + side * reach[j], 0), g->end);
    for (int step = 0; step < 3; step++) {
        double at[RR_NODES], logs[RR_NODES];
        int inside = 0, wrong = 0;
        forces f;
        EACH(j)
        {
            at[j] = most(x[j], 1e-30);
            inside |= x[j] > 0 && x[j] < g->end;
        }
        if (!inside)
            break;
        TRY(beat(e, g));
        g->log_at(g, at, logs);
        EACH(j)
        {
            logs[j] = x[j] > 0 && x[j] < g->end ? logs[j] - top[j] + DROP : 0;
            wrong |= logs[j] > 1 || logs[j] < -8;
        }
        if (!wrong)
            break;
        g->forces_at(g, at, &f);
        double largest = 0;
        EACH(j)
        {
            const double steepness = most(side * (f.push[j] - f.pull[j]), 1e-30);
            x[j] = least(most(x[j] + side * logs[j] / steepness, 0), g->end);
            largest = most(largest, fabs(logs[j]));
        }
        if (largest < DROP / 2) /* a step from so near lands close enough */
            break;
    }
    return RR_OK;
}

static rr_status fill_window(evidence *e, const integrand *g, const double *top, window *w)
{
    for (int k = 0; k < WINDOW_NODES; k++) {
        double x[RR_NODES];
        EACH(j) x[j] = most(w->low[j] + w->width[j] * rr_rule.survival_node[k], 1e-30);
        TRY(beat(e, g));
        g->log_at(g, x, w->weight[k]);
        hot.weigh_line(top, rr_rule.survival_weight[k], w->weight[k]);
        for (int j = 0; j < RR_NODES && g->singular; j++)
            w->weight[k][j] /= x[j];
    }
    return RR_OK;
}

rr_status window_integrate(evidence *e, const integrand *g, panel *out)
{
    double peak[RR_NODES], top[RR_NODES], reach[RR_NODES], area[RR_NODES], size = 0;
    double *mean = out->carried[WINDOW_MEAN], *variance = out->carried[WINDOW_VARIANCE];
    forces f;
    TRY(find_peak(e, g, peak, &f));
    g->log_at(g, peak, top);
    hot.reach_of(&f, DROP, reach);
    EACH(j) size = most(size, fabs(top[j]) + fabs(out->log_p[j]));
    out->noise = ROUNDING * size + RULE_ERROR;
    out->rough = e->rough && e->data.trials < MOST_ROUGH;
    if (out->rough) {
        /* Exact for a normal distribution, and a few times too large against a bound. */
        EACH(j)
        {
            area[j] = least(0.35 * reach[j], g->end);
            mean[j] = peak[j], variance[j] = 0;
        }
    } else {
        window own, *w = out->memory ? out->memory : &own;
        TRY(find_end(e, g, peak, top, reach, -1, w->low));
        TRY(find_end(e, g, peak, top, reach, 1, w->width));
        EACH(j) w->width[j] -= w->low[j];
        if (g->fill)
            g->fill(g, peak, w);
        else
            TRY(fill_window(e, g, top, w));
        hot.window_moments(w, mean, variance);
        EACH(j) area[j] = w->total[j] * w->width[j];
    }
    hot.add_logs(area, top, out->log_p);
    return RR_OK;
}

void window_follow(const integrand *g, panel *here)
{
    window *w = here->memory;
    double lines[WINDOW_NODES][RR_NODES], top[RR_NODES], before[RR_NODES], variance[RR_NODES];
    fill_nodes(top, -INFINITY);
    for (int k = 0; k < WINDOW_NODES; k++) {
        double x[RR_NODES];
        EACH(j) x[j] = most(w->low[j] + w->width[j] * rr_rule.survival_node[k], 1e-30);
        g->log_at(g, x, lines[k]);
        EACH(j) top[j] = most(top[j], lines[k][j]);
    }
    EACH(j) before[j] = 1 / w->total[j];
    for (int k = 0; k < WINDOW_NODES; k++) {
        hot.weigh_line(top, 1, lines[k]);
        EACH(j) w->weight[k][j] = most(w->weight[k][j] * before[j] * lines[k][j], 1e-150);
    }
    hot.window_moments(w, here->carried[WINDOW_MEAN], variance);
    hot.add_logs(w->total, top, here->log_p);
}

void window_beliefs(const panel *here, double *mean, double *variance)
{
    if (here->memory) { /* following keeps only the mean up to date */
        window copy = *(const window *)here->memory;
        hot.window_moments(&copy, mean, variance);
        return;
    }
    EACH(j)
    {
        mean[j] = here->carried[WINDOW_MEAN][j];
        variance[j] = most(here->carried[WINDOW_VARIANCE][j], 0);
    }
}

static double shots_of(const term *t) { return t->trials + (double)t->unclear; }

/* Following goes a shot at a time, and must not narrow the posterior much between two checks. */
int window_should_follow(const evidence *e, const term *added)
{
    const tallies *data = &e->data;
    const double afresh = 4 * ((double)data->count + data->unclear);
    return shots_of(added) <= WINDOW_CHECKS + least(afresh, (data->trials + data->unclear) / 8);
}

int window_check_due(const evidence *e, const term *added)
{
    const double shots = e->data.trials + e->data.unclear;
    return (int64_t)((shots - shots_of(added)) / WINDOW_CHECKS) != (int64_t)(shots / WINDOW_CHECKS);
}

int windows_hold(panel *list, size_t count, double top, double end)
{
    for (size_t i = 0; i < count; i++)
        if (!hot.window_holds(list + i, top, end))
            return 0;
    return 1;
}
