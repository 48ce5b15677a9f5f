# u_τ + speed u_x = source. `primal` has u = w, speed r and source q; `dual` has u = Z, with r and q exchanged.

cdef inline Pair flow(bint dual, double x, Pair m, Table T, Index k) noexcept nogil:
    return dual_flow(x, m.first, m.second, T, k) if dual else primal_flow(x, m.first, m.second, T, k)


cdef inline void upwind_step(
    bint dual, bint high, Output out, const double* u, Table T, Index lo, Index hi, double dt, double dx
) noexcept nogil:
    cdef double courant = dt / dx
    cdef Pair law, slope
    cdef Index k
    if is_stored(dual):
        store_controls(dual, BEHIND, u, T, lo, hi, True, True)
    for k in range(lo, hi):
        law = flow(dual, u[k], controls(dual, BEHIND, u[k], T, k), T, k)
        slope = slopes(high, u, T, k)
        out[k] = u[k] + dt * law.second - courant * law.first * where(law.first > 0, slope.first, slope.second)


cdef inline Index upwind_rate(bint dual, const double* u, Table T, Index lo, Index hi, double dx) noexcept nogil:
    """Return the largest |speed| / dx, plus the stiffness a + b of the source."""
    cdef double per_dx = 1 / dx
    cdef Index k, worst = 0
    cdef Optimum best
    cdef Pair m
    store_controls(dual, BEHIND, u, T, lo, hi, True, True)
    for k in range(lo, hi):
        m = controls(dual, BEHIND, u[k], T, k)
        best = dual_optimum(u[k], m.first, m.second, T, k) if dual else primal_optimum(u[k], m.first, m.second, T, k)
        worst = worse(worst, per_dx * fabs(flow(dual, u[k], m, T, k).first) + best.a + best.b, u[k], T, k)
    return worst
