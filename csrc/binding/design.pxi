cdef extern from "rr_design.h" nogil:
    const double RR_TANGENT_STEP
    ctypedef struct rr_fit:
        const double *times
        const double *atoms
        const double *trials
        const double *doubt
        const double *curve
        size_t count
        double baseline, floor, prior_width
        bint single, unknown_baseline, unknown_floor
    ctypedef struct rr_findings:
        double outlier, scatter, floor, floor_step, floor_error, trend, bow
        double drift_size[4]
        double drift_each[4]
    ctypedef struct rr_node:
        pass
    ctypedef struct rr_belief:
        const rr_node *nodes
        const double *f
        size_t count, times, candidates
        bint single
    rr_findings rr_diagnose(const rr_fit *, double, double *)
    void rr_influences(const rr_fit *, double *)
    double rr_single_evidence(const rr_fit *, const rr_fit *, double *)
    rr.rr_status rr_tangent(const rr.rr_curve *, double, const double *, size_t, double *)
    rr.rr_status rr_queue_shots(const rr_belief *, int64_t *, size_t)

TANGENT_STEP = RR_TANGENT_STEP

cdef enum:
    MANY_ROWS = 4096  # with fewer, winning the GIL back could take longer than the work


cdef int copy_counts(values, double *out, Py_ssize_t count) except -1:
    cdef const int64_t[::1] whole
    cdef const double[::1] real
    cdef Py_ssize_t i
    if len(values) != count:
        raise ValueError("the columns differ in length")
    if values.dtype.kind == "i":
        whole = values
        for i in range(count):
            out[i] = whole[i]
    else:
        real = values
        for i in range(count):
            out[i] = real[i]
    return 0


@cython.final
cdef class Residuals:
    """Rows beside a fitted curve, and what rr_diagnose finds in them."""

    cdef rr_fit c
    cdef rr_findings found
    cdef double *memory

    def __init__(self, columns, curve, fitted, kinds, double least):
        """`curve` is a built-in one at one depth, or the values that rr_tangent would give."""
        cdef double temperature
        temperature, self.c.baseline, self.c.floor, self.c.prior_width = fitted
        self.c.single, self.c.unknown_baseline, self.c.unknown_floor = kinds
        cdef Py_ssize_t i, count = len(columns[0])
        cdef double *memory = <double *>PyMem_Malloc(6 * count * sizeof(double))
        if memory == NULL:
            raise MemoryError
        self.memory, self.c.count = memory, count
        for i, values in enumerate(columns):
            copy_counts(values, memory + (2 + i) * count, count)
        self.c.curve, self.c.times = memory, memory + 2 * count
        self.c.atoms, self.c.trials = memory + 3 * count, memory + 4 * count
        self.c.doubt = memory + 5 * count if len(columns) > 3 else NULL
        cdef const rr.rr_curve *built_in = NULL
        if isinstance(curve, Curve):
            if (<Curve>curve).c.depths.sites != 1:
                (<Curve>curve).require_built_in()
            built_in = &(<Curve>curve).c
        else:
            copy_counts(curve, memory, 2 * count)
        cdef rr.rr_status status
        if count < MANY_ROWS:
            status = self.examine(built_in, temperature, least)
        else:
            with nogil:
                status = self.examine(built_in, temperature, least)
        if status != rr.RR_OK:
            raise ValueError("the fit is outside the curve's range")

    def __dealloc__(self):
        PyMem_Free(self.memory)

    cdef rr.rr_status examine(
        self, const rr.rr_curve *curve, double temperature, double least
    ) noexcept nogil:
        cdef rr.rr_status status = rr.RR_OK
        if curve != NULL:
            status = rr_tangent(curve, temperature, self.c.times, self.c.count, self.memory)
        if status == rr.RR_OK:
            self.found = rr_diagnose(&self.c, least, NULL)
        return status

    def statistics(self):
        return self.found.outlier, self.found.floor, self.found.trend, self.found.bow

    def scatter(self):
        return self.found.scatter

    def influences(self):
        cdef double[:, ::1] out = np.empty((5, self.c.count))
        with nogil:
            rr_influences(&self.c, &out[0, 0])
        return out.base

    def floor(self):
        return self.found.floor_step, self.found.floor_error

    def drifts(self):
        return self.found.drift_size, self.found.drift_each

    def rows(self):
        """Return each row's surprise and deviance."""
        cdef double[:, ::1] out = np.empty((2, self.c.count))
        with nogil:
            rr_diagnose(&self.c, 0, &out[0, 0])
        return out.base

    def single_evidence(self, Residuals refitted=None):
        """Without a fit of single atoms, take this curve, with a survival below 1."""
        cdef rr_fit single = self.c if refitted is None else refitted.c
        cdef double gain
        if refitted is None:
            single.single = single.unknown_baseline = True
            single.baseline = min(single.baseline, 0.999)
        if single.count != self.c.count:
            raise ValueError("the fits are of different rows")
        return rr_single_evidence(&self.c, &single, &gain), gain


def queue_shots(
    const double[:, ::1] nodes, const double[:, ::1] f, size_t candidates, bint single,
    int64_t[::1] shots,
):
    """Replace each negative shot by the best candidate. Each row of `nodes` is an rr_node."""
    if nodes.shape[1] * sizeof(double) != sizeof(rr_node) or nodes.shape[0] != f.shape[0]:
        raise ValueError("the nodes have the wrong shape")
    cdef rr_belief belief = rr_belief(
        <const rr_node *>&nodes[0, 0], &f[0, 0], f.shape[0], f.shape[1], candidates, single
    )
    cdef rr.rr_status status
    with nogil:
        status = rr_queue_shots(&belief, &shots[0], shots.shape[0])
    if status != rr.RR_OK:
        raise MemoryError


include "cycle.pxi"
