# Fifth-order one-sided slopes (WENO-Z for Hamilton–Jacobi equations), and the ghost values that they need.

cdef inline double weno(double a, double b, double c, double d, double e) noexcept nogil:
    """Return the slope at the end of cell c, from five successive differences, listed from the upwind side."""
    # Roughness far below the size of the slopes is none. The second term keeps its sixth power above underflow.
    cdef double unnoticed = 1e-10, least = 1e-40
    cdef double floor = unnoticed * (square(a) + square(c) + square(e)) + least
    cdef double rough_0 = 13 / 12.0 * square(a - 2 * b + c) + 0.25 * square(a - 4 * b + 3 * c) + floor
    cdef double rough_1 = 13 / 12.0 * square(b - 2 * c + d) + 0.25 * square(b - d) + floor
    cdef double rough_2 = 13 / 12.0 * square(c - 2 * d + e) + 0.25 * square(3 * c - 4 * d + e) + floor
    cdef double tau = square(rough_0 - rough_2)
    rough_0, rough_1, rough_2 = square(rough_0), square(rough_1), square(rough_2)
    # The weights γ (1 + τ / rough), over a common denominator, so that there is one division.
    cdef double weight_0 = (rough_0 + tau) * rough_1 * rough_2
    cdef double weight_1 = 6 * rough_0 * (rough_1 + tau) * rough_2
    cdef double weight_2 = 3 * rough_0 * rough_1 * (rough_2 + tau)
    return (
        weight_0 * (2 * a - 7 * b + 11 * c) + weight_1 * (5 * c + 2 * d - b) + weight_2 * (2 * c + 5 * d - e)
    ) / (6 * (weight_0 + weight_1 + weight_2))


cdef inline double difference(const double* u, Index k) noexcept nogil:
    return u[k] - u[k - LANES]


cdef void weno_slopes(Output behind, Output ahead, const double* u, Index lo, Index hi) noexcept nogil:
    cdef Index k
    cdef double a, b, c, d, e, f
    for k in range(lo, hi):
        a, b, c = difference(u, k - 2 * LANES), difference(u, k - LANES), difference(u, k)
        d, e, f = difference(u, k + LANES), difference(u, k + 2 * LANES), difference(u, k + 3 * LANES)
        behind[k] = weno(a, b, c, d, e)
        ahead[k] = weno(f, e, d, c, b)


cdef void extrapolate(double* u, const Index* place) noexcept nogil:
    """Fill the ghosts place[-1], place[-2] and place[-3] from the nodes place[0] to place[5].

    Smooth data is continued by a quintic. Near a kink or a shock, where high differences do not fall off, by a line.
    """
    cdef double[6] delta
    cdef double bend = 0, trust
    cdef int i, j
    for i in range(6):
        delta[i] = u[place[i]]
    for j in range(1, 6):
        for i in range(5, j - 1, -1):
            delta[i] -= delta[i - 1]
            if j == 2:
                bend += fabs(delta[i])
    trust = 1 / (1 + power(4 * (fabs(delta[4]) + fabs(delta[5])) / (bend + TINY), 8))
    for j in range(2, 6):
        delta[j] *= trust
    for i in range(1, 4):
        for j in range(4, -1, -1):
            delta[j] -= delta[j + 1]
        u[place[-i]] = delta[0]


cdef inline Pair slopes(bint high, const double* u, Table T, Index k) noexcept nogil:
    """Return the backward and forward differences at node k; at high order, as `weno_slopes` left them."""
    if high:
        return Pair(cell(T, BEHIND, k), cell(T, AHEAD, k))
    return Pair(difference(u, k), difference(u, k + LANES))
