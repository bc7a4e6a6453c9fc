/* Whether the temperature or the baseline changes along a record.
 *
 * Only rows of nearly the same release time are compared with one another, so a curve that does not
 * fit is no drift. */
#include "core/fitted.h"

#define BAND_BITS 2                   /* each octave of release times is cut in four */
#define BANDS (2 + (30 << BAND_BITS)) /* from a nanosecond to a second, and one for t = 0 */
#define HOME_BANDS 5

/* A step of Gauss's elimination on the upper triangle of a symmetric system, whose last column
 * holds the scores. Returns the chi-squared of that step. */
static double eliminate(double (*system)[5], int pivot)
{
    const double inverse = 1 / system[pivot][pivot];
    for (int line = pivot + 1; line < 4; line++)
        for (int k = line; k < 5; k++)
            system[line][k] -= system[pivot][line] * inverse * system[pivot][k];
    return system[pivot][4] * system[pivot][4] * inverse;
}

/* The shapes of its system are 1, the release time, a trend and a bow. */
typedef struct {
    double system[4][5];
    double inverse_time, rows, expected, slope, doubt;
    double tilt; /* how wrong the curve's slope in log time may be, as a share of its height */
} band;

static size_t band_of(double time)
{
    const double place = (double)(bits_of(&time) >> (52 - BAND_BITS)) - ((1023 - 30) << BAND_BITS);
    return time > 0 ? 1 + (size_t)least(most(place, 0), BANDS - 2) : 0;
}

/* An adaptive run wanders about one time, which follows a drift. So that separate bands do not hide
 * that, those that hold most of such a run count as one. Returns the first of them, or BANDS. */
static size_t find_home(const rr_fit *fit)
{
    if (fit->count < 30)
        return BANDS;
    size_t rows[BANDS + HOME_BANDS] = {0}, turns = 0, home = BANDS, held = 0;
    double last = 0, way = 0;
    for (const double *time = fit->times; time < fit->times + fit->count; time++) {
        rows[band_of(*time)]++;
        if (*time > 0 && *time != last) {
            turns += (*time - last) * way < 0;
            way = *time - last, last = *time;
        }
    }
    size_t record = (fit->count - rows[0]) * 3 / 4;
    for (size_t first = BANDS - 1; first > 0; first--) {
        held += rows[first] - rows[first + HOME_BANDS];
        if (held > record)
            record = held, home = first;
    }
    return turns > 3 ? home : BANDS; /* a sweep does not turn back */
}

static size_t fill_bands(const rr_fit *fit, band *bands)
{
    band *places[BANDS] = {0};
    const size_t home = find_home(fit);
    size_t count = 0;
    const double step = 2 / (double)fit->count;
    for (size_t i = 0; i < fit->count; i++) {
        const double time = fit->times[i], trials = fit->trials[i];
        if (!(trials > 0))
            continue;
        const size_t own = band_of(time);
        const int at_home = own >= home && own < home + HOME_BANDS;
        band **place = places + (at_home ? home : own);
        if (!*place) {
            *place = bands + count++;
            **place =
                (band){.inverse_time = time > 1e-100 ? 1 / time : 0, .tilt = at_home ? 0.1 : 1};
        }
        band *b = *place;
        const fitted_row row = fitted(fit, i);
        const double x = ((double)i + 0.5) * step - 1;
        const double shapes[4] = {1, time * b->inverse_time - 1, x, 1.5 * x * x - 0.5};
        UNROLL
        for (int k = 0; k < 4; k++) {
            UNROLL
            for (int l = k; l < 4; l++)
                b->system[k][l] += trials * shapes[k] * shapes[l];
            b->system[k][4] += row.residual * shapes[k];
        }
        b->rows += 1;
        b->expected += trials * row.mean;
        b->slope += trials * row.slope;
        b->doubt += fit->doubt ? fit->doubt[i] : 0;
    }
    return count;
}

/* Adds a band's scores for each kind of drift, given the atoms that the band holds in all. */
static void add_band(int single, band *b, double (*system)[5])
{
    const double trials = b->system[0][0], expected = b->expected / trials;
    const double seen = expected + b->system[0][4] / trials, size = most(seen, expected);
    double variance = trial_variance(single, seen);
    if (b->rows < 2 || variance < 1e-9 / trials)
        return;
    const double inverse = 1 / most(variance, trial_variance(single, expected));
    const double weights[2] = {b->slope / trials * inverse, size * inverse};
    variance = most(variance - b->doubt / trials, LEAST_KEPT * variance);
    if (single) /* drawn without replacement */
        variance *= trials / most(trials - 1, 1);
    eliminate(b->system, 0);
    b->system[1][1] = most(b->system[1][1], 0) + variance / (size * size * b->tilt * b->tilt);
    eliminate(b->system, 1);
    for (int k = 0; k < RR_DRIFTS; k++) {
        const double *line = b->system[2 + k / 2];
        for (int l = k; l < RR_DRIFTS; l++)
            system[k][l] += weights[k % 2] * weights[l % 2] * variance * line[2 + l / 2];
        system[k][4] += weights[k % 2] * line[4];
    }
}

void find_drift(const rr_fit *fit, rr_findings *found)
{
    band bands[BANDS];
    double system[4][5] = {{0}};
    for (size_t i = 0, count = fill_bands(fit, bands); i < count; i++)
        add_band(fit->single, bands + i, system);
    for (int k = 0; k < RR_DRIFTS; k++) {
        system[k][k] = most(system[k][k], 0) * (1 + 1e-9) + 1; /* a drift is at most of order 1 */
        found->drift_size[k] = system[k][4] / system[k][k];
        found->drift_each[k] = system[k][4] * found->drift_size[k];
    }
    found->trend = eliminate(system, 0);
    found->trend += eliminate(system, 1);
    found->bow = eliminate(system, 2);
    found->bow += eliminate(system, 3);
}
