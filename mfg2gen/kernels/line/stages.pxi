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


cdef inline void fill_ghosts(const Run* run, Index scheme, bint high, double* u, int end) noexcept nogil:
    """Fill the ghost nodes.

    Characteristics leave [0, 1], so a primal ghost only continues the solution. A dual one holds a limit of Z.
    """
    cdef const Index* place = run.edges + EDGE * end + GHOSTS
    cdef double limit = run.right_limit if end else run.left_limit
    cdef int j
    if is_dual(scheme):
        for j in range(1, 1 + (GHOSTS if high else 1)):
            u[place[-j]] = limit if scheme == DUAL else u[place[0]] + (j if end else -j) * limit
    elif high:
        extrapolate(u, place)
    else:
        u[place[-1]] = u[place[0]]
        if scheme == PLAYERS:
            u[run.stride + place[-1]] = u[run.stride + place[0]]


cdef inline void stages_of(
    Index scheme, bint high, const Run* run, double tau, double dt, double* out, double* u, Index lo, Index hi,
    Index steps,
) noexcept nogil:
    cdef double[SCALARS] scalars
    cdef double dx = run.dx
    cdef Table T = run.table
    cdef Index step
    for step in range(1 if high else max(steps, 1)):
        if steps and not high:
            exchange_as(run, scheme, False, u, 1, 1)
        if TIMED:
            T = table_at(run, tau + dt * step, scalars)
        if scheme == PLAYERS:
            players_step(out, out + T.stride, u, u + T.stride, T, lo, hi, dt)
        elif scheme == PRIMAL or scheme == DUAL:
            upwind_step(scheme == DUAL, high, out, u, T, lo, hi, dt, dx)
        elif HAS_POTENTIAL:
            hamilton_jacobi_step(scheme == DUAL_POTENTIAL, high, out, u, T, lo, hi, dt, dx)
        u, out = out, u


cdef inline void stages_of_any(
    bint high, const Run* run, double tau, double dt, double* out, double* u, Index lo, Index hi, Index steps
) noexcept nogil:
    """Choose the stages of a scheme, so that each gets a loop of its own."""
    if run.scheme == PLAYERS and not high:
        stages_of(PLAYERS, False, run, tau, dt, out, u, lo, hi, steps)
    elif run.scheme == PRIMAL:
        stages_of(PRIMAL, high, run, tau, dt, out, u, lo, hi, steps)
    elif run.scheme == DUAL:
        stages_of(DUAL, high, run, tau, dt, out, u, lo, hi, steps)
    elif run.scheme == POTENTIAL:
        stages_of(POTENTIAL, high, run, tau, dt, out, u, lo, hi, steps)
    else:
        stages_of(DUAL_POTENTIAL, high, run, tau, dt, out, u, lo, hi, steps)


cdef void euler_stage(
    const Run* run, double tau, double dt, double* out, double* u, Index lo, Index hi, Index steps
) noexcept nogil:
    """Take one Euler stage; or so many `steps` of a small grid, to and fro, each after its exchange.

    A call would add a tenth to each.
    """
    if run.high:
        weno_slopes(row_of(run.table, BEHIND), row_of(run.table, AHEAD), u, lo, hi)
        stages_of_any(True, run, tau, dt, out, u, lo, hi, 0)
    else:
        stages_of_any(False, run, tau, dt, out, u, lo, hi, steps)


cdef inline void runge_kutta_stage(
    const Run* run, Index stage, double* out, double* u, Index lo, Index hi
) noexcept nogil:
    cdef Index part = stage % STAGES, field, place
    euler_stage(run, start_of_stage(run, stage), run.dt / 6, out, u, lo, hi, 0)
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
