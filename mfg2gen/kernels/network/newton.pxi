# Newton's equations on the whole path: see solving/equilibrium/newton.py.

cdef void close_ends(Engine* E, const Piecewise* P) noexcept nogil:
    cdef Index n, row, d = P.d
    cdef const double* y
    for n in range(P.count):
        for row in range(2 * d):
            y = nodes_of(P, n, row)
            P.ends[2 * d * (n + (row >= d)) + row] = y[0] + dot_above(edge_weights(P, row >= d), y, y[0])
    memcpy(P.ends + d, E.first_shares, d * sizeof(double))
    find_final_values(E, P.ends + 2 * d * P.count)


cdef void find_residual(Engine* E, const Piecewise* P, Index n, double* t, double* out) noexcept nogil:
    """Find width × drift, less the scheme's slopes. The slots are left as they are at this interval."""
    cdef double[LANES] rise
    cdef Index row, lane
    fill_times(t, P, n, E.start)
    E.frame.t = t
    evaluate_at(E, ALL_OF_THE_DRIFT, nodes_of(P, n, 0), NULL)
    for row in range(2 * P.d):
        for lane in range(LANES):
            rise[lane] = nodes_of(P, n, row)[lane] - inflow_of(P, n, row)
            out[LANES * row + lane] = width_of(P, n) * E.frame.slots[E.drift + LANES * row + lane]
        subtract_product(out + LANES * row, P.basis.derivatives + BLOCK * (row >= P.d), rise)


cdef inline double outflow_of(const Piecewise* P, const double* y, Index row) noexcept nogil:
    return dot_above(edge_weights(P, row >= P.d), y, 0)


cdef inline Index outflow_place(const Piecewise* P, Index n, Index row) noexcept nogil:
    """Return the place of an outflow among the unknowns at the edges."""
    return 2 * P.d * (n + (row >= P.d)) + row


cdef inline Index inflow_place(const Piecewise* P, Index n, Index row) noexcept nogil:
    return 2 * P.d * (n + (row < P.d)) + row


cdef inline void set_entry(const Piecewise* P, const Linear* L, Index i, Index j, double value) noexcept nogil:
    """Set an entry in the equations of the edges, which have 3d bands on each side."""
    L.banded[(9 * P.d + 1) * j + 6 * P.d + i - j] = value * L.units[j] / L.units[i]


cdef inline void add_inflow(Output x, const Piecewise* P, Index row, double amount) noexcept nogil:
    """Add to a row's right side what a change of its inflow contributes."""
    cdef double[LANES] constant
    fill(constant, -amount)
    subtract_product(x, P.basis.derivatives + BLOCK * (row >= P.d), constant)


cdef double fill_blocks(Engine* E, const Piecewise* P, const Linear* L, Elimination* M, Index n) noexcept nogil:
    """Linearise the n-th interval. The result is finite if all is."""
    cdef Index rows = M.rows, size = rows * LANES, column, k
    cdef const double* change = E.frame.tangents + E.drift
    cdef double total = 0, width = width_of(P, n)
    cdef double[LANES] t
    find_residual(E, P, n, t, L.residual + n * size)
    for column in range(rows + 1):
        fill(L.direction + LANES * column, 1)
        differentiate_at(E, ALL_OF_THE_DRIFT, nodes_of(P, n, 0), L.direction)
        fill(L.direction + LANES * column, 0)
        if column == rows:
            break
        total += fill_column(M, column, P.basis.derivatives + BLOCK * (column >= P.d), change, width)
    for k in range(size):
        L.by_coupling[n * size + k], total = width * change[k], total + change[k] + L.residual[n * size + k]
    return total


cdef double join_edges(const Piecewise* P, const Linear* L, Index n) noexcept nogil:
    """Enter how the outflow of the n-th interval answers its inflow. The result is finite if all is."""
    cdef Index rows = 2 * P.d, group, first, row, column
    cdef double total = 0, answer
    for group in range((rows + LANES - 1) // LANES):
        first = LANES * group
        memset(L.sides, 0, rows * BLOCK * sizeof(double))
        memset(L.places, 0, rows * sizeof(Index))
        for column in range(first, min(first + LANES, rows)):
            add_inflow(L.sides + BLOCK * column + LANES * (column - first), P, column, 1)
            L.places[column] = True
        substitute_blocks(L.factors + n, L.sides, L.places)
        for column in range(first, min(first + LANES, rows)):
            for row in range(rows):
                answer = outflow_of(P, L.sides + BLOCK * row + LANES * (column - first), row)
                set_entry(P, L, outflow_place(P, n, row), inflow_place(P, n, column), -answer)
                total += answer
    return total


cdef double factor_interval(Engine* E, const Piecewise* P, Linear* L, Index n) noexcept nogil:
    """Factorise one interval. Its factors take the next of the free memory. The result is finite if all is."""
    cdef Index used
    cdef Elimination M = empty_matrix(2 * P.d, L.free, L.places)
    cdef double total = fill_blocks(E, P, L, &M, n)
    eliminate_all(&M, L.factors + n)
    used = LANES * ((M.count * FACTOR_DOUBLES + LANES - 1) // LANES)
    L.free, L.room = L.free + used, L.room - used
    return total + join_edges(P, L, n)


def close(engine, path, /):
    """Fill the ends of a path from its polynomials, and from the conditions at both ends."""
    cdef Piecewise P = piecewise(path)
    close_ends(<Engine*>data(engine), &P)


def residual(engine, path, results, /):
    cdef Engine* E = <Engine*>data(engine)
    cdef Piecewise P = piecewise(path)
    cdef double* out = data(results)
    cdef double[LANES] t
    cdef Index n
    cdef size_t mode = mfg_mode()
    mfg_set_mode(mode | MFG_FLUSH_SUBNORMALS)
    for n in range(P.count):
        find_residual(E, &P, n, t, out + 2 * P.d * LANES * n)
    mfg_set_mode(mode)


def linearise(engine, path, record, Index first, Index stop, /):
    """These intervals, as far as the free memory is sure to last. Return the next one, or −1 unless all was finite."""
    cdef Engine* E = <Engine*>data(engine)
    cdef Piecewise P = piecewise(path)
    cdef Linear* L = <Linear*>data(record)
    cdef double total = 0
    cdef size_t mode = mfg_mode()
    with nogil:
        mfg_set_mode(mode | MFG_FLUSH_SUBNORMALS)
        while first < stop and L.room >= 4 * P.d * P.d * FACTOR_DOUBLES + LANES:
            total, first = total + factor_interval(E, &P, L, first), first + 1
        mfg_set_mode(mode)
    return first if is_finite(total) else -1


def linearise_the_end(engine, path, record, /):
    """Enter how the terminal values answer the final shares. Return whether that is finite."""
    cdef Engine* E = <Engine*>data(engine)
    cdef Piecewise P = piecewise(path)
    cdef const Linear* L = <Linear*>data(record)
    cdef Index d = P.d, last = 2 * d * P.count, row, column
    cdef double total = 0, change
    cdef double[LANES] t
    if E.final_values != NULL:
        return True
    evaluate_the_end(E, P.ends + last + d, t)
    for column in range(d + 1):
        fill(L.direction + LANES * (d + column), 1)
        differentiate_at(E, 1 << AT_THE_END, E.scratch, L.direction)
        fill(L.direction + LANES * (d + column), 0)
        for row in range(d):
            change = E.frame.tangents[E.terminal[row]]
            total += change
            if column < d:
                set_entry(&P, L, last + row, last + d + column, -change)
            else:
                L.by_coupling[LANES * last + row] = change
    return is_finite(total)


def solve_within(path, record, right, inflows, results, outflows, /):
    """Fill in the change of each interval's polynomials, for a residual and for given changes of the inflows.

    The changes of the outflows are written too. Those two arrays have the shape of the path's ends.
    """
    cdef Piecewise P = piecewise(path)
    cdef const Linear* L = <Linear*>data(record)
    cdef const double* given = data(right)
    cdef const double* inflow = data(inflows)
    cdef double* out = data(results)
    cdef double* outflow = data(outflows)
    cdef Index rows = 2 * P.d, size = rows * LANES, n, row
    cdef size_t mode = mfg_mode()
    mfg_set_mode(mode | MFG_FLUSH_SUBNORMALS)
    memcpy(out, given, P.count * size * sizeof(double))
    for n in range(P.count):
        for row in range(rows):
            add_inflow(out + n * size + LANES * row, &P, row, inflow[inflow_place(&P, n, row)])
        substitute(L.factors + n, out + n * size)
        for row in range(rows):
            outflow[outflow_place(&P, n, row)] = outflow_of(&P, out + n * size + LANES * row, row)
    mfg_set_mode(mode)


def product(path, double unit, one, other, /):
    """Return the mean over time and states, in units. The level that all values share does not count."""
    cdef Piecewise P = piecewise(path)
    cdef const double* a = data(one)
    cdef const double* b = data(other)
    cdef double[LANES] mean_a, mean_b, terms
    cdef double total = 0, gain
    cdef Index n, i, lane, d = P.d
    for n in range(P.count):
        fill(mean_a, 0)
        fill(mean_b, 0)
        fill(terms, 0)
        for i in range(d):
            add(mean_a, a + LANES * i)
            add(mean_b, b + LANES * i)
        for i in range(d):
            for lane in range(LANES):
                gain = (a[LANES * i + lane] - mean_a[lane] / d) / unit
                terms[lane] += gain * ((b[LANES * i + lane] - mean_b[lane] / d) / unit)
                terms[lane] += a[LANES * (d + i) + lane] * b[LANES * (d + i) + lane]
        total += width_of(&P, n) * dot_above(P.basis.weights, terms, 0)
        a, b = a + 2 * d * LANES, b + 2 * d * LANES
    return total / P.edges[P.count] / d
