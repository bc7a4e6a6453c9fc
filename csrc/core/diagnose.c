/* What the residuals of a fit say about its record: a wild row, a floor, the wrong loading.
 *
 * Counts are often sparse, so a score is judged by a deviance and not by its square, which would
 * take one atom at a long release time for a discovery. */
#include "core/fitted.h"

#define SMALL_FLOOR 0.003 /* below this f, rows gain no weight in the test for a floor */

INLINE double dot(const double *a, const double *b)
{
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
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

INLINE double counting_variance(const rr_fit *fit, const fitted_row *row, size_t i)
{
    return fit->trials[i] * row->variance - (fit->doubt ? fit->doubt[i] : 0);
}

INLINE double influence(const linear_fit *line, const fitted_row *row, int parameter)
{
    return dot(line->covariance[parameter], row->change) / row->variance;
}

void rr_influences(const rr_fit *fit, double *rows)
{
    const linear_fit line = linearise(fit);
    for (size_t i = 0; i < fit->count; i++) {
        const fitted_row row = fitted(fit, i);
        rows[i] = row.residual;
        rows[fit->count + i] = counting_variance(fit, &row, i);
        for (int k = 0; k < PARAMETERS; k++)
            rows[(size_t)(2 + k) * fit->count + i] = influence(&line, &row, k);
    }
}

rr_findings rr_diagnose(const rr_fit *fit, double threshold, double *rows)
{
    rr_findings found = {0};
    const linear_fit line = linearise(fit);
    double excess = 0, noise = 1e-300;
    for (size_t i = 0; i < fit->count; i++) {
        const fitted_row row = fitted(fit, i);
        const double trials = fit->trials[i];
        if (trials > fit->single) { /* a single atom has no room to scatter */
            const double moves = influence(&line, &row, TEMPERATURE), weight = moves * moves;
            const double variance = counting_variance(fit, &row, i);
            excess += weight * (row.residual * row.residual - variance);
            noise += weight * weight * (2 * variance * variance + fabs(variance));
        }
        const double own = trials > 0 ? surprise(fit, &line, &row, i, threshold) : 0;
        found.outlier = most(found.outlier, own);
        if (rows) {
            rows[i] = own;
            rows[fit->count + i] = deviance(fit->single, fit->atoms[i], trials, trials * row.mean);
        }
    }
    found.scatter = excess / sqrt(noise);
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
