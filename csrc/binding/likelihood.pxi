@cython.final
cdef class Likelihood:
    """A model in the form that the kernels take."""

    cdef rr.rr_model c
    cdef Curve curve
    cdef Posterior spare  # keeps the curve's values from one estimate to the next

    def __init__(
        self, Curve curve, int loading, double baseline, prior, limits, bint lossless, wrapping
    ):
        self.curve, self.c.curve = curve, curve.c
        self.c.curve.floor, self.c.curve.time_offset, self.c.most_floor = wrapping
        self.c.loading, self.c.baseline = <rr.rr_loading>loading, baseline
        self.c.log_low, self.c.log_high = log(prior[0]), log(prior[1])
        self.c.longest_time, self.c.most_count, self.c.most_mean = limits
        self.c.lossless = lossless

    cdef Posterior borrow(self, Rows rows):
        cdef Posterior posterior = self.spare
        if self.c.curve.depths.sites and rows.sites > self.c.curve.depths.sites:
            raise IndexError("the curve has no such site")
        self.spare = None
        return Posterior(self) if posterior is None else posterior

    cdef int give_back(self, Posterior posterior, Rows rows) except -1:
        # A user's function may have changed by the next time, and many rows leave much memory.
        if self.curve.function is None and rows.c.points < 10000:
            posterior.check(rr.rr_reset(posterior.c))
            self.spare = posterior
        return 0

    def accepts(self, Rows rows):
        """Return whether every row is possible, and at least one has a trial."""
        cdef size_t i
        cdef bint tried = False
        for i in range(rows.c.points):
            if not rr.rr_accepts(&self.c, rows.c.times[i], rows.c.atoms[i], rows.c.trials[i]):
                return False
            tried |= rows.c.trials[i] > 0
        return tried

    def sum_sites(self, time, int64_t[:, ::1] counts):
        """Return the atoms, trials and strays of counts[atoms or trials, site], or None.

        A stray is an atom at a site that was not loaded, and is taken out of the counts.
        """
        cdef double t = plain_number(time), atoms = 0, trials = 0
        cdef Py_ssize_t site, strays = 0
        cdef int64_t most = 0
        for site in range(counts.shape[1]):
            most = max(most, counts[1, site])
        for site in range(counts.shape[1]):
            if counts[1, site] == 0 and counts[0, site] > 0 and most <= 1:
                counts[0, site], strays = 0, strays + 1
            if not rr.rr_accepts(&self.c, t, counts[0, site], counts[1, site]):
                return None
            atoms, trials = atoms + counts[0, site], trials + counts[1, site]
        if max(atoms, trials) > self.c.most_count:
            return None
        return <int64_t>atoms, <int64_t>trials, strays

    def summarise(self, Rows rows, double tolerance):
        cdef Posterior posterior = self.borrow(rows)
        found = posterior.summary_of(rows.c, tolerance)
        self.give_back(posterior, rows)
        return found

    def summarise_each(self, Rows rows):
        cdef Posterior posterior = Posterior(self)
        cdef double[:, ::1] pairs = np.empty((rows.c.points, 2))
        cdef rr.rr_status status
        with nogil:
            status = rr.rr_summarise_each(posterior.c, &rows.c, 0, &pairs[0, 0])
        posterior.check(status)
        return pairs.base

    def log_likelihood(self, Rows rows, const double[::1] log_temperatures):
        """Return the values, and what they leave out that depends on a known baseline."""
        cdef Posterior posterior = self.borrow(rows)
        found = posterior.on_grid(rows, log_temperatures), rr.rr_baseline_term(posterior.c)
        self.give_back(posterior, rows)
        return found

    def log_likelihoods(
        self, Rows rows, const double[:, ::1] given, const double[:, ::1] log_temperatures
    ):
        """Return a row of values for each column of given[baseline or floor, case]."""
        cdef Py_ssize_t cases = log_temperatures.shape[0], count = log_temperatures.shape[1]
        if given.shape[0] != 2 or given.shape[1] != cases:
            raise ValueError("each case needs a baseline and a floor")
        if self.c.curve.floor or self.c.most_floor:
            raise ValueError("the model has a floor of its own")
        cdef Posterior posterior = self.borrow(rows)
        cdef double[:, ::1] out = np.empty((cases, count))
        cdef rr.rr_status status
        with nogil:
            status = rr.rr_log_likelihoods(
                posterior.c, &rows.c, &given[0, 0], &given[1, 0], cases, &log_temperatures[0, 0],
                &out[0, 0], count,
            )
        posterior.check(status)
        return out.base
