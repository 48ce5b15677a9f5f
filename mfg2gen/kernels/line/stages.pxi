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


cdef inline void runge_kutta_stage(
    const Run* run, Index stage, Output out, const double* u, Index lo, Index hi
) noexcept nogil:
    cdef Index part = stage % STAGES, field, place
    euler_stage(run, start_of_stage(run, stage), run.dt / 6, out, u, lo, hi)
    if combines(part):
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
