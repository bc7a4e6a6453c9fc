#include "core/bracket.h"

#include "core/rules.h"
#include "simd/loops.h"

/* Falls in log density: that to which a range is fitted, and the least that may be cut off. A curve
 * flattens at low temperatures, so a long tail just under the second still adds to the variance. */
#define SNUG_FALL 16
#define LEAST_FALL 12.5
#define MOST_OVERSHOOT 0.5
#define MOST_GROWTH 4 /* widths, at one end */

void bracket_place(bracket *b, range wanted, size_t panels)
{
    b->now = (range){most(wanted.low, b->bounds.low), least(wanted.high, b->bounds.high)};
    b->panels = panels;
    const double step = width_of(b->now) / (double)panels;
    for (size_t p = 0; p < panels; p++)
        for (int j = 0; j < RR_NODES; j++)
            b->x[p * RR_NODES + (size_t)j] = b->now.low + step * ((double)p + rr_rule.node[j]);
}

double bracket_log_at(const bracket *b, double x)
{
    const double place = (x - b->now.low) / width_of(b->now) * (double)b->panels;
    const size_t part = fewest((size_t)most(place, 0), b->panels - 1);
    double shares[RR_NODES], sum = 0;
    interpolation_shares(place - (double)part, shares);
    for (size_t j = 0; j < RR_NODES; j++)
        sum += shares[j] * b->logs[part * RR_NODES + j];
    return sum;
}

/* Sets the summit from a parabola through the best node and its neighbours, and returns its height.
 * A narrow peak may stand far above every node. */
static double find_summit(bracket *b, size_t best, size_t count)
{
    const double *x = b->x + best, *y = b->logs + best;
    if (best == 0 || best + 1 == count) {
        b->summit = best ? b->now.high : b->now.low;
        return *y;
    }
    const double before = (y[0] - y[-1]) / (x[0] - x[-1]), after = (y[1] - y[0]) / (x[1] - x[0]);
    const double bend = least((after - before) / (x[1] - x[-1]), -1e-9);
    const double slope = before + bend * (x[0] - x[-1]);
    b->summit = *x - slope / (2 * bend);
    return *y - slope * slope / (4 * bend);
}

/* Returns where the density has fallen by SNUG_FALL, on the side of the node `outer`. For a normal
 * density the root of the fall is a straight line, so that is what is interpolated. */
static double find_end(bracket *b, ptrdiff_t outer, ptrdiff_t best, double top)
{
    const ptrdiff_t inward = outer ? -1 : 1;
    const double end = outer ? b->now.high : b->now.low;
    const int open = end != (outer ? b->bounds.high : b->bounds.low);
    if (top - b->logs[outer] < SNUG_FALL) {
        b->spills |= open && top - b->logs[outer] < LEAST_FALL;
        const double root = sqrt(most(top - b->logs[outer], 0)), out = b->x[outer] - b->summit;
        const double missing = root > 0 ? fabs(out) * (sqrt(SNUG_FALL) / root - 1) : INFINITY;
        return end - (double)inward * least(missing, MOST_GROWTH * width_of(b->now));
    }
    if (outer == best) /* which only a parabola's height can bring about */
        return end;
    ptrdiff_t i = outer;
    while (i + inward != best && top - b->logs[i + inward] >= SNUG_FALL)
        i += inward;
    double inner = b->x[i + inward], inner_root = sqrt(most(top - b->logs[i + inward], 0));
    if (i + inward == best && (inner_root >= sqrt(SNUG_FALL) || (b->summit - inner) * inward < 0))
        inner = b->summit, inner_root = 0;
    const double share = (sqrt(SNUG_FALL) - inner_root) / (sqrt(top - b->logs[i]) - inner_root);
    return inner + share * (b->x[i] - inner);
}

void bracket_survey(bracket *b)
{
    const size_t count = b->panels * RR_NODES;
    size_t best = 0;
    for (size_t i = 1; i < count; i++)
        best = b->logs[i] > b->logs[best] ? i : best;
    const double top = find_summit(b, best, count);
    b->spills = 0;
    b->snug.low = most(find_end(b, 0, (ptrdiff_t)best, top), b->bounds.low);
    b->snug.high = least(find_end(b, (ptrdiff_t)count - 1, (ptrdiff_t)best, top), b->bounds.high);

    double total = 0, roughness = 0;
    hot.exponentials(b->logs, b->logs[best], count, b->weights);
    for (double *part = b->weights; part < b->weights + count; part += RR_NODES) {
        roughness += hot.tail(part);
        for (int j = 0; j < RR_NODES; j++)
            total += part[j] *= rr_rule.weight[j];
    }
    const double share = 1 / total;
    for (size_t i = 0; i < count; i++)
        b->weights[i] *= share;
    /* Beside a cliff, the parabola overshoots, and makes all the nodes look negligible. */
    b->roughness = top - b->logs[best] < MOST_OVERSHOOT ? roughness * share : 1;
    b->log_total = b->logs[best] + log(total * width_of(b->now) / (double)b->panels);
}
