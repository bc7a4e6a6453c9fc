/* Shots whose outcomes are not known yet. How much a linear estimator will learn from them is, so
 * each shrinks the covariance as in a Kalman filter. Potter's square root keeps that positive. */
#include <math.h>
#include <string.h>

#include "rr_design.h"

static void add_scaled(double *restrict sum, const double *restrict row, double by, size_t count)
{
    for (size_t k = 0; k < count; k++)
        sum[k] += by * row[k];
}

/* The covariance of one column with each. */
static void covariances(const rr_belief *belief, size_t column, double *out)
{
    const size_t width = belief->times + 1;
    memset(out, 0, width * sizeof *out);
    for (const double *row = belief->root; row < belief->root + belief->rank * width; row += width)
        add_scaled(out, row, row[column], width);
}

void rr_queue_shots(const rr_belief *belief, int64_t *shots, size_t count)
{
    const size_t last = belief->times, width = last + 1;
    double *const end = belief->root + belief->rank * width;
    double *shared = belief->work, *lever = shared + width, *spread = lever + width;
    for (size_t i = 0; i < count; i++) {
        /* In between, these two follow by subtraction, which slowly loses digits. */
        if (i % 16 == 0) {
            covariances(belief, last, lever);
            memset(spread, 0, width * sizeof *spread);
            for (const double *row = belief->root; row < end; row += width)
                for (size_t k = 0; k < last; k++)
                    spread[k] += row[k] * row[k];
        }
        if (shots[i] < 0) {
            double best = 0;
            shots[i] = 0;
            for (size_t k = 0; k < belief->candidates; k++) {
                const double gain = lever[k] * lever[k] / (fabs(spread[k]) + belief->noise[k]);
                if (gain > best)
                    best = gain, shots[i] = (int64_t)k;
            }
        }
        const size_t shot = (size_t)shots[i];
        covariances(belief, shot, shared);
        const double noise = belief->noise[shot], total = shared[shot] + noise;
        const double shrink = -1 / (total + sqrt(total * noise)), inverse = 1 / total;
        for (double *row = belief->root; row < end; row += width)
            add_scaled(row, shared, shrink * row[shot], width);
        add_scaled(lever, shared, -shared[last] * inverse, width);
        for (size_t k = 0; k < last; k++)
            spread[k] -= shared[k] * shared[k] * inverse;
    }
}
