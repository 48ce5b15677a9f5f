# Paths as piecewise polynomials: see solving/games/mesh.py. The functions for Python take a Trajectory.

cdef struct Piecewise:
    const Basis* basis
    const double* edges
    double* y                  # [interval][U, and then θ][lane]
    double* ends               # [edge][U, and then θ]
    Index count, d

cdef double LEVEL = 1e-3       # Of the values themselves: an error in U below this share of them may be round-off.
cdef double LEAST_SCALE = 1.5e-154


cdef Piecewise piecewise(path) except *:
    edges, y, ends, tools = path
    return Piecewise(<Basis*>data(tools.basis), data(edges), data(y), data(ends), len(y), ends.shape[1] // 2)


cdef inline double width_of(const Piecewise* P, Index n) noexcept nogil:
    return P.edges[n + 1] - P.edges[n]


cdef inline double* nodes_of(const Piecewise* P, Index n, Index row) noexcept nogil:
    return P.y + (2 * P.d * n + row) * LANES


cdef inline double inflow_of(const Piecewise* P, Index n, Index row) noexcept nogil:
    return P.ends[2 * P.d * (n + (row < P.d)) + row]


cdef inline const double* edge_weights(const Piecewise* P, bint at_the_end) noexcept nogil:
    return &P.basis.at_end[0] if at_the_end else &P.basis.at_start[0]


cdef inline void fill_times(double* out, const Piecewise* P, Index n, double start) noexcept nogil:
    cdef Index lane
    for lane in range(LANES):
        out[lane] = P.edges[n] + width_of(P, n) * P.basis.nodes[lane] + start


cdef inline double dot_above(const double* weights, const double* y, double base) noexcept nogil:
    """Return Σ weights × (y − base)."""
    cdef double[LANES] terms
    cdef Index lane
    for lane in range(LANES):
        terms[lane] = weights[lane] * (y[lane] - base)
    return ((terms[0] + terms[4]) + (terms[2] + terms[6])) + ((terms[1] + terms[5]) + (terms[3] + terms[7]))


cdef inline Index interval_at(const Piecewise* P, double t) noexcept nogil:
    cdef Index n = knots_below(P.edges, P.count + 1, t)
    return min(max(n - (n > P.count or P.edges[n] != t), 0), P.count - 1)


cdef void fill_weights_at(const Piecewise* P, Index n, double t, Output weights) noexcept nogil:
    """Find the weights of the nodes that give U at a time, and then those for θ.

    Each jump is closed by Radau's polynomial, which gains an order.
    """
    cdef double place = 2 * (t - P.edges[n]) / width_of(P, n) - 1, before = 0, now = 1
    cdef double[LANES] plain
    cdef Index k, lane
    fill(plain, 0)
    for k in range(LANES):
        MFG_ADD_MULTIPLE(plain, now, P.basis.to_legendre + LANES * k)
        before, now = now, P.basis.rising[k] * place * now - (P.basis.rising[k] - 1) * before
    for lane in range(LANES):
        weights[lane] = plain[lane] - P.basis.at_end[lane] * (now + before) / 2
        weights[LANES + lane] = plain[lane] - P.basis.at_start[lane] * (now - before) / 2


cdef void fill_values(const Piecewise* P, double t, double* out) noexcept nogil:
    """Evaluate the polynomials at one time."""
    cdef Index n = interval_at(P, t), row
    cdef double[2 * LANES] weights
    cdef double inflow
    fill_weights_at(P, n, t, weights)
    for row in range(2 * P.d):
        inflow = inflow_of(P, n, row)
        out[row] = inflow + dot_above(weights + LANES * (row >= P.d), nodes_of(P, n, row), inflow)


cdef void fill_slots(const Piecewise* P, const double* t, Output out) noexcept nogil:
    """Evaluate the polynomials at a slot of ascending times. Those in one interval take one product for each row."""
    cdef double[2 * BLOCK] matrices
    cdef double[2 * LANES] weights
    cdef double[LANES] is_inside, rise, found
    cdef double inflow
    cdef Index first = 0, n, row, lane, k
    memset(out, 0, 2 * P.d * sizeof(rise))
    while first < LANES:
        n = interval_at(P, t[first])
        memset(matrices, 0, sizeof(matrices))
        fill(is_inside, 0)
        while first < LANES and (n == P.count - 1 or not t[first] >= P.edges[n + 1]):
            fill_weights_at(P, n, t[first], weights)
            for k in range(2 * LANES):
                matrices[LANES * k + first] = weights[k]
            is_inside[first], first = 1, first + 1
        for row in range(2 * P.d):
            inflow = inflow_of(P, n, row)
            for lane in range(LANES):
                rise[lane] = nodes_of(P, n, row)[lane] - inflow
            multiply(found, matrices + BLOCK * (row >= P.d), rise)
            for lane in range(LANES):
                out[LANES * row + lane] += where(is_inside[lane], inflow + found[lane], 0)


cdef void fill_value_scales(const Piecewise* P, double* out, Index stride) noexcept nogil:
    """Find for each interval the scale of an error in U: that of the gains, if round-off allows."""
    cdef double[LANES] low, high
    cdef double usual = 0, size = 0, spread
    cdef Index n, row, lane
    for n in range(P.count):
        fill(low, INFINITY)
        fill(high, -INFINITY)
        for row in range(P.d):
            for lane in range(LANES):
                low[lane] = smaller(low[lane], nodes_of(P, n, row)[lane])
                high[lane] = largest(high[lane], nodes_of(P, n, row)[lane])
        spread = 0
        for lane in range(LANES):
            spread, size = largest(spread, high[lane] - low[lane]), largest(size, larger(-low[lane], high[lane]))
        out[n * stride], usual = spread, usual + spread * width_of(P, n) / P.edges[P.count]
    for n in range(P.count):
        out[n * stride] = larger(out[n * stride], usual) + LEVEL * size + LEAST_SCALE


cdef inline double largest_size(const double* y) noexcept nogil:
    """Return the largest absolute value, or NaN if any is."""
    cdef Index lane, worst = 0
    cdef double size
    for lane in range(LANES):
        worst = max(worst, bits(fabs(y[lane])))
    memcpy(&size, &worst, sizeof(size))
    return size


cdef void move(const Piecewise* P, const Piecewise* Q) noexcept nogil:
    """Fill Q from P. An interval that is in both keeps its polynomials."""
    cdef double[LANES] t
    cdef Index n, old, size = 2 * P.d
    for n in range(Q.count):
        old = interval_at(P, Q.edges[n])
        fill_values(P, Q.edges[n], Q.ends + size * n)
        if P.edges[old] == Q.edges[n] and P.edges[old + 1] == Q.edges[n + 1]:
            memcpy(nodes_of(Q, n, 0), nodes_of(P, old, 0), size * sizeof(t))
        else:
            fill_times(t, Q, n, 0)
            fill_slots(P, t, nodes_of(Q, n, 0))
    memcpy(Q.ends, P.ends, size * sizeof(double))
    memcpy(Q.ends + size * Q.count, P.ends + size * P.count, size * sizeof(double))


cdef void fill_scales(const Piecewise* P, const double* floors, double* out) noexcept nogil:
    """Fill the scales of U and then θ on each interval. A share's error is relative to itself, down to its floor."""
    cdef Index n, i
    fill_value_scales(P, out, 2 * P.d)
    for n in range(P.count):
        for i in range(P.d):
            out[2 * P.d * n + i] = out[2 * P.d * n]
            out[2 * P.d * n + P.d + i] = larger(floors[i], largest_size(nodes_of(P, n, P.d + i)))


cdef Gaps find_gaps(const Piecewise* P, const Piecewise* Q, double* scratch) noexcept nogil:
    """Compare P at its nodes and edges with Q. The scratch has two slots for each row."""
    cdef double[LANES] t
    cdef double* means = scratch + 2 * LANES * P.d
    cdef const double* own
    cdef Gaps found
    cdef Index n, row, lane, size = 2 * P.d
    cdef double share
    memset(&found, 0, sizeof(found))
    memset(means, 0, size * sizeof(t))
    for n in range(P.count):
        fill_times(t, P, n, 0)
        fill_slots(Q, t, scratch)
        share, own = width_of(P, n) / P.edges[P.count], nodes_of(P, n, 0)
        for row in range(size):
            for lane in range(LANES):
                t[lane] = fabs(own[LANES * row + lane] - scratch[LANES * row + lane])
                means[LANES * row + lane] += share * t[lane]
            found.largest[row >= P.d] = largest(found.largest[row >= P.d], largest_size(t))
    for n in range(P.count + 1):
        fill_values(Q, P.edges[n], scratch)
        for row in range(size):
            found.largest[row >= P.d] = largest(found.largest[row >= P.d], fabs(P.ends[size * n + row] - scratch[row]))
    for row in range(size):
        share = largest(dot_above(P.basis.weights, means + LANES * row, 0), fabs(P.ends[row] - Q.ends[row]))
        found.usual[row >= P.d] = largest(found.usual[row >= P.d], share)
    return found


def values_at(path, times, results, /):
    cdef Piecewise P = piecewise(path)
    cdef const double* t = data(times)
    cdef double* out = data(results)
    cdef Index k, count = len(times)
    with nogil:
        for k in range(count):
            fill_values(&P, t[k], out + 2 * P.d * k)


def move_onto(path, other, /):
    cdef Piecewise P = piecewise(path), Q = piecewise(other)
    move(&P, &Q)


def value_scales(path, results, /):
    cdef Piecewise P = piecewise(path)
    fill_value_scales(&P, data(results), 1)


def scales(path, floors, results, /):
    cdef Piecewise P = piecewise(path)
    fill_scales(&P, data(floors), data(results))


def gaps(path, other, scratch, result, /):
    cdef Piecewise P = piecewise(path), Q = piecewise(other)
    (<Gaps*>data(result))[0] = find_gaps(&P, &Q, data(scratch))
