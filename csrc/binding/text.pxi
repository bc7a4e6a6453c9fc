from libc.math cimport fabs, frexp, ldexp, signbit
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

cdef enum:
    LONGEST_NUMBER = 48  # characters
    POINT = 60  # bits after the point, which leaves room to multiply by ten


cdef char *write_whole(uint64_t number, char *out) noexcept:
    cdef char *end = out + 1
    cdef uint64_t rest = number
    while rest >= 10:
        rest, end = rest // 10, end + 1
    cdef char *place = end
    while place > out:
        place -= 1
        place[0], number = c"0" + number % 10, number // 10
    return end


cdef char *write_decimals(double number, double fraction, char *out) noexcept:
    """Write decimals until no other double is as near (Steele and White, PLDI 1990)."""
    cdef int exponent
    frexp(number, &exponent)
    cdef uint64_t one = <uint64_t>1 << POINT, rest = <uint64_t>(<int64_t>ldexp(fraction, POINT))
    cdef uint64_t margin = <uint64_t>1 << (POINT + exponent - 54)  # half the gap between doubles
    while True:
        rest, margin = 10 * rest, 10 * margin
        out[0], rest = c"0" + (rest >> POINT), rest & (one - 1)
        if rest < margin or one - rest < margin:
            out[0] += rest > one // 2
            return out + 1
        out += 1


def numbers_text(const double[::1] numbers):
    """Return numbers between spaces, each in the fewest digits that read back exactly."""
    cdef char *text = <char *>PyMem_Malloc(LONGEST_NUMBER * numbers.shape[0] + 1)
    if text == NULL:
        raise MemoryError
    cdef char *out = text
    cdef double size
    cdef int64_t whole
    cdef bytes rare
    cdef Py_ssize_t i
    try:
        for i in range(numbers.shape[0]):
            size = fabs(numbers[i])
            if size == 0 or 0.01 <= size < 1e15:  # which fits in fixed point
                out[0], whole = c"-", <int64_t>size
                out = write_whole(whole, out + (signbit(numbers[i]) != 0))
                if size > whole:
                    out[0] = c"."
                    out = write_decimals(size, size - whole, out + 1)
            else:
                rare = repr(numbers[i]).removesuffix(".0").encode()
                memcpy(out, <char *>rare, len(rare))
                out += len(rare)
            out[0] = c" "
            out += 1
        return text[:max(out - text - 1, 0)].decode("ascii")
    finally:
        PyMem_Free(text)
