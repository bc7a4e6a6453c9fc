from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport int16_t

SPOT_STEP = rr_bulk.RR_SPOT_STEP
SPOT_TOTAL = rr_bulk.RR_SPOT_TOTAL
PIXEL_TYPES = {
    np.dtype(name): number
    for number, name in enumerate(["u1", "u2", "i2", "u4", "i4", "f4", "f8"])
}

# Pixels. After less work than this, getting the GIL back could take far longer than the work.
cdef Py_ssize_t LONG_SUM = 1 << 18


@cython.final
cdef class Spots:
    """Boxes of weights, in the form that the kernel takes."""

    cdef rr_bulk.rr_spots c
    cdef object arrays

    def __init__(self, const int32_t[:, ::1] corners, const int16_t[:, :, ::1] weights):
        cdef const double[:, :, ::1] reals = np.asarray(weights, float)
        self.arrays = corners, weights, reals
        self.c = rr_bulk.rr_spots(
            &corners[0, 0], &weights[0, 0, 0], &reals[0, 0, 0],
            weights.shape[0], weights.shape[1], weights.shape[2],
        )

    def sum(self, frames, int pixel_type, double[::1] out):
        """Fill out[frame * sites + site], from one aligned frame or a stack of them."""
        cdef Py_buffer view
        cdef rr_bulk.rr_frames given
        PyObject_GetBuffer(frames, &view, PyBUF_STRIDES)
        given.pixels, given.type = <const char *>view.buf, pixel_type
        given.count, given.columns = out.shape[0] // self.c.count, view.shape[view.ndim - 1]
        given.strides[0] = view.strides[0]
        given.strides[1] = view.strides[view.ndim - 2]
        given.strides[2] = view.strides[view.ndim - 1]
        if out.shape[0] * self.c.height * self.c.width < LONG_SUM:
            rr_bulk.rr_sum_spots(&given, &self.c, &out[0])
        else:
            with nogil:
                rr_bulk.rr_sum_spots(&given, &self.c, &out[0])
        PyBuffer_Release(&view)
