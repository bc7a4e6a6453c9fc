cdef const double[::1] NO_TIMES = np.empty(0)


cdef int poll(void *context) noexcept nogil:
    """Hear Ctrl-C, which only the main thread does. Taking the GIL can be slow, so it is rare."""
    cdef clock_t now = clock()
    if 0 <= now - (<Posterior>context).polled < CLOCKS_PER_SEC // 25:
        return 0
    with gil:
        return (<Posterior>context).hear(now)


cdef int call_back(
    void *context, const double *temperatures, const double *times, size_t count, double *out
) noexcept with gil:
    cdef Posterior posterior = <Posterior>context
    cdef const double[:, ::1] values
    cdef size_t i
    try:
        values = posterior.curve.function(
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
    cdef rr.rr_model model
    cdef Curve curve
    cdef const double[::1] candidates
    cdef object error, stopped
    cdef clock_t polled
    cdef long user  # the process in which a thread is using it and may lose the GIL, or 0
    cdef object thread  # and that thread

    def __init__(self, Likelihood likelihood, candidates=None):
        self.model, self.curve = likelihood.c, likelihood.curve
        self.model.curve.context, self.model.poll = <void *>self, poll
        self.candidates = NO_TIMES if candidates is None else candidates
        self.create()

    def __dealloc__(self):
        rr.rr_destroy(self.c)

    cdef int create(self) except -1:
        self.c = rr.rr_create(&self.model, &self.candidates[0], self.candidates.shape[0])
        if self.c == NULL:
            raise MemoryError
        return 0

    cdef int hear(self, clock_t now) noexcept:
        """Return whether to stop. A signal's handler may let other threads run."""
        self.polled = now
        try:
            self.user, self.thread = os.getpid(), get_ident()
            PyErr_CheckSignals()
            if self.stopped is not None and self.stopped():
                raise KeyboardInterrupt
        except BaseException as error:
            self.error = error
            return 1
        return 0

    cdef int check(self, rr.rr_status status) except -1:
        if status == rr.RR_CURVE_FAILED or status == rr.RR_STOPPED:
            error, self.error = self.error, None
            raise error
        if status != rr.RR_OK:
            raise MemoryError("out of memory for the posterior")
        return 0

    cdef Posterior acquire(self, Likelihood likelihood):
        """Wait for other threads, and return the posterior to use. Set its `user` to 0 after.

        A lock would stay shut for good in the child of a fork.
        """
        cdef long process = os.getpid()
        thread = get_ident()
        if self.user == process and self.thread == thread:  # called from a signal's handler
            return Posterior(likelihood, self.candidates)
        while self.user == process:
            sleep(1e-5)
        if self.user:
            self.create()  # the parent was halfway through changing the old one
        self.user, self.thread = process, thread
        return self

    cdef nodes(self):
        cdef double[:, :, ::1] out = np.empty(
            (rr.rr_nodes(self.c, NULL), rr.RR_NODE_COLUMNS, rr.RR_NODES)
        )
        rr.rr_nodes(self.c, &out[0, 0, 0])
        return out.base

    cdef summary_of(self, rr.rr_rows rows, double tolerance):
        cdef double summary[rr.RR_SUMMARY]
        cdef rr.rr_status status
        with nogil:
            status = rr.rr_summarise(self.c, &rows, tolerance, summary)
        self.check(status)
        return [summary[i] for i in range(<int>rr.RR_SUMMARY)], self.nodes()

    cdef on_grid(self, Rows rows, const double[::1] log_temperatures):
        cdef double[::1] out = np.empty(log_temperatures.shape[0])
        cdef rr.rr_status status
        with nogil:
            status = rr.rr_log_likelihood(
                self.c, &rows.c, &log_temperatures[0], &out[0], out.shape[0]
            )
        self.check(status)
        return out.base

    def log_likelihood(self, times, atoms, trials, log_temperatures):
        return self.on_grid(Rows(times, atoms, trials), log_temperatures)

    def gains_on_grid(self, const double[::1] log_temperatures, const double[::1] weights):
        cdef double[::1] out = np.empty(self.candidates.shape[0])
        cdef rr.rr_status status
        with nogil:
            status = rr.rr_gains_on_grid(
                self.c, &log_temperatures[0], &weights[0], weights.shape[0], &out[0]
            )
        self.check(status)
        return out.base

    def simulate(
        self,
        const double[::1] times,
        const double[:, ::1] cumulative,
        const int32_t[::1] choices,
        const int32_t[:, ::1] explored,
        size_t plug_in,
        const double[:, ::1] uniform,
        images,
        double tolerance,
        stopped,
    ):
        """Return each run's indices of times, its atoms, its photon counts and its summary.

        `images` is None, or a detector, tables of counts and of their atoms, and each shot's draw.
        """
        cdef size_t i = 0, runs = uniform.shape[0], shots = uniform.shape[1]
        cdef rr.rr_experiment plan = rr.rr_experiment(
            &times[0], times.shape[0], &cumulative[0, 0], cumulative.shape[1], &choices[0], plug_in,
            &explored[0, 0], explored.shape[1], NULL, NULL, NULL, 0,
        )
        cdef Detector detector
        cdef const double[:, ::1] counts
        cdef const int64_t[:, ::1] rounded
        cdef const int32_t[:, ::1] draws
        cdef double[:, ::1] photons = np.empty((runs, 0 if images is None else shots))
        if images is not None:
            detector, counts, rounded, draws = images
            plan.detector, plan.draws = detector.table, counts.shape[1]
            plan.photons, plan.rounded = &counts[0, 0], &rounded[0, 0]
        cdef int32_t[:, ::1] chosen = np.empty((runs, shots), np.int32)
        cdef int64_t[:, ::1] atoms = np.empty((runs, shots), np.int64)
        cdef double[:, ::1] summaries = np.empty((runs, rr.RR_SUMMARY))
        cdef double[::1] taken = np.empty(shots)
        cdef int64_t[::1] ones = np.ones(shots, np.int64)
        cdef rr.rr_run run
        cdef rr.rr_rows rows
        cdef rr.rr_status status = rr.RR_OK
        self.stopped = stopped
        with nogil:
            while i < runs and status == rr.RR_OK:
                run = rr.rr_run(&chosen[i, 0], &taken[0], &atoms[i, 0], &ones[0], NULL, NULL)
                if plan.photons:
                    run.draw, run.photons = &draws[i, 0], &photons[i, 0]
                status = rr.rr_simulate(self.c, &plan, &uniform[i, 0], 0, shots, &run)
                if status == rr.RR_OK and tolerance > 0:
                    rows = rr.rr_rows(
                        run.times, run.atoms, run.trials, shots, NULL, NULL,
                        plan.detector, run.photons, NULL, 1, NULL, NULL,
                    )
                    status = rr.rr_summarise(self.c, &rows, tolerance, &summaries[i, 0])
                i += 1
        self.check(status)
        return chosen.base, atoms.base, photons.base, summaries.base
