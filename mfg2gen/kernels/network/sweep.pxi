# The values backwards for given shares, or the shares forwards for given values: both are stable. On each interval the
# unknown is a polynomial y, by its values at the nodes, that solves D (y − inflow) = h × drift.
# See solving/games/mesh.py.

cdef enum:
    ITERATIONS = 30
    FULL_ITERATIONS = 12

cdef double LEAST_RATIO = 1e-5  # Old factors are never taken to shrink an error by more,
cdef double DOUBT = 2           # and by this much less at each use that does not measure it again.
cdef double STALLED = 1e-10     # A relative change this small that no longer shrinks is round-off.
cdef double SUITS = 0.05        # A polynomial that misses its inflow by more than this share of it needs a shorter interval.


cdef void fill_residual(
    const Engine* E, const Sweep* S, const double* y, const double* inflow, const double* drift, double width
) noexcept nogil:
    cdef double[LANES] rise
    cdef Index i, lane
    for i in range(E.states):
        for lane in range(LANES):
            rise[lane] = y[LANES * i + lane] - inflow[i]
        for lane in range(LANES):
            S.change[LANES * i + lane] = width * drift[LANES * i + lane]
        subtract_product(S.change + LANES * i, S.derivative, rise)


cdef double apply_change(const Engine* E, const Sweep* S, Output y) noexcept nogil:
    """Its size in tolerances: for the values beside their spread, and for a share beside itself."""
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
            scale = fabs(y[LANES * i] + change[LANES * i]) + fabs(y[LANES * i + 7] + change[LANES * i + 7])
            scale = 1 / (S.floors[i] + scale)
        for lane in range(LANES):
            y[LANES * i + lane] += change[LANES * i + lane]
            worst[lane] = largest(worst[lane], fabs(change[LANES * i + lane]) * scale)
            low[lane], high[lane] = smaller(low[lane], y[LANES * i + lane]), larger(high[lane], y[LANES * i + lane])
    for lane in range(LANES):
        size, least, most = largest(size, worst[lane]), smaller(least, low[lane]), larger(most, high[lane])
    if S.forwards:
        return size / S.tolerance
    return size / (S.tolerance * (most - least) + noise * larger(most, -least) + TINY)


cdef inline void find_drift_by_sections(
    const Engine* E, const Sweep* S, double* drift, const double* y, const double* controls, bint has_rates
) noexcept nogil:
    """It leaves the rates in their slots, as exact factors need them."""
    if not has_rates:
        choose(E, controls)
        run_section(E, RATES, False)
        if not S.forwards:
            run_section(E, EFFORTS, False)
    if S.forwards:
        find_share_drift(E, drift, y)
    else:
        find_value_drift(E, drift)


cdef bint iterate(
    const Engine* E, Sweep* S, const Pattern* P, Index n, double width, double* y, const double* inflow, double* known
) noexcept nogil:
    """Newton's method, with the rates held in its matrix. Whether it converged.

    If the factors are old ones, `known` is the ratio by which they last shrank an error, and otherwise 0.
    """
    cdef bint is_old = known[0] > 0
    cdef double stalled = 100  # Tolerances, within which a change that no longer shrinks is round-off.
    cdef double size = 0, last = INFINITY, ratio = 1
    cdef const double* controls = NULL if S.controls == NULL else S.controls + n * E.links * LANES
    if S.policy != NULL:
        controls = E.frame.slots + E.controls
    cdef bint is_linear = not E.rates_follow_shares and (S.forwards or controls != NULL), is_slow, has_rates = False
    cdef double* drift = E.frame.slots + E.drift + S.forwards * E.states * LANES
    cdef Index attempt, setbacks = 0
    for attempt in range(ITERATIONS):
        S.iterations += 1
        if not S.forwards:
            set_values(E, y)
        elif attempt == 0 or not is_linear:
            set_shares(E, y, E.is_on_the_simplex)  # A share that round-off makes negative must not multiply.
            run_section(E, SUMS, False)
        if is_old:  # New factors cost about as much as so many more iterations.
            is_slow = attempt > 1 and (ratio > 0.3 or size * power(ratio, 5) > 1)
        else:
            is_slow = (attempt == 0 or not is_linear) and ratio > (0.03 if P.is_exact else 0.3)
        if controls == NULL and is_fused(E) and not (is_slow and P.is_exact):
            find_drift_at_once(E, drift, y if S.forwards else NULL)
        else:
            find_drift_by_sections(E, S, drift, y, controls, has_rates and is_linear)
            has_rates = True
            if is_slow:
                add_up_the_rates(E)
        if is_slow:
            factor(E, S, P, width)
            is_old, known[0] = False, 1
        fill_residual(E, S, y, inflow, drift, width)
        if P.is_exact:
            back_substitute(P, E.states, S.change, is_old and not attempt)
        else:
            substitute_in_two_levels(E, S, P, y)
        size = apply_change(E, S, y)
        if not size < INFINITY:
            return False
        ratio, last = size / last, size
        if is_old:
            known[0] = smaller(1, larger(LEAST_RATIO, ratio) if attempt else DOUBT * known[0])
            if not attempt and size * known[0] <= 1 - known[0]:
                return True
        if (size <= 1 and (attempt or not is_old)) or (is_linear and P.is_exact and not is_old):
            return True
        if attempt > 2 and ratio > 0.5 and size > stalled and S.jacobian != NULL and P.is_exact:
            return False
        if attempt and (size * ratio <= 1 - ratio if ratio < 0.5 else size < stalled and not is_old):
            return True
        setbacks += ratio > 1
        if setbacks > 4 or (attempt > 2 and ratio > 0.6 and not P.is_exact and S.patterns[1].count):
            return False
    return False


cdef bint iterate_in_full(const Engine* E, Sweep* S, const Piecewise* path, Index n, const double* inflow) noexcept nogil:
    """Take Newton's steps with the whole Jacobian, and tell whether they found a path that suits the interval.

    Where an epidemic neither grows nor fades, held rates would converge only on intervals as short as the illness. The
    same holds for the planner's values, whose equation is the adjoint of that of the shares.
    """
    cdef Index sections = 1 << SUMS | 1 << CHOICE | 1 << RATES | 1 << DRIFT, d = E.states, i, attempt
    cdef Index own = d if S.forwards else 0
    cdef const double* controls = NULL if S.controls == NULL else S.controls + n * E.links * LANES
    cdef const double* point = nodes_of(path, n, 0)
    cdef double* y = nodes_of(path, n, own)
    cdef double size = INFINITY, last = INFINITY, ratio = 1, width = width_of(path, n), floor = 0
    cdef Elimination M
    cdef Factors F
    if not S.forwards:
        sections |= 1 << COUPLINGS | 1 << EFFORTS
    if S.policy != NULL:
        controls = E.frame.slots + E.controls
    memset(E.frame.tangents + E.controls, 0, E.links * LANES * sizeof(double))
    for attempt in range(FULL_ITERATIONS):
        evaluate_at(E, sections, point, controls)
        S.iterations += 1 + d * (ratio > 0.03)
        if ratio > 0.03:
            M = empty_matrix(d, S.jacobian, S.places)
            for i in range(d):
                fill(S.direction + LANES * (own + i), 1)
                differentiate_at(E, sections if controls == NULL else sections & ~(1 << CHOICE), point, S.direction)
                fill(S.direction + LANES * (own + i), 0)
                fill_column(&M, i, S.derivative, E.frame.tangents + E.drift + LANES * own, width)
            eliminate_all(&M, &F)
        fill_residual(E, S, y, inflow, E.frame.slots + E.drift + LANES * own, width)
        substitute(&F, S.change)
        size = apply_change(E, S, y)
        ratio, last = size / last if attempt else 0, size
        if not size > 1 or (ratio > 0.5 and size * S.tolerance < STALLED):
            break
    if not (size <= 1 or size * S.tolerance < STALLED):
        return False
    for i in range(0 if S.forwards else d * LANES):
        floor = larger(floor, fabs(y[i]))
    for i in range(d):
        size = (S.floors[i] if S.forwards else floor) + fabs(inflow[i])
        if fabs(dot_above(edge_weights(path, not S.forwards), y + LANES * i, inflow[i])) > SUITS * size:
            return False
    return True


cdef void pass_on(const Piecewise* path, const Sweep* S, const double* y, double* outflow) noexcept nogil:
    cdef Index i
    for i in range(path.d):
        outflow[i] = y[LANES * i] + dot_above(edge_weights(path, S.forwards), y + LANES * i, y[LANES * i])


cdef bint cross(Engine* E, Sweep* S, const Piecewise* path, Index n) noexcept nogil:
    """Solve on the n-th interval: from its last polynomial, and failing that from a constant."""
    cdef Index i, attempt, d = E.states, own = d if S.forwards else 0
    cdef double* y = nodes_of(path, n, own)
    cdef const double* other = nodes_of(path, n, d - own)
    cdef const double* inflow = path.ends + 2 * d * (n if S.forwards else n + 1) + own
    cdef double* outflow = path.ends + 2 * d * (n + 1 if S.forwards else n) + own
    cdef Pattern P = S.patterns[0]
    cdef double unknown = 0
    cdef double* known = &unknown if S.kept == NULL else S.ratios + n
    cdef double[LANES] t
    if S.kept != NULL:
        P.blocks = S.kept + n * (P.count + 1) * BLOCK
    fill_times(t, path, n, E.start)
    E.frame.t = t
    if S.policy != NULL:
        evaluate_at(E, 1 << SUMS | 1 << CHOICE, S.policy + 2 * d * LANES * n, NULL)
    if S.forwards:
        set_values(E, other)
    else:
        set_shares(E, other, False)
        run_section(E, SUMS, False)
        run_section(E, COUPLINGS, False)
    for attempt in range(3):
        if iterate(E, S, &P, n, width_of(path, n), y, inflow, known):
            pass_on(path, S, y, outflow)
            return True
        if S.jacobian != NULL and P.is_exact and iterate_in_full(E, S, path, n, inflow):
            pass_on(path, S, y, outflow)
            return True
        for i in range(d):
            fill(y + LANES * i, inflow[i])
        known[0], unknown, known = 0, 0, &unknown
        if S.patterns[1].count:
            P, S.fallbacks = S.patterns[1], S.fallbacks + (attempt == 0)
        elif attempt:
            break
    return False
