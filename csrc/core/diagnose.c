/* What the residuals of a fit say about its record: a wild row, a drift, a floor.
 *
 * Counts are often sparse, so a score is judged by a deviance and not by its square, which would
 * take one atom at a long release time for a discovery. */
#include "core/base.h"
#include "rr_design.h"

#define LEAST_VARIANCE 1e-30
#define LEAST_KEPT 0.4    /* of a variance, once the doubt is taken from it, which is noisy */
#define SMALL_FLOOR 0.003 /* below this f, rows gain no weight in the test for a floor */
#define BAND_BITS 2       /* the test for drift cuts each octave of release times in four */
#define BANDS (2 + (30 << BAND_BITS)) /* from a nanosecond to a second, and one for t = 0 */

enum { TEMPERATURE, BASELINE, FLOOR, PARAMETERS };

INLINE double dot(const double *a, const double *b)
{
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

INLINE double trial_variance(int single, double mean)
{
    return most(single ? mean * (1 - mean) : mean, LEAST_VARIANCE);
}

/* Of a Poisson count. The series keeps its digits where both numbers are huge. */
static double count_deviance(double seen, double expected)
{
    expected = most(expected, LEAST_VARIANCE);
    const double excess = seen - expected, x = excess / expected;
    if (fabs(x) < 1e-4)
        return excess * x * (1 - x / 3);
    return 2 * ((seen > 0 ? seen * log(seen / expected) : 0) - excess);
}

static double deviance(int single, double atoms, double trials, double expected)
{
    const double lost = single ? count_deviance(trials - atoms, trials - expected) : 0;
    return count_deviance(atoms, expected) + lost;
}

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

typedef struct {
    double f, mean, variance, slope; /* of one trial */
    double residual;
    double change[PARAMETERS]; /* of the mean with each parameter, or 0 if that is known */
} fitted_row;

INLINE fitted_row fitted(const rr_fit *fit, size_t i)
{
    const double bare = fit->curve[i], height = fit->baseline * (1 - fit->floor);
    fitted_row row = {.f = bare + fit->floor * (1 - bare)};
    row.mean = fit->baseline * row.f;
    row.variance = trial_variance(fit->single, row.mean);
    row.slope = height * (fit->curve[fit->count + i] - bare) * (1 / RR_TANGENT_STEP);
    row.residual = fit->atoms[i] - row.mean * fit->trials[i];
    row.change[TEMPERATURE] = row.slope;
    row.change[BASELINE] = fit->unknown_baseline ? row.mean : 0;
    row.change[FLOOR] = fit->unknown_floor ? fit->baseline * (1 - bare) : 0;
    return row;
}

INLINE double floor_weight(const fitted_row *row)
{
    return (1 - row->f) * row->mean / (row->variance * (row->f + SMALL_FLOOR));
}

/* The fit made linear: what it would do with the residuals, and with those of a floor. */
typedef struct {
    double prior[PARAMETERS], covariance[PARAMETERS][PARAMETERS];
    double step[PARAMETERS], gain; /* to the likelihood's peak, and the chi-squared of that */
    double absorbed[PARAMETERS];   /* of the floor's weights */
} linear_fit;

static linear_fit linearise(const rr_fit *fit)
{
    /* The priors, as normal ones of about their width, keep a fit with few times regular. */
    linear_fit line = {.prior = {12 / (fit->prior_width * fit->prior_width), 1, 300}};
    double a[PARAMETERS][PARAMETERS] = {{0}}, score[PARAMETERS] = {0}, cross[PARAMETERS] = {0};
    for (size_t i = 0; i < fit->count; i++) {
        const fitted_row row = fitted(fit, i);
        const double inverse = 1 / row.variance, floor = floor_weight(&row) * fit->trials[i];
        UNROLL
        for (int k = 0; k < PARAMETERS; k++) {
            score[k] += row.change[k] * inverse * row.residual;
            cross[k] += row.change[k] * floor;
            UNROLL
            for (int l = k; l < PARAMETERS; l++)
                a[k][l] += row.change[k] * inverse * fit->trials[i] * row.change[l];
        }
    }
    for (int k = 0; k < PARAMETERS; k++) {
        a[k][k] += line.prior[k] + 1e-12 * a[k][k];
        for (int l = 0; l < k; l++)
            a[k][l] = a[l][k];
    }
    for (int k = 0; k < PARAMETERS; k++) { /* Gauss and Jordan's inversion, in place */
        const double inverse = 1 / a[k][k];
        a[k][k] = 1;
        for (int l = 0; l < PARAMETERS; l++)
            a[k][l] *= inverse;
        for (int j = 0; j < PARAMETERS; j++) {
            const double ratio = j == k ? 0 : a[j][k];
            a[j][k] -= ratio;
            for (int l = 0; l < PARAMETERS; l++)
                a[j][l] -= ratio * a[k][l];
        }
    }
    memcpy(line.covariance, a, sizeof a);
    for (int k = 0; k < PARAMETERS; k++) {
        line.step[k] = dot(a[k], score);
        line.absorbed[k] = dot(a[k], cross);
    }
    line.gain = dot(line.step, score);
    return line;
}

/* About how far the deviance would fall without a row, or 0 if that is less than `threshold`. A row
 * pulls the fit towards itself, by its leverage, but not beyond the bounds of the priors. */
INLINE double surprise(const rr_fit *fit, const linear_fit *line, const fitted_row *row, size_t i,
                       double threshold)
{
    const double atoms = fit->atoms[i], trials = fit->trials[i];
    double spread[PARAMETERS];
    UNROLL
    for (int k = 0; k < PARAMETERS; k++)
        spread[k] = dot(line->covariance[k], row->change);
    const double own = most(1 - trials * dot(spread, row->change) / row->variance, 1e-6);
    double moved = most(row->mean + dot(line->step, row->change), row->mean / 2);
    if (fit->single)
        moved = least(moved, (1 + row->mean) / 2);
    const double means[2] = {row->mean, moved}, shares[2] = {1, own};
    double found = 0;
    UNROLL
    for (int k = 0; k < 2; k++) {
        const double excess = atoms - trials * means[k];
        /* A deviance is at most twice Pearson's term, which spares most rows the logarithms. */
        if (2 * excess * excess >
            threshold * shares[k] * trials * trial_variance(fit->single, means[k]))
            found =
                most(found, deviance(fit->single, atoms, trials, trials * means[k]) / shares[k]);
    }
    return found;
}

static void find_floor(const rr_fit *fit, const linear_fit *line, rr_findings *found)
{
    double score = 0, response = 0, variance = 0, doubt = 0, skew = 0;
    for (size_t i = 0; i < fit->count; i++) {
        const fitted_row row = fitted(fit, i);
        const double w = floor_weight(&row) - dot(line->absorbed, row.change) / row.variance;
        const double spread = w * w * fit->trials[i] * row.variance;
        score += w * row.residual;
        response += w * fit->trials[i] * fit->baseline * (1 - fit->curve[i]);
        variance += spread;
        doubt += fit->doubt ? w * w * fit->doubt[i] : 0;
        skew += w * spread * (fit->single ? 1 - 2 * row.mean : 1);
    }
    if (!(variance > 0 && response > 0))
        return;
    const double kept = most(1 - doubt / variance, LEAST_KEPT);
    variance *= kept;
    for (int k = 0; k < PARAMETERS; k++)
        variance += line->prior[k] * line->absorbed[k] * line->absorbed[k];
    found->floor_step = score / (kept * response);
    found->floor_error = sqrt(variance) / (kept * response);
    /* The score is taken as a Poisson count of steps that have its variance and its skew. */
    const double size = most(kept * skew / variance, 1e-6 * sqrt(variance));
    const double expected = variance / (size * size);
    found->floor = score > 0 ? count_deviance(expected + score / size, expected) : 0;
}

/* Rows of nearly the same release time. Only they are compared with one another, so a curve that
 * does not fit is no drift. The shapes are 1, the release time, a trend and a bow. */
typedef struct {
    double system[4][5];
    double inverse_time, rows, expected, slope, doubt;
} band;

static size_t band_of(double time)
{
    uint64_t bits;
    memcpy(&bits, &time, sizeof bits);
    const double place = (double)(bits >> (52 - BAND_BITS)) - ((1023 - 30) << BAND_BITS);
    return time > 0 ? 1 + (size_t)least(most(place, 0), BANDS - 2) : 0;
}

static size_t fill_bands(const rr_fit *fit, band *bands)
{
    band *places[BANDS] = {0};
    size_t count = 0;
    const double step = 2 / (double)fit->count;
    for (size_t i = 0; i < fit->count; i++) {
        const double time = fit->times[i], trials = fit->trials[i];
        if (!(trials > 0))
            continue;
        band **place = places + band_of(time);
        if (!*place)
            *(*place = bands + count++) = (band){.inverse_time = time > 1e-100 ? 1 / time : 0};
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
    /* Across the band, the curve may be wrong by a slope of about its own size. */
    b->system[1][1] = most(b->system[1][1], 0) + variance / (size * size);
    eliminate(b->system, 1);
    for (int k = 0; k < RR_DRIFTS; k++) {
        const double *line = b->system[2 + k / 2];
        for (int l = k; l < RR_DRIFTS; l++)
            system[k][l] += weights[k % 2] * weights[l % 2] * variance * line[2 + l / 2];
        system[k][4] += weights[k % 2] * line[4];
    }
}

static void find_drift(const rr_fit *fit, rr_findings *found)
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

rr_findings rr_diagnose(const rr_fit *fit, double threshold, double *rows)
{
    rr_findings found = {0};
    const linear_fit line = linearise(fit);
    for (size_t i = 0; i < fit->count; i++) {
        const fitted_row row = fitted(fit, i);
        const double trials = fit->trials[i];
        const double own = trials > 0 ? surprise(fit, &line, &row, i, threshold) : 0;
        found.outlier = most(found.outlier, own);
        if (rows) {
            rows[i] = own;
            rows[fit->count + i] = deviance(fit->single, fit->atoms[i], trials, trials * row.mean);
        }
    }
    if (!fit->unknown_floor)
        find_floor(fit, &line, &found);
    find_drift(fit, &found);
    return found;
}

/* log n! - n log n + n. The series is Stirling's, and good to 1e-6 from 4 on. */
static double stirling(double n)
{
    static const double first[] = {0, 1, 1.3068528194400546, 1.4959226032237258};
    return n < 4 ? first[(int)n]
                 : log(6.283185307179586 * n) / 2 + (1 - 1 / (30 * n * n)) / (12 * n);
}

double rr_single_evidence(const rr_fit *poisson, const rr_fit *single, double *gain)
{
    double evidence = *gain = 0;
    for (size_t i = 0; i < poisson->count; i++)
        if (poisson->atoms[i] > poisson->trials[i])
            return -INFINITY;
    for (size_t i = 0; i < poisson->count; i++) {
        const double atoms = poisson->atoms[i], trials = poisson->trials[i];
        const double mean = fitted(poisson, i).mean, chance = fitted(single, i).mean;
        evidence += stirling(trials) - stirling(trials - atoms);
        evidence += deviance(0, atoms, trials, trials * mean) / 2;
        evidence -= deviance(1, atoms, trials, trials * chance) / 2;
    }
    *gain = linearise(single).gain;
    return evidence;
}
