/* The logarithm of the product of some readings, which core/readings.h explains. One logarithm
 * serves as many readings as cannot overflow. */
#ifndef RR_SIMD_LOOPS_READINGS_H
#define RR_SIMD_LOOPS_READINGS_H

#include "core/likelihood.h"
#include "simd/vec/elementary.h"

#define MOST_DEGREE 24
#define LARGEST_MEAN 1e6

/* `lost` and `seen` are the chances of a single atom's two outcomes. */
INLINE void add_single_readings(const double *readings, size_t count, const vec *lost,
                                const vec *seen, vec *sums)
{
    for (; count && *readings < 0; readings += 2, count--)
        for (int v = 0; v < VECS; v++)
            sums[v] =
                vfma(vset(-readings[0]), vlog(vfma(seen[v], vset(readings[1]), lost[v])), sums[v]);
    for (size_t first = 0; first < count; first += MOST_DEGREE) {
        const size_t end = fewest(first + MOST_DEGREE, count);
        vec product[VECS];
        EACH_VECTOR(j)
            product[j / LANES] = vset(1);
        for (size_t i = first; i < end; i++)
            EACH_VECTOR(j)
                product[j / LANES] = vmul(
                    product[j / LANES], vfma(seen[j / LANES], vset(readings[i]), lost[j / LANES]));
        for (int v = 0; v < VECS; v++)
            sums[v] = vadd(sums[v], vlog(product[v]));
    }
}

/* Fills one reading's polynomial, and returns the next reading. */
INLINE const double *polynomial_at(const double *reading, const vec *mean, vec *values)
{
    const int degree = (int)reading[0];
    EACH_VECTOR(j)
        values[j / LANES] = vset(reading[degree + 1]);
    for (int k = degree; k > 0; k--)
        EACH_VECTOR(j)
            values[j / LANES] = vfma(values[j / LANES], mean[j / LANES], vset(reading[k]));
    return reading + degree + 2;
}

/* The means are at most LARGEST_MEAN. */
INLINE void add_poisson_readings(const double *readings, size_t count, const vec *mean, vec *sums)
{
    while (count) {
        vec product[VECS], values[VECS];
        double degree = readings[0];
        readings = polynomial_at(readings, mean, product);
        while (--count && (degree += readings[0]) <= MOST_DEGREE) {
            readings = polynomial_at(readings, mean, values);
            EACH_VECTOR(j)
                product[j / LANES] = vmul(product[j / LANES], values[j / LANES]);
        }
        for (int v = 0; v < VECS; v++)
            sums[v] = vadd(sums[v], vlog(product[v]));
    }
}

/* Adds a term's readings to log_p, where the baseline is known. */
static void add_readings(const term *t, const row *r, int poisson, double baseline, double *log_p)
{
    vec mean[VECS], lost[VECS], sums[VECS];
    for (int j = 0; j < RR_NODES; j += LANES) {
        mean[j / LANES] = vscale(vload(r->f + j), baseline);
        lost[j / LANES] = poisson ? vset(0) : vexp(vmax(vload(r->miss + j), vset(-100)));
        sums[j / LANES] = vload(log_p + j);
    }
    if (poisson)
        add_poisson_readings(t->readings, t->unclear, mean, sums);
    else
        add_single_readings(t->readings, t->unclear, lost, mean, sums);
    EACH_VECTOR(j)
        vstore(log_p + j, sums[j / LANES]);
}

#endif
