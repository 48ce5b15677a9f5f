# Reading a tableau of tableaux.py, and judging a step by its two estimates.

cdef enum:     # The rows after the matrix.
    WEIGHTS
    ESTIMATES  # Two of them.
    TIMES = 3


cdef inline const double* row_after(const double* tableau, Index stages, Index row) noexcept nogil:
    return tableau + (stages + row) * stages


cdef inline double blended(double high, double low) noexcept nogil:
    """Return Dormand and Prince's blend of the errors of the two estimates.

    Squares that overflow must not make it 0.
    """
    return where(high + low < 1e150, high * (high / sqrt(square(high) + 0.01 * square(low) + TINY)), high + low)
