cdef tuple NUMPY_NUMBERS = (np.integer, np.floating, np.bool_)
cdef object DURATION = np.timedelta64  # which NumPy counts among the integers


cdef inline double plain_number(value) except? -1:
    """Return NaN, which no row accepts, for anything but a number of modest size."""
    if isinstance(value, int):
        return value if -2**53 <= value <= 2**53 else NAN
    if isinstance(value, float):
        return value
    return value if isinstance(value, NUMPY_NUMBERS) and type(value) is not DURATION else NAN


cdef enum question:
    BEST_TIME
    MOMENTS
    PANELS


cdef inline rr.rr_status ask_or_follow(
    rr.rr_posterior *posterior, const rr.rr_rows *rows, question wanted, size_t *best, double *pair
) noexcept nogil:
    if wanted == BEST_TIME:
        return rr.rr_ask(posterior, rows, best)
    return rr.rr_follow(posterior, rows, pair)


@cython.final
cdef class Run:
    """A growing record, with one posterior that chooses times and one that gives estimates.

    Adding a row only stores it. The posteriors catch up when they are read, so a writer never waits
    for a reader. A full buffer is replaced, not resized, since a reader may still be using it.
    """

    cdef Likelihood likelihood
    cdef Posterior chooser, estimator
    cdef readonly Detector detector  # from the first photon count on
    cdef tuple buffers
    cdef double[::1] times
    cdef int64_t[::1] atoms, trials
    cdef double[:, ::1] photons, before  # [row][site], with no sites until there is a detector
    cdef readonly Py_ssize_t count
    cdef Py_ssize_t asked, followed
    cdef double answer
    cdef readonly double place  # rr_place, as of the last ask
    cdef bint light

    def __init__(self, Likelihood likelihood, candidates):
        self.likelihood = likelihood
        self.chooser = Posterior(likelihood, candidates)
        self.buffers = ()
        self.grow(0, 0)
        self.asked, self.followed = -1, -2
        self.light = likelihood.curve.function is None and len(candidates) <= 1024

    cdef int grow(self, Py_ssize_t size, Py_ssize_t width) except -1:
        cdef Py_ssize_t count = -1
        while count != self.count:  # NumPy may let another thread add a row meanwhile
            count = self.count
            size = max(size, 2 * count, 1 + 1024 // max(width, 1))
            buffers = (
                np.empty(size), np.empty(size, np.int64), np.empty(size, np.int64),
                np.empty((size, width)), np.empty((size, width)),
            )
            for new, old in zip(buffers, self.buffers):
                new[:count] = old[:count] if new.shape[1:] == old.shape[1:] else NAN
        self.buffers = buffers
        self.times, self.atoms, self.trials, self.photons, self.before = buffers
        return 0

    cdef inline int push(self, double time, int64_t atoms, int64_t trials) except -1:
        """Fill the next row but for its photon counts. It is in once `count` has gone up."""
        if self.count == self.times.shape[0]:
            self.grow(0, self.photons.shape[1])
        self.times[self.count] = time + 0.0
        self.atoms[self.count], self.trials[self.count] = atoms, trials
        cdef Py_ssize_t site
        for site in range(self.photons.shape[1]):
            self.photons[self.count, site] = self.before[self.count, site] = NAN
        return 0

    def add(self, time, atoms, trials, bint store=True):
        """Say whether a row is of plain numbers that the model accepts, and if so store it."""
        cdef double t = plain_number(time), n = plain_number(atoms), m = plain_number(trials)
        if not (-1 < n < 1e18 and -1 < m < 1e18 and n == floor(n) and m == floor(m)):
            return False
        if not rr.rr_accepts(&self.likelihood.c, t, <int64_t>n, <int64_t>m):
            return False
        if store:
            self.push(t, <int64_t>n, <int64_t>m)
            self.count += 1
        return True

    def add_images(self, time, photons, calibration, before, bint store=True):
        """The same for one site's usual photon counts, under the calibration that it has.

        Returns the time, atoms and trials, or else None.
        """
        cdef Detector detector = self.detector
        if detector is None or detector.given is not calibration:
            return None
        cdef double t = plain_number(time), after = plain_number(photons), first = NAN
        cdef int64_t atoms = detector.rounded(after), trials = 1
        if before is not None:
            first = plain_number(before)
            trials = detector.rounded_before(first) if detector.c.single else -1
            atoms = min(atoms, trials)
        if not rr.rr_accepts(&self.likelihood.c, t, atoms, trials):
            return None
        if store:
            self.push(t, atoms, trials)
            self.photons[self.count, 0], self.before[self.count, 0] = after, first
            self.count += 1
        return t + 0.0, atoms, trials

    def extend(
        self,
        const double[::1] times,
        const int64_t[::1] atoms,
        const int64_t[::1] trials,
        Detector detector=None,
        const double[:, :, ::1] images=None,
    ):
        """Store rows that have been checked, with their images as [after or before, row, site]."""
        cdef Py_ssize_t i, site, width = self.photons.shape[1]
        if detector is not None:
            width = width or images.shape[2]
            if images.shape[0] != 2 or images.shape[1] != len(times) or images.shape[2] != width:
                raise ValueError("the images have the wrong shape")
        while self.count + len(times) > self.times.shape[0] or width != self.photons.shape[1]:
            self.grow(self.count + len(times), width)
        if detector is not None:
            self.detector = detector
        for i in range(times.shape[0]):
            self.push(times[i], atoms[i], trials[i])
            for site in range(0 if detector is None else width):
                self.photons[self.count, site] = images[0, i, site]
                self.before[self.count, site] = images[1, i, site]
            self.count += 1

    def revise(self, const int64_t[::1] atoms, const int64_t[::1] trials):
        """Put other checked sums in place of all the rows' own, and of their photon counts."""
        if len(atoms) != self.count or len(trials) != self.count:
            raise ValueError("there must be a sum for each row")
        self.detector = None
        self.grow(0, 0)
        self.atoms[:self.count] = atoms
        self.trials[:self.count] = trials
        self.chooser, self.estimator = Posterior(self.likelihood, self.chooser.candidates), None
        self.asked, self.followed = -1, -2

    def columns(self):
        """Return the times, atoms and trials, and the photon counts after and before."""
        cdef Py_ssize_t count = self.count
        return tuple([buffer[:count] for buffer in self.buffers])

    cdef inline rr.rr_rows rows(self) noexcept:
        cdef const rr.rr_detector *table = NULL
        if self.detector is not None:
            table = self.detector.table
        return rr.rr_rows(
            &self.times[0], &self.atoms[0], &self.trials[0], self.count, NULL, NULL, table,
            &self.photons[0, 0], &self.before[0, 0], self.photons.shape[1], NULL, NULL,
        )

    cdef object consult(self, question wanted, double *pair):
        """Bring the chooser up to date, and put a question to it."""
        cdef Py_ssize_t count = self.count
        cdef Posterior chooser = self.chooser
        cdef rr.rr_rows rows
        cdef rr.rr_status status
        cdef size_t best = 0
        # A usual step takes a microsecond, and winning the GIL back can take milliseconds. So it is
        # kept, except for a backlog, a fresh start, or many outcomes.
        cdef bint brief = (
            self.light and not chooser.user and count - self.followed <= 1
            and count % rr.RR_CHECKPOINT and self.atoms[count - 1] < 32
        )
        if not brief:
            chooser = chooser.acquire(self.likelihood)
        try:
            _keep, rows, count = (self.buffers, self.detector), self.rows(), self.count
            if brief:
                status = ask_or_follow(chooser.c, &rows, wanted, &best, pair)
            else:
                with nogil:
                    status = ask_or_follow(chooser.c, &rows, wanted, &best, pair)
            self.followed = -2
            chooser.check(status)
            self.followed = count
            if wanted == BEST_TIME:
                self.asked, self.place = count, rr.rr_place(chooser.c)
                self.answer = 0.0 if best == rr.RR_CALIBRATE else chooser.candidates[best]
            return chooser.nodes() if wanted == PANELS else None
        finally:
            chooser.user = 0

    def ask(self):
        if self.count != self.asked:
            self.consult(BEST_TIME, NULL)
        return self.answer

    def variance(self):
        """Return the chooser's variance of log temperature, which is quick but coarse."""
        cdef double pair[2]
        self.consult(MOMENTS, pair)
        return pair[1]

    def belief(self):
        """Return the chooser's mean and variance of log temperature, and its panels."""
        cdef double pair[2]
        panels = self.consult(PANELS, pair)
        return [pair[0], pair[1]], panels

    cdef Posterior acquire_estimator(self):
        if self.estimator is None:
            self.estimator = Posterior(self.likelihood, self.chooser.candidates)
        return self.estimator.acquire(self.likelihood)

    def gains(self):
        cdef double[::1] out = np.empty(self.chooser.candidates.shape[0])
        cdef rr.rr_status status
        cdef Posterior estimator = self.acquire_estimator()
        try:
            _keep, rows = (self.buffers, self.detector), self.rows()
            with nogil:
                status = rr.rr_gains(estimator.c, &rows, &out[0])
            estimator.check(status)
        finally:
            estimator.user = 0
        return out.base

    def summarise(self, double tolerance):
        cdef Posterior estimator = self.acquire_estimator()
        try:
            _keep = self.buffers, self.detector
            return estimator.summary_of(self.rows(), tolerance)
        finally:
            estimator.user = 0
