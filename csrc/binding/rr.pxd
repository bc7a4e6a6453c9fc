# The declarations of rr.h, which documents them.
from libc.stdint cimport int32_t, int64_t


cdef extern from "rr.h" nogil:
    enum:
        RR_NODES
        RR_NODE_COLUMNS
        RR_SUMMARY
        RR_CHECKPOINT
        RR_MOST_SEEN
    const size_t RR_CALIBRATE

    ctypedef enum rr_status:
        RR_OK
        RR_NO_MEMORY
        RR_CURVE_FAILED
        RR_OUT_OF_DOMAIN
        RR_STOPPED
    ctypedef enum rr_loading:
        pass
    ctypedef enum rr_curve_kind:
        RR_ANALYTIC
        RR_SPLINE
        RR_CALLBACK
        RR_DEPTHS

    ctypedef int (*rr_callback)(void *, const double *, const double *, size_t, double *) noexcept

    ctypedef struct rr_spline:
        const double *log_times
        const double *coefficients
        size_t time_intervals, temperature_intervals
        double log_coldest, log_step
    ctypedef struct rr_curve
    ctypedef struct rr_depths:
        const rr_curve *curves
        const double *log_anchors
        const double *log_sites
        const double *shares
        size_t anchors, sites
    ctypedef struct rr_curve:
        rr_curve_kind kind
        double depth, omega2
        rr_spline spline
        rr_depths depths
        rr_callback callback
        void *context
        double floor, time_offset
    ctypedef struct rr_model:
        rr_curve curve
        rr_loading loading
        double baseline, log_low, log_high, longest_time, most_count, most_mean
        int lossless
        double most_floor
        int (*poll)(void *) noexcept nogil
    ctypedef struct rr_detector
    ctypedef struct rr_detector:
        const double *log_density
        const double *chances
        size_t points, classes, atoms
        double first, step, limit, lowest, highest
        int single
        const rr_detector *sites
        size_t site_count
        const rr_detector *earlier
    ctypedef struct rr_condensed:
        int32_t *slots
        double *readings
        double *weights
        size_t count

    ctypedef struct rr_rows:
        const double *times
        const int64_t *atoms
        const int64_t *trials
        size_t points
        const int32_t *sites
        const double *weights
        const rr_detector *detector
        const double *photons
        const double *before
        size_t width
        const int32_t *imaged_at
        const double *readings

    ctypedef struct rr_experiment:
        const double *times
        size_t count
        const double *cumulative
        size_t outcomes
        const int32_t *choices
        size_t plug_in
        const int32_t *explored
        size_t bins
        const rr_detector *detector
        const double *photons
        const int64_t *rounded
        size_t draws
    ctypedef struct rr_run:
        int32_t *chosen
        double *times
        int64_t *atoms
        const int64_t *trials
        const int32_t *draw
        double *photons
    ctypedef struct rr_posterior:
        pass

    int rr_accepts(const rr_model *, double, int64_t, int64_t)
    rr_posterior *rr_create(const rr_model *, const double *, size_t)
    void rr_destroy(rr_posterior *)
    rr_status rr_reset(rr_posterior *)
    size_t rr_most_condensed(size_t, size_t)
    rr_status rr_condense(const double *, const int32_t *, size_t, size_t, rr_condensed *)
    void rr_expected_singles(const double *, size_t, size_t, const double *, int, double *)
    void rr_expected(const rr_rows *, const double *, double *)
    rr_status rr_follow(rr_posterior *, const rr_rows *, double *)
    double rr_baseline_term(const rr_posterior *)
    rr_status rr_summarise(rr_posterior *, const rr_rows *, double, double *)
    rr_status rr_gains(rr_posterior *, const rr_rows *, double *)
    rr_status rr_ask(rr_posterior *, const rr_rows *, size_t *)
    rr_status rr_summarise_each(rr_posterior *, const rr_rows *, size_t, double *)
    size_t rr_nodes(const rr_posterior *, double *)
    double rr_place(const rr_posterior *)
    rr_status rr_simulate(rr_posterior *, const rr_experiment *, const double *, size_t, size_t,
                          const rr_run *)
    rr_status rr_log_likelihood(rr_posterior *, const rr_rows *, const double *, double *, size_t)
    rr_status rr_log_likelihoods(rr_posterior *, const rr_rows *, const double *, const double *,
                                 size_t, const double *, double *, size_t)
    rr_status rr_gains_on_grid(rr_posterior *, const double *, const double *, size_t, double *)
    void rr_moments(const double *, const double *, size_t, double *, double *)
