/* The checks of a single fit, for each group of a table in turn. */
#include "core/memory.h"
#include "rr_groups.h"
#include "simd/loops.h"

static size_t longest_group(const rr_group_fits *fits)
{
    size_t longest = 1;
    for (size_t g = 0; g < fits->count; g++)
        if ((size_t)(fits->starts[g + 1] - fits->starts[g]) > longest)
            longest = (size_t)(fits->starts[g + 1] - fits->starts[g]);
    return longest;
}

/* The survival that suits some terms best, by bisection on the likelihood's slope. */
static double best_survival(const fitted_term *terms, size_t count)
{
    double low = 0, high = 1;
    for (int step = 0; step < 30; step++) {
        const double survival = (low + high) / 2;
        double slope = 0;
        for (const fitted_term *t = terms; t < terms + count; t++)
            slope += (t->atoms - t->trials * survival * t->f) / (1 - survival * t->f);
        *(slope > 0 ? &low : &high) = survival;
    }
    return low;
}

rr_status rr_misfit_groups(const rr_group_fits *fits, double *misfits)
{
    const rr_fit *all = &fits->all;
    const size_t longest = longest_group(fits);
    fitted_term *terms = allocate(longest * sizeof *terms);
    double *work = allocate(longest * 3 * sizeof(double[MOST_LANES]));
    for (size_t g = 0; terms && work && g < fits->count; g++) {
        double atoms = 0, exposure = 1e-100;
        size_t count = 0;
        for (int64_t i = fits->starts[g]; i < fits->starts[g + 1]; i++) {
            const double f = all->curve[i] + fits->floors[g] * (1 - all->curve[i]);
            if (!(all->trials[i] > 0))
                continue;
            terms[count++] = (fitted_term){all->times[i], all->atoms[i], all->trials[i],
                                           all->doubt ? all->doubt[i] : 0, f};
            atoms += all->atoms[i], exposure += all->trials[i] * f;
        }
        /* An unknown lambda is the one that goes with this temperature. */
        const int free_rate = !all->single && all->unknown_baseline;
        const double baseline = free_rate ? atoms / exposure : fits->baselines[g];
        misfits[g] = count ? hot.terms_misfit(!all->single, all->unknown_baseline, terms, count,
                                              baseline, work)
                           : 0;
        /* So is a survival, where it matters: the two means may lie off a curved ridge. */
        if (misfits[g] > 0 && all->single && all->unknown_baseline) {
            const double survival = most(best_survival(terms, count), 1e-9);
            misfits[g] = least(misfits[g], hot.terms_misfit(0, 1, terms, count, survival, work));
        }
    }
    const rr_status status = terms && work ? RR_OK : RR_NO_MEMORY;
    discard(terms);
    discard(work);
    return status;
}

rr_status rr_diagnose_groups(const rr_group_fits *fits, double threshold, double *looks)
{
    const rr_fit *all = &fits->all;
    double *curve = allocate(2 * longest_group(fits) * sizeof(double));
    if (!curve)
        return RR_NO_MEMORY;
    for (size_t g = 0; g < fits->count; g++) {
        const int64_t first = fits->starts[g];
        rr_fit own = *all;
        own.count = (size_t)(fits->starts[g + 1] - first);
        own.times += first, own.atoms += first, own.trials += first;
        own.doubt = all->doubt ? all->doubt + first : NULL;
        own.curve = memcpy(curve, all->curve + first, own.count * sizeof(double));
        memcpy(curve + own.count, all->curve + all->count + first, own.count * sizeof(double));
        own.baseline = fits->baselines[g], own.floor = fits->floors[g];
        const rr_findings found = rr_diagnose(&own, threshold, NULL);
        const double columns[RR_LOOKS] = {found.outlier, found.floor, found.trend, found.bow,
                                          found.scatter};
        for (size_t k = 0; k < RR_LOOKS; k++)
            looks[k * fits->count + g] = columns[k];
    }
    discard(curve);
    return RR_OK;
}
