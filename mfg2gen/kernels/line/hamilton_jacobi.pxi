# Υ_τ = H̃(Υ_ζ, ζ) − ρΥ  and  Φ_τ = −H̃(υ, Φ_υ) + ρ(υΦ_υ − Φ).
#
# The state is Υ / dx or Φ / dx, so that its differences are the slopes.

cdef inline bint shares_faces(bint dual, bint high) noexcept nogil:
    """Tell whether α* ahead of a node is α* behind the next one."""
    return SEPARABLE and PRIMAL_STORED and not dual and not high


cdef inline void hamilton_jacobi_prepare(
    bint dual, bint high, const double* u, Table T, Index lo, Index hi
) noexcept nogil:
    cdef bint two_sided = dual or STEADY_MAXIMISER  # Otherwise the flux needs only m1 behind and m2 ahead.
    if not is_stored(dual):
        return
    if not high:
        subtract(row_of(T, BEHIND), u, u - LANES, lo, hi + LANES)
    if shares_faces(dual, high):
        store_controls(dual, BEHIND, row_of(T, BEHIND), T, lo, hi + LANES, True, True)
    else:
        store_controls(dual, BEHIND, row_of(T, BEHIND), T, lo, hi, True, two_sided)
        store_controls(dual, AHEAD, row_of(T, AHEAD) if high else row_of(T, BEHIND) + LANES, T, lo, hi, two_sided, True)


cdef inline Pair controls_ahead(bint dual, bint high, double slope, Table T, Index k) noexcept nogil:
    if shares_faces(dual, high):
        return controls(dual, BEHIND, slope, T, k + LANES)
    return controls(dual, AHEAD, slope, T, k)


cdef inline double dual_speed_between(double s, Pair Z, Pair behind, Pair ahead, Table T, Index k) noexcept nogil:
    cdef double m1 = behind.first + s * (ahead.first - behind.first)
    cdef double m2 = behind.second + s * (ahead.second - behind.second)
    return fabs(dual_flow(Z.first + s * (Z.second - Z.first), m1, m2, T, k).first)


cdef inline double dual_speed(Pair Z, Pair behind, Pair ahead, Table T, Index k) noexcept nogil:
    """Return the largest |q| between the two slopes: at the ends if q is affine in Z, else at four Lobatto points."""
    cdef double lobatto_point = 0.2764
    cdef double speed = fabs(flow(True, Z.first, behind, T, k).first)
    speed = larger(speed, fabs(flow(True, Z.second, ahead, T, k).first))
    if not AFFINE_DUAL_SPEED:
        speed = larger(dual_speed_between(lobatto_point, Z, behind, ahead, T, k), speed)
        speed = larger(dual_speed_between(1 - lobatto_point, Z, behind, ahead, T, k), speed)
    return speed


cdef inline double dual_flux(Pair Z, Pair behind, Pair ahead, Table T, Index k) noexcept nogil:
    """Return twice the local Lax–Friedrichs flux, which does not need H̃ to be convex or concave in Z."""
    return dual_speed(Z, behind, ahead, T, k) * (Z.second - Z.first) - (
        dual_hamiltonian(Z.first, behind.first, behind.second, T, k)
        + dual_hamiltonian(Z.second, ahead.first, ahead.second, T, k)
    )


cdef inline void hamilton_jacobi_step(
    bint dual, bint high, Output out, const double* u, Table T, Index lo, Index hi, double dt, double dx
) noexcept nogil:
    cdef double courant = (0.5 * dt if dual else dt) / dx, decay = dt * discount(T.p), flux
    cdef Pair slope, behind, ahead
    cdef Index k
    if dual or not POWER_LAW:  # That flux needs no controls.
        hamilton_jacobi_prepare(dual, high, u, T, lo, hi)
    for k in range(lo, hi):
        slope = slopes(high, u, T, k)
        behind, ahead = controls(dual, BEHIND, slope.first, T, k), controls_ahead(dual, high, slope.second, T, k)
        if dual:
            flux = dual_flux(slope, behind, ahead, T, k)
        else:
            flux = primal_flux(slope.first, behind.first, behind.second, slope.second, ahead.first, ahead.second, T, k)
        out[k] = u[k] + (courant * flux - decay * u[k] if DISCOUNTED else courant * flux)


cdef inline double primal_speed(Pair w, Pair behind, Pair ahead, Table T, Index k) noexcept nogil:
    """Return how strongly the flux of `potential` depends on the node's own value, times dx."""
    cdef double zeta = cell(T, NODE, k)
    cdef Optimum left = primal_optimum(w.first, behind.first, behind.second, T, k)
    cdef Optimum right = primal_optimum(w.second, ahead.first, ahead.second, T, k)
    if STEADY_MAXIMISER:
        return larger(0, larger(zeta * left.a - (1 - zeta) * left.b, (1 - zeta) * right.b - zeta * right.a))
    return larger(zeta * left.a, (1 - zeta) * right.b) if IDLE_WITHOUT_GAIN else zeta * left.a + (1 - zeta) * right.b


cdef inline Index hamilton_jacobi_rate(
    bint dual, const double* u, Table T, Index lo, Index hi, double dx
) noexcept nogil:
    cdef double per_dx = 1 / dx, speed
    cdef Pair slope, behind, ahead
    cdef Index k, worst = 0
    hamilton_jacobi_prepare(dual, False, u, T, lo, hi)
    for k in range(lo, hi):
        slope = slopes(False, u, T, k)
        behind, ahead = controls(dual, BEHIND, slope.first, T, k), controls_ahead(dual, False, slope.second, T, k)
        speed = dual_speed(slope, behind, ahead, T, k) if dual else primal_speed(slope, behind, ahead, T, k)
        worst = worse(worst, per_dx * speed, u[k], T, k)
    return worst


cdef Pair queried_drift(double w, const Query* query) noexcept nogil:
    cdef Optimum best = optimum_at(w, query.zeta, query.other, query.t, query.p)
    return Pair(query.zeta * best.a - query.other * best.b, NAN)


cdef Pair peak(double zeta, double t, const double* p) noexcept nogil:
    """Return p*, where g₁ = 0, and H̃ − F there. At an end p* is infinite, which keeps the inward half of the flux."""
    cdef Query query = Query(0, 0, zeta, 1 - zeta, t, p)
    cdef double w = INFINITY if zeta == 0 else -INFINITY
    if 0 < zeta < 1:
        w = root(queried_drift, &query, -INFINITY, INFINITY, 0)
    if fabs(w) == INFINITY:
        return Pair(w, INFINITY)
    cdef Pair m = alpha(w, zeta, 1 - zeta, t, p)
    return Pair(w, control_hamiltonian(w, m.first, m.second, zeta, 1 - zeta, t, p))
