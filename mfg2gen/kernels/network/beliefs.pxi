# The shares that players expect, as one vector: those at the nodes, and then those at the horizon, filled up to a whole
# slot. They are weighted so that its norm is that of a function of time.

cdef double FINAL_WEIGHT = 0.3


cdef inline Index belief_length(const Piecewise* P) noexcept nogil:
    return LANES * (P.count * P.d + (P.d + LANES - 1) // LANES)


cdef inline void fill_weights(Output out, const Piecewise* P, Index n) noexcept nogil:
    cdef Index lane
    for lane in range(LANES):
        out[lane] = sqrt(width_of(P, n) * P.basis.weights[lane] / P.edges[P.count] * P.d)


cdef double compare_with(const Piecewise* P, const double* expected, const double* floors, Output residual) noexcept nogil:
    """Find by how much the shares exceed those expected, if any are. Return the most, relative to the shares."""
    cdef double[LANES] weights, inverses, worst
    cdef const double* theta
    cdef double size = 0, scale
    cdef Index n, i, lane, k = 0
    fill(worst, 0)
    for n in range(P.count):
        fill_weights(weights, P, n)
        for lane in range(LANES):
            inverses[lane] = 1 / weights[lane]
        for i in range(P.d):
            theta = nodes_of(P, n, P.d + i)
            for lane in range(LANES):
                residual[k + lane] = weights[lane] * theta[lane]
            if expected != NULL:
                scale = 1 / larger(floors[i], larger(larger(theta[0], theta[LANES - 1]), theta[HALF]))
                for lane in range(LANES):
                    residual[k + lane] -= expected[k + lane]
                    worst[lane] = largest(worst[lane], fabs(residual[k + lane]) * inverses[lane] * scale)
            k += LANES
    theta, scale = P.ends + (2 * P.count + 1) * P.d, FINAL_WEIGHT * sqrt(P.d)
    for i in range(belief_length(P) - k):
        residual[k + i] = scale * theta[i] - (0 if expected == NULL else expected[k + i]) if i < P.d else 0
    for lane in range(LANES):
        size = largest(size, worst[lane])
    return size


cdef void believe(const Piecewise* P, const double* expected) noexcept nogil:
    """Put the expected shares in the place of the path's own."""
    cdef double[LANES] inverses
    cdef Output theta
    cdef Index n, i, lane
    for n in range(P.count):
        fill_weights(inverses, P, n)
        for lane in range(LANES):
            inverses[lane] = 1 / inverses[lane]
        theta = nodes_of(P, n, P.d)
        for i in range(P.d):
            for lane in range(LANES):
                theta[LANES * i + lane] = inverses[lane] * expected[lane]
            expected += LANES
    for i in range(P.d):
        P.ends[(2 * P.count + 1) * P.d + i] = expected[i] / (FINAL_WEIGHT * sqrt(P.d))


def compare_shares(path, expected, floors, residual, /):
    cdef Piecewise P = piecewise(path)
    if expected is None:
        return compare_with(&P, NULL, NULL, data(residual))
    return compare_with(&P, data(expected), data(floors), data(residual))


def expect_shares(path, expected, /):
    cdef Piecewise P = piecewise(path)
    believe(&P, data(expected))
