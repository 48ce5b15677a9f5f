# Searching: in a bracket, and in a list.


cdef double split(double low, double high) noexcept nogil:
    """Return a point between two others.

    It halves the exponent's range first, so a wide or infinite bracket closes fast.
    """
    if low < 0 < high:
        return 0
    if high <= 0:
        return -split(-high, -low)
    if high == INFINITY:
        return larger(1, low * larger(4, low))
    if low == 0:
        return smaller(1, high * smaller(0.25, high))
    return sqrt(low) * sqrt(high) if high > 8 * low else 0.5 * (low + high)


cdef inline Index knots_below(const double* knots, Index count, double x) noexcept nogil:
    """Return how many of the ascending knots are below x."""
    cdef Index low = 0, middle
    while low < count:
        middle = (low + count) // 2
        low, count = (middle + 1, count) if knots[middle] < x else (low, middle)
    return low
