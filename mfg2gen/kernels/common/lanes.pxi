# Operations on whole slots.


cdef inline void put(Output slot, const double* value) noexcept nogil:
    memcpy(slot, value, LANES * sizeof(double))


cdef inline void add(Output slot, const double* value) noexcept nogil:
    cdef Index lane
    for lane in range(LANES):
        slot[lane] += value[lane]


cdef inline void fill(Output slot, double value) noexcept nogil:
    cdef Index lane
    for lane in range(LANES):
        slot[lane] = value


cdef inline bint is_finite(double x) noexcept nogil:
    return fabs(x) < INFINITY


cdef inline double usable(double slope) noexcept nogil:
    """A slope that is infinite or undefined, as at the edge of a formula's domain, is taken for 0."""
    return where(fabs(slope) < INFINITY, slope, 0)
