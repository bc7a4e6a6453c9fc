/* The rest of rr.h: choosing the instruction set, and the kernels for long arrays and archives. */
#ifndef RR_BULK_H
#define RR_BULK_H

#include "rr.h"

/* Call before anything else, from one thread. Takes the back end of that name, or for NULL the
 * fastest, and returns its name. Returns NULL if this processor runs no such back end. */
const char *rr_init(const char *backend);
/* The back ends that this processor runs, from the fastest, and then NULL. */
const char *rr_backend(size_t index);

rr_status rr_lambert_w(const double *x, double *w, size_t count);
/* For an analytic curve or a spline. Refuses a temperature or a time that is negative or beyond
 * its limit. */
rr_status rr_fraction(const rr_curve *, const double *temperatures, const double *times,
                      double *fraction, size_t count, double hottest, double longest);

/* A tweezer, and atoms in it, in units of the depth, the mean waist and the radial period/2pi. */
typedef struct {
    double waist[2], rayleigh[2], gravity[3];
} rr_beam;

#define RR_MOST_RUNGS 2048

/* Radii in a geometric series, whose number is a power of two. `below` is [rung][column]: for each
 * of some clouds, how many of a ray's atoms lie below the middle between this rung and the next. */
typedef struct {
    const double *radii, *below;
    size_t rungs, columns;
} rr_ladder;

/* The atoms of a ray start at origin + radius * direction in phase space, with a kinetic energy of
 * 2 v^2. `rays` is [origin's x, y, z, vx, vy, vz, the direction's, weight][count], and the count a
 * multiple of 32. This sums, for each column, the atoms that are bound at release and after `time`.
 * Call it with time 0 first: that fills `reach`, which has an entry a ray. */
void rr_trajectories(const rr_beam *, const double *rays, size_t count, const rr_ladder *,
                     double time, double *reach, double *bound);

/* Runs that follow each other in memory. Where they share times or trials, that stride is 0. */
typedef struct {
    const double *times;
    const int64_t *atoms, *trials;
    size_t runs, points, times_stride, trials_stride;
} rr_archive;

/* One Gauss-Legendre rule over the whole prior, between two nodes of no weight on its bounds. */
#define RR_GRID_STEP 3 /* the counts are multiples of this */
/* Weights times 1, x, x^2, and the highest odd and even polynomials, on [-1, 1]. */
#define RR_GRID_SUMS 5
typedef struct {
    const double *nodes;   /* from 0 to 1 */
    const double *weights; /* [node][RR_GRID_SUMS] */
    size_t count;
    /* Where survival is unknown: the node that is nearest to most estimates, and a Gauss-Legendre
     * rule for the loss from 0 to 1, with the weights as powers of two. */
    size_t centre;
    const double *losses, *loss_log_weights;
    size_t loss_count;
} rr_grid;

/* Fills summaries[column][run]. A grid, if not NULL, is tried first on runs whose times are all
 * candidates. Those must then ascend and be fewer than 1024, and the posterior must
 * have served nothing else. */
rr_status rr_summarise_runs(rr_posterior *, const rr_archive *, const rr_grid *, double *summaries);

/* For each rival of a curve, what one trial adds to the normal equations of the shift. With a the
 * slope of the mean count by log temperature, b that by log baseline and d the curves' difference,
 * the sums are of aa, ad, ab, bb and bd, each over the variance. The first column is for t = 0, and
 * the others cut each octave from `shortest`, a power of two, into equal steps. */
#define RR_RIVAL_SUMS 5
#define RR_RIVAL_STEPS 8
typedef struct {
    const double *tables; /* [rival][row][column][RR_RIVAL_SUMS] */
    size_t count, rows, columns;
    double log_coldest, log_step, shortest;
} rr_rivals;

size_t rr_rival_row(const rr_rivals *, double log_temperature);
/* The change of log temperature, were the trials at these times fitted with a rival. */
double rr_rival_shift(const rr_rivals *, size_t rival, size_t row, const double *times,
                      const int64_t *trials, size_t points);
/* Fills shifts[least, greatest][run], over the rivals. The scratch has room for twice the rows. */
void rr_rival_shifts(const rr_rivals *, const rr_archive *, const double *log_temperatures,
                     double *scratch, double *shifts);

/* From the first two columns of summaries to the temperatures and their errors. It may work in
 * place. */
void rr_kelvin(const double *mean, const double *variance, size_t count, double *temperature,
               double *error);

/* Camera frames, whose pixels are aligned and in the processor's byte order. */
typedef struct {
    const char *pixels;
    int type; /* from 0: uint8, uint16, int16, uint32, int32, float, double */
    ptrdiff_t count, columns;
    ptrdiff_t strides[3]; /* bytes to the next frame, row and column */
} rr_frames;

#define RR_SPOT_STEP 8      /* a box's width is a multiple of this */
#define RR_SPOT_TOTAL 16384 /* what each box's weights add up to */
/* A box of weights for each site. It lies within the frame, unless the frame is narrower than the
 * box: then it starts in the first column, and its weights beyond the last are zero. */
typedef struct {
    const int32_t *corners; /* [site][first row, first column] */
    const int16_t *weights; /* [site][height][width] */
    const double *reals;    /* the same numbers, as doubles */
    ptrdiff_t count, height, width;
} rr_spots;

/* Fills counts[frame][site] with the weighted sums, over RR_SPOT_TOTAL. */
void rr_sum_spots(const rr_frames *, const rr_spots *, double *counts);

#define RR_FOLDED 2400
/* Fills RR_FOLDED bytes whose CRC-32 from a clear register is that of a message of at least as many,
 * continued from `crc`. The message's length is in words of eight bytes. */
void rr_fold_crc32(const uint8_t *message, size_t words, uint32_t crc, uint8_t *folded);

#endif
