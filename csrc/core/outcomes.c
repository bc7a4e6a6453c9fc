#include "core/outcomes.h"

#include "core/memory.h"

#define HANDOVER 40 /* the middle of the step, */
#define SOFTNESS 3  /* and its standard deviation */
#define FIRST_THIN 16

static double place_of(double n, double spread)
{
    return spread > 0 ? asinh(sqrt(n * spread)) / sqrt(spread) : sqrt(n);
}

static double outcome_at(double y, double spread)
{
    const double root = spread > 0 ? sinh(y * sqrt(spread)) / sqrt(spread) : y;
    return root * root;
}

/* What Stirling's formula leaves of log gamma. The C library's sets a global variable. */
static double stirling(double x)
{
    const double r = 1 / (x * x);
    return (1.0 / 12 - r * (1.0 / 360 - r * (1.0 / 1260 - r / 1680))) / x;
}

/* The base of a large outcome, up to a constant. */
static double large_base(double n, double spread)
{
    const double rising =
        spread > 0 ? (n + 1 / spread - 0.5) * log1p(n * spread) + stirling(n + 1 / spread) : n;
    return rising - (n + 0.5) * log(n + 1) - stirling(n + 1);
}

static double share_of_whole(double n) { return erfc((n - HANDOVER) / (SOFTNESS * sqrt(2))) / 2; }

rr_status thin_outcomes_cover(thin_outcomes *o, double spread, double largest)
{
    if (o->count && o->spread == spread && o->largest >= largest)
        return RR_OK;
    o->count = 0;
    o->spread = spread, o->largest = largest *= 1.5;
    o->start = place_of(FIRST_THIN, spread);
    o->step = 0.25 / sqrt(1 + HANDOVER * spread);
    o->reach = 4.6 + 10 * sqrt(spread);
    const double steps = (place_of(largest, spread) + o->reach - o->start) / o->step;
    const size_t count = WHOLE_OUTCOMES + ((size_t)most(steps, 0) / MOST_LANES + 3) * MOST_LANES;
    TRY(reserve(&o->n, &o->capacity, 5 * count, sizeof(double)));
    o->base = o->n + count, o->weight = o->base + count;
    o->chance = o->weight + count, o->lever = o->chance + count;

    double base = 0;
    for (int n = 0; n < WHOLE_OUTCOMES; base += log((1 + n * spread) / (n + 1)), n++)
        o->n[n] = n, o->base[n] = base, o->weight[n] = share_of_whole(n);
    base -= large_base(WHOLE_OUTCOMES, spread);
    for (size_t i = WHOLE_OUTCOMES; i < count; i++) {
        const double n = outcome_at(o->start + (double)(i - WHOLE_OUTCOMES) * o->step, spread);
        o->n[i] = n, o->base[i] = base + large_base(n, spread);
        o->weight[i] = (1 - share_of_whole(n)) * 2 * sqrt(n * (1 + n * spread)) * o->step;
    }
    o->count = count;
    return RR_OK;
}
