cdef enum:
    STRETCH = 64  # rows or shots between looks at the clock


cdef int look_up(clock_t *last, stopped) except -1 nogil:
    """Raise Ctrl-C, which only the main thread hears. Taking the GIL can be slow, so it is rare."""
    if not 0 <= clock() - last[0] < CLOCKS_PER_SEC // 20:
        with gil:
            PyErr_CheckSignals()
            if stopped():
                raise KeyboardInterrupt
        last[0] = clock()
    return 0


cdef rr.rr_rows rows_of(
    const double[::1] times, const int64_t[::1] atoms, const int64_t[::1] trials
) noexcept:
    return rr.rr_rows(&times[0], &atoms[0], &trials[0], times.shape[0], NULL)


cdef int call_back(
    void *context, const double *temperatures, const double *times, size_t count, double *out
) noexcept with gil:
    cdef Posterior posterior = <Posterior>context
    cdef const double[:, ::1] values
    cdef size_t i
    try:
        values = posterior.likelihood.curve.function(
            np.array([[temperatures[i] for i in range(<size_t>rr.RR_NODES)]]),
            np.array([[times[i]] for i in range(count)]),
        )
        for i in range(count * <size_t>rr.RR_NODES):
            out[i] = (&values[0, 0])[i]
    except BaseException as error:
        posterior.error = error
        return 1
    return 0


@cython.final
cdef class Posterior:
    """Owns an rr_posterior. For one thread at a time."""

    cdef rr.rr_posterior *c
    cdef Likelihood likelihood
    cdef const double[::1] candidates
    cdef object error
    cdef long user  # the process in which a thread is using it without the GIL, or 0

    def __init__(self, Likelihood likelihood, candidates=None):
        self.likelihood = likelihood
        self.candidates = np.empty(0) if candidates is None else candidates
        self.create()

    def __dealloc__(self):
        rr.rr_destroy(self.c)

    cdef int create(self) except -1:
        cdef rr.rr_model model = self.likelihood.c
        model.curve.context = <void *>self
        self.c = rr.rr_create(&model, &self.candidates[0], self.candidates.shape[0])
        if self.c == NULL:
            raise MemoryError
        return 0

    cdef int check(self, rr.rr_status status) except -1:
        if status == rr.RR_CURVE_FAILED:
            error, self.error = self.error, None
            raise error
        if status != rr.RR_OK:
            raise MemoryError("out of memory for the posterior")
        return 0

    cdef int acquire(self) except -1:
        """Wait for other threads. A lock would stay shut for good in the child of a fork."""
        cdef long process = os.getpid()
        while self.user == process:
            sleep(1e-5)
        if self.user:
            self.create()  # the parent was halfway through changing the old one
        self.user = process
        return 0

    cdef summary_of(self, rr.rr_rows rows, double tolerance):
        cdef double[::1] summary = np.empty(rr.RR_SUMMARY)
        cdef rr.rr_status status
        with nogil:
            status = rr.rr_summarise(self.c, &rows, tolerance, &summary[0])
        self.check(status)
        cdef double[:, :, ::1] nodes = np.empty(
            (rr.rr_nodes(self.c, NULL), rr.RR_NODE_COLUMNS, rr.RR_NODES)
        )
        rr.rr_nodes(self.c, &nodes[0, 0, 0])
        return summary.base, nodes.base

    def summarise(self, times, atoms, trials, double tolerance, const int32_t[::1] sites=None):
        cdef rr.rr_rows rows = rows_of(times, atoms, trials)
        cdef size_t i, known = self.likelihood.c.curve.depths.sites
        if sites is not None:
            if <size_t>sites.shape[0] != rows.points:
                raise ValueError("there must be a site for each row")
            for i in range(rows.points if known else 0):
                if <size_t>sites[i] >= known:
                    raise IndexError(f"the curve has no site {sites[i]}")
            rows.sites = &sites[0]
        return self.summary_of(rows, tolerance)

    def log_likelihood(self, times, atoms, trials, const double[::1] log_temperatures):
        cdef rr.rr_rows rows = rows_of(times, atoms, trials)
        cdef double[::1] out = np.empty(log_temperatures.shape[0])
        cdef rr.rr_status status
        with nogil:
            status = rr.rr_log_likelihood(
                self.c, &rows, &log_temperatures[0], &out[0], out.shape[0]
            )
        self.check(status)
        return out.base

    def gains_on_grid(self, const double[::1] log_temperatures, const double[::1] weights):
        cdef double[::1] out = np.empty(self.candidates.shape[0])
        cdef rr.rr_status status
        with nogil:
            status = rr.rr_gains_on_grid(
                self.c, &log_temperatures[0], &weights[0], weights.shape[0], &out[0]
            )
        self.check(status)
        return out.base

    def summarise_runs(self, *arrays):
        summarise_runs(self, *arrays)

    def summarise_each(self, times, atoms, trials):
        cdef rr.rr_rows rows = rows_of(times, atoms, trials)
        cdef size_t first = 0, count = rows.points
        cdef double[:, ::1] pairs = np.empty((count, 2))
        cdef rr.rr_status status = rr.RR_OK
        cdef clock_t last = clock()
        cdef object never = bool
        with nogil:
            while first < count and status == rr.RR_OK:
                rows.points = min(first + STRETCH, count)
                status = rr.rr_summarise_each(self.c, &rows, first, &pairs[0, 0])
                look_up(&last, never)
                first = rows.points
        self.check(status)
        return pairs.base

    def simulate(
        self,
        const double[::1] times,
        const double[:, ::1] cumulative,
        const int32_t[::1] choices,
        const int32_t[:, ::1] explored,
        size_t plug_in,
        const double[:, ::1] uniform,
        double tolerance,
        stopped,
    ):
        """Return each run's indices of times, its atoms, and its summary."""
        cdef size_t runs = uniform.shape[0], shots = uniform.shape[1]
        cdef rr.rr_experiment plan = rr.rr_experiment(
            &times[0], times.shape[0], &cumulative[0, 0], cumulative.shape[1], &choices[0], plug_in,
            &explored[0, 0], explored.shape[1],
        )
        cdef int32_t[:, ::1] chosen = np.empty((runs, shots), np.int32)
        cdef int64_t[:, ::1] atoms = np.empty((runs, shots), np.int64)
        cdef double[:, ::1] summaries = np.empty((runs, rr.RR_SUMMARY))
        cdef double[::1] taken = np.empty(shots)
        cdef int64_t[::1] ones = np.ones(shots, np.int64)
        cdef rr.rr_run run
        cdef rr.rr_rows rows
        cdef rr.rr_status status = rr.RR_OK
        cdef size_t i = 0, first = 0, end
        cdef clock_t last = clock()
        with nogil:
            while i < runs and status == rr.RR_OK:
                run = rr.rr_run(&chosen[i, 0], &taken[0], &atoms[i, 0], &ones[0])
                end = min(first + STRETCH, shots)
                status = rr.rr_simulate(self.c, &plan, &uniform[i, 0], first, end, &run)
                look_up(&last, stopped)
                if end < shots:
                    first = end
                elif status == rr.RR_OK:
                    rows = rr.rr_rows(run.times, run.atoms, run.trials, shots, NULL)
                    status = rr.rr_summarise(self.c, &rows, tolerance, &summaries[i, 0])
                    i, first = i + 1, 0
        self.check(status)
        return chosen.base, atoms.base, summaries.base
