# The equations (shift − Q) x = r of a Markov chain, by the elimination of Grassmann, Taksar and Heyman. Each pivot is a
# sum of rates, and never a difference. So every share of a law keeps its digits, however weakly the states are joined.
# A Pattern gives the places, and its `blocks` are single numbers here: the rates, and the pivots on the diagonal.


def factor_chain(pattern, leaks, scratch, /):
    """Factorise in place. `leaks` has the shift of each state, and is overwritten. `scratch` has an index for each."""
    cdef const Pattern* P = <Pattern*>data(pattern)
    cdef double* rates = P.blocks
    cdef double* leak = data(leaks)
    cdef Index* position = <Index*>data(scratch)
    cdef Index row, at, earlier, above, count = len(leaks)
    cdef size_t mode = mfg_mode()
    with nogil:
        mfg_set_mode(mode | MFG_FLUSH_SUBNORMALS)
        for row in range(count):
            for at in range(P.row_start[row], P.row_start[row + 1]):
                position[P.column[at]] = at
            for at in range(P.row_start[row], P.diagonal[row]):
                earlier = P.column[at]
                rates[at] /= rates[P.diagonal[earlier]]
                leak[row] += rates[at] * leak[earlier]
                for above in range(P.diagonal[earlier] + 1, P.row_start[earlier + 1] if rates[at] else 0):
                    rates[position[P.column[above]]] += rates[at] * rates[above]
            rates[P.diagonal[row]] = leak[row]
            for at in range(P.diagonal[row] + 1, P.row_start[row + 1]):
                rates[P.diagonal[row]] += rates[at]
        mfg_set_mode(mode)


def solve_chain(pattern, right, bint is_transposed, /):
    """Solve in place, with the states in the order of elimination.

    Values solve the equations, and laws their transpose.
    """
    cdef const Pattern* P = <Pattern*>data(pattern)
    cdef const double* rates = P.blocks
    cdef double* x = data(right)
    cdef Index row, at, count = len(right)
    cdef size_t mode = mfg_mode()
    mfg_set_mode(mode | MFG_FLUSH_SUBNORMALS)
    if is_transposed:
        for row in range(count):
            x[row] /= rates[P.diagonal[row]]
            for at in range(P.diagonal[row] + 1, P.row_start[row + 1]):
                x[P.column[at]] += rates[at] * x[row]
        for row in range(count - 1, -1, -1):
            for at in range(P.row_start[row], P.diagonal[row]):
                x[P.column[at]] += rates[at] * x[row]
    else:
        for row in range(count):
            for at in range(P.row_start[row], P.diagonal[row]):
                x[row] += rates[at] * x[P.column[at]]
        for row in range(count - 1, -1, -1):
            for at in range(P.diagonal[row] + 1, P.row_start[row + 1]):
                x[row] += rates[at] * x[P.column[at]]
            x[row] /= rates[P.diagonal[row]]
    mfg_set_mode(mode)
