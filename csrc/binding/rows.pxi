@cython.final
cdef class Detector:
    """A photon calibration in the form that the kernels take. Without a table, it only rounds."""

    cdef rr.rr_detector c
    cdef const rr.rr_detector *table  # or NULL
    cdef const double[::1] thresholds
    cdef object arrays
    cdef readonly object calibration
    cdef readonly double lowest, limit  # the counts that need no second look

    def __init__(self, calibration, bint single, thresholds, double lowest, double limit):
        self.calibration, self.thresholds = calibration, thresholds
        self.lowest, self.limit = lowest, limit
        self.c.single, self.c.limit = single, limit

    def tabulate(
        self,
        double first,
        double step,
        const double[:, ::1] log_density,
        const double[:, ::1] chances,
    ):
        cdef Py_ssize_t atoms = log_density.shape[1]
        if not (1 < atoms == chances.shape[1] <= rr.RR_MOST_SEEN + 1 and log_density.shape[0] > 1):
            raise ValueError("the tables have the wrong shape")
        self.arrays = log_density, chances
        self.c.first, self.c.step, self.c.atoms = first, step, atoms
        self.c.log_density, self.c.points = &log_density[0, 0], log_density.shape[0]
        self.c.chances, self.c.classes = &chances[0, 0], chances.shape[0]
        self.table = &self.c

    cdef int64_t rounded(self, double count) noexcept:
        """Return the likeliest atoms, or -1 for a count that needs a second look."""
        cdef Py_ssize_t atoms = 0
        if not self.lowest <= count <= self.limit:
            return -1
        while atoms < self.thresholds.shape[0] and self.thresholds[atoms] < count:
            atoms += 1
        return atoms


@cython.final
cdef class Rows:
    """Columns of one length, in the form that the kernels take."""

    cdef rr.rr_rows c
    cdef list arrays
    cdef size_t sites  # one more than the highest

    def __init__(
        self, const double[::1] times, const int64_t[::1] atoms, const int64_t[::1] trials
    ):
        self.arrays = [times.base, atoms.base, trials.base]
        self.c.times, self.c.atoms, self.c.trials = &times[0], &atoms[0], &trials[0]
        self.c.points = times.shape[0]
        self.same_length(atoms.shape[0])
        self.same_length(trials.shape[0])

    cdef int same_length(self, size_t length) except -1:
        if length != self.c.points:
            raise ValueError("the columns differ in length")
        return 0

    def place(self, const int32_t[::1] sites, const double[::1] weights):
        """Give each row its site, and its weight."""
        cdef Py_ssize_t i
        self.same_length(sites.shape[0])
        self.same_length(weights.shape[0])
        self.arrays += [sites.base, weights.base]
        self.c.sites, self.c.weights = &sites[0], &weights[0]
        for i in range(sites.shape[0]):
            self.sites = max(self.sites, <size_t><uint32_t>sites[i] + 1)

    def image(self, Detector detector, const double[::1] photons, const double[::1] before):
        """Give the rows their photon counts. `before` may be None."""
        self.same_length(photons.shape[0])
        self.arrays += [detector, photons.base]
        self.c.detector, self.c.photons, self.c.width = detector.table, &photons[0], 1
        if before is not None:
            self.same_length(before.shape[0])
            self.arrays.append(before.base)
            self.c.before = &before[0]
        with nogil:
            self.c.loaded = rr.rr_loading_chance(&self.c)

    def expected(self, const double[::1] mean):
        cdef double[:, ::1] out = np.empty((3, self.c.points))
        self.same_length(mean.shape[0])
        with nogil:
            rr.rr_expected(&self.c, &mean[0], &out[0, 0])
        return out.base
