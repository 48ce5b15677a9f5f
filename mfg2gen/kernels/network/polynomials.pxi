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


cdef void fill_values(const Piecewise* P, double t, double* out, Index stride) noexcept nogil:
    """Evaluate the polynomials. Each jump is closed by Radau's polynomial, which gains an order."""
    cdef Index n = interval_at(P, t), k, lane, row
    cdef double place = 2 * (t - P.edges[n]) / width_of(P, n) - 1, before = 0, now = 1, inflow
    cdef double[2][LANES] weights
    fill(weights[0], 0)
    for k in range(LANES):
        for lane in range(LANES):
            weights[0][lane] += P.basis.to_legendre[LANES * k + lane] * now
        before, now = now, P.basis.rising[k] * place * now - (P.basis.rising[k] - 1) * before
    for lane in range(LANES):
        weights[1][lane] = weights[0][lane] - P.basis.at_start[lane] * (now - before) / 2
        weights[0][lane] -= P.basis.at_end[lane] * (now + before) / 2
    for row in range(2 * P.d):
        inflow = inflow_of(P, n, row)
        out[row * stride] = inflow + dot_above(weights[row >= P.d], nodes_of(P, n, row), inflow)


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


def values_at(path, times, results, /):
    cdef Piecewise P = piecewise(path)
    cdef const double* t = data(times)
    cdef double* out = data(results)
    cdef Index k
    for k in range(len(times)):
        fill_values(&P, t[k], out + 2 * P.d * k, 1)


def move_onto(path, other, /):
    """Fill the other from the path. An interval that is in both keeps its polynomials."""
    cdef Piecewise P = piecewise(path), Q = piecewise(other)
    cdef double[LANES] t
    cdef Index n, old, lane, size = 2 * P.d
    for n in range(Q.count):
        old = interval_at(&P, Q.edges[n])
        fill_values(&P, Q.edges[n], Q.ends + size * n, 1)
        if P.edges[old] == Q.edges[n] and P.edges[old + 1] == Q.edges[n + 1]:
            memcpy(nodes_of(&Q, n, 0), nodes_of(&P, old, 0), size * sizeof(t))
            continue
        fill_times(t, &Q, n, 0)
        for lane in range(LANES):
            fill_values(&P, t[lane], nodes_of(&Q, n, 0) + lane, LANES)
    memcpy(Q.ends, P.ends, size * sizeof(double))
    memcpy(Q.ends + size * Q.count, P.ends + size * P.count, size * sizeof(double))


def value_scales(path, results, /):
    cdef Piecewise P = piecewise(path)
    fill_value_scales(&P, data(results), 1)


def scales(path, floors, results, /):
    """Fill the scales of U and then θ on each interval. A share's error is relative to itself, down to its floor."""
    cdef Piecewise P = piecewise(path)
    cdef const double* least = data(floors)
    cdef double* out = data(results)
    cdef Index n, i
    fill_value_scales(&P, out, 2 * P.d)
    for n in range(P.count):
        for i in range(P.d):
            out[2 * P.d * n + i] = out[2 * P.d * n]
            out[2 * P.d * n + P.d + i] = larger(least[i], largest_size(nodes_of(&P, n, P.d + i)))


def compare_shares(believed, outcome, floors, vectors, /):
    """Fill the weights, the expected shares and the residual of a Round, and return its size."""
    cdef Piecewise P = piecewise(believed), Q = piecewise(outcome)
    cdef Index n, i, lane, k = 0, d = P.d, length = (P.count * LANES + 1) * d
    cdef const double* least = data(floors)
    cdef double* weights = data(vectors)
    cdef double[LANES] own, change
    cdef double size = 0, final_weight = 0.3 * sqrt(d), most
    for n in range(P.count):
        for lane in range(LANES):
            own[lane] = sqrt(width_of(&P, n) * P.basis.weights[lane] / P.edges[P.count] * d)
        for i in range(d):
            most = least[i]
            for lane in range(LANES):
                change[lane] = nodes_of(&Q, n, d + i)[lane] - nodes_of(&P, n, d + i)[lane]
                weights[k + lane], weights[length + k + lane] = own[lane], own[lane] * nodes_of(&P, n, d + i)[lane]
                weights[2 * length + k + lane] = own[lane] * change[lane]
            for lane in range(LANES):
                most = larger(nodes_of(&Q, n, d + i)[lane], most)
            size, k = largest(size, largest_size(change) / most), k + LANES
    for i in range(d):
        n = (2 * P.count + 1) * d + i
        weights[k + i], weights[length + k + i] = final_weight, final_weight * P.ends[n]
        weights[2 * length + k + i] = final_weight * (Q.ends[n] - P.ends[n])
    return size
