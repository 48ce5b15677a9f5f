# Many stages at a time, in cache and on threads.
#
# The grid is cut into lanes, LANES to a chunk, each with a halo of its neighbours' nodes. One exchange of halos
# pays for as many stages as the halo is wide. Within a chunk, a window that fits the L1 cache goes through all
# those stages before the next window starts; it slides back at each stage, so that its inputs are ready.
# The cut depends on n alone, so the result does not depend on the number of threads.

cdef inline Index chunk_start(const Run* run, Index chunk) noexcept nogil:
    return (chunk * (run.rows + 2 * run.halo) + run.halo) * LANES


cdef inline double* buffer(const Run* run, Index stage) noexcept nogil:
    return row_of(run.table, NEXT if stage & 1 else STATE)


cdef inline void exchange_field(const Run* run, double* u, Index chunks, Index halo) noexcept nogil:
    """Copy each lane's neighbours into its halo: a shift by one lane, and then the outer lanes from other chunks."""
    cdef Index chunk, row, length = run.rows * LANES, apart = length + 2 * halo * LANES
    cdef double* first
    cdef double* last
    u += halo * LANES
    for chunk in range(chunks):
        for row in range(halo):
            first = u + chunk * apart + row * LANES
            last = u + chunk * apart + length - (row + 1) * LANES
            MFG_ROTATE(last - length, last, 7)
            MFG_ROTATE(first + length, first, 1)
            # Beyond the ghosts any value will do, though a huge one would slow exp and Newton's method down.
            if chunks > 1 or PRIMAL_STORED or DUAL_STORED:
                last[-length] = last[LANES - 1 - apart] if chunk > 0 else u[0]
                first[length + LANES - 1] = first[apart] if chunk + 1 < chunks else last[(row + 1) * LANES - 1]


cdef inline void exchange_as(
    const Run* run, Index scheme, bint high, double* u, Index chunks, Index halo
) noexcept nogil:
    fill_ghosts(run, scheme, high, u, 0)
    fill_ghosts(run, scheme, high, u, 1)
    exchange_field(run, u, chunks, halo)
    if scheme == PLAYERS:
        exchange_field(run, u + run.stride, chunks, halo)


cdef void exchange(const Run* run, double* u) noexcept nogil:
    exchange_as(run, run.scheme, run.high, u, run.chunks, run.halo)


cdef inline void one_stage(const Run* run, Index stage, Index start, Index rows) noexcept nogil:
    cdef Index stop = start + rows * LANES
    if run.staged:
        runge_kutta_stage(run, stage, buffer(run, stage + 1), buffer(run, stage), start, stop)
    else:
        euler_stage(run, run.tau + run.dt * stage, run.dt, buffer(run, stage + 1), buffer(run, stage), start, stop, 0)


cdef void pass_over_chunk(void* context, Index chunk) noexcept nogil:
    cdef const Run* run = <Run*>context
    cdef Index reach = GHOSTS if run.high else 1, slide = 8 if run.high else 1
    # In rows. High order is limited by arithmetic rather than by the cache, and `players` has more arrays.
    cdef Index window = 192 if run.high else 48 if run.scheme == PLAYERS else 64
    cdef Index origin = chunk_start(run, chunk), edge = -run.halo, s, margin, lo, hi, place
    cdef int end
    while edge < run.rows + slide * run.stages:
        for s in range(run.stages):
            margin = (run.stages - 1 - s) * reach
            lo, hi = max(-margin, edge - s * slide), min(run.rows + margin, edge + window - s * slide)
            if lo >= hi:
                continue
            for end in range(2):
                place = run.edges[EDGE * end + GHOSTS] - origin
                if (lo - reach) * LANES <= place < (hi + reach) * LANES:
                    fill_ghosts(run, run.scheme, run.high, buffer(run, run.first_stage + s), end)
            one_stage(run, run.first_stage + s, origin + lo * LANES, hi - lo)
        edge += window


cdef inline void copy_fields(const Run* run, int target, int origin) noexcept nogil:
    memcpy(row_of(run.table, target), row_of(run.table, origin), field_count(run) * run.stride * sizeof(double))


cdef void take_steps(Run* run, Index steps) noexcept nogil:
    """Advance STATE by `steps` of run.dt, from run.tau."""
    cdef Index stages = STAGES * steps if run.staged else steps, stage = 0
    cdef Index depth = run.halo // GHOSTS if run.high else run.halo
    if run.staged:
        run.per_step = 1.0 / steps
        memset(row_of(run.table, ERROR), 0, field_count(run) * run.stride * sizeof(double))
    elif run.halo == 1 and steps:
        stage = steps
        euler_stage(run, run.tau, run.dt, buffer(run, 1), buffer(run, 0), LANES, (1 + run.rows) * LANES, steps)
    while stage < stages:
        if run.halo == 1:  # A stage on a small grid takes some 50 ns, so its exchange is compiled without loops.
            exchange_as(run, run.scheme, False, buffer(run, stage), 1, 1)
        else:
            exchange(run, buffer(run, stage))
        if depth == 1:
            one_stage(run, stage, chunk_start(run, 0), run.rows)
        else:
            run.first_stage, run.stages = stage, min(depth, stages - stage)
            in_parallel(pass_over_chunk, run, run.chunks, run.threads)
        stage += depth
    if stages & 1:
        copy_fields(run, STATE, NEXT)


cdef void fill_weno_slopes(const Run* run) noexcept nogil:
    """Fill the rows BEHIND and AHEAD with the slopes of the state."""
    weno_slopes(
        row_of(run.table, BEHIND), row_of(run.table, AHEAD), row_of(run.table, STATE),
        chunk_start(run, 0), chunk_start(run, run.chunks - 1) + run.rows * LANES,
    )


cdef void measure_chunk(void* context, Index chunk) noexcept nogil:
    cdef Run* run = <Run*>context
    run.worst[chunk] = stage_rate(run, chunk_start(run, chunk), chunk_start(run, chunk) + run.rows * LANES)


cdef double measure(Run* run) noexcept nogil:
    """Return the reciprocal of the stable Euler step at run.tau. It is not finite if the state is not."""
    cdef Index chunk, worst = 0
    cdef double rate
    exchange(run, row_of(run.table, STATE))
    in_parallel(measure_chunk, run, run.chunks, run.threads)
    for chunk in range(run.chunks):
        worst = max(worst, run.worst[chunk])
    memcpy(&rate, &worst, sizeof(rate))
    return rate + discount(run.table.p)
