# The declarations of rr.h, which documents them.
from libc.stdint cimport int32_t, int64_t


cdef extern from "rr.h" nogil:
    enum:
        RR_NODES
        RR_NODE_COLUMNS
        RR_SUMMARY
        RR_GRID_STEP
        RR_CHECKPOINT
    const size_t RR_CALIBRATE

    ctypedef enum rr_status:
        RR_OK
        RR_NO_MEMORY
        RR_CURVE_FAILED
        RR_OUT_OF_DOMAIN
    ctypedef enum rr_loading:
        pass
    ctypedef enum rr_curve_kind:
        RR_ANALYTIC
        RR_SPLINE
        RR_CALLBACK

    ctypedef int (*rr_callback)(void *, const double *, const double *, size_t, double *) noexcept

    ctypedef struct rr_spline:
        const double *log_times
        const double *coefficients
        size_t time_intervals, temperature_intervals
        double log_coldest, log_step
    ctypedef struct rr_curve:
        rr_curve_kind kind
        double depth, omega2
        rr_spline spline
        rr_callback callback
        void *context
    ctypedef struct rr_model:
        rr_curve curve
        rr_loading loading
        double nuisance, log_low, log_high, longest_time, most_count, most_mean
        int lossless
    ctypedef struct rr_rows:
        const double *times
        const int64_t *atoms
        const int64_t *trials
        size_t points
        ptrdiff_t times_stride, atoms_stride, trials_stride
    ctypedef struct rr_grid:
        const double *nodes
        const double *weights
        size_t count

    ctypedef struct rr_experiment:
        const double *times
        size_t count
        const double *cumulative
        size_t outcomes
        const int32_t *choices
        size_t plug_in
    ctypedef struct rr_run:
        int32_t *chosen
        double *times
        int64_t *atoms
        const int64_t *trials
    ctypedef struct rr_beam:
        double waist[2]
        double rayleigh[2]
        double gravity[3]
    ctypedef struct rr_posterior:
        pass

    ctypedef struct rr_kernels:
        const char *name
        rr_status lambert_w(const double *, double *, size_t) nogil
        rr_status fraction(const rr_curve *, const double *, const double *, double *, size_t,
                           double, double) nogil
        void trajectories(const rr_beam *, const double *, size_t,
                          const double *, size_t, double, double *) nogil
        void moments(const double *, const double *, size_t, double *, double *) nogil
        int accepts(const rr_model *, double, int64_t, int64_t) nogil
        rr_posterior *create(const rr_model *, const double *, size_t) nogil
        void destroy(rr_posterior *) nogil
        rr_status summarise(rr_posterior *, const rr_rows *, double, double *) nogil
        rr_status gains(rr_posterior *, const rr_rows *, double *) nogil
        rr_status ask(rr_posterior *, const rr_rows *, size_t *) nogil
        size_t nodes(const rr_posterior *, double *) nogil
        rr_status log_likelihood(rr_posterior *, const rr_rows *, const double *, double *,
                                 size_t) nogil
        rr_status gains_on_grid(rr_posterior *, const double *, const double *, size_t,
                                double *) nogil
        rr_status summarise_runs(rr_posterior *, const rr_rows *, size_t, const rr_grid *,
                                 double *) nogil
        rr_status summarise_each(rr_posterior *, const rr_rows *, size_t, double *) nogil
        rr_status simulate(rr_posterior *, const rr_experiment *, const double *, size_t, size_t,
                           const rr_run *) nogil

    const rr_kernels *rr_init(int portable)
