/* Shots whose outcomes are not known yet. How much a linear estimator will learn from them is, so
 * each shrinks the covariance of log temperature and the mean counts as in a Kalman filter.
 * Potter's square root of that covariance keeps it positive. */
#include "core/base.h"
#include "core/memory.h"
#include "rr_design.h"

#define CHUNK 4    /* numbers at once, which compilers turn into vectors */
#define REFRESH 16 /* shots, between which the gains follow by subtraction and lose digits */

typedef struct {
    double *rows, *end; /* a column for each time, then one for log temperature, then padding */
    size_t width;
} root;

static void add_scaled(double *restrict sum, const double *restrict row, double by, size_t width)
{
    for (size_t first = 0; first < width; first += CHUNK)
        for (size_t k = 0; k < CHUNK; k++)
            sum[first + k] += by * row[first + k];
}

/* The covariance of one column with each. */
static void covariances(const root *r, size_t column, double *out)
{
    memset(out, 0, r->width * sizeof *out);
    for (const double *row = r->rows; row < r->end; row += r->width)
        add_scaled(out, row, row[column], r->width);
}

/* Each node gives a row for its mean counts, and one for each unknown that spreads them. Adds up
 * the mean of those counts, and the variance of a shot about its own. */
static void fill_root(const rr_belief *belief, root *r, double *centre, double *noise)
{
    const size_t times = belief->times;
    r->end = r->rows + belief->count * r->width;
    for (size_t i = 0; i < belief->count; i++) {
        const rr_node n = belief->nodes[i];
        const double scale = sqrt(n.weight), deviation = sqrt(n.baseline_variance);
        const double tied = deviation > 0 ? n.covariance / deviation : 0;
        const double own = sqrt(most(n.floor_variance - tied * tied, 0));
        double *row = r->rows + i * r->width, *baseline = r->end, *floor = baseline + r->width;
        for (size_t k = 0; k < times; k++) {
            const double bare = belief->f[i * times + k], f = bare + n.floor * (1 - bare);
            const double mean = row[k] = n.baseline * f + n.covariance * (1 - bare);
            baseline[k] = scale * (deviation * f + tied * n.baseline * (1 - bare));
            floor[k] = scale * own * n.baseline * (1 - bare);
            centre[k] += n.weight * mean;
            noise[k] += n.weight * mean;
            if (belief->single)
                noise[k] -=
                    n.weight * mean * mean + baseline[k] * baseline[k] + floor[k] * floor[k];
        }
        row[times] = n.offset;
        r->end += r->width * (own > 0 ? 2 : deviation > 0);
    }
    for (size_t i = 0; i < belief->count; i++) {
        const double scale = sqrt(belief->nodes[i].weight);
        for (size_t k = 0; k <= times; k++)
            r->rows[i * r->width + k] = scale * (r->rows[i * r->width + k] - centre[k]);
    }
    for (size_t k = 0; k < times; k++)
        noise[k] = most(noise[k], 1e-15);
}

static size_t best_candidate(const double *lever, const double *spread, size_t count)
{
    size_t best = 0;
    for (size_t k = 1; k < count; k++)
        if (lever[k] * lever[k] * spread[best] > lever[best] * lever[best] * spread[k])
            best = k;
    return best;
}

rr_status rr_queue_shots(const rr_belief *belief, int64_t *shots, size_t count)
{
    const size_t times = belief->times, width = (times / CHUNK + 1) * CHUNK;
    double *noise = allocate_zeros((3 * belief->count + 4) * width * sizeof *noise);
    if (!noise)
        return RR_NO_MEMORY;
    /* A shot's covariance with the last one and with log temperature, and its variance. */
    double *shared = noise + width, *lever = shared + width, *spread = lever + width;
    root r = {.rows = spread + width, .width = width};
    fill_root(belief, &r, shared, noise);
    for (size_t i = 0; i < count; i++) {
        if (i % REFRESH == 0) {
            covariances(&r, times, lever);
            memcpy(spread, noise, width * sizeof *spread);
            for (const double *row = r.rows; row < r.end; row += width)
                for (size_t k = 0; k < times; k++)
                    spread[k] += row[k] * row[k];
        }
        if (shots[i] < 0)
            shots[i] = (int64_t)best_candidate(lever, spread, belief->candidates);
        const size_t shot = (size_t)shots[i];
        covariances(&r, shot, shared);
        const double total = shared[shot] + noise[shot], inverse = 1 / total;
        const double shrink = -1 / (total + sqrt(total * noise[shot]));
        for (double *row = r.rows; row < r.end; row += width)
            add_scaled(row, shared, shrink * row[shot], width);
        add_scaled(lever, shared, -shared[times] * inverse, width);
        for (size_t k = 0; k < times; k++)
            spread[k] = most(spread[k] - shared[k] * shared[k] * inverse, noise[k]);
    }
    discard(noise);
    return RR_OK;
}
