# Steps, in blocks of stages. A block sweeps the slabs once, each stage a slab behind the last, so that they meet in
# the cache. The next block follows it on another thread. The result does not depend on who takes which.

cdef struct Pipeline:
    const Lattice* L
    Index first, count                    # Stages.
    Index claimed                         # Blocks.
    Index[BATCH_STAGES][LANES] finished   # The slabs of each block, each count on a line of the cache of its own.


cdef inline double time_of_stage(const Run* run, Index stage) noexcept nogil:
    return time_in(&run.span, start_of_stage(run, stage) if run.staged else run.tau + stage * run.dt, run.horizon)


cdef inline bint is_fused(const Lattice* L) noexcept nogil:
    """Tell whether a step of `players` finds the rates itself, and needs no ring."""
    return FUSED and L.run.scheme == PLAYERS and L.followers == NOBODY


cdef void advance(const Lattice* L, Strip* strip, Index slab, Index stage) noexcept nogil:
    cdef const Run* run = &L.run
    cdef Index field, place
    strip.dt = run.dt / 6 if run.staged else run.dt
    strip.kept = 1 - L.discount * strip.dt
    if is_fused(L):
        fused_step(strip)
    elif run.scheme == PLAYERS:
        players_step(strip)
    else:
        potential_step(strip)
    if run.staged and combines(stage % STAGES):
        for field in range(L.fields):
            place = field * run.stride
            combine(
                stage % STAGES, strip.out + place, strip.u + place, fields_in(run, KEPT) + place,
                fields_in(run, ERROR) + place, run.per_step, first_row(L, slab)[START], first_row(L, slab + 1)[START],
            )


cdef void take_block(Pipeline* P, Index worker, Index block) noexcept nogil:
    cdef const Lattice* L = P.L
    cdef Index first = P.first + block * L.depth, count = min(L.depth, P.first + P.count - first)
    cdef double[MAX_DEPTH][SCALARS] scalars
    cdef double[MAX_DEPTH] times
    cdef const double* u
    cdef double* out
    cdef Strip strip
    cdef Index front, j, slab, tries
    for j in range(count):
        times[j] = time_of_stage(&L.run, first + j)
        clock(scalars[j], times[j], L.p)
    for front in range(-1, L.slabs + count - 1):
        tries = 0
        while block and mfg_load(P.finished[block - 1]) < min(front + 2, L.slabs):
            mfg_pause(tries)
            tries += 1
        for j in range(count):
            u = fields_in(&L.run, NEXT if (first + j) & 1 else STATE)
            out = fields_in(&L.run, STATE if (first + j) & 1 else NEXT)
            slab = front - j + (L.run.scheme == PLAYERS)  # A player needs to know what those in the next slab do.
            if 0 <= slab < L.slabs and not is_fused(L):
                strip = strip_of(L, slab, scalars[j], u, out, ring_of(L, worker, j))
                decide(L, worker, &strip, times[j])
            if 0 <= front - j < L.slabs:
                strip = strip_of(L, front - j, scalars[j], u, out, ring_of(L, worker, j))
                advance(L, &strip, front - j, first + j)
        mfg_store(P.finished[block], front - count + 2)


cdef void take_blocks(void* context, Index worker) noexcept nogil:
    """Work on blocks until none is left. A block waits only for one that a running thread has claimed."""
    cdef Pipeline* P = <Pipeline*>context
    cdef Index block = mfg_claim(&P.claimed)
    while block * P.L.depth < P.count:
        take_block(P, worker, block)
        block = mfg_claim(&P.claimed)


cdef bint is_potential_known(const Lattice* L, double* scalars, Index stage) noexcept nogil:
    """Tell whether the table of F is that of this stage. It leaves the stage's scalars."""
    cdef Index k
    clock(scalars, time_of_stage(&L.run, stage), L.p)
    for k in range(POTENTIAL_SCALARS):
        if scalars[k] != L.tabled[k]:
            return False
    return L.has_table


cdef void take_steps(Run* run, Index steps) noexcept nogil:
    """Advance STATE by `steps` of run.dt, from run.tau."""
    cdef Lattice* L = <Lattice*>run
    cdef Index stages = STAGES * steps if run.staged else steps, k
    cdef double[SCALARS] scalars
    cdef Pipeline P
    run.per_step = 1.0 / steps
    if run.staged:
        memset(fields_in(run, ERROR), 0, L.fields * run.stride * sizeof(double))
    P.L, P.first = L, 0
    while P.first < stages:
        P.count, P.claimed = stages - P.first, 0
        if run.scheme == POTENTIAL and not is_potential_known(L, scalars, P.first):
            integrate(L, False, scalars, L.F)
            memcpy(L.tabled, scalars, sizeof(scalars))
            L.has_table = True
        if run.scheme == POTENTIAL and POTENTIAL_SCALARS:
            P.count = 1
            while P.first + P.count < stages and is_potential_known(L, scalars, P.first + P.count):
                P.count += 1
        for k in range(P.count):
            P.finished[k][0] = 0
        in_parallel(take_blocks, &P, min(run.threads, (P.count + L.depth - 1) // L.depth), run.threads)
        P.first += P.count
    if stages & 1:
        copy_fields(run, STATE, NEXT)
