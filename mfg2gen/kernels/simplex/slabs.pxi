# The work on one slab: some consecutive rows, whose neighbours lie in it or in the slabs on either side.
# solving/simplex/layout.py has the layout. A ring holds what the players of three slabs do.

ctypedef void (*Chooser)(const Engine* E) noexcept nogil


cdef inline double* fields_in(const Run* run, int row) noexcept nogil:
    """Return the rows of one kind. STATE, NEXT and the rest each have a row for every field."""
    return run.table.rows + row // 2 * (<const Lattice*>run).fields * run.stride


cdef inline void copy_fields(const Run* run, int target, int origin) noexcept nogil:
    memcpy(fields_in(run, target), fields_in(run, origin), (<const Lattice*>run).fields * run.stride * sizeof(double))


cdef inline const int* first_row(const Lattice* L, Index slab) noexcept nogil:
    """Return the first row of a slab. After the last slab there is a row that only says where it ends."""
    return L.rows + ENTRIES * L.slab_rows[slab]


cdef inline double* ring_of(const Lattice* L, Index worker, Index stage) noexcept nogil:
    return L.rings + (worker * L.depth + stage) * L.ring_rows * L.width


cdef Strip strip_of(
    const Lattice* L, Index slab, const double* scalars, const double* u, double* out, double* ring
) noexcept nogil:
    return Strip(
        first_row(L, slab), L.slab_rows[slab + 1] - L.slab_rows[slab], L.run.stride, L.width, u, out, ring,
        L.coefficients, L.F, L.counts, L.shares, L.falling_shares, scalars, L.controls, L.n, 0, 1,
    )


cdef void find_controls(const Lattice* L, Index worker, const Strip* strip, double t) noexcept nogil:
    """Turn the gains in the ring into controls. Each slab starts from the same guesses, whichever thread has it."""
    cdef Engine* E = L.engines + worker
    cdef double* slots = E.frame.slots
    cdef const int* row = strip.rows
    cdef double* place
    cdef double[LANES] times
    cdef Index _row, vector, lane, i, k
    memcpy(slots, L.first_slots, L.slot_count * LANES * sizeof(double))
    fill(times, t)
    E.frame.t = times
    for _row in range(strip.count):
        for i in range(STATES - 2):
            fill(slots + E.shares + LANES * i, L.shares[row[COUNTS + i]])
        for vector in range(row[VECTORS]):
            place = strip.ring + (LINKS + STATES) * L.width + row[RING] + LANES * vector
            for lane in range(LANES):
                k = min(LANES * vector + lane, row[LEFT])
                slots[E.shares + LANES * (STATES - 2) + lane] = L.shares[k]
                slots[E.shares + LANES * (STATES - 1) + lane] = L.shares[row[LEFT] - k]
            for k in range(LINKS):
                put(slots + E.gains + LANES * k, place + k * L.width)
            (<Chooser><void*>L.chooser)(E)
            for k in range(LINKS):
                put(place + k * L.width, slots + E.controls + LANES * k)
        row += ENTRIES


cdef void decide(const Lattice* L, Index worker, const Strip* strip, double t) noexcept nogil:
    """Fill the ring with all that the scheme needs of it."""
    if L.run.scheme == POTENTIAL:
        if ITERATES:
            potential_gains(strip)
            find_controls(L, worker, strip, t)
        return
    if L.followers == EVERYONE:
        player_follows(strip)
    else:
        if ITERATES:
            players_gains(strip)
            find_controls(L, worker, strip, t)
        respond(strip)
    if L.followers != NOBODY:
        others_follow(strip)


cdef double measure(Run* run) noexcept nogil:
    """Return the reciprocal of the stable Euler step at run.tau. It is not finite if the state is not."""
    cdef const Lattice* L = <Lattice*>run
    cdef double t = time_in(&run.span, run.tau, run.horizon), rate
    cdef double* speeds = fields_in(run, NEXT)
    cdef double[SCALARS] scalars
    cdef Strip strip, behind
    cdef Index slab, k, worst = 0
    clock(scalars, t, L.p)
    for slab in range(L.slabs + 1):
        if slab < L.slabs:
            strip = strip_of(L, slab, scalars, fields_in(run, STATE), speeds, ring_of(L, 0, 0))
            decide(L, 0, &strip, t)
        if slab:
            if run.scheme == PLAYERS:
                players_speed(&behind)
            else:
                potential_speed(&behind)
            for k in range(first_row(L, slab - 1)[START], first_row(L, slab)[START]):
                worst = max(worst, bits(speeds[k]))
        behind = strip
    memcpy(&rate, &worst, sizeof(rate))
    return rate + L.discount
