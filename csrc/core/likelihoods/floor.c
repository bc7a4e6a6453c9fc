/* Integrates an unknown floor out, around any other likelihood.
 *
 * Each panel is a stack of layers: the inner likelihood's panels, at the floors of one
 * Gauss-Legendre rule. That rule is first narrowed down to where the floor's posterior is. */
#include "core/likelihood.h"
#include "core/memory.h"
#include "core/rules.h"
#include "simd/loops.h"

#define CHECKS 16     /* shots between looks at whether the rule still suits */
#define FEWEST_LIVE 5 /* layers, to tell where the posterior ends */

/* A panel's memory. The layers' own follows it. */
typedef struct {
    double total[RR_NODES];              /* the logarithm of the sum over the layers, */
    double share[MOST_LAYERS][RR_NODES]; /* and each one's share of it */
    panel layer[MOST_LAYERS];
} stack;

#define STACK_SIZE ((sizeof(stack) + LINE - 1) / LINE * LINE)

static double floor_at(const floor_rule *rule, size_t k)
{
    return rule->low + rule->width * rule->node[k];
}

static void set_rule(evidence *e, double low, double high, int fine, int following)
{
    floor_rule *rule = &e->floors;
    rule->low = low, rule->width = high - low;
    rule->count = fine ? RR_SURVIVAL_NODES : RR_NODES;
    rule->node = fine ? rr_rule.survival_node : rr_rule.node;
    rule->weight = fine ? rr_rule.survival_weight : rr_rule.weight;
    rule->memory = following ? e->inner->memory : 0;
    e->outer.memory = STACK_SIZE + rule->count * rule->memory;
}

static rr_status evaluate(evidence *e, tile *t, panel *out)
{
    const floor_rule *rule = &e->floors;
    stack *s = out->memory;
    out->noise = 0;
    for (size_t k = 0; k < rule->count; k++) {
        panel *layer = s->layer + k;
        layer->memory = rule->memory ? (char *)s + STACK_SIZE + k * rule->memory : NULL;
        layer->rough = 0;
        e->floors.current = floor_at(rule, k);
        TRY(e->inner->evaluate(e, t, layer));
        const double log_weight = log(rule->weight[k] * rule->width);
        for (int j = 0; j < RR_NODES; j++)
            layer->log_p[j] += log_weight;
        out->noise = most(out->noise, layer->noise);
        out->rough |= layer->rough;
    }
    hot.mix_layers(s->layer, rule->count, s->total, s->share);
    memcpy(out->log_p, s->total, sizeof s->total);
    return RR_OK;
}

static void follow(const evidence *e, const term *added, const row *r, panel *here)
{
    stack *s = here->memory;
    for (size_t k = 0; k < e->floors.count; k++) {
        row lifted;
        hot.lift_row(r, floor_at(&e->floors, k), e->floors.survival, &lifted);
        e->inner->follow(e, added, &lifted, s->layer + k);
    }
    for (int j = 0; j < RR_NODES; j++)
        here->log_p[j] -= s->total[j];
    hot.mix_layers(s->layer, e->floors.count, s->total, s->share);
    for (int j = 0; j < RR_NODES; j++)
        here->log_p[j] += s->total[j];
}

/* Fills the floor's posterior on the layers, and returns its mean and standard deviation. */
static double marginal(const floor_rule *rule, const panel *list, size_t count, double *mass,
                       double *deviation)
{
    double total = TINY, first = 0, second = 0;
    for (size_t k = 0; k < rule->count; k++) {
        mass[k] = TINY;
        for (const panel *here = list; here < list + count; here++)
            for (int j = 0; j < RR_NODES && here->live; j++)
                mass[k] += here->weight[j] * ((const stack *)here->memory)->share[k][j];
        total += mass[k];
        first += mass[k] * rule->node[k];
        second += mass[k] * rule->node[k] * rule->node[k];
    }
    first /= total;
    *deviation = rule->width * sqrt(most(second / total - first * first, 0));
    return rule->low + rule->width * first;
}

/* Where the density has fallen by `drop`, between a live layer and a dead one. For a normal
 * distribution, the root of the fall is linear. */
static double crossing(const floor_rule *rule, const double *fall, size_t live, size_t dead,
                       double drop)
{
    const double share = (sqrt(drop) - sqrt(fall[live])) / (sqrt(fall[dead]) - sqrt(fall[live]));
    return floor_at(rule, live) + share * (floor_at(rule, dead) - floor_at(rule, live));
}

static int focus(evidence *e, const panel *list, size_t count, int coarse, int following)
{
    floor_rule *rule = &e->floors;
    if (!count) {
        set_rule(e, 0, e->model.most_floor, 0, 0);
        return 1;
    }
    const double drop = coarse ? 10 : 20;
    double fall[MOST_LAYERS], top = 0;
    rule->mean = marginal(rule, list, count, fall, &rule->deviation);
    for (size_t k = 0; k < rule->count; k++)
        top = most(top, fall[k] /= rule->weight[k]);
    size_t first = rule->count, last = 0;
    for (size_t k = 0; k < rule->count; k++)
        if ((fall[k] = log(top / fall[k])) < drop)
            first = fewest(first, k), last = k;

    const int again = last + 1 < first + FEWEST_LIVE && rule->width > 1e-12;
    double low = rule->low, high = low + rule->width;
    if (first > 0 && first < rule->count)
        low = again ? floor_at(rule, first - 1) : crossing(rule, fall, first, first - 1, drop);
    if (last + 1 < rule->count)
        high = again ? floor_at(rule, last + 1) : crossing(rule, fall, last, last + 1, drop);
    set_rule(e, low, high, !again && !coarse, !again && following);
    return again;
}

static int has_followed(const evidence *e, const term *added, panel *list, size_t count, double top)
{
    const floor_rule *rule = &e->floors;
    for (panel *here = list; here < list + count && e->inner->has_followed; here++) {
        stack *s = here->memory;
        const double own_top = top + s->total[0] - here->log_p[0];
        if (!e->inner->has_followed(e, added, s->layer, rule->count, own_top))
            return 0;
    }
    const double shots = e->data.trials + e->data.unclear;
    const double before = shots - added->trials - (double)added->unclear;
    if ((int64_t)(before / CHECKS) == (int64_t)(shots / CHECKS))
        return 1;
    double mass[MOST_LAYERS], deviation;
    const double mean = marginal(rule, list, count, mass, &deviation);
    return deviation > 0.65 * rule->deviation && fabs(mean - rule->mean) < rule->deviation;
}

/* One row must not move the posterior by more than the rule has room for. */
static int should_follow(const evidence *e, const term *added)
{
    const tallies *data = &e->data;
    return added->trials + (double)added->unclear <= CHECKS + (data->trials + data->unclear) / 8 &&
           added->seen <= CHECKS + data->seen / 8 && e->inner->should_follow(e, added);
}

static void beliefs(const evidence *e, const panel *here, node_beliefs *out)
{
    const stack *s = here->memory;
    double mean[MOST_LAYERS][RR_NODES], variance[MOST_LAYERS][RR_NODES];
    memset(out, 0, sizeof *out);
    for (size_t k = 0; k < e->floors.count; k++) {
        e->inner->baseline(e, s->layer + k, mean[k], variance[k]);
        for (int j = 0; j < RR_NODES; j++) {
            out->mean[BASELINE][j] += s->share[k][j] * mean[k][j];
            out->mean[FLOOR][j] += s->share[k][j] * floor_at(&e->floors, k);
        }
    }
    for (size_t k = 0; k < e->floors.count; k++)
        for (int j = 0; j < RR_NODES; j++) {
            const double a = mean[k][j] - out->mean[BASELINE][j];
            const double b = floor_at(&e->floors, k) - out->mean[FLOOR][j];
            out->variance[BASELINE][j] += s->share[k][j] * (a * a + variance[k][j]);
            out->variance[FLOOR][j] += s->share[k][j] * b * b;
            out->covariance[j] += s->share[k][j] * a * b;
        }
}

/* The one baseline and floor that give the next shot the right mean, at each node. */
static void predict_with_floor(const evidence *e, const panel *here, double *baseline,
                               double *floor)
{
    const stack *s = here->memory;
    const int poisson = e->inner->poisson;
    double mean[RR_NODES] = {0}, own[RR_NODES];
    fill_nodes(floor, 0);
    for (size_t k = 0; k < e->floors.count; k++) {
        const double level = floor_at(&e->floors, k);
        e->inner->predict(e, s->layer + k, own);
        for (int j = 0; j < RR_NODES; j++) {
            const double part = s->share[k][j] * (poisson ? own[j] * own[j] : 1 - own[j]);
            mean[j] += part;
            floor[j] += part * level;
        }
    }
    for (int j = 0; j < RR_NODES; j++) {
        floor[j] /= most(mean[j], TINY);
        baseline[j] = poisson ? sqrt(mean[j]) : most(1 - mean[j], 0);
    }
}

static double sharpness(const evidence *e, const panel *here)
{
    const stack *s = here->memory;
    return e->inner->sharpness ? e->inner->sharpness(e, s->layer + e->floors.count / 2) : 0;
}

likelihood with_unknown_floor(const likelihood *inner)
{
    likelihood outer = *inner;
    outer.has_edges = 1;
    outer.carried = 0;
    outer.evaluate = evaluate;
    outer.follow = follow;
    outer.should_follow = should_follow;
    outer.has_followed = has_followed;
    outer.sharpness = sharpness;
    outer.focus = focus;
    outer.beliefs = beliefs;
    outer.predict_with_floor = predict_with_floor;
    return outer;
}
