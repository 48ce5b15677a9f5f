# Newton's equations on the whole path: see solving/network/newton.py. LAPACK reads each matrix by columns.

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer

ctypedef void (*Dense)(int* m, int* n, double* a, int* lda, int* pivots, int* info) noexcept nogil
ctypedef void (*Banded)(
    int* m, int* n, int* below, int* above, double* a, int* lda, int* pivots, int* info
) noexcept nogil
ctypedef void (*BandedSolver)(
    char* how, int* n, int* below, int* above, int* count, double* a, int* lda, int* pivots, double* b, int* ldb,
    int* info,
) noexcept nogil


def function_in(capsule, /):
    return <Index>PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef inline double unit_of(const Linear* L, Index d, Index row) noexcept nogil:
    return L.unit if row < d else 1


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
    """width × drift, less the scheme's slopes. The slots are left as they are at this interval."""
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


cdef void solve_with(const double* factors, const int* pivots, Index size, double* x) noexcept nogil:
    """By columns, and a slot of them at a time. For matrices this small, LAPACK's own call costs more than its work."""
    cdef double[LANES] own
    cdef const double* block
    cdef Index j, k, i
    for k in range(size):
        x[k], x[pivots[k] - 1] = x[pivots[k] - 1], x[k]
    for j in range(size // LANES):
        block = factors + LANES * j * size
        put(own, x + LANES * j)
        for k in range(LANES):
            for i in range(k + 1, LANES):
                own[i] -= block[k * size + LANES * j + i] * own[k]
        put(x + LANES * j, own)
        subtract_columns(x, block, size, own, LANES * (j + 1), size)
    for j in range(size // LANES - 1, -1, -1):
        block = factors + LANES * j * size
        put(own, x + LANES * j)
        for k in range(LANES - 1, -1, -1):
            own[k] /= block[k * size + LANES * j + k]
            for i in range(k):
                own[i] -= block[k * size + LANES * j + i] * own[k]
        put(x + LANES * j, own)
        subtract_columns(x, block, size, own, 0, LANES * j)


cdef inline void subtract_columns(
    Output x, const double* A, Index size, const double* c, Index lo, Index hi
) noexcept nogil:
    cdef double c0 = c[0], c1 = c[1], c2 = c[2], c3 = c[3], c4 = c[4], c5 = c[5], c6 = c[6], c7 = c[7]
    cdef Index i
    for i in range(lo, hi):
        x[i] -= (
            (A[i] * c0 + A[size + i] * c1 + A[2 * size + i] * c2 + A[3 * size + i] * c3)
            + (A[4 * size + i] * c4 + A[5 * size + i] * c5 + A[6 * size + i] * c6 + A[7 * size + i] * c7)
        )


cdef double eliminate(Engine* E, const Piecewise* P, const Linear* L, Index n) noexcept nogil:
    """Factorise the n-th interval, and find how it answers its inflow. The result is finite if all is."""
    cdef Index rows = 2 * P.d, size = rows * LANES, row, column, lane, k
    cdef int order = size, info
    cdef double* matrix = L.matrices + n * size * size
    cdef double* answer = L.by_inflow + n * rows * size
    cdef const double* change = E.frame.tangents + E.drift
    cdef const double* derivative
    cdef double total = 0, factor
    cdef double[LANES] t
    find_residual(E, P, n, t, L.residual + n * size)
    memset(matrix, 0, size * size * sizeof(double))
    memset(answer, 0, rows * size * sizeof(double))
    for column in range(rows + 1):
        fill(L.direction + LANES * column, L.unit if column < P.d else 1)
        differentiate_at(E, ALL_OF_THE_DRIFT, nodes_of(P, n, 0), L.direction)
        fill(L.direction + LANES * column, 0)
        for k in range(size):
            total += change[k]
        if column == rows:
            break
        for row in range(rows):
            factor = -width_of(P, n) / unit_of(L, P.d, row)
            for lane in range(LANES):
                matrix[(LANES * column + lane) * size + LANES * row + lane] = factor * change[LANES * row + lane]
        derivative = P.basis.derivatives + BLOCK * (column >= P.d)
        for k in range(LANES):
            add(matrix + (LANES * column + k) * size + LANES * column, derivative + LANES * k)
            add(answer + column * size + LANES * column, derivative + LANES * k)
    for k in range(size):
        L.by_coupling[n * size + k], total = width_of(P, n) * change[k], total + L.residual[n * size + k]
    (<Dense><void*>L.dgetrf)(&order, &order, matrix, &order, <int*>L.pivots + n * size, &info)
    for column in range(rows):
        solve_with(matrix, <int*>L.pivots + n * size, size, answer + column * size)
    return total


cdef inline double outflow_of(const Piecewise* P, const double* y, Index row) noexcept nogil:
    return dot_above(edge_weights(P, row >= P.d), y + LANES * row, 0)


cdef bint join(Engine* E, const Piecewise* P, const Linear* L) noexcept nogil:
    """The unknowns are U and θ at each edge, and each equation says that one is the outflow of its interval."""
    cdef Index d = P.d, rows = 2 * d, size = rows * LANES, n, row, column, i, j, last = rows * P.count
    cdef int band = 3 * d, height = 3 * band + 1, order = last + rows, info
    cdef double* diagonal = L.banded + 2 * band
    cdef double total = 0, change
    cdef double[LANES] t
    for j in range(order):
        diagonal[j * height] = 1
    for n in range(P.count):
        for column in range(rows):
            j = rows * (n + (column < d)) + column
            for row in range(rows):
                i = rows * (n + (row >= d)) + row
                diagonal[j * height + i - j] = -outflow_of(P, L.by_inflow + (n * rows + column) * size, row)
                total += diagonal[j * height + i - j]
    if E.final_values == NULL:
        evaluate_the_end(E, P.ends + last + d, t)
        for column in range(d + 1):
            fill(L.direction + LANES * (d + column), 1)
            differentiate_at(E, 1 << AT_THE_END, E.scratch, L.direction)
            fill(L.direction + LANES * (d + column), 0)
            for row in range(d):
                change = E.frame.tangents[E.terminal[row]]
                total += change
                if column < d:
                    diagonal[(last + d + column) * height + row - d - column] = -change / L.unit
                else:
                    L.by_coupling[P.count * size + row] = change
    (<Banded><void*>L.dgbtrf)(&order, &order, &band, &band, L.banded, &height, <int*>L.pivots + P.count * size, &info)
    return info == 0 and is_finite(total)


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
    """These intervals. Return whether all was finite."""
    cdef Engine* E = <Engine*>data(engine)
    cdef Piecewise P = piecewise(path)
    cdef const Linear* L = <Linear*>data(record)
    cdef double total = 0
    cdef Index n
    cdef size_t mode = mfg_mode()
    with nogil:
        mfg_set_mode(mode | MFG_FLUSH_SUBNORMALS)
        for n in range(first, stop):
            total += eliminate(E, &P, L, n)
        mfg_set_mode(mode)
    return is_finite(total)


def join_intervals(engine, path, record, /):
    """Return whether the matrix is regular."""
    cdef Piecewise P = piecewise(path)
    return join(<Engine*>data(engine), &P, <Linear*>data(record))


def correct(path, record, right, Index has_an_end, results, /):
    """Fill in the change of the polynomials that makes up for a residual. One for the end may follow it."""
    cdef Piecewise P = piecewise(path)
    cdef const Linear* L = <Linear*>data(record)
    cdef const double* given = data(right)
    cdef double* out = data(results)
    cdef Index d = P.d, rows = 2 * d, size = rows * LANES, n, row, k
    cdef int band = 3 * d, height = 3 * band + 1, order = rows * (P.count + 1), one = 1, info
    cdef double* x
    cdef double amount
    memset(L.edges, 0, order * sizeof(double))
    for n in range(P.count):
        x = out + n * size
        for k in range(size):
            x[k] = given[n * size + k] / L.unit if k < d * LANES else given[n * size + k]
        solve_with(L.matrices + n * size * size, <int*>L.pivots + n * size, size, x)
        for row in range(rows):
            L.edges[rows * (n + (row >= d)) + row] = outflow_of(&P, x, row)
    for row in range(d if has_an_end else 0):
        L.edges[rows * P.count + row] = given[P.count * size + row] / L.unit
    (<BandedSolver><void*>L.dgbtrs)(
        b"N", &order, &band, &band, &one, L.banded, &height, <int*>L.pivots + P.count * size, L.edges, &order, &info
    )
    for n in range(P.count):
        x = out + n * size
        for row in range(rows):
            amount = L.edges[rows * (n + (row < d)) + row]
            for k in range(size):
                x[k] += amount * L.by_inflow[(n * rows + row) * size + k]
        for k in range(d * LANES):
            x[k] *= L.unit


def product(path, double unit, one, other, /):
    """The mean over time and states, in units. The level that all values share does not count."""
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
