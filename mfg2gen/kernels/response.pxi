# One player against a given path of the population: the best value V, and the value J of a given strategy.

cdef struct Interval:
    const double* early        # (t, ζ, m1, m2), with the next point after it.
    double horizon
    const double* p


cdef void response_field(const void* context, double tau, const double* y, double* slope) noexcept nogil:
    cdef const Interval* interval = <Interval*>context
    cdef const double* early = interval.early
    cdef const double* late = early + 4
    cdef double t = larger(0, interval.horizon - tau), s = (t - early[0]) / (late[0] - early[0])
    cdef double rho = discount(interval.p), zeta = early[1] + s * (late[1] - early[1]), m
    cdef Optimum best = optimum_at(y[0] - y[1], zeta, t, interval.p)
    cdef Move given
    cdef int i
    slope[0], slope[1] = best.h1 - rho * y[0], best.h2 - rho * y[1]
    for i in range(2, 4):
        m = early[i] + smaller(1, larger(0, s)) * (late[i] - early[i])
        given = move(i - 1, m, 0, zeta, t, interval.p)
        slope[i] = given.effort + given.coupling + (given.gearing * m + given.base) * (y[5 - i] - y[i]) - rho * y[i]


cdef double regret(const double* path, Index points, double scale, const double* p) noexcept nogil:
    """max over the starting state of J − V."""
    cdef Interval interval = Interval(path + 4 * (points - 2), path[4 * (points - 1)], p)
    cdef Pair U = terminal(path[4 * (points - 1) + 1], interval.horizon, p)
    cdef Stepper s
    cdef Index j
    s.field, s.context, s.tolerance, s.h = response_field, &interval, 1e-12, interval.horizon
    s.scale[0], s.scale[1], s.scale[2], s.scale[3] = scale, scale, scale, scale
    s.tau, s.wary_until, s.y[0], s.y[1], s.y[2], s.y[3] = 0, 0, U.first, U.second, U.first, U.second
    response_field(&interval, 0, s.y, s.slope)
    for j in range(points - 2, -1, -1):
        interval.early, s.attempts = path + 4 * j, 0
        while s.tau < interval.horizon - path[4 * j]:
            if not advance(&s, interval.horizon - path[4 * j]):
                return NAN
    return larger(s.y[2] - s.y[0], s.y[3] - s.y[1])
