#include "core/readings.h"

/* Fills the log density of a count for each of the first `atoms` numbers of atoms. */
INLINE void log_densities(const rr_detector *d, double count, size_t atoms, double *out)
{
    const double last = (double)d->points - 1;
    const double place = least(most((count - d->first) / d->step, 0), last);
    const size_t below = (size_t)least(place, last - 1);
    const double *line = d->log_density + below * d->atoms, into = place - (double)below;
    for (size_t n = 0; n < atoms; n++)
        out[n] = line[n] + into * (line[d->atoms + n] - line[n]);
}

/* How much likelier a count is with one atom than with none, as a logarithm. */
INLINE double log_ratio(const rr_detector *d, double count)
{
    double logs[2];
    log_densities(d, count, 2, logs);
    return least(most(logs[1] - logs[0], -300), 300);
}

static double atom_ratio(const rr_detector *d, double count) { return exp(log_ratio(d, count)); }

static const rr_detector *detector_at(const rr_detector *d, size_t index)
{
    return d->sites ? d->sites + index % d->site_count : d;
}

static const rr_detector *detector_of(const rr_rows *rows, size_t index)
{
    return detector_at(rows->detector, rows->imaged_at ? (size_t)rows->imaged_at[index] : index);
}

static int has_before(const rr_rows *rows, size_t index)
{
    return rows->before && !isnan(rows->before[index]);
}

int row_has_counts(const rr_rows *rows, size_t at)
{
    if (!rows->detector)
        return rows->readings && !isnan(rows->readings[at]);
    if (rows->width == 1)
        return rows->photons[at] <= detector_of(rows, at)->limit &&
               (rows->trials[at] || has_before(rows, at));
    int any = 0;
    for (size_t i = at * rows->width; i < (at + 1) * rows->width; i++) {
        if (rows->photons[i] > detector_of(rows, i)->limit)
            return 0;
        any |= !isnan(rows->photons[i]);
    }
    return any;
}

/* The reading of a pair of images, from the odds that the first held an atom. */
static double pair_reading(double odds, double ratio) { return (1 + odds * ratio) / (1 + odds); }

void sight_single(double reading, sighting *out)
{
    out->trials = reading < CLEAR || reading > 1 / CLEAR;
    out->atoms = reading > 1 / CLEAR;
    out->size = !out->trials && fabs(reading - 1) > CLEAR;
    out->reading[0] = reading;
}

static void read_several(const rr_detector *d, double count, sighting *out)
{
    double logs[RR_MOST_SEEN + 1] = {0}, steps = 1;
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

static int is_wild(const rr_detector *d, double count)
{
    return count < d->lowest || count > d->highest;
}

int read_shot(const rr_rows *rows, size_t index, double loaded, sighting *out)
{
    out->loaded = NAN;
    if (!rows->detector) {
        sight_single(rows->readings[index], out);
        return 1;
    }
    const rr_detector *d = detector_of(rows, index);
    const double after = rows->photons[index];
    const rr_detector *earlier = d->earlier ? d->earlier : d;
    const double first = has_before(rows, index) ? rows->before[index] : NAN;
    if (isnan(after) || is_wild(d, after) || is_wild(earlier, first))
        return 0;
    if (!d->single) {
        read_several(d, after, out);
    } else if (has_before(rows, index)) {
        const double odds = atom_ratio(earlier, first) * loaded / (1 - loaded);
        sight_single(pair_reading(odds, atom_ratio(d, after)), out);
        out->loaded = odds / (1 + odds);
    } else {
        sight_single(atom_ratio(d, after), out);
    }
    return 1;
}

void expect_readings(int poisson, const double *readings, size_t count, double mean, double *sums)
{
    for (size_t i = 0; i < count && !poisson; i++) {
        const double shots = *readings < 0 ? -*readings++ : 1;
        const double seen = *readings++ * mean, share = seen / (most(1 - mean, 0) + seen);
        sums[0] += shots * share;
        sums[1] += shots;
        sums[2] += shots * share * (1 - share);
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

void rr_expected_singles(const double *readings, size_t shots, size_t sites, const double *mean,
                         int shared, double *out)
{
    const size_t count = shots * sites;
    for (size_t shot = 0, i = 0; shot < shots; shot++)
        for (size_t site = 0; site < sites; site++, i++) {
            const double p = mean[shared ? shot : i], r = readings[i];
            const double told = fabs(r - 1) > CLEAR, seen = (told ? r : 1) * p;
            const double share = told * seen / most(most(1 - p, 0) + seen, TINY);
            out[i] = share, out[count + i] = told, out[2 * count + i] = share * (1 - share);
        }
}

void rr_expected(const rr_rows *rows, const double *mean, double *out)
{
    const int poisson = rows->detector && !rows->detector->single;
    for (size_t at = 0; at < rows->points; at++) {
        double sums[3] = {(double)rows->atoms[at], (double)rows->trials[at], 0};
        sighting one;
        if (row_has_counts(rows, at) && read_shot(rows, at, 0.5, &one)) {
            sums[0] = one.atoms, sums[1] = one.trials;
            expect_readings(poisson, one.reading, one.size > 0, mean[at], sums);
        }
        for (size_t k = 0; k < 3; k++)
            out[k * rows->points + at] = sums[k];
    }
}
