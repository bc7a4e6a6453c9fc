@cython.final
cdef class Detector:
    """Photon calibrations in the form that the kernels take. Without tables, it only rounds."""

    cdef rr.rr_detector c
    cdef const rr.rr_detector *table  # or NULL
    cdef const double[::1] thresholds
    cdef double plain_low, plain_high  # the counts that need no second look
    cdef object arrays
    cdef Detector earlier  # for the image before the release, if that reads otherwise
    cdef readonly object readout
    cdef public object given  # the calibration as the user last passed it

    def __init__(self, readout, bint single, thresholds, plain, Detector earlier=None):
        self.earlier = earlier
        self.readout, self.c.single, self.thresholds = readout, single, thresholds
        self.plain_low, self.plain_high = plain

    def tabulate(self, tables, const double[:, ::1] chances, const double[:, ::1] scales):
        """Give each site its log densities, and their first, step, limit, lowest and highest.

        `chances` are a typical site's.
        """
        cdef Py_ssize_t i, count = len(tables), atoms = chances.shape[1]
        if not (1 < atoms <= rr.RR_MOST_SEEN + 1 and 0 < count == scales.shape[0]):
            raise ValueError("the tables have the wrong shape")
        cdef int64_t[::1] memory = np.zeros(count * sizeof(rr.rr_detector) // 8 + 1, np.int64)
        cdef rr.rr_detector *sites = <rr.rr_detector *>&memory[0]
        cdef const double[:, ::1] logs
        if self.earlier is not None and (self.earlier.c.site_count or 1) != <size_t>count:
            raise ValueError("both images must be of the same sites")
        for i, logs in enumerate(tables):
            if logs.shape[0] < 2 or logs.shape[1] != atoms or scales.shape[1] != 5:
                raise ValueError("the tables have the wrong shape")
            site = sites + i
            site.log_density, site.points, site.atoms = &logs[0, 0], logs.shape[0], atoms
            site.chances, site.classes = &chances[0, 0], chances.shape[0]
            site.first, site.step, site.limit = scales[i, 0], scales[i, 1], scales[i, 2]
            site.lowest, site.highest, site.single = scales[i, 3], scales[i, 4], self.c.single
            if self.earlier is not None:
                site.earlier = self.earlier.c.sites + i if count > 1 else self.earlier.table
        self.arrays, self.c = (tuple(tables), chances, memory), sites[0]
        if count > 1:
            self.c.sites, self.c.site_count = sites, count
        self.table = &self.c

    cdef int64_t rounded_before(self, double count) noexcept:
        """The same as `rounded`, for the image before the release."""
        return self.rounded(count) if self.earlier is None else self.earlier.rounded(count)

    cdef int64_t rounded(self, double count) noexcept:
        """Return the likeliest atoms, or -1 for a count that needs a second look."""
        cdef Py_ssize_t atoms = 0
        if not self.plain_low <= count <= self.plain_high:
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

    def place(self, const int32_t[::1] sites):
        """Give each row its site."""
        cdef Py_ssize_t i
        self.same_length(sites.shape[0])
        self.arrays.append(sites.base)
        self.c.sites = &sites[0]
        for i in range(sites.shape[0]):
            self.sites = max(self.sites, <size_t><uint32_t>sites[i] + 1)

    def weigh(self, const double[::1] weights):
        """Say how many times over each row counts."""
        self.same_length(weights.shape[0])
        self.arrays.append(weights.base)
        self.c.weights = &weights[0]

    def read(self, const double[::1] readings):
        """Give the rows of single atoms their readings."""
        self.same_length(readings.shape[0])
        self.arrays.append(readings.base)
        self.c.readings = &readings[0]

    def image(self, Detector detector, const double[::1] photons, const int32_t[::1] sites):
        """Give the rows of Poisson loading their photon counts. `sites` may be None."""
        if sites is not None:
            self.same_length(sites.shape[0])
            self.arrays.append(sites.base)
            self.c.imaged_at = &sites[0]
        self.same_length(photons.shape[0])
        self.arrays += [detector, photons.base]
        self.c.detector, self.c.photons, self.c.width = detector.table, &photons[0], 1

    def expected(self, const double[::1] mean):
        cdef double[:, ::1] out = np.empty((3, self.c.points))
        self.same_length(mean.shape[0])
        with nogil:
            rr.rr_expected(&self.c, &mean[0], &out[0, 0])
        return out.base


def condense(const double[::1] readings, const int32_t[::1] slots, size_t slot_count):
    """Return the slots, the values and the weights of what rr_condense makes of some readings."""
    if slots.shape[0] != readings.shape[0]:
        raise ValueError("the columns differ in length")
    cdef size_t room = rr.rr_most_condensed(readings.shape[0], slot_count)
    cdef int32_t[::1] own = np.empty(room, np.int32)
    cdef double[::1] values = np.empty(room), weights = np.empty(room)
    cdef rr.rr_condensed out = rr.rr_condensed(&own[0], &values[0], &weights[0], 0)
    cdef rr.rr_status status
    with nogil:
        status = rr.rr_condense(&readings[0], &slots[0], readings.shape[0], slot_count, &out)
    if status != rr.RR_OK:
        raise MemoryError
    return own.base[:out.count], values.base[:out.count], weights.base[:out.count]


def expected_singles(const double[:, ::1] readings, const double[:, ::1] mean):
    """Return what rr_expected_singles does. The mean has a column for each site, or one for all."""
    if mean.shape[0] != readings.shape[0] or mean.shape[1] not in (1, readings.shape[1]):
        raise ValueError("the mean has the wrong shape")
    cdef double[:, :, ::1] out = np.empty((3, readings.shape[0], readings.shape[1]))
    with nogil:
        rr.rr_expected_singles(
            &readings[0, 0], readings.shape[0], readings.shape[1], &mean[0, 0],
            mean.shape[1] == 1, &out[0, 0, 0],
        )
    return out.base
