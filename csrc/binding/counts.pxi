# The passes over photon counts. See rr_counts.h for the shapes.

from libc.stdint cimport uint8_t


cdef extern from "rr_counts.h" nogil:
    enum: RR_SITE_BLOCK, RR_PEAK_NUMBERS, RR_RATIO_NUMBERS, RR_MOMENTS
    ctypedef struct rr_counts:
        const double *after
        const double *before
        size_t shots, sites, stride
        int alike
    ctypedef struct rr_bins:
        const double *edges
        const double *splits
        double width, surely_empty, cap
        size_t size
    ctypedef struct rr_peak_fit:
        const uint32_t *images
        size_t histograms, size, stride, parameters
        const double *peaks
        const double *slopes
        double strays
        double *shares
        double *expected
        double *scores
    ctypedef struct rr_ratios:
        const double *sites
        const double *table
    ctypedef struct rr_pairs:
        rr_counts counts
        rr_ratios after, before
        const double *odds
        const uint8_t *bad
    void rr_histograms(const rr_counts *, const rr_bins *, uint32_t *, double *, double *)
    rr.rr_status rr_score_peaks(const rr_peak_fit *)
    void rr_classify(const rr_counts *, const double *, uint8_t *, double *)
    void rr_sum_bytes(const uint8_t *, size_t, size_t, uint32_t *, uint32_t *)
    void rr_readings(const rr_pairs *, double *)
    int rr_sum_expected(
        const rr_pairs *, const int32_t *, size_t, const double *, double *, double *
    )


SITE_BLOCK = RR_SITE_BLOCK


cdef size_t stride_of(size_t sites) noexcept:
    return (sites + RR_SITE_BLOCK - 1) // RR_SITE_BLOCK * RR_SITE_BLOCK


cdef rr_counts counts_of(
    const double[:, ::1] after, const double[:, ::1] before, size_t stride
) except *:
    """More sites than the `stride` are alike."""
    cdef rr_counts c = rr_counts(&after[0, 0], NULL, after.shape[0], after.shape[1], stride, 0)
    c.alike = c.sites > stride
    if stride != (RR_SITE_BLOCK if c.alike else stride_of(c.sites or 1)):
        raise ValueError("the counts are of other sites")
    if before is not None:
        if before.shape[0] != after.shape[0] or before.shape[1] != after.shape[1]:
            raise ValueError("there must be as many counts before as after")
        c.before = &before[0, 0]
    return c


def histograms(after, before, const double[:, :, ::1] places, scales, size_t size):
    """Return the images, the sums by shot and the extremes of rr_histograms.

    `places` are the edges and the splits, and `scales` the three numbers of rr_bins.
    """
    cdef rr_counts c = counts_of(after, before, places.shape[2])
    if c.alike or places.shape[0] != 2 or places.shape[1] != 2 or 3 * (size + 2) * c.stride >> 32:
        raise ValueError("the bins have the wrong shape")
    cdef rr_bins bins = rr_bins(&places[0, 0, 0], &places[1, 0, 0], 0, 0, 0, size)
    bins.width, bins.surely_empty, bins.cap = scales
    shape = 1 if before is None else 3, size + 2, c.stride
    cdef uint32_t[:, :, ::1] images = np.zeros(shape, np.uint32)
    cdef double[:, ::1] by_shot = np.empty((c.shots, 3)), extremes = np.empty((2, 2))
    with nogil:
        rr_histograms(&c, &bins, &images[0, 0, 0], &by_shot[0, 0], &extremes[0, 0])
    return images.base, by_shot.base, extremes.base


def score_peaks(
    const uint32_t[:, :, ::1] images,
    const double[:, ::1] peaks,
    const double[:, :, ::1] slopes,
    double strays,
    double[:, ::1] shares,
):
    """Return the scores and the expected images of rr_score_peaks, which improves the shares."""
    cdef Py_ssize_t count = images.shape[0], size = images.shape[1] - 2, stride = images.shape[2]
    if not (
        stride == peaks.shape[1] == slopes.shape[2] == shares.shape[1]
        and stride % RR_SITE_BLOCK == 0
        and peaks.shape[0] == slopes.shape[0] == RR_PEAK_NUMBERS
        and shares.shape[0] == count
        and size > 0
    ):
        raise ValueError("the peaks have the wrong shape")
    cdef double[:, :, ::1] expected = np.empty((count, size, stride))
    cdef double[:, :, :, ::1] scores = np.zeros((2, slopes.shape[1], 1 + slopes.shape[1], stride))
    cdef rr_peak_fit fit = rr_peak_fit(
        &images[0, 0, 0], count, size, stride, slopes.shape[1], &peaks[0, 0], &slopes[0, 0, 0],
        strays, &shares[0, 0], &expected[0, 0, 0], &scores[0, 0, 0, 0],
    )
    cdef rr.rr_status status
    with nogil:
        status = rr_score_peaks(&fit)
    if status != rr.RR_OK:
        raise MemoryError
    return scores.base, expected.base


def classify(after, before, const double[:, :, ::1] limits):
    """Return what rr_classify finds, and the extremes."""
    cdef rr_counts c = counts_of(after, before, limits.shape[2])
    if limits.shape[0] != 2 or limits.shape[1] != 3:
        raise ValueError("the limits have the wrong shape")
    cdef uint8_t[:, :, ::1] found = np.empty((4, c.shots, c.sites), np.uint8)
    cdef double[:, ::1] extremes = np.empty((2, 2))
    with nogil:
        rr_classify(&c, &limits[0, 0, 0], &found[0, 0, 0], &extremes[0, 0])
    return found.base, extremes.base


def sum_bytes(const uint8_t[:, ::1] cells):
    """Return the sums of each row and of each column."""
    cdef uint32_t[::1] rows = np.empty(cells.shape[0], np.uint32)
    cdef uint32_t[::1] columns = np.zeros(cells.shape[1], np.uint32)
    with nogil:
        rr_sum_bytes(&cells[0, 0], cells.shape[0], cells.shape[1], &rows[0], &columns[0])
    return rows.base, columns.base


cdef rr_ratios ratios_of(
    const double[:, ::1] sites, const double[::1] table, size_t stride
) except *:
    if sites.shape[0] != RR_RATIO_NUMBERS or <size_t>sites.shape[1] != stride:
        raise ValueError("the ratios have the wrong shape")
    if table is None:
        return rr_ratios(&sites[0, 0], NULL)
    return rr_ratios(&sites[0, 0], &table[0])


@cython.final
cdef class Pairs:
    """The images of single atoms. Each has ratios, which are (sites, table or None)."""

    cdef rr_pairs c
    cdef object arrays

    def __init__(
        self,
        after,
        before,
        ratios,
        ratios_before,
        const double[::1] odds,
        const uint8_t[:, ::1] bad,
    ):
        self.arrays = after, before, ratios, ratios_before, odds, bad
        self.c.counts = counts_of(after, before, ratios[0].shape[1])
        self.c.after = ratios_of(ratios[0], ratios[1], self.c.counts.stride)
        if before is not None:
            self.c.before = ratios_of(ratios_before[0], ratios_before[1], self.c.counts.stride)
            if odds is None or <size_t>odds.shape[0] != stride_of(self.c.counts.sites):
                raise ValueError("the odds have the wrong shape")
            self.c.odds = &odds[0]
        if bad is not None:
            if (bad.shape[0], bad.shape[1]) != after.shape:
                raise ValueError("the bad images have the wrong shape")
            self.c.bad = &bad[0, 0]

    def readings(self):
        cdef double[:, ::1] out = np.empty((self.c.counts.shots, self.c.counts.sites))
        with nogil:
            rr_readings(&self.c, &out[0, 0])
        return out.base

    cdef int check_slots(self, const int32_t[::1] slots, Py_ssize_t count) except -1:
        cdef Py_ssize_t i
        if <size_t>slots.shape[0] != self.c.counts.shots:
            raise ValueError("there must be a slot for each shot")
        for i in range(slots.shape[0]):
            if not 0 <= slots[i] < count:
                raise ValueError("there is no such slot")
        return 0

    def expected(self, const int32_t[::1] slots, const double[:, ::1] means):
        """Return both sums of rr_sum_expected, and whether any count was NaN."""
        self.check_slots(slots, means.shape[0])
        if <size_t>means.shape[1] != stride_of(self.c.counts.sites):
            raise ValueError("the means have the wrong shape")
        cdef double[:, ::1] by_shot = np.empty((3, self.c.counts.shots))
        cdef double[:, :, ::1] by_site = np.zeros((RR_MOMENTS, means.shape[0], means.shape[1]))
        cdef bint gaps
        with nogil:
            gaps = rr_sum_expected(
                &self.c, &slots[0], means.shape[0], &means[0, 0], &by_shot[0, 0], &by_site[0, 0, 0]
            )
        return by_shot.base, by_site.base, gaps
