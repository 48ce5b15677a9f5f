# The game of n + 1 players. k of the others are in state 1, and a, b are the optimal rates at (U¹ − U², k / n).
#
#   dU¹/dτ = h₁ − ρU¹ + k aₖ   (U¹ₖ₋₁ − U¹ₖ) + (n − k) bₖ₊₁ (U¹ₖ₊₁ − U¹ₖ)
#   dU²/dτ = h₂ − ρU² + k aₖ₋₁ (U²ₖ₋₁ − U²ₖ) + (n − k) bₖ   (U²ₖ₊₁ − U²ₖ)

cdef inline Optimum player_optimum(const double* U1, const double* U2, Table T, Index k) noexcept nogil:
    cdef double w = U1[k] - U2[k]
    cdef Pair m = controls(False, BEHIND, w, T, k)
    return primal_optimum(w, m.first, m.second, T, k)


cdef inline void players_prepare(const double* U1, const double* U2, Table T, Index lo, Index hi) noexcept nogil:
    if PRIMAL_STORED:
        subtract(row_of(T, BEHIND), U1, U2, lo - LANES, hi + LANES)
        store_controls(False, BEHIND, row_of(T, BEHIND), T, lo - LANES, hi + LANES, True, True)


cdef void players_step(
    Output next_1, Output next_2, const double* U1, const double* U2, Table T, Index lo, Index hi, double dt
) noexcept nogil:
    cdef double rho = discount(T.p), down, up, change_1, change_2
    cdef Optimum here, below, above
    cdef Index k
    players_prepare(U1, U2, T, lo, hi)
    for k in range(lo, hi):
        below = player_optimum(U1, U2, T, k - LANES)
        here = player_optimum(U1, U2, T, k)
        above = player_optimum(U1, U2, T, k + LANES)
        down, up = cell(T, IN_STATE_1, k), cell(T, IN_STATE_2, k)
        change_1 = here.h1 - down * here.a * difference(U1, k) + up * above.b * difference(U1, k + LANES)
        change_2 = here.h2 - down * below.a * difference(U2, k) + up * here.b * difference(U2, k + LANES)
        if DISCOUNTED:
            change_1, change_2 = change_1 - rho * U1[k], change_2 - rho * U2[k]
        next_1[k] = U1[k] + dt * change_1
        next_2[k] = U2[k] + dt * change_2


cdef Index players_rate(const double* U1, const double* U2, Table T, Index lo, Index hi) noexcept nogil:
    """Return the largest total rate of leaving a node. A step is stable while dt × rate ≤ 1."""
    cdef Optimum here, below, above
    cdef Index k, worst = 0
    cdef double rate
    players_prepare(U1, U2, T, lo, hi)
    for k in range(lo, hi):
        below = player_optimum(U1, U2, T, k - LANES)
        here = player_optimum(U1, U2, T, k)
        above = player_optimum(U1, U2, T, k + LANES)
        rate = cell(T, IN_STATE_1, k) * larger(below.a, here.a) + cell(T, IN_STATE_2, k) * larger(above.b, here.b)
        worst = worse(worst, rate + here.a + here.b, U1[k] + U2[k], T, k)
    return worst
