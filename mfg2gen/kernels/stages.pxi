# One Euler stage of any scheme, its boundary values, and the Runge–Kutta method built from it.

cdef enum:
    PLAYERS, PRIMAL, POTENTIAL, DUAL, DUAL_POTENTIAL

cdef enum:
    MAX_CHUNKS = 64
    EDGE = 9  # Each end lists the places of three ghosts and then six nodes, from the outside in.

cdef struct Run:
    # solving/march.py fills these, and has the same list.
    Index scheme
    Index high                         # Order 5 rather than 1.
    Index stride, chunks, rows, halo   # See solving/layout.py.
    Index threads
    double dx, horizon
    double left_limit, right_limit     # Z beyond the ends of the dual grid.
    double tau
    # These are the kernel's own.
    Table table
    const Index* edges
    double dt
    Index first_stage, stages          # The block of stages in hand.
    Index[MAX_CHUNKS] worst


cdef void fill_scalars(const Run* run, double* scalars, double t) noexcept nogil:
    if run.scheme >= DUAL:
        dual_scalars(scalars, t, run.table.p)
    else:
        primal_scalars(scalars, t, run.table.p)


cdef inline Table table_at(const Run* run, double tau, double* scalars) noexcept nogil:
    cdef Table T = run.table
    if TIMED:
        T.t, T.scalars = larger(0, run.horizon - tau), scalars
        fill_scalars(run, scalars, T.t)
    return T


cdef inline void fill_ghosts(const Run* run, double* u, int end) noexcept nogil:
    """Characteristics leave [0, 1], so a primal ghost only continues the solution. A dual one holds a limit of Z."""
    cdef const Index* place = run.edges + EDGE * end + 3
    cdef double limit = run.right_limit if end else run.left_limit
    cdef int j
    if run.scheme >= DUAL:
        for j in range(1, 4 if run.high else 2):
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


cdef void blend(Output u, double own, const double* v, double other, Index lo, Index hi) noexcept nogil:
    cdef Index k
    for k in range(lo, hi):
        u[k] = own * u[k] + other * v[k]


cdef void runge_kutta_stage(
    const Run* run, Index stage, Output out, const double* u, Index lo, Index hi
) noexcept nogil:
    """Ketcheson's SSPRK(10, 4): ten Euler steps of dt / 6, and two convex combinations."""
    cdef double[SCALARS] scalars
    cdef Index step = stage // 10, part = stage % 10
    cdef Table T = table_at(run, run.tau + run.dt * (step + (part if part < 5 else part - 3) / 6.0), scalars)
    cdef double* kept = row_of(T, KEPT)
    weno_slopes(row_of(T, BEHIND), row_of(T, AHEAD), u, lo, hi)
    scalar_step(True, run, out, u, T, lo, hi, run.dt / 6)
    if part == 0:
        memcpy(kept + lo, u + lo, (hi - lo) * sizeof(double))
    elif part == 4:
        blend(out, 0.4, kept, 0.6, lo, hi)
        blend(kept, -1.25, out, 2.25, lo, hi)  # 0.1 of the start, and 0.9 of the fifth Euler step.
    elif part == 9:
        blend(out, 0.6, kept, 0.4, lo, hi)


cdef void euler_stage(const Run* run, Index stage, Output out, const double* u, Index lo, Index hi) noexcept nogil:
    cdef double[SCALARS] scalars
    cdef Table T = table_at(run, run.tau + run.dt * stage, scalars)
    if run.scheme == PLAYERS:
        players_step(out, out + T.stride, u, u + T.stride, T, lo, hi, run.dt)
    else:
        scalar_step(False, run, out, u, T, lo, hi, run.dt)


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
