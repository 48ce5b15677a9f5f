# The error in time of a batch of automatic steps, relative to the spread of the state: between the values at a node for
# `players`, and between the nodes for `potential`. That has an error in space at a kink, which no time step can help,
# so its few nodes that are far off count for no more than OUTLIER.

cdef double LEVEL = 1e-4     # Of the size of the state. A smaller spread counts as this.


cdef void measure_range(const Run* run, Extent* seen, bint is_first) noexcept nogil:
    """Keep in `size` the spread of the present state, and in `high` the greatest so far."""
    cdef const Lattice* L = <const Lattice*>run
    cdef const int* row = L.rows
    cdef const double* u
    cdef double[LANES] low, high, spread
    cdef double x, least = INFINITY, most = -INFINITY, widest = 0, left
    cdef Index vector, field, lane
    fill(low, INFINITY)
    fill(high, -INFINITY)
    fill(spread, 0)
    while row < first_row(L, L.slabs):
        left = row[LEFT]
        for vector in range(row[VECTORS]):
            u = fields_in(run, STATE) + row[START] + LANES * vector
            for field in range(L.fields):
                for lane in range(LANES):
                    x = u[field * run.stride + lane]
                    low[lane] = smaller(where(L.counts[LANES * vector + lane] <= left, x, INFINITY), low[lane])
                    high[lane] = larger(where(L.counts[LANES * vector + lane] <= left, x, -INFINITY), high[lane])
                    spread[lane] = larger(fabs(x - u[lane]), spread[lane])
        row += ENTRIES
    for lane in range(LANES):
        least, most, widest = smaller(low[lane], least), larger(high[lane], most), larger(spread[lane], widest)
    x = larger(widest if run.scheme == PLAYERS else most - least, LEVEL * larger(most, -least))
    seen[0] = Extent(0, x if is_first else larger(x, seen[0].high), x)


cdef double relative_error(const Run* run, const Extent* seen, double tolerance, double rate) noexcept nogil:
    """Return the error in the rows ERROR, which is that of one step, over what is allowed."""
    cdef const double* error = fields_in(run, ERROR)
    cdef double scale = 1 / (tolerance * larger(seen[0].size, FADED * seen[0].high) + TINY), outlier = OUTLIER, ratio
    cdef double[LANES] worst, total
    cdef Pair found = Pair(0, 0)
    cdef Index vector, lane
    fill(worst, 0)
    fill(total, 0)
    for vector in range((<const Lattice*>run).fields * run.stride // LANES):
        for lane in range(LANES):
            ratio = fabs(error[LANES * vector + lane]) * scale
            worst[lane] = larger(ratio, worst[lane])
            total[lane] += smaller(ratio, outlier)
    for lane in range(LANES):
        found = Pair(larger(worst[lane], found.first), found.second + total[lane] / run.nodes)
    return found.first if run.scheme == PLAYERS else found.second
