# α* on a grid. Cheap controls are recomputed wherever they are used; expensive ones are stored by a pass of their own.
#
# The grid is interleaved: a node's neighbours are LANES places away, so every load is an aligned vector.

cdef inline bint is_dual(Index scheme) noexcept nogil:
    return scheme == DUAL or scheme == DUAL_POTENTIAL


cdef inline bint is_stored(bint dual) noexcept nogil:
    return DUAL_STORED if dual else PRIMAL_STORED


cdef inline Pair closed_controls(bint dual, double x, Table T, Index k) noexcept nogil:
    return dual_controls(x, T, k) if dual else primal_controls(x, T, k)


cdef inline Pair controls(bint dual, int side, double x, Table T, Index k) noexcept nogil:
    """Return α* at node k, where the unknown is x.

    `side` is BEHIND or AHEAD: the row that `store_controls` was given.
    """
    if is_stored(dual):
        return Pair(cell(T, CONTROLS + 2 * (side - BEHIND), k), cell(T, CONTROLS + 2 * (side - BEHIND) + 1, k))
    return closed_controls(dual, x, T, k)


cdef inline void fill_controls(
    bint dual, Output m1, Output m2, const double* x, Table T, Index lo, Index hi, bint want_1, bint want_2
) noexcept nogil:
    cdef bint newton_1 = DUAL_NEWTON_1 if dual else PRIMAL_NEWTON_1
    cdef bint newton_2 = DUAL_NEWTON_2 if dual else PRIMAL_NEWTON_2
    cdef const double* node = row_of(T, NODE)
    cdef Pair m
    cdef Index k
    for k in range(lo, hi):
        m = closed_controls(dual, x[k], T, k)
        if not newton_1:
            m1[k] = m.first
        if not newton_2:
            m2[k] = m.second
    if newton_1 and want_1:
        newton(1, m1, node if dual else x, x if dual else node, T, lo, hi)
    if newton_2 and want_2:
        newton(2, m2, node if dual else x, x if dual else node, T, lo, hi)


cdef void store_controls(
    bint dual, int side, const double* x, Table T, Index lo, Index hi, bint want_1, bint want_2
) noexcept nogil:
    cdef double* m = row_of(T, CONTROLS + 2 * (side - BEHIND))
    if dual and DUAL_STORED:
        fill_controls(True, m, m + T.stride, x, T, lo, hi, want_1, want_2)
    elif not dual and PRIMAL_STORED:
        fill_controls(False, m, m + T.stride, x, T, lo, hi, want_1, want_2)


cdef void subtract(Output out, const double* u, const double* v, Index lo, Index hi) noexcept nogil:
    cdef Index k
    for k in range(lo, hi):
        out[k] = u[k] - v[k]


cdef inline Index worse(Index worst, double rate, double value, Table T, Index k) noexcept nogil:
    """Return the `bits` of the larger rate. Only nodes count, and a `value` that is not finite counts as NaN."""
    return max(worst, bits(fabs(where(cell(T, ROLE, k) == GRID_NODE, rate + (value - value), 0))))
