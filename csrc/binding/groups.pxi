cdef extern from "rr_groups.h" nogil:
    enum:
        RR_MOST_PANELS
        RR_GIVEN
        RR_LOOKS
    ctypedef struct rr_tally:
        double time, site
    ctypedef struct rr_groups:
        const rr_tally *tallies
        const int64_t *starts
        size_t count
        bint alike
    ctypedef struct rr_group_fits:
        rr_fit all
        const int64_t *starts
        const double *baselines
        const double *floors
        size_t count
    rr.rr_status rr_fit_groups(
        const rr.rr_model *, const rr_groups *, double *, double *, int64_t *, double *
    )
    rr.rr_status rr_fit_groups_given(
        const rr.rr_model *, const rr_groups *, const double *, const double *, size_t, double *
    )
    rr.rr_status rr_misfit_groups(const rr_group_fits *, double *)
    rr.rr_status rr_diagnose_groups(const rr_group_fits *, double, double *)


cdef size_t count_groups(const int64_t[::1] starts, Py_ssize_t rows) except? 0:
    """Return how many groups there are, if all lie among the rows."""
    cdef Py_ssize_t g, count = starts.shape[0] - 1
    if count < 0 or starts[0] < 0 or starts[count] > rows:
        raise ValueError("the groups are not among the rows")
    for g in range(count):
        if starts[g] > starts[g + 1]:
            raise ValueError("the groups are out of order")
    return count


@cython.final
cdef class Groups:
    """A table of groups, each row of which is an rr_tally, and the model to fit them with."""

    cdef rr_groups c
    cdef Posterior posterior  # which holds the model, calls a user's function and hears Ctrl-C
    cdef object arrays

    def __init__(
        self, Likelihood likelihood, const double[:, ::1] tallies, const int64_t[::1] starts
    ):
        cdef Py_ssize_t i
        cdef size_t sites = likelihood.c.curve.depths.sites or 1
        if tallies.shape[1] * sizeof(double) != sizeof(rr_tally):
            raise ValueError("the tallies have the wrong shape")
        cdef size_t count = count_groups(starts, tallies.shape[0])
        self.c = rr_groups(<const rr_tally *>&tallies[0, 0], &starts[0], count, False)
        for i in range(tallies.shape[0]):
            if not 0 <= self.c.tallies[i].site < sites:
                raise IndexError("the curve has no such site")
        self.arrays, self.posterior = (tallies, starts), Posterior(likelihood)

    def fit(self, bint alike):
        """Return the summaries, all the panels, where each group's end, and the fitted curves."""
        self.c.alike = alike
        cdef double[:, ::1] curve = np.empty((2, self.c.starts[self.c.count]))
        cdef double[:, ::1] summaries = np.empty((rr.RR_SUMMARY, self.c.count))
        room = np.empty((self.c.count * RR_MOST_PANELS, rr.RR_NODE_COLUMNS, rr.RR_NODES))
        cdef double[:, :, ::1] panels = room
        cdef int64_t[::1] ends = np.empty(self.c.count, np.int64)
        cdef rr.rr_status status
        with nogil:
            status = rr_fit_groups(
                &self.posterior.model, &self.c, &summaries[0, 0], &panels[0, 0, 0], &ends[0],
                &curve[0, 0],
            )
        self.posterior.check(status)
        used = room[:ends[self.c.count - 1] if self.c.count else 0]
        return summaries.base, used, ends.base, curve.base

    def fit_given(self, const double[:, ::1] given):
        """Return (columns, groups, cases), for each column of given[baseline or floor, case]."""
        if given.shape[0] != 2:
            raise ValueError("each case needs a baseline and a floor")
        cdef double[:, :, ::1] out = np.empty((RR_GIVEN, self.c.count, given.shape[1]))
        cdef rr.rr_status status
        with nogil:
            status = rr_fit_groups_given(
                &self.posterior.model, &self.c, &given[0, 0], &given[1, 0], given.shape[1],
                &out[0, 0, 0],
            )
        self.posterior.check(status)
        return out.base


@cython.final
cdef class GroupResiduals:
    """The rows of many groups beside their fitted curves."""

    cdef rr_group_fits c
    cdef object arrays

    def __init__(
        self,
        const double[:, ::1] rows,
        const int64_t[::1] starts,
        const double[:, ::1] fitted,
        double prior_width,
        kinds,
    ):
        """The rows' columns are times, atoms, trials, doubt, and f at and just above the estimate.

        Those of `fitted` are each group's baseline and floor.
        """
        self.c.count = count_groups(starts, rows.shape[1])
        if rows.shape[0] != 6 or fitted.shape[0] != 2 or <size_t>fitted.shape[1] != self.c.count:
            raise ValueError("the columns have the wrong shape")
        self.c.all = rr_fit(
            &rows[0, 0], &rows[1, 0], &rows[2, 0], &rows[3, 0], &rows[4, 0], rows.shape[1], 0, 0,
            prior_width, kinds[0], kinds[1], kinds[2],
        )
        self.c.starts, self.c.baselines, self.c.floors = &starts[0], &fitted[0, 0], &fitted[1, 0]
        self.arrays = rows, starts, fitted

    def misfits(self):
        cdef double[::1] out = np.empty(self.c.count)
        cdef rr.rr_status status
        with nogil:
            status = rr_misfit_groups(&self.c, &out[0])
        if status != rr.RR_OK:
            raise MemoryError
        return out.base

    def looks(self, double least):
        """Return each group's outlier, floor, trend, bow and scatter, as (5, groups)."""
        cdef double[:, ::1] out = np.empty((RR_LOOKS, self.c.count))
        cdef rr.rr_status status
        with nogil:
            status = rr_diagnose_groups(&self.c, least, &out[0, 0])
        if status != rr.RR_OK:
            raise MemoryError
        return out.base
