cdef tuple NUMPY_NUMBERS = (np.integer, np.floating, np.bool_)
cdef object DURATION = np.timedelta64  # which NumPy counts among the integers


cdef inline double plain_number(value) except? -1:
    """Return -1, which no row accepts, for anything but a number of modest size."""
    if isinstance(value, int):
        return value if -2**53 <= value <= 2**53 else -1
    if isinstance(value, float):
        return value
    return value if isinstance(value, NUMPY_NUMBERS) and type(value) is not DURATION else -1


@cython.final
cdef class Run:
    """A growing record, with one posterior that chooses times and one that gives estimates.

    Adding a row only stores it. The posteriors catch up when they are read, so a writer never waits
    for a reader. A full buffer is replaced, not resized, since a reader may still be using it.
    """

    cdef Likelihood likelihood
    cdef Posterior chooser, estimator
    cdef tuple buffers
    cdef double[::1] times
    cdef int64_t[::1] atoms, trials
    cdef readonly Py_ssize_t count
    cdef Py_ssize_t asked
    cdef double answer
    cdef readonly double place  # rr_place, as of the last ask
    cdef bint light

    def __init__(self, Likelihood likelihood, candidates):
        self.likelihood = likelihood
        self.chooser = Posterior(likelihood, candidates)
        self.estimator = Posterior(likelihood, candidates)
        self.buffers = np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64)
        self.grow(1024)
        self.asked = -1
        self.light = likelihood.curve.function is None and len(candidates) <= 1024

    cdef int grow(self, Py_ssize_t size) except -1:
        cdef Py_ssize_t count = -1
        while count != self.count:  # NumPy may let another thread add a row meanwhile
            count = self.count
            buffers = tuple([np.empty(max(size, 2 * count), old.dtype) for old in self.buffers])
            for new, old in zip(buffers, self.buffers):
                new[:count] = old[:count]
        self.buffers = buffers
        self.times, self.atoms, self.trials = buffers
        return 0

    def add(self, time, atoms, trials, bint store=True):
        """Say whether a row is of plain numbers that the model accepts, and if so store it."""
        cdef double t = plain_number(time), n = plain_number(atoms), m = plain_number(trials)
        if not (-1 < n < 1e18 and -1 < m < 1e18 and n == floor(n) and m == floor(m)):
            return False
        if not rr.rr_accepts(&self.likelihood.c, t, <int64_t>n, <int64_t>m):
            return False
        if not store:
            return True
        if self.count == self.times.shape[0]:
            self.grow(0)
        self.times[self.count] = t + 0.0
        self.atoms[self.count], self.trials[self.count] = <int64_t>n, <int64_t>m
        self.count += 1
        return True

    def extend(self, const double[::1] times, const int64_t[::1] atoms, const int64_t[::1] trials):
        """Store rows that have been checked."""
        cdef Py_ssize_t i
        while self.count + times.shape[0] > self.times.shape[0]:
            self.grow(self.count + times.shape[0])
        for i in range(times.shape[0]):
            self.times[self.count] = times[i]
            self.atoms[self.count], self.trials[self.count] = atoms[i], trials[i]
            self.count += 1

    def columns(self):
        cdef Py_ssize_t count = self.count
        return tuple([buffer[:count] for buffer in self.buffers])

    cdef inline rr.rr_rows rows(self) noexcept:
        return rr.rr_rows(&self.times[0], &self.atoms[0], &self.trials[0], self.count, NULL)

    def ask(self):
        cdef Py_ssize_t count = self.count
        cdef rr.rr_rows rows
        cdef rr.rr_status status
        cdef size_t best
        if count == self.asked:
            return self.answer
        # A usual step takes a microsecond, and winning the GIL back can take milliseconds. So it is
        # kept, except for a backlog, a fresh start, or many outcomes.
        if (
            self.light and not self.chooser.user and count == self.asked + 1
            and count % rr.RR_CHECKPOINT and self.atoms[count - 1] < 32
        ):
            rows = self.rows()
            self.chooser.check(rr.rr_ask(self.chooser.c, &rows, &best))
        else:
            self.chooser.acquire()
            try:
                _keep, rows, count = self.buffers, self.rows(), self.count
                with nogil:
                    status = rr.rr_ask(self.chooser.c, &rows, &best)
                self.chooser.check(status)
            finally:
                self.chooser.user = 0
        self.asked, self.place = count, rr.rr_place(self.chooser.c)
        self.answer = 0.0 if best == rr.RR_CALIBRATE else self.chooser.candidates[best]
        return self.answer

    def gains(self):
        cdef double[::1] out = np.empty(self.estimator.candidates.shape[0])
        cdef rr.rr_status status
        self.estimator.acquire()
        try:
            _keep, rows = self.buffers, self.rows()
            with nogil:
                status = rr.rr_gains(self.estimator.c, &rows, &out[0])
            self.estimator.check(status)
        finally:
            self.estimator.user = 0
        return out.base

    def summarise(self, double tolerance):
        self.estimator.acquire()
        try:
            _keep = self.buffers
            return self.estimator.summary_of(self.rows(), tolerance)
        finally:
            self.estimator.user = 0
