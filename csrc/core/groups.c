/* Each group's posterior, on a window of log temperature that is moved until it fits. */
#include "core/groups.h"

#include "core/bracket.h"
#include "core/memory.h"
#include "core/pulse.h"
#include "core/rules.h"
#include "simd/bulk.h"
#include "simd/loops.h"

#define MOST_MOVES 24
#define LOOSE 0.3    /* a density that fills less of its window says little of the floor's */
#define ROOM 0.2     /* at each end of the window that alike groups start from, as a share of it */
#define MEMORY 0.125 /* the share of the last group in that window */
#define SMOOTH 1e-4  /* the tail of a log density that can be interpolated */
#define TIGHT 0.7    /* and one that fills more needs further panels, and not a narrower window */

/* How well a window must do. */
typedef struct {
    size_t panels;    /* at the least */
    double roughness; /* at the most */
    double margin;    /* at each end of a new window, as a share of it, which spares a move */
} demand;

static const demand FOR_A_DENSITY = {2, 0.01, 0.08}, FOR_MOMENTS = {1, 0.07, 0.03};
static const demand FOR_A_FLOOR = {1, 0.04, 0.01};

typedef struct {
    rr_model model; /* whose curve has no floor */
    layer layer;
    bracket window, floors;
    int moved;        /* since the curve was worked out, */
    range tabulated;  /* which was here, */
    size_t tables;    /* on so many panels */
    int interpolates; /* which is quicker, and costs a few digits */
    range usual;      /* a running mean of where the groups were, if they are alike */
    setting *settings;
    fractions *curve; /* [panel][tally] */
    size_t settings_room, curve_room;
    node_values values[RR_MOST_PANELS], layers[RR_MOST_PANELS][RR_NODES];
    pulse pulse;
} fitter;

static fitter *new_fitter(const rr_model *model)
{
    fitter *f = allocate_zeros(sizeof *f);
    if (!f)
        return NULL;
    f->model = *model;
    f->model.curve.floor = 0;
    f->layer = (layer){NULL, NULL, 0, model->loading, model->baseline, model->curve.floor, 0};
    f->window.bounds = (range){model->log_low, model->log_high};
    f->floors.bounds = (range){0, model->most_floor};
    f->pulse = (pulse){model->poll, model->curve.context, 0};
    return f;
}

static void free_fitter(fitter *f)
{
    discard(f->settings);
    discard(f->curve);
    discard(f);
}

static void move_window(fitter *f, range to, size_t panels)
{
    bracket_place(&f->window, to, panels);
    f->moved = 1;
}

static rr_status take_group(fitter *f, const rr_groups *groups, size_t g)
{
    f->layer.tallies = groups->tallies + groups->starts[g];
    f->layer.count = (size_t)(groups->starts[g + 1] - groups->starts[g]);
    TRY(reserve(&f->settings, &f->settings_room, f->layer.count + 1, sizeof(setting)));
    for (size_t i = 0; i < f->layer.count; i++) {
        const rr_tally *t = f->layer.tallies + i;
        f->settings[i] = curve_setting(&f->model.curve, t->time, (int32_t)t->site);
    }
    move_window(f, width_of(f->usual) > 0 ? f->usual : f->window.bounds, 1);
    bracket_place(&f->floors, f->floors.bounds, 1);
    return RR_OK;
}

static rr_status tabulate(fitter *f)
{
    const size_t count = f->layer.count;
    TRY(reserve(&f->curve, &f->curve_room, f->window.panels * count + 1, sizeof(fractions)));
    for (size_t p = 0; p < f->window.panels; p++) {
        temperatures at;
        memcpy(at.log_temperature, f->window.x + p * RR_NODES, sizeof at.log_temperature);
        curve_prepare(&f->model.curve, &at);
        for (size_t i = 0; i < count; i += CURVE_BATCH)
            TRY(curve_rows(&f->model.curve, &at, f->settings + i, fewest(CURVE_BATCH, count - i),
                           WITH_Q, f->curve + p * count + i));
    }
    f->moved = 0, f->tabulated = f->window.now, f->tables = f->window.panels;
    return RR_OK;
}

static rr_status evaluate(fitter *f)
{
    const size_t layers = f->model.most_floor > 0 ? RR_NODES : 1;
    if (f->moved)
        TRY(tabulate(f));
    for (size_t p = 0; p < f->window.panels; p++) {
        layer here = f->layer;
        here.curve = f->curve + p * here.count;
        if (layers > 1) {
            for (size_t n = 0; n < layers; n++) {
                here.floor = f->floors.x[n];
                bulk.group_layer(&here, f->layers[p] + n);
            }
            bulk.mix_group_layers(f->layers[p], f->values + p);
        } else {
            bulk.group_layer(&here, f->values + p);
        }
        memcpy(f->window.logs + p * RR_NODES, f->values[p].log_p, sizeof f->values->log_p);
    }
    bracket_survey(&f->window);
    return pulse_beat(&f->pulse, 8 * layers * f->window.panels * (f->layer.count + 1));
}

/* Surveys the density of an unknown floor, with the temperature integrated out. */
static void survey_floors(fitter *f)
{
    for (size_t n = 0; n < RR_NODES; n++) {
        double top = -INFINITY, total = 0, densities[RR_NODES];
        for (size_t p = 0; p < f->window.panels; p++)
            for (int j = 0; j < RR_NODES; j++)
                top = most(top, f->layers[p][n].log_p[j]);
        for (size_t p = 0; p < f->window.panels; p++) {
            hot.exponentials(f->layers[p][n].log_p, top, RR_NODES, densities);
            for (int j = 0; j < RR_NODES; j++)
                total += densities[j] * rr_rule.weight[j];
        }
        f->floors.logs[n] = top + log(total);
    }
    bracket_survey(&f->floors);
}

static double filled(const bracket *f) { return width_of(f->snug) / width_of(f->now); }

static range roomy(const bracket *f, demand goal)
{
    /* A peak that was far narrower than the nodes' spacing is placed less surely. */
    const double margin = (filled(f) < LOOSE ? 2 : 1) * goal.margin * width_of(f->snug);
    return (range){f->snug.low - margin, f->snug.high + margin};
}

/* Doubles the nodes of a window of one panel. The log density is far smoother than the density. */
static void interpolate_window(fitter *f)
{
    const node_values whole = *f->values;
    move_window(f, f->window.now, 2);
    for (int half = 0; half < 2; half++) {
        node_values *v = f->values + half;
        hot.interpolate(whole.log_p, half, f->window.logs + half * RR_NODES);
        hot.interpolate(whole.baseline, half, v->baseline);
        hot.interpolate(whole.baseline_variance, half, v->baseline_variance);
        hot.interpolate(whole.floor, half, v->floor);
        hot.interpolate(whole.floor_variance, half, v->floor_variance);
        hot.interpolate(whole.covariance, half, v->covariance);
        for (int j = 0; j < RR_NODES; j++) {
            v->baseline_variance[j] = most(v->baseline_variance[j], 0);
            v->floor_variance[j] = most(v->floor_variance[j], 0);
        }
    }
    bracket_survey(&f->window);
}

/* Moves the windows until they resolve the posterior, and says whether that came about. */
static rr_status settle(fitter *f, demand goal, int *resolved)
{
    bracket *w = &f->window, *floors = &f->floors;
    size_t panels = f->interpolates ? 1 : goal.panels;
    for (int moves = 0;; moves++) {
        f->layer.rough = !moves && goal.panels > 1 && !(width_of(f->usual) > 0);
        TRY(evaluate(f));
        const int placed = !w->spills && filled(w) > LOOSE && !f->layer.rough;
        int floor_fits = 1;
        if (f->model.most_floor > 0) {
            survey_floors(f);
            floor_fits = !floors->spills && floors->roughness < FOR_A_FLOOR.roughness;
        }
        if (placed && floor_fits && w->panels < goal.panels) {
            if (f->interpolates && hot.tail(w->logs) < SMOOTH)
                interpolate_window(f);
            panels = goal.panels;
        }
        /* A density that needs further panels is far from normal, and errs more for its roughness.
         */
        const double limit = goal.roughness * (double)goal.panels / (double)w->panels;
        const int fits = !w->spills && w->roughness < limit && w->panels >= goal.panels;
        *resolved = fits && floor_fits;
        if (*resolved || moves == MOST_MOVES || !(width_of(w->snug) > 0))
            return RR_OK;
        if (placed && !floor_fits) {
            if (!floors->spills && !(filled(floors) < 0.95 && filled(floors) > 0))
                return RR_OK;
            bracket_place(floors, roomy(floors, FOR_A_FLOOR), 1);
        }
        if (w->spills || w->panels < goal.panels || (!fits && filled(w) < TIGHT)) {
            move_window(f, roomy(w, goal), panels);
        } else if (floor_fits) {
            if (w->panels == RR_MOST_PANELS)
                return RR_OK;
            move_window(f, w->now, 2 * w->panels);
        }
    }
}

/* Returns the mean of log temperature, and gives its variance. */
static double window_mean(const bracket *w, double *variance)
{
    double first = 0, second = 0;
    for (size_t i = 0; i < w->panels * RR_NODES; i++) {
        const double excess = w->x[i] - w->summit;
        first += w->weights[i] * excess, second += w->weights[i] * excess * excess;
    }
    *variance = most(second - first * first, TINY);
    return w->summit + first;
}

static double edge_density(const bracket *w)
{
    double density = 0;
    for (int side = 0; side < 2; side++) {
        const double end = side ? w->now.high : w->now.low;
        const double nearest = w->logs[side ? w->panels * RR_NODES - 1 : 0];
        if (end == (side ? w->bounds.high : w->bounds.low))
            density = most(density, exp(least(bracket_log_at(w, end), nearest + 1) - w->log_total));
    }
    return density;
}

static void summarise(const fitter *f, double *summary, double *out)
{
    const bracket *w = &f->window;
    const double mean = summary[RR_LOG_TEMPERATURE] = window_mean(w, summary + RR_VARIANCE);
    const double centre[2] = {f->values->baseline[RR_NODES - 1], f->values->floor[RR_NODES - 1]};
    double first[2] = {0}, second[2] = {0};
    for (size_t p = 0; p < w->panels; p++, out += RR_NODE_COLUMNS * RR_NODES) {
        const node_values *v = f->values + p;
        for (size_t j = 0; j < RR_NODES; j++) {
            const double weight = w->weights[p * RR_NODES + j];
            const double b = v->baseline[j] - centre[0], floor = v->floor[j] - centre[1];
            first[0] += weight * b, second[0] += weight * (b * b + v->baseline_variance[j]);
            first[1] += weight * floor,
                second[1] += weight * (floor * floor + v->floor_variance[j]);
            out[j] = w->x[p * RR_NODES + j] - mean;
            out[RR_NODES + j] = rr_rule.weight[j] * (width_of(w->now) / (double)w->panels);
            out[2 * RR_NODES + j] = weight;
        }
        memcpy(out + 3 * RR_NODES, (const char *)v + sizeof v->log_p, sizeof *v - sizeof v->log_p);
    }
    for (int k = 0; k < 2; k++) {
        summary[k ? RR_FLOOR : RR_BASELINE] = centre[k] + first[k];
        summary[k ? RR_FLOOR_ERROR : RR_BASELINE_ERROR] =
            sqrt(most(second[k] - first[k] * first[k], 0));
    }
    if (f->model.loading == RR_POISSON || f->model.loading == RR_SINGLE) /* to the last digit */
        summary[RR_BASELINE] = f->model.baseline, summary[RR_BASELINE_ERROR] = 0;
    summary[RR_EDGE_DENSITY] = edge_density(w);
}

/* Interpolates each tally's f at a log temperature, and a step above it. */
static void curve_at(const fitter *f, double x, double *at, double *above)
{
    const double step = width_of(f->tabulated) / (double)f->tables;
    const double place = (x - f->tabulated.low) / step;
    const size_t part = fewest((size_t)most(place, 0), f->tables - 1);
    double shares[2 * RR_NODES];
    interpolation_shares(place - (double)part, shares);
    interpolation_shares(place - (double)part + RR_TANGENT_STEP / step, shares + RR_NODES);
    bulk.curve_between_nodes(f->curve + part * f->layer.count, f->layer.count, shares, at, above);
}

/* The next group's first window has room for it to lie a few standard deviations from the others.
 */
static void learn(fitter *f)
{
    const range snug = f->window.snug;
    const double margin = ROOM * width_of(snug), share = width_of(f->usual) > 0 ? MEMORY : 1;
    f->usual.low += share * (snug.low - margin - f->usual.low);
    f->usual.high += share * (snug.high + margin - f->usual.high);
}

static rr_status fit_each(fitter *f, const rr_groups *groups, double *summaries, double *panels,
                          int64_t *ends, double *curve)
{
    f->interpolates = groups->alike;
    for (size_t g = 0, used = 0; g < groups->count; g++) {
        int resolved;
        double summary[RR_SUMMARY] = {0};
        TRY(take_group(f, groups, g));
        TRY(settle(f, FOR_A_DENSITY, &resolved));
        summarise(f, summary, panels + used * RR_NODE_COLUMNS * RR_NODES);
        summary[RR_GRID_ERROR] = !resolved;
        double *own = curve + groups->starts[g];
        curve_at(f, summary[RR_LOG_TEMPERATURE], own, own + groups->starts[groups->count]);
        if (groups->alike && resolved)
            learn(f);
        ends[g] = (int64_t)(used += f->window.panels);
        for (size_t k = 0; k < RR_SUMMARY; k++)
            summaries[k * groups->count + g] = summary[k];
    }
    return RR_OK;
}

rr_status rr_fit_groups(const rr_model *model, const rr_groups *groups, double *summaries,
                        double *panels, int64_t *ends, double *curve)
{
    fitter *f = new_fitter(model);
    if (!f)
        return RR_NO_MEMORY;
    const rr_status status = fit_each(f, groups, summaries, panels, ends, curve);
    free_fitter(f);
    return status;
}

static rr_status fit_each_given(fitter *f, const rr_groups *groups, const double *baselines,
                                const double *floors, size_t cases, double *out)
{
    const bracket *w = &f->window;
    for (size_t g = 0; g < groups->count; g++) {
        TRY(take_group(f, groups, g));
        for (size_t c = 0; c < cases; c++) {
            int resolved;
            f->layer.baseline = baselines[c], f->layer.floor = floors[c];
            TRY(settle(f, FOR_MOMENTS, &resolved));
            double found[RR_GIVEN], top = -INFINITY;
            for (size_t i = 0; i < w->panels * RR_NODES; i++)
                top = most(top, w->logs[i]);
            found[RR_GIVEN_PEAK] = least(most(bracket_log_at(w, w->summit), top), top + 1);
            found[RR_GIVEN_TOTAL] = w->log_total;
            found[RR_GIVEN_MEAN] = window_mean(w, found + RR_GIVEN_VARIANCE);
            found[RR_GIVEN_LOW] = w->now.low, found[RR_GIVEN_HIGH] = w->now.high;
            found[RR_GIVEN_EDGE] = edge_density(w);
            for (size_t k = 0; k < RR_GIVEN; k++)
                out[(k * groups->count + g) * cases + c] = found[k];
            if (!resolved) /* so that it does not mislead the next case */
                move_window(f, w->bounds, 1);
        }
    }
    return RR_OK;
}

rr_status rr_fit_groups_given(const rr_model *model, const rr_groups *groups,
                              const double *baselines, const double *floors, size_t cases,
                              double *out)
{
    fitter *f = new_fitter(model);
    if (!f)
        return RR_NO_MEMORY;
    f->model.most_floor = 0;
    f->layer.loading = model->loading < RR_SINGLE ? RR_POISSON : RR_SINGLE;
    const rr_status status = fit_each_given(f, groups, baselines, floors, cases, out);
    free_fitter(f);
    return status;
}
