# The exact factors of one interval's equations: see network/linear.pxi. They are a sparse matrix of blocks, with a row of
# blocks for each state. A block lies by columns.

cdef enum:
    BLOCK = LANES * LANES


cdef inline void multiply(Output out, const double* A, const double* x) noexcept nogil:
    cdef double x0 = x[0], x1 = x[1], x2 = x[2], x3 = x[3], x4 = x[4], x5 = x[5], x6 = x[6], x7 = x[7]
    cdef Index lane
    for lane in range(LANES):
        out[lane] = (
            (A[lane] * x0 + A[8 + lane] * x1 + A[16 + lane] * x2 + A[24 + lane] * x3)
            + (A[32 + lane] * x4 + A[40 + lane] * x5 + A[48 + lane] * x6 + A[56 + lane] * x7)
        )


cdef void multiply_all(Output x, const double* A, Index count) noexcept nogil:
    """Replace each of so many slots by its product with A."""
    cdef double[LANES] found
    cdef Index i
    for i in range(count):
        multiply(found, A, x + LANES * i)
        put(x + LANES * i, found)


cdef inline void subtract_product(Output out, const double* A, const double* x) noexcept nogil:
    """Subtract A x from `out`."""
    cdef double[LANES] found
    cdef Index lane
    multiply(found, A, x)
    for lane in range(LANES):
        out[lane] -= found[lane]


cdef inline void negate_product(double* x, const double* A) noexcept nogil:
    """Replace x by −A x."""
    cdef double[LANES] found
    cdef Index lane
    multiply(found, A, x)
    for lane in range(LANES):
        x[lane] = -found[lane]


cdef inline void subtract_left(Output out, const Pattern* P, Index at, const double* x) noexcept nogil:
    """Subtract the product with a block that is left of the diagonal."""
    cdef Index lane
    if P.is_plain[at]:
        for lane in range(LANES):
            out[lane] -= P.blocks[BLOCK * at + lane] * x[lane]
    else:
        subtract_product(out, P.blocks + BLOCK * at, x)


cdef inline void divide(Output block, const double* inverse, bint is_plain) noexcept nogil:
    """Divide by a block that `invert` has left. The result is full."""
    cdef double[LANES] diagonal
    cdef Index k, lane
    put(diagonal, block)
    for k in range(LANES):
        if is_plain:
            for lane in range(LANES):
                block[LANES * k + lane] = -diagonal[k] * inverse[LANES * k + lane]
        else:
            negate_product(block + LANES * k, inverse)


cdef inline void clear_row(double* A, Index k) noexcept nogil:
    """Take one step of Gauss–Jordan elimination in place, by columns."""
    cdef double[LANES] pivot, is_own
    cdef double scale = 1 / A[LANES * k + k], factor
    cdef Index j, lane
    for lane in range(LANES):
        is_own[lane] = lane == k
        pivot[lane] = where(is_own[lane], 1, A[LANES * k + lane]) * scale
    for j in range(LANES):
        factor = A[LANES * j + k]
        for lane in range(LANES):
            A[LANES * j + lane] = where(is_own[lane], 0, A[LANES * j + lane]) - factor * pivot[lane]
    put(A + LANES * k, pivot)


cdef void invert(double* A) noexcept nogil:
    """Replace A by −A⁻¹. Weighted, a block is positive definite, and needs no pivoting."""
    cdef Index k
    for k in range(LANES):
        clear_row(A, k)
    for k in range(BLOCK):
        A[k] = -A[k]


cdef void factor_blocks(const Engine* E, const LinearSolver* L, const Pattern* P, double width) noexcept nogil:
    cdef double* blocks = P.blocks
    cdef double discount = 0 if L.is_transposed else E.discount
    cdef const double* rate
    cdef double* own
    cdef Index link, lane, row, at, above, k
    for at in range(P.count):
        for k in range(1 if P.is_plain[at] else LANES):
            fill(blocks + BLOCK * at + LANES * k, 0)
    for row in range(E.states):
        fill(L.work + LANES * row, discount)
    for link in range(E.links):
        rate, at = E.frame.slots + E.rates[link], P.block_of_link[2 * link + L.is_transposed]
        add(L.work + E.origins[link], rate)
        for lane in range(LANES):
            blocks[BLOCK * at + (1 if P.is_plain[at] else LANES + 1) * lane] = -width * rate[lane]
    for row in range(E.states):
        own, rate = blocks + BLOCK * P.diagonal[row], L.work + LANES * P.state[row]
        memcpy(own, L.derivative, BLOCK * sizeof(double))
        for lane in range(LANES):
            own[(LANES + 1) * lane] += width * rate[lane]
        for at in range(P.row_start[row], P.row_start[row + 1]):
            L.position[P.column[at]] = at
        for at in range(P.row_start[row], P.diagonal[row]):
            for above in range(P.diagonal[P.column[at]] + 1, P.row_start[P.column[at] + 1]):
                for k in range(LANES):
                    subtract_left(
                        blocks + BLOCK * L.position[P.column[above]] + LANES * k, P, at, blocks + BLOCK * above + LANES * k
                    )
        invert(blocks + BLOCK * P.diagonal[row])
        for at in range(P.diagonal[row] + 1, P.row_start[row + 1]):
            divide(blocks + BLOCK * at, blocks + BLOCK * P.diagonal[row], P.is_plain[at])


cdef void back_substitute(const Pattern* P, Index states, double* x, bint is_cold) noexcept nogil:
    """Solve with the factors.

    Blocks that are not in the cache are sent for ahead, since each pass skips those of the other.
    """
    cdef Index row, at, ahead = 16 * BLOCK
    cdef double* own
    for row in range(states):
        for at in range(LANES * P.row_start[row], LANES * P.row_start[row + 1] * is_cold):
            MFG_PREFETCH(P.blocks + ahead + LANES * at)
        own = x + LANES * P.state[row]
        for at in range(P.row_start[row], P.diagonal[row]):
            subtract_left(own, P, at, x + LANES * P.state[P.column[at]])
        negate_product(own, P.blocks + BLOCK * P.diagonal[row])
    for row in range(states - 1, -1, -1):
        for at in range(P.diagonal[row] + 1, P.row_start[row + 1]):
            subtract_product(x + LANES * P.state[row], P.blocks + BLOCK * at, x + LANES * P.state[P.column[at]])
