# α* without a closed form: the root of the first-order condition, between the bounds and the kinks.

cdef enum:
    NEWTON_PASSES = 5  # From the last step's value, two or three settle nearly every node.


cdef inline Move move(int state, double m, double zeta, double other, double t, const double* p) noexcept nogil:
    return move_1(m, zeta, other, t, p) if state == 1 else move_2(m, zeta, other, t, p)


cdef inline Pair condition(
    int state, double m, double w, double zeta, double other, double t, const double* p
) noexcept nogil:
    return condition_1(m, w, zeta, other, t, p) if state == 1 else condition_2(m, w, zeta, other, t, p)


cdef inline Pair narrowed(
    int state, Pair span, double m, double w, double zeta, double other, double t, const double* p
) noexcept nogil:
    """Return the part of `span` on the minimiser's side of m, or the point m itself if the condition changes sign
    there.
    """
    cdef double epsilon = 1e-15 * fabs(m) + TINY  # A few units in the last place, to get off the kink.
    cdef double finite = fabs(m) < INFINITY
    return Pair(
        where(both(finite, condition(state, m - epsilon, w, zeta, other, t, p).first <= 0), m, span.first),
        where(both(finite, condition(state, m + epsilon, w, zeta, other, t, p).first >= 0), m, span.second),
    )


cdef inline Pair bracket(int state, double w, double zeta, double other, double t, const double* p) noexcept nogil:
    """Return an interval that holds α*, and on which the cost is smooth as far as its kinks are known."""
    cdef Move bounds = move(state, 0, zeta, other, t, p)
    cdef Pair span = Pair(bounds.low, bounds.high)
    cdef double kink
    cdef int j
    span.second = narrowed(state, span, bounds.low, w, zeta, other, t, p).second
    span.first = smaller(span.second, narrowed(state, span, bounds.high, w, zeta, other, t, p).first)
    for j in range(KINKS_1 if state == 1 else KINKS_2):
        kink = kink_1(j, zeta, other, t, p) if state == 1 else kink_2(j, zeta, other, t, p)
        span = narrowed(state, span, smaller(span.second, larger(span.first, kink)), w, zeta, other, t, p)
    return span


cdef Pair queried_condition(double m, const Query* query) noexcept nogil:
    return condition(query.state, m, query.w, query.zeta, query.other, query.t, query.p)


cdef double minimise(
    int state, double guess, double w, double zeta, double other, double t, const double* p
) noexcept nogil:
    cdef Query query = Query(state, w, zeta, other, t, p)
    cdef Pair span = bracket(state, w, zeta, other, t, p)
    return root(queried_condition, &query, span.first, span.second, guess)


cdef inline double minimise_1(double w, double zeta, double other, double t, const double* p) noexcept nogil:
    return minimise(1, NAN, w, zeta, other, t, p)


cdef inline double minimise_2(double w, double zeta, double other, double t, const double* p) noexcept nogil:
    return minimise(2, NAN, w, zeta, other, t, p)


cdef inline Pair newton_step(
    int state, double m, double w, double zeta, double other, double t, const double* p
) noexcept nogil:
    """Return the next iterate, and whether it is exact to round-off."""
    cdef double settled = 1e-8  # A relative step this small leaves an error of its square.
    cdef Pair span = bracket(state, w, zeta, other, t, p)
    m = smaller(span.second, larger(span.first, m))
    cdef Pair here = condition(state, m, w, zeta, other, t, p)
    cdef double step = here.first / here.second
    cdef double room = smaller(fabs(m), smaller(m - span.first, span.second - m))
    cdef double pinned = span.first == span.second
    return Pair(where(pinned, span.first, m - step), either(pinned, fabs(step) < settled * room))


cdef inline void newton(
    int state, Output m, const double* w, const double* zeta, Table T, Index lo, Index hi
) noexcept nogil:
    """Update m from its values a step ago. Whole passes vectorise; a node that resists them is solved alone."""
    cdef Index k, unconverged
    cdef int _attempt
    cdef Pair result
    for _attempt in range(NEWTON_PASSES):
        unconverged = 0
        for k in range(lo, hi):
            result = newton_step(state, m[k], w[k], zeta[k], 1 - zeta[k], T.t, T.p)
            m[k] = result.first
            unconverged |= bits(where(result.second, 0, cell(T, ROLE, k)))
        if unconverged == 0:
            return
    for k in range(lo, hi):
        if cell(T, ROLE, k) != PADDING and newton_step(state, m[k], w[k], zeta[k], 1 - zeta[k], T.t, T.p).second == 0:
            m[k] = minimise(state, m[k], w[k], zeta[k], 1 - zeta[k], T.t, T.p)
