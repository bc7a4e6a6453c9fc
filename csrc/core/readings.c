#include "core/readings.h"

/* Fills the log density of a count for each of the first `atoms` numbers of atoms. */
static void log_densities(const rr_detector *d, double count, size_t atoms, double *out)
{
    const double last = (double)d->points - 1;
    const double place = least(most((count - d->first) / d->step, 0), last);
    const size_t below = (size_t)least(place, last - 1);
    const double *line = d->log_density + below * d->atoms, into = place - (double)below;
    for (size_t n = 0; n < atoms; n++)
        out[n] = line[n] + into * (line[d->atoms + n] - line[n]);
}

/* How much likelier a count is with one atom than with none. */
static double atom_ratio(const rr_detector *d, double count)
{
    double logs[2];
    log_densities(d, count, 2, logs);
    return exp(least(most(logs[1] - logs[0], -300), 300));
}

static int has_before(const rr_rows *rows, size_t index)
{
    return rows->before && !isnan(rows->before[index]);
}

int row_has_counts(const rr_rows *rows, size_t row)
{
    if (!rows->detector)
        return 0;
    if (rows->width == 1)
        return rows->photons[row] <= rows->detector->limit &&
               (rows->trials[row] || has_before(rows, row));
    int any = 0;
    for (size_t i = row * rows->width; i < (row + 1) * rows->width; i++) {
        if (rows->photons[i] > rows->detector->limit)
            return 0;
        any |= !isnan(rows->photons[i]);
    }
    return any;
}

static void read_single(const rr_rows *rows, size_t index, double loaded, sighting *out)
{
    double ratio = atom_ratio(rows->detector, rows->photons[index]);
    if (has_before(rows, index)) {
        double odds = atom_ratio(rows->detector, rows->before[index]) * loaded / (1 - loaded);
        out->loaded = odds / (1 + odds);
        ratio = (1 + odds * ratio) / (1 + odds);
    }
    out->trials = ratio < CLEAR || ratio > 1 / CLEAR;
    out->atoms = ratio > 1 / CLEAR;
    out->size = !out->trials && fabs(ratio - 1) > CLEAR;
    out->reading[0] = ratio;
}

static void read_several(const rr_detector *d, double count, sighting *out)
{
    double logs[RR_MOST_SEEN + 1], steps = 1;
    size_t best = 0;
    log_densities(d, count, d->atoms, logs);
    for (size_t n = 1; n < d->atoms; n++)
        best = logs[n] > logs[best] ? n : best;
    const double cut = logs[best] + log(CLEAR);
    size_t first = best, last = best;
    while (first > 0 && logs[first - 1] > cut)
        first--;
    while (last + 1 < d->atoms && logs[last + 1] > cut)
        last++;
    out->atoms = (double)first;
    out->trials = 1;
    out->size = last > first ? last - first + 2 : 0;
    out->reading[0] = (double)(last - first);
    for (size_t n = first; n <= last && out->size; steps *= (double)++n)
        out->reading[1 + n - first] = exp(logs[n] - logs[best]) / steps;
}

void read_shot(const rr_rows *rows, size_t index, double loaded, sighting *out)
{
    out->loaded = NAN;
    if (rows->detector->single)
        read_single(rows, index, loaded, out);
    else
        read_several(rows->detector, rows->photons[index], out);
}

void expect_readings(int poisson, const double *readings, size_t count, double mean, double *sums)
{
    for (size_t i = 0; i < count && !poisson; i++) {
        const double seen = readings[i] * mean, share = seen / (most(1 - mean, 0) + seen);
        sums[0] += share;
        sums[1] += 1;
        sums[2] += share * (1 - share);
    }
    for (size_t i = 0; i < count && poisson; i++) {
        const int degree = (int)*readings++;
        double total = 0, first = 0, second = 0, power = 1;
        for (int k = 0; k <= degree; k++, power *= least(mean, 1e6)) {
            const double part = *readings++ * power;
            total += part, first += k * part, second += k * k * part;
        }
        sums[0] += first /= total;
        sums[2] += most(second / total - first * first, 0);
    }
}

/* The likeliest chance, had one more image been empty and one more full. Newton's method is on the
 * log odds, from the usual half. */
double rr_loading_chance(const rr_rows *rows)
{
    double odds = 1;
    for (int step = 0; step < 30 && rows->detector && rows->before; step++) {
        const double chance = odds / (1 + odds);
        double images = 2, full = 1, doubt = 0;
        for (size_t i = 0; i < rows->points * rows->width; i++)
            if (has_before(rows, i)) {
                double own = odds * atom_ratio(rows->detector, rows->before[i]);
                own /= 1 + own;
                images += 1, full += own, doubt += own * (1 - own);
            }
        const double scatter = images * chance * (1 - chance);
        const double move = (full - images * chance) / most(scatter - doubt, scatter / 4);
        odds *= exp(least(most(move, -2), 2));
        if (fabs(move) < 1e-4) /* and so the next would be below 1e-8 */
            break;
    }
    return odds / (1 + odds);
}

void rr_expected(const rr_rows *rows, const double *mean, double *out)
{
    for (size_t row = 0; row < rows->points; row++) {
        double sums[3] = {(double)rows->atoms[row], (double)rows->trials[row], 0};
        if (row_has_counts(rows, row)) {
            sighting one;
            read_shot(rows, row, rows->loaded, &one);
            sums[0] = one.atoms, sums[1] = one.trials;
            expect_readings(!rows->detector->single, one.reading, one.size > 0, mean[row], sums);
        }
        for (size_t k = 0; k < 3; k++)
            out[k * rows->points + row] = sums[k];
    }
}
