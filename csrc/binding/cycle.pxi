@cython.final
cdef class Cycle:
    """A repeating list of times, and how far a run has got through it.

    Each row ticks off the first open entry of the nearest time, so that results may come late, out
    of order, or with their times rounded by the hardware. The GIL is held throughout, so threads
    never see half a change.
    """

    cdef readonly object times
    cdef Run run
    cdef Py_ssize_t seen, size
    cdef double[::1] distinct
    cdef int64_t[::1] kinds  # for each entry, its index in `distinct`
    cdef int64_t[::1] ahead, behind  # and how far away the same time comes again
    # A tournament: leaf `size + k` holds the first open place of time k, counted over all laps, and
    # each node above holds the lesser of its two.
    cdef int64_t[::1] tree

    def __init__(self, Run run, times):
        self.run, self.times = run, times
        self.distinct = np.unique(times)
        self.kinds = np.searchsorted(self.distinct, times).astype(np.int64)
        cdef Py_ssize_t length = len(times), size = len(self.distinct), place, before, node
        self.size = size
        self.ahead, self.behind = np.empty((2, length), np.int64)
        self.tree = np.full(2 * size, -1, np.int64)
        for place in range(2 * length - 1, -1, -1):
            node = size + self.kinds[place % length]
            if place < length:
                before = self.tree[node] - place
                self.ahead[place] = self.behind[self.tree[node] % length] = before
            self.tree[node] = place
        for node in range(size - 1, 0, -1):
            self.tree[node] = min(self.tree[2 * node], self.tree[2 * node + 1])

    cdef Py_ssize_t nearest(self, double time) noexcept:
        """Return -1 for a calibration shot on the side, which is not the cycle's."""
        cdef Py_ssize_t low = 0, high = self.size - 1, middle
        if time == 0 and self.distinct[0] > 0:
            return -1
        while low < high:
            middle = (low + high) // 2
            if (self.distinct[middle] + self.distinct[middle + 1]) / 2 < time:
                low = middle + 1
            else:
                high = middle
        return low

    cdef void tick(self, Py_ssize_t kind, bint undo) noexcept:
        cdef Py_ssize_t node = self.size + kind
        if kind < 0:
            return
        cdef int64_t entry = self.tree[node] % self.kinds.shape[0]
        self.tree[node] += -self.behind[entry] if undo else self.ahead[entry]
        while node > 1:
            node //= 2
            self.tree[node] = min(self.tree[2 * node], self.tree[2 * node + 1])

    cdef Py_ssize_t first_open(self) noexcept:
        while self.seen < self.run.count:
            self.tick(self.nearest(self.run.times[self.seen]), False)
            self.seen += 1
        return self.kinds[self.tree[1] % self.kinds.shape[0]]

    def ask(self):
        return self.distinct[self.first_open()]

    def upcoming(self, const double[::1] queued, Py_ssize_t count):
        """Return the next open entries, once those queued are ticked off."""
        cdef Py_ssize_t i, waiting = queued.shape[0]
        cdef int64_t[::1] ticked = np.empty(waiting + count, np.int64)
        for i in range(waiting + count):
            ticked[i] = self.nearest(queued[i]) if i < waiting else self.first_open()
            self.tick(ticked[i], False)
        for i in range(waiting + count):
            self.tick(ticked[i], True)
        return [self.distinct[ticked[i]] for i in range(waiting, waiting + count)]
