/* The curve at one temperature and just above it, for each row of a record. */
#include "core/base.h"
#include "rr_design.h"

#define STRETCH 256 /* distinct times at once */
#define HASH_BITS 10

/* Long records repeat a few times, so a small table spares most rows the curve. A time that loses
 * its place in the table is merely worked out again. */
rr_status rr_tangent(const rr_curve *curve, double temperature, const double *times, size_t count,
                     double *out)
{
    double kelvin[2 * STRETCH], pairs[2 * STRETCH], f[2 * STRETCH];
    const double hotter = temperature * exp(RR_TANGENT_STEP);
    for (size_t first = 0, end = 0; first < count; first = end) {
        uint16_t places[1 << HASH_BITS] = {0};
        size_t used = 0;
        for (; end < count && used < 2 * STRETCH; end++) {
            const uint64_t bits = bits_of(times + end);
            uint16_t *place = places + (bits * 0x9e3779b97f4a7c15 >> (64 - HASH_BITS));
            if (!used || pairs[*place] != times[end]) {
                *place = (uint16_t)used;
                pairs[used] = pairs[used + 1] = times[end];
                kelvin[used++] = temperature;
                kelvin[used++] = hotter;
            }
            out[end] = *place;
        }
        const rr_status status = rr_fraction(curve, kelvin, pairs, f, used, INFINITY, INFINITY);
        if (status != RR_OK)
            return status;
        for (size_t i = first; i < end; i++) {
            const double *pair = f + (int)out[i];
            out[i] = pair[0], out[count + i] = pair[1];
        }
    }
    return RR_OK;
}
