# One player against a given path of the population: the best value V, and the value J of a given strategy.

cdef struct Leg:
    const Waypoint* early      # The next waypoint follows it.
    const double* p

cdef enum:
    BEST = 0                   # The unknowns: V¹ and V², and then J¹ and J².
    GIVEN = 2


cdef inline double on_leg(const Leg* leg, double t, double early, double late) noexcept nogil:
    return early + smaller(1, larger(0, (t - leg.early[0].t) / (leg.early[1].t - leg.early[0].t))) * (late - early)


cdef double share_on_leg(const void* context, double t, const double* y) noexcept nogil:
    cdef const Leg* leg = <Leg*>context
    return on_leg(leg, t, leg.early[0].zeta, leg.early[1].zeta)


cdef void response_field(const void* context, double t, const double* y, double* slope) noexcept nogil:
    cdef const Leg* leg = <Leg*>context
    cdef double rho = discount(leg.p), zeta = share_on_leg(context, t, y), m, rate, here, there
    cdef double other = on_leg(leg, t, leg.early[0].other, leg.early[1].other)
    cdef Optimum best = optimum_at(y[BEST] - y[BEST + 1], zeta, other, t, leg.p)
    cdef Move given
    cdef int i
    slope[BEST], slope[BEST + 1] = best.h1 - rho * y[BEST], best.h2 - rho * y[BEST + 1]
    slope[UNKNOWNS - 1] = 0  # It is not used.
    for i in range(2):
        m = on_leg(leg, t, leg.early[0].m2, leg.early[1].m2) if i else on_leg(leg, t, leg.early[0].m1, leg.early[1].m1)
        given, here, there = move(i + 1, m, zeta, other, t, leg.p), y[GIVEN + i], y[GIVEN + 1 - i]
        rate = given.gearing * m + given.base
        slope[GIVEN + i] = given.effort + given.coupling + rate * (there - here) - rho * here


cdef double regret(const Waypoint* waypoints, Index points, const Course* course, const double* p) noexcept nogil:
    """max over the starting state of J − V."""
    cdef const Terrain* terrain = &course.terrain
    cdef Leg leg = Leg(waypoints + points - 2, p)
    cdef Pair U = terminal(waypoints[points - 1].zeta, waypoints[points - 1].other, terrain.horizon, p)
    cdef Stepper s
    cdef Index j
    s.field, s.share, s.context, s.terrain, s.span = response_field, share_on_leg, &leg, terrain, terrain.spans
    s.tolerance, s.h, s.tau, s.wary_until = course.tolerance, terrain.horizon, 0, 0
    for j in range(UNKNOWNS):
        s.scale[j], s.y[j] = course.scale, 0
    s.y[BEST], s.y[BEST + 1], s.y[GIVEN], s.y[GIVEN + 1] = U.first, U.second, U.first, U.second
    take_bearings(&s)
    for j in range(points - 2, -1, -1):
        leg.early, s.attempts = waypoints + j, 0
        while s.tau < terrain.horizon - waypoints[j].t:
            if s.tau == s.span.end:
                take_bearings(&s)
            if not advance(&s, terrain.horizon - waypoints[j].t):
                return NAN
    return larger(s.y[GIVEN] - s.y[BEST], s.y[GIVEN + 1] - s.y[BEST + 1])
