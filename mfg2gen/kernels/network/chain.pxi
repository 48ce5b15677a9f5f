# The equations (shift − Q) x = r of a Markov chain, by the elimination of Grassmann, Taksar and Heyman. Each pivot is a
# sum of rates, and never a difference. So every share of a law keeps its digits, however weakly the states are joined.
# A Pattern gives the places, and its `blocks` are single numbers here: the rates, and the inverse pivots on the diagonal.


cdef enum:
    TOGETHER = 4  # So many rows with the same columns are eliminated in one loop.


cdef inline bint are_alike(const Pattern* P, Index first) noexcept nogil:
    """Tell whether each of some rows has the next right of its diagonal, and then just the columns that the next has."""
    cdef Index row
    for row in range(first, first + TOGETHER - 1):
        if P.row_start[row + 1] - P.diagonal[row] != P.row_start[row + 2] - P.diagonal[row + 1] + 1:
            return False
        if P.column[P.diagonal[row] + 1] != row + 1:
            return False
    return True


cdef inline void eliminate_from(const Pattern* P, Index row, Output dense) noexcept nogil:
    """Add multiples of the earlier rows to one that lies in `dense` by column. The multiples go in its own places."""
    cdef double* rates = P.blocks
    cdef const double* ends[TOGETHER]
    cdef const Index* columns
    cdef double r0, r1, r2, r3
    cdef Index at = P.row_start[row], earlier, count, j, k, first
    while at < P.diagonal[row]:
        earlier = P.column[at]
        count = TOGETHER if earlier + TOGETHER <= row and are_alike(P, earlier) else 1
        for j in range(count):
            first, ends[j] = P.diagonal[earlier + j], rates + P.row_start[earlier + j + 1]
            rates[at + j] = r0 = dense[earlier + j] * rates[first]
            for k in range(first + 1, first + count - j if count > 1 else P.row_start[earlier + 1]):
                dense[P.column[k]] += r0 * rates[k]
        if count > 1:
            r0, r1, r2, r3 = rates[at], rates[at + 1], rates[at + 2], rates[at + 3]
            columns = P.column + P.row_start[earlier + TOGETHER]
            for k in range(first + 1 - P.row_start[earlier + TOGETHER], 0):
                dense[columns[k]] += (r0 * ends[0][k] + r1 * ends[1][k]) + (r2 * ends[2][k] + r3 * ends[3][k])
        at += count


def factor_chain(pattern, given, double shift, double unit, scratch, /):
    """Factorise at the given rates over the unit. `scratch` has two doubles for each state."""
    cdef const Pattern* P = <Pattern*>data(pattern)
    cdef const double* source = data(given)
    cdef double* rates = P.blocks
    cdef Index row, at, count = len(scratch) // 2, links = len(given)
    cdef double* leak = data(scratch)
    cdef double* dense = leak + count  # The row in hand, by column.
    cdef double total
    cdef size_t mode = mfg_mode()
    with nogil:
        mfg_set_mode(mode | MFG_FLUSH_SUBNORMALS)
        memset(rates, 0, P.count * sizeof(double))
        for at in range(links):
            rates[P.block_of_link[2 * at]] = larger(0, source[at]) * (1 / unit)
        for row in range(count):
            total = shift
            for at in range(P.row_start[row], P.row_start[row + 1]):
                dense[P.column[at]] = rates[at]
            eliminate_from(P, row, dense)
            for at in range(P.row_start[row], P.diagonal[row]):
                total += rates[at] * leak[P.column[at]]
            leak[row] = total
            for at in range(P.diagonal[row] + 1, P.row_start[row + 1]):
                rates[at] = dense[P.column[at]]
                total += rates[at]
            rates[P.diagonal[row]] = 1 / total
        mfg_set_mode(mode)


def solve_chain(pattern, right, result, scratch, bint is_transposed, /):
    """Solve for a right side. Values solve the equations, and laws their transpose."""
    cdef const Pattern* P = <Pattern*>data(pattern)
    cdef const double* rates = P.blocks
    cdef const double* given = data(right)
    cdef double* out = data(result)
    cdef double* x = data(scratch)
    cdef double own
    cdef Index row, at, count = len(right)
    cdef size_t mode = mfg_mode()
    mfg_set_mode(mode | MFG_FLUSH_SUBNORMALS)
    if is_transposed:
        for row in range(count):
            x[row] = given[P.state[row]]
        for row in range(count):
            x[row] = own = x[row] * rates[P.diagonal[row]]
            for at in range(P.diagonal[row] + 1, P.row_start[row + 1]):
                x[P.column[at]] += rates[at] * own
        for row in range(count - 1, -1, -1):
            out[P.state[row]] = own = x[row]
            for at in range(P.row_start[row], P.diagonal[row]):
                x[P.column[at]] += rates[at] * own
    else:
        for row in range(count):
            own = given[P.state[row]]
            for at in range(P.row_start[row], P.diagonal[row]):
                own += rates[at] * x[P.column[at]]
            x[row] = own
        for row in range(count - 1, -1, -1):
            own = x[row]
            for at in range(P.row_start[row + 1] - 1, P.diagonal[row], -1):
                own += rates[at] * x[P.column[at]]
            out[P.state[row]] = x[row] = own * rates[P.diagonal[row]]
    mfg_set_mode(mode)


def choose_at_rest(engine, double time, values, shares, drifts, rates, /):
    """Fill in h − ρU and the optimal rates at one point. Return the fastest rate of leaving, or NaN if any is not finite.

    Without shares, the formulas see the same as in the call before.
    """
    cdef Engine* E = <Engine*>data(engine)
    cdef const double* U = data(values)
    cdef const double* theta = NULL if shares is None else data(shares)
    cdef double* h = data(drifts)
    cdef double* found = data(rates)
    cdef double* drift = E.frame.slots + E.drift
    cdef double[LANES] t
    cdef double fastest = 0, total = 0
    cdef Index i, link
    cdef size_t mode = mfg_mode()
    with nogil:
        mfg_set_mode(mode | MFG_FLUSH_SUBNORMALS)
        fill(t, time + E.start)
        E.frame.t = t
        if theta != NULL:
            for i in range(E.states):
                fill(E.scratch + LANES * i, theta[i])
            set_shares(E, E.scratch, False)
            run_section(E, SUMS, False)
            run_section(E, COUPLINGS, False)
        if is_fused(E):
            for i in range(E.states):
                E.frame.slots[E.values + LANES * i] = U[i]
                drift[LANES * i] = E.frame.slots[E.couplings + LANES * i] - E.discount * U[i]
            choose_in_one_lane(E, 0)
        else:
            for i in range(E.states):
                fill(E.frame.slots + E.values + LANES * i, U[i])
            run_section(E, CHOICE, False)
            run_section(E, RATES, False)
            run_section(E, EFFORTS, False)
            find_value_drift(E, drift)
        memset(h, 0, E.states * sizeof(double))
        for link in range(E.links):
            found[link] = E.frame.slots[E.rates[link]]
            h[<size_t>E.origins[link] // LANES] += found[link]
        for i in range(E.states):
            fastest, total, h[i] = larger(fastest, h[i]), total + h[i] + drift[LANES * i], drift[LANES * i]
        mfg_set_mode(mode)
    return fastest if is_finite(total) else NAN
