# The values backwards for given shares, or the shares forwards for given values: both are stable. On each interval the
# unknown is a polynomial y, by its values at the nodes, that solves D (y − inflow) = h × drift. See solving/network/mesh.py.

cdef enum:
    ITERATIONS = 30


cdef void fill_residual(const Engine* E, const Sweep* S, const double* y, const double* inflow, double width) noexcept nogil:
    """From the drift, which is in its place."""
    cdef double[LANES] rise
    cdef Index i, lane
    for i in range(E.states):
        for lane in range(LANES):
            rise[lane] = y[LANES * i + lane] - inflow[i]
        for lane in range(LANES):
            S.change[LANES * i + lane] *= width
        subtract_product(S.change + LANES * i, S.derivative, rise)


cdef double apply_change(const Engine* E, const Sweep* S, Output y) noexcept nogil:
    """Its size, where 1 is the tolerance. That of the values is beside their spread, and that of a share beside itself."""
    cdef double noise = 4e-14  # Of the values' own size.
    cdef double[LANES] worst, low, high
    cdef const double* change = S.change
    cdef double size = 0, least = INFINITY, most = -INFINITY, scale = 1
    cdef Index i, lane
    fill(worst, 0)
    fill(low, INFINITY)
    fill(high, -INFINITY)
    for i in range(E.states):
        if S.forwards:
            scale = 1 / (S.floors[i] + fabs(y[LANES * i] + change[LANES * i]) + fabs(y[LANES * i + 7] + change[LANES * i + 7]))
        for lane in range(LANES):
            y[LANES * i + lane] += change[LANES * i + lane]
            worst[lane] = largest(worst[lane], fabs(change[LANES * i + lane]) * scale)
            low[lane], high[lane] = smaller(low[lane], y[LANES * i + lane]), larger(high[lane], y[LANES * i + lane])
    for lane in range(LANES):
        size, least, most = largest(size, worst[lane]), smaller(least, low[lane]), larger(most, high[lane])
    if S.forwards:
        return size / S.tolerance
    return size / (S.tolerance * (most - least) + noise * larger(most, -least) + TINY)


cdef bint iterate(const Engine* E, const Sweep* S, const Pattern* P, Index n, double* y, const double* inflow) noexcept nogil:
    """Newton's method, with the rates held in its matrix. Whether it converged."""
    cdef double stalled = 100  # Tolerances, within which a change that no longer shrinks is round-off.
    cdef double size, last = INFINITY, ratio = 1
    cdef const double* controls = NULL if S.controls == NULL else S.controls + n * E.links * LANES
    cdef bint is_linear = not E.rates_follow_shares and (S.forwards or controls != NULL)
    cdef Index attempt, setbacks = 0
    for attempt in range(ITERATIONS):
        if not S.forwards:
            set_values(E, y)
        elif attempt == 0 or not is_linear:
            set_shares(E, y)
            run_section(E, SUMS, False)
        if attempt == 0 or not is_linear:
            choose(E, controls)
            run_section(E, RATES, False)
            if not S.forwards:
                run_section(E, EFFORTS, False)
            if ratio > (0.03 if P.is_exact else 0.3):
                factor(E, S, P, S.widths[n])
        if S.forwards:
            find_share_drift(E, S.change, y)
        else:
            find_value_drift(E, S.change)
        fill_residual(E, S, y, inflow, S.widths[n])
        if P.is_exact:
            back_substitute(P, E.states, S.change)
        else:
            substitute_in_two_levels(E, S, P, y)
        size = apply_change(E, S, y)
        if not size < INFINITY:
            return False
        ratio, last = size / last, size
        if size <= 1 or (is_linear and P.is_exact):
            return True
        if attempt and (size * ratio <= 1 - ratio if ratio < 0.5 else size < stalled):
            return True
        setbacks += ratio > 1
        if setbacks > 4 or (attempt > 2 and ratio > 0.6 and P != &S.patterns[1] and S.patterns[1].count):
            return False
    return False


cdef bint cross(Engine* E, const Sweep* S, Index n) noexcept nogil:
    """Solve on the n-th interval: from its last polynomial, and failing that from a constant."""
    cdef Index i, lane, attempt, d = E.states, own = d if S.forwards else 0
    cdef double* y = S.path + (2 * n * d + own) * LANES
    cdef const double* other = S.path + (2 * n * d + d - own) * LANES
    cdef const double* inflow = S.edges + 2 * d * (n if S.forwards else n + 1) + own
    cdef double* outflow = S.edges + 2 * d * (n + 1 if S.forwards else n) + own
    cdef const Pattern* P = &S.patterns[0]
    cdef double rise
    E.frame.t = S.times + LANES * n
    if S.forwards:
        set_values(E, other)
    else:
        set_shares(E, other)
        run_section(E, SUMS, False)
        run_section(E, COUPLINGS, False)
    for attempt in range(3):
        if iterate(E, S, P, n, y, inflow):
            for i in range(d):
                rise = 0
                for lane in range(LANES):
                    rise += S.outflow[lane] * (y[LANES * i + lane] - y[LANES * i])
                outflow[i] = y[LANES * i] + rise
            return True
        for i in range(d):
            fill(y + LANES * i, inflow[i])
        if S.patterns[1].count:
            P = &S.patterns[1]
        elif attempt:
            break
    return False
