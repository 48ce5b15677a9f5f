# The linear equations of one interval, (D + h (ρ − Q)) x = r, where D is the scheme's derivative and Q the generator of
# the moves at each node. The shares have the transpose of Q, and no ρ.
#
# A pass knows a LinearSolver only by `factor` and `solve`. solving/games/passes.py says which it gets.

cdef double MILD = 0.25  # If h times the rate of leaving is nowhere above this, the moves are left out, and a step is explicit.


cdef inline Pattern blocks_of(const LinearSolver* L) noexcept nogil:
    cdef Pattern P = L.pattern
    P.blocks = L.factors
    return P


cdef inline double* stiffness_of(const LinearSolver* L) noexcept nogil:
    """Return the place after scalar factors, which holds h times the fastest rate of leaving."""
    return L.factors + L.size - 1


cdef void factor(const Engine* E, const LinearSolver* L, double width) noexcept nogil:
    """Factorise at the rates in their slots."""
    cdef Pattern P = blocks_of(L)
    cdef double shift = 0 if L.is_transposed else width * E.discount
    if L.kind == BLOCKS:
        factor_blocks(E, L, &P, width)
        return
    stiffness_of(L)[0] = shift + freeze_rates(E, L, width)
    if not stiffness_of(L)[0] <= MILD:
        find_pivots(E, L, shift, stiffness_of(L)[0])


cdef void solve(const Engine* E, const LinearSolver* L, double* x, const double* y, bint is_cold) noexcept nogil:
    """Replace a residual by the change that it asks of the iterate y. Cold factors are not in the processor's cache."""
    cdef Pattern P = blocks_of(L)
    if L.kind == BLOCKS:
        back_substitute(&P, E.states, x, is_cold)
    elif stiffness_of(L)[0] <= MILD:
        multiply_all(x, L.modes.inverse, E.states)
    else:
        substitute_scalars(E, L, x, y)
