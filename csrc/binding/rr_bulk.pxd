# The declarations of rr_bulk.h, which documents them.
from libc.stdint cimport int16_t, int32_t, int64_t
from rr cimport rr_curve, rr_posterior, rr_status


cdef extern from "rr_bulk.h" nogil:
    enum:
        RR_GRID_STEP
        RR_SPOT_STEP
        RR_SPOT_TOTAL

    ctypedef struct rr_beam:
        double waist[2]
        double rayleigh[2]
        double gravity[3]
    ctypedef struct rr_ladder:
        const double *radii
        const double *below
        size_t rungs, columns
    ctypedef struct rr_archive:
        const double *times
        const int64_t *atoms
        const int64_t *trials
        size_t runs, points, times_stride, trials_stride
    ctypedef struct rr_grid:
        const double *nodes
        const double *weights
        size_t count, centre
        const double *losses
        const double *loss_log_weights
        size_t loss_count
    ctypedef struct rr_frames:
        const char *pixels
        int type
        ptrdiff_t count, columns
        ptrdiff_t strides[3]
    ctypedef struct rr_spots:
        const int32_t *corners
        const int16_t *weights
        const double *reals
        ptrdiff_t count, height, width

    const char *rr_init(const char *)
    const char *rr_backend(size_t)
    rr_status rr_lambert_w(const double *, double *, size_t)
    rr_status rr_fraction(const rr_curve *, const double *, const double *, double *, size_t,
                          double, double)
    void rr_trajectories(const rr_beam *, const double *, size_t, const rr_ladder *, double,
                         double *, double *)
    rr_status rr_summarise_runs(rr_posterior *, const rr_archive *, const rr_grid *, double *)
    void rr_kelvin(const double *, const double *, size_t, double *, double *)

    enum:
        RR_RIVAL_SUMS
        RR_RIVAL_STEPS

    ctypedef struct rr_rivals:
        const double *tables
        size_t count
        size_t rows
        size_t columns
        double log_coldest
        double log_step
        double shortest

    size_t rr_rival_row(const rr_rivals *, double)
    double rr_rival_shift(
        const rr_rivals *, size_t, size_t, const double *, const int64_t *, size_t
    )
    void rr_rival_shifts(const rr_rivals *, const rr_archive *, const double *, double *, double *)

    void rr_sum_spots(const rr_frames *, const rr_spots *, double *)

    enum: RR_FOLDED
    void rr_fold_crc32(const unsigned char *, size_t, unsigned int, unsigned char *)
