# Newton's equations on one interval. Each of the 2d variables has a row of blocks, and most blocks are zero: a control at
# its bound does not answer the values, and a state has few neighbours. So the zeros of each interval are found anew, and
# the variable that makes the least fill goes next. Pivots are exchanged only within a block.

cdef struct Elimination:
    Index rows, count
    double* blocks             # `count` are in use.
    Index* place               # [row][column]: the block there, or −1.
    Index* in_row              # The blocks of each row, and of each column, that are not yet eliminated.
    Index* in_column           # It is 0 once the variable has been.


cdef inline double* block_at(Elimination* M, Index row, Index column) noexcept nogil:
    """Return a block, which is zero if it is new."""
    if M.place[M.rows * row + column] < 0:
        memset(M.blocks + BLOCK * M.count, 0, BLOCK * sizeof(double))
        M.place[M.rows * row + column], M.count = M.count, M.count + 1
        M.in_row[row] += 1
        M.in_column[column] += 1
    return M.blocks + BLOCK * M.place[M.rows * row + column]


cdef inline Elimination empty_matrix(Index rows, double* blocks, Index* places) noexcept nogil:
    memset(places, 0, 2 * rows * sizeof(Index))
    memset(places + 2 * rows, -1, rows * rows * sizeof(Index))
    return Elimination(rows, 0, blocks, places + 2 * rows, places, places + rows)


cdef double fill_column(
    Elimination* M, Index column, const double* derivative, const double* change, double width
) noexcept nogil:
    """Fill a column from the scheme's derivative, and the change of the drift along this variable.

    The result is finite if that is.
    """
    cdef double* block
    cdef double total = 0, size
    cdef Index row, lane
    memcpy(block_at(M, column, column), derivative, BLOCK * sizeof(double))
    for row in range(M.rows):
        size = largest_size(change + LANES * row)
        if size != 0:
            block, total = block_at(M, row, column), total + size
            for lane in range(LANES):
                block[(LANES + 1) * lane] -= width * change[LANES * row + lane]
    return total


cdef inline void subtract_block_product(Output out, const double* A, const double* B) noexcept nogil:
    cdef Index k
    for k in range(LANES):
        subtract_product(out + LANES * k, A, B + LANES * k)


cdef inline void negate_block_product(double* B, const double* A) noexcept nogil:
    cdef Index k
    for k in range(LANES):
        negate_product(B + LANES * k, A)


cdef inline void exchange(double* one, double* other, Index stride) noexcept nogil:
    cdef Index k
    for k in range(LANES):
        one[stride * k], other[stride * k] = other[stride * k], one[stride * k]


cdef Index invert_with_exchanges(double* A) noexcept nogil:
    """Invert any regular block, as `invert` does. It returns 1 if the determinant is negative, and otherwise 0."""
    cdef Index[LANES] chosen
    cdef Index j, k, flips = 0
    for k in range(LANES):
        chosen[k] = k
        for j in range(k + 1, LANES):
            if fabs(A[LANES * j + k]) > fabs(A[LANES * chosen[k] + k]):
                chosen[k] = j
        exchange(A + LANES * k, A + LANES * chosen[k], 1)
        flips ^= (chosen[k] != k) ^ (A[LANES * k + k] < 0)
        clear_row(A, k)
    for k in range(LANES - 1, -1, -1):
        exchange(A + k, A + chosen[k], LANES)
    for k in range(BLOCK):
        A[k] = -A[k]
    return flips


cdef Index least_fill(const Elimination* M) noexcept nogil:
    """Return Markowitz's choice of the next variable."""
    cdef Index row, best = -1, least = 0, fill_in
    for row in range(M.rows):
        fill_in = (M.in_row[row] - 1) * (M.in_column[row] - 1)
        if M.in_column[row] and (best < 0 or fill_in < least):
            best, least = row, fill_in
    return best


cdef void eliminate_all(Elimination* M, Factors* F) noexcept nogil:
    """Factorise in place, and list the steps of a substitution after the blocks."""
    cdef Index rows = M.rows, forwards = 0, backwards = rows * rows, pivot, row, column, k, first, _turn
    cdef Substitution* steps = <Substitution*>(M.blocks + BLOCK * rows * rows)
    cdef const double* left
    F.flips = 0
    for _turn in range(rows):
        pivot, first = least_fill(M), backwards
        F.flips ^= invert_with_exchanges(block_at(M, pivot, pivot))
        steps[forwards], forwards = Substitution(pivot, pivot, M.place[rows * pivot + pivot]), forwards + 1
        M.in_column[pivot] = 0
        for column in range(rows):
            if M.in_column[column] and M.place[rows * pivot + column] >= 0:
                negate_block_product(block_at(M, pivot, column), block_at(M, pivot, pivot))
                M.in_column[column] -= 1
                backwards -= 1
                steps[backwards] = Substitution(pivot, column, M.place[rows * pivot + column])
        for row in range(rows):
            if M.in_column[row] and M.place[rows * row + pivot] >= 0:
                left = block_at(M, row, pivot)
                M.in_row[row] -= 1
                steps[forwards], forwards = Substitution(row, pivot, M.place[rows * row + pivot]), forwards + 1
                for k in range(backwards, first):
                    subtract_block_product(block_at(M, row, steps[k].column), left, M.blocks + BLOCK * steps[k].block)
    F.blocks, F.steps, F.count = M.blocks, <Substitution*>(M.blocks + BLOCK * M.count), M.count
    memmove(F.steps, steps, forwards * sizeof(Substitution))
    memmove(F.steps + forwards, steps + backwards, (rows * rows - backwards) * sizeof(Substitution))


cdef void substitute(const Factors* F, double* x) noexcept nogil:
    """Solve in place, for a right side with a slot for each variable."""
    cdef const Substitution* step
    cdef Index k
    for k in range(F.count):
        step = F.steps + k
        if step.row == step.column:
            negate_product(x + LANES * step.row, F.blocks + BLOCK * step.block)
        else:
            subtract_product(x + LANES * step.row, F.blocks + BLOCK * step.block, x + LANES * step.column)


cdef void substitute_blocks(const Factors* F, double* x, Index* is_filled) noexcept nogil:
    """Solve for LANES right sides at once, which make a block for each variable. Those not marked are zero."""
    cdef const Substitution* step
    cdef Index k
    for k in range(F.count):
        step = F.steps + k
        if not is_filled[step.column]:
            continue
        is_filled[step.row] = True
        if step.row == step.column:
            negate_block_product(x + BLOCK * step.row, F.blocks + BLOCK * step.block)
        else:
            subtract_block_product(x + BLOCK * step.row, F.blocks + BLOCK * step.block, x + BLOCK * step.column)
