cimport rr_bulk


cdef tuple available_backends():
    names = []
    while rr_bulk.rr_backend(len(names)) != NULL:
        names.append(rr_bulk.rr_backend(len(names)).decode())
    return tuple(names)


cdef str start_kernels():
    name = os.environ.get("PYBAYESRR_BACKEND", "").strip().lower()
    if not name:
        name = BACKENDS[0] if os.environ.get("PYBAYESRR_PORTABLE", "") in ("", "0") else "portable"
    if name not in BACKENDS:
        raise ImportError(
            f"PYBAYESRR_BACKEND is {name!r}, but this processor and system run only "
            f"{', '.join(BACKENDS)}: name one of those, or unset it for the fastest"
        )
    return rr_bulk.rr_init(name.encode()).decode()


BACKENDS = available_backends()
BACKEND = start_kernels()
GRID_STEP, RIVAL_STEPS = rr_bulk.RR_GRID_STEP, rr_bulk.RR_RIVAL_STEPS


def lambert_w(const double[::1] x, double[::1] out):
    """Return whether every x was in the domain."""
    cdef rr.rr_status status
    with nogil:
        status = rr_bulk.rr_lambert_w(&x[0], &out[0], x.shape[0])
    return status == rr.RR_OK


def trajectories(
    rr_bulk.rr_beam beam,
    const double[:, ::1] rays,
    const double[::1] radii,
    const double[:, ::1] below,
    const double[::1] times,
):
    """Sum the atoms that are bound, as (times, columns). The first time must be 0."""
    cdef rr_bulk.rr_ladder ladder = rr_bulk.rr_ladder(
        &radii[0], &below[0, 0], below.shape[0], below.shape[1]
    )
    cdef double[::1] reach = np.zeros(rays.shape[1])
    cdef double[:, ::1] out = np.empty((times.shape[0], below.shape[1]))
    cdef Py_ssize_t i
    with nogil:
        for i in range(times.shape[0]):
            rr_bulk.rr_trajectories(
                &beam, &rays[0, 0], rays.shape[1], &ladder, times[i], &reach[0], &out[i, 0]
            )
    return out.base


def summarise_runs(
    Posterior posterior,
    const double[:, ::1] times,
    const int64_t[:, ::1] atoms,
    const int64_t[:, ::1] trials,
    double[:, ::1] out,
    stopped,
    const double[::1] nodes=None,
    const double[:, ::1] weights=None,
    size_t centre=0,
    const double[:, ::1] losses=None,
):
    """Fill out[column, run]. Times and trials have a row for each run, or one for all."""
    cdef size_t points = atoms.shape[1]
    cdef rr_bulk.rr_archive runs = rr_bulk.rr_archive(
        &times[0, 0], &atoms[0, 0], &trials[0, 0], atoms.shape[0], points,
        points * (times.shape[0] > 1), points * (trials.shape[0] > 1),
    )
    cdef rr.rr_status status
    cdef rr_bulk.rr_grid grid
    cdef rr_bulk.rr_grid *given = NULL
    posterior.stopped = stopped
    if nodes is not None:
        grid = rr_bulk.rr_grid(&nodes[0], &weights[0, 0], nodes.shape[0], centre, NULL, NULL, 0)
        given = &grid
    if losses is not None:
        grid.losses, grid.loss_log_weights = &losses[0, 0], &losses[1, 0]
        grid.loss_count = losses.shape[1]
    with nogil:
        status = rr_bulk.rr_summarise_runs(posterior.c, &runs, given, &out[0, 0])
    posterior.check(status)


def crc32(const unsigned char[::1] message, unsigned int crc):
    """Return what zlib's does, in a fraction of its time."""
    from zlib import crc32 as finish
    cdef unsigned char[rr_bulk.RR_FOLDED] folded
    cdef Py_ssize_t words = message.shape[0] // 8
    if 8 * words < rr_bulk.RR_FOLDED:
        return finish(message, crc)
    with nogil:
        rr_bulk.rr_fold_crc32(&message[0], words, crc, folded)
    return finish(folded[:rr_bulk.RR_FOLDED] + bytes(message[8 * words:]), 0xFFFFFFFF)


def to_kelvin(double[::1] mean, double[::1] variance):
    """Turn the moments of log temperature into temperatures and their errors, in place."""
    with nogil:
        rr_bulk.rr_kelvin(&mean[0], &variance[0], mean.shape[0], &mean[0], &variance[0])


@cython.final
cdef class Rivals:
    """The tables of an rr_rivals."""

    cdef rr_bulk.rr_rivals c
    cdef object tables

    def __init__(
        self, const double[:, :, :, ::1] tables, double log_coldest, double step, double shortest
    ):
        if tables.shape[3] != rr_bulk.RR_RIVAL_SUMS or not tables.size:
            raise ValueError("the tables have the wrong shape")
        self.tables = tables.base
        self.c = rr_bulk.rr_rivals(
            &tables[0, 0, 0, 0], tables.shape[0], tables.shape[1], tables.shape[2],
            log_coldest, step, shortest,
        )

    def of_one(self, double log_temperature, const double[::1] times, const int64_t[::1] trials):
        """Return each rival's shift of log temperature."""
        cdef size_t row = rr_bulk.rr_rival_row(&self.c, log_temperature)
        cdef size_t points = min(times.shape[0], trials.shape[0])
        return [
            rr_bulk.rr_rival_shift(&self.c, rival, row, &times[0], &trials[0], points)
            for rival in range(self.c.count)
        ]

    def of_many(
        self,
        const double[::1] log_temperatures,
        const double[:, ::1] times,
        const int64_t[:, ::1] trials,
    ):
        """Return each run's least and greatest shift. All may share their times or trials."""
        cdef Py_ssize_t count = log_temperatures.shape[0], points = times.shape[1]
        if trials.shape[1] != points or {times.shape[0], trials.shape[0]} - {1, count}:
            raise ValueError("the columns have the wrong shape")
        cdef rr_bulk.rr_archive runs = rr_bulk.rr_archive(
            &times[0, 0], NULL, &trials[0, 0], count, points,
            points * (times.shape[0] > 1), points * (trials.shape[0] > 1),
        )
        cdef double[::1] scratch = np.empty(2 * self.c.rows)
        cdef double[:, ::1] out = np.empty((2, count))
        with nogil:
            rr_bulk.rr_rival_shifts(&self.c, &runs, &log_temperatures[0], &scratch[0], &out[0, 0])
        return out.base
