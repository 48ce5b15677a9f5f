# One Euler stage of any scheme, its boundary values, and the Runge–Kutta method built from it.


cdef inline Index field_count(const Run* run) noexcept nogil:
    return 2 if run.scheme == PLAYERS else 1


cdef void fill_scalars(const Run* run, double* scalars, double t) noexcept nogil:
    if is_dual(run.scheme):
        dual_scalars(scalars, t, run.table.p)
    else:
        primal_scalars(scalars, t, run.table.p)


cdef inline Table table_at(const Run* run, double tau, double* scalars) noexcept nogil:
    cdef Table T = run.table
    if TIMED:
        T.t, T.scalars = time_in(&run.span, tau, run.horizon), scalars
        fill_scalars(run, scalars, T.t)
    return T


cdef inline void fill_ghosts(const Run* run, double* u, int end) noexcept nogil:
    """Characteristics leave [0, 1], so a primal ghost only continues the solution. A dual one holds a limit of Z."""
    cdef const Index* place = run.edges + EDGE * end + GHOSTS
    cdef double limit = run.right_limit if end else run.left_limit
    cdef int j
    if is_dual(run.scheme):
        for j in range(1, 1 + (GHOSTS if run.high else 1)):
            u[place[-j]] = limit if run.scheme == DUAL else u[place[0]] + (j if end else -j) * limit
    elif run.high:
        extrapolate(u, place)
    else:
        u[place[-1]] = u[place[0]]
        if run.scheme == PLAYERS:
            u[run.stride + place[-1]] = u[run.stride + place[0]]


cdef inline void scalar_step(
    bint high, const Run* run, Output out, const double* u, Table T, Index lo, Index hi, double dt
) noexcept nogil:
    if run.scheme == PRIMAL:
        upwind_step(False, high, out, u, T, lo, hi, dt, run.dx)
    elif run.scheme == DUAL:
        upwind_step(True, high, out, u, T, lo, hi, dt, run.dx)
    elif run.scheme == POTENTIAL and HAS_POTENTIAL:
        hamilton_jacobi_step(False, high, out, u, T, lo, hi, dt, run.dx)
    elif HAS_POTENTIAL:
        hamilton_jacobi_step(True, high, out, u, T, lo, hi, dt, run.dx)


cdef void euler_stage(
    const Run* run, double tau, double dt, Output out, const double* u, Index lo, Index hi
) noexcept nogil:
    cdef double[SCALARS] scalars
    cdef Table T = table_at(run, tau, scalars)
    if run.high:
        weno_slopes(row_of(T, BEHIND), row_of(T, AHEAD), u, lo, hi)
        scalar_step(True, run, out, u, T, lo, hi, dt)
    elif run.scheme == PLAYERS:
        players_step(out, out + T.stride, u, u + T.stride, T, lo, hi, dt)
    else:
        scalar_step(False, run, out, u, T, lo, hi, dt)


cdef void combine(
    int part, Output out, const double* u, Output kept, Output error, double weight, Index lo, Index hi
) noexcept nogil:
    """What follows the Euler step from u to `out`, in the first, the fifth and the last stage of a step.

    With y₀ the start and yₖ the k-th Euler step's result, 0.56 y₀ − y₁ + 1.5 y₄ − 0.96 y₅ − 0.5 y₉ + 0.4 y₁₀ is the
    difference from a method of third order. It is the only such sum of the values that these three stages hold.
    """
    cdef Index k
    cdef double start
    if part == 0:
        for k in range(lo, hi):
            kept[k] = u[k]
            error[k] -= weight * (out[k] - u[k])
    elif part == 4:
        for k in range(lo, hi):
            start = kept[k]
            error[k] += weight * (1.5 * (u[k] - start) - 1.05 * (out[k] - start))
            kept[k], out[k] = start + 0.9 * (out[k] - start), start + 0.4 * (out[k] - start)
    else:
        for k in range(lo, hi):
            error[k] += weight * (0.4 * (out[k] - kept[k]) - 0.5 * (u[k] - kept[k]))
            out[k] = kept[k] + 0.6 * (out[k] - kept[k])


cdef inline void runge_kutta_stage(
    const Run* run, Index stage, Output out, const double* u, Index lo, Index hi
) noexcept nogil:
    """Ketcheson's SSPRK(10, 4): ten Euler steps of dt / 6, and two convex combinations."""
    cdef Index step = stage // STAGES, part = stage % STAGES, field, place
    euler_stage(run, run.tau + run.dt * (step + (part if part < 5 else part - 3) / 6.0), run.dt / 6, out, u, lo, hi)
    if part == 0 or part == 4 or part == 9:
        for field in range(field_count(run)):
            place = field * run.stride
            combine(
                part, out + place, u + place, row_of(run.table, KEPT + field), row_of(run.table, ERROR + field),
                run.per_step, lo, hi,
            )


cdef Index stage_rate(const Run* run, Index lo, Index hi) noexcept nogil:
    cdef double[SCALARS] scalars
    cdef Table T = table_at(run, run.tau, scalars)
    cdef const double* u = row_of(T, STATE)
    if run.scheme == PLAYERS:
        return players_rate(u, u + T.stride, T, lo, hi)
    if run.scheme == PRIMAL:
        return upwind_rate(False, u, T, lo, hi, run.dx)
    if run.scheme == DUAL:
        return upwind_rate(True, u, T, lo, hi, run.dx)
    if not HAS_POTENTIAL:
        return 0
    if run.scheme == POTENTIAL:
        return hamilton_jacobi_rate(False, u, T, lo, hi, run.dx)
    return hamilton_jacobi_rate(True, u, T, lo, hi, run.dx)
