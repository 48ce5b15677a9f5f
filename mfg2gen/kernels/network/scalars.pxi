# Approximate factors of one interval's equations, in scalars: see network/linear.pxi.
#
# With each rate frozen near the middle of the interval, the modes of D part ways. Each solves (λ + h (ρ − Q)) x = r, and
# the four complex modes fill one slot. That matrix is taken for (P − L) P⁻¹ (P − U), where L and U are the rates to
# earlier and to later states as they are. So nothing fills in, and only the pivots P are complex. Most of what would have
# filled in goes to the pivot instead, which suits smooth errors. With all of it, rough ones would hardly shrink. On a chain
# nothing is left out.
#
# The factors are the inverse of each pivot, in a slot; and then h times the frozen rate of each link.

cdef enum:
    HALF = LANES // 2
    MIDDLE = HALF - 1  # The node at which the rates are frozen.

cdef double DROPPED = 0.22  # This share of the fill is not put on the pivots, if the rates are very stiff;
cdef double STIFF = 25       # and half as much, if h times the fastest rate of leaving is this.


cdef inline void multiply_modes(Output out, const double* a, const double* b) noexcept nogil:
    cdef Index k
    for k in range(HALF):
        out[k] = a[k] * b[k] - a[HALF + k] * b[HALF + k]
        out[HALF + k] = a[k] * b[HALF + k] + a[HALF + k] * b[k]


cdef inline const Neighbour* add_row(
    Output total, const Neighbour* entry, const double* weights, const double* x
) noexcept nogil:
    """Add the slots of one row's neighbours, each times the weight of its link. Return the end of the row."""
    while entry.link >= 0:
        MFG_ADD_MULTIPLE(total, weights[entry.link], x + entry.state)
        entry += 1
    return entry


cdef double freeze_rates(const Engine* E, const LinearSolver* L, double width) noexcept nogil:
    """Find the weight of each link. Return the largest sum of those that leave one state."""
    cdef double* weights = L.factors + LANES * E.states
    cdef double most = 0
    cdef Index link, i
    for i in range(E.states):
        L.work[LANES * i] = 0
    for link in range(E.links):
        weights[link] = width * E.frame.slots[E.rates[link] + MIDDLE]
        L.work[E.origins[link]] += weights[link]
    for i in range(E.states):
        most = largest(most, L.work[LANES * i])
    return most


cdef void find_pivots(const Engine* E, const LinearSolver* L, double shift, double stiffness) noexcept nogil:
    """Find each pivot, as the rates to later states and what its row has to spare. The work keeps their quotient."""
    cdef const double* weights = L.factors + LANES * E.states
    cdef const Neighbour* entry = L.leaving.later
    cdef double[LANES] spare, conjugate, inverse
    cdef double later, weight, dropped = DROPPED * stiffness / (stiffness + STIFF)
    cdef Index _row, k, back
    for _row in range(E.states):
        later = 0
        while entry.link >= 0:
            later, entry = later + weights[entry.link], entry + 1
        L.factors[entry.state], entry = later, entry + 1
    entry = L.leaving.earlier
    for _row in range(E.states):
        put(spare, L.modes.eigenvalues)
        later = shift
        while entry.link >= 0:
            weight, back = weights[entry.link], L.opposite[entry.link]
            later += dropped * weight
            MFG_ADD_MULTIPLE(spare, (1 - dropped) * weight, L.work + entry.state)
            MFG_ADD_MULTIPLE(spare, -dropped * weight * (weights[back] if back >= 0 else 0), L.factors + entry.state)
            entry += 1
        for k in range(HALF):
            spare[k] += later
            conjugate[k], conjugate[HALF + k] = spare[k] + L.factors[entry.state], -spare[HALF + k]
        for k in range(HALF):
            later = 1 / (square(conjugate[k]) + square(conjugate[HALF + k]))
            inverse[k], inverse[HALF + k] = later * conjugate[k], later * conjugate[HALF + k]
        put(L.factors + entry.state, inverse)
        multiply_modes(L.work + entry.state, spare, inverse)
        entry += 1


cdef void substitute_modes(const Engine* E, const LinearSolver* L, double* x) noexcept nogil:
    cdef const double* inverses = L.factors
    cdef const double* weights = L.factors + LANES * E.states
    cdef const Neighbour* entry = L.own.earlier
    cdef double[LANES] total, part
    cdef Index _row, states = E.states
    for _row in range(states):
        fill(total, 0)
        entry = add_row(total, entry, weights, x)
        add(total, x + entry.state)
        multiply_modes(x + entry.state, total, inverses + entry.state)
        entry += 1
    entry = L.own.later
    for _row in range(states):
        fill(total, 0)
        entry = add_row(total, entry, weights, x)
        multiply_modes(part, total, inverses + entry.state)
        add(x + entry.state, part)
        entry += 1


cdef void sum_of_slots(Output out, const double* x, Index count) noexcept nogil:
    cdef double[LANES] total
    cdef Index i
    fill(total, 0)
    for i in range(count):
        MFG_ADD_MULTIPLE(total, 1.0, x + LANES * i)
    put(out, total)


cdef void substitute_scalars(const Engine* E, const LinearSolver* L, Output x, const double* y) noexcept nogil:
    """Solve with the factors. They leave an error in the sum of the shares, which moves cannot change, so that is mended."""
    cdef double[LANES] total, wanted
    cdef Index i, lane, states = E.states
    if L.is_transposed:
        sum_of_slots(total, x, states)
        multiply(wanted, L.modes.inverse, total)
    multiply_all(x, L.modes.to_modes, states)
    substitute_modes(E, L, x)
    multiply_all(x, L.modes.to_nodes, states)
    if L.is_transposed:
        sum_of_slots(total, x, states)
        for i in range(states):
            for lane in range(LANES):
                x[LANES * i + lane] += (wanted[lane] - total[lane]) * y[LANES * i + lane]
