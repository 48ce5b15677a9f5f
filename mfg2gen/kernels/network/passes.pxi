# The values backwards for given shares, or the shares forwards for given values: both are stable. On each interval the
# unknown is a polynomial y, by its values at the nodes, that solves D (y − inflow) = h × drift.
# See solving/games/mesh.py.

cdef enum:
    ITERATIONS = 30
    FULL_ITERATIONS = 12
    SETBACKS = 4  # So many changes may be larger than the one before.

cdef double LEAST_RATIO = 1e-5  # Old factors are never taken to shrink an error by more,
cdef double AGEING = 2           # and by this much less at each use that does not measure it again.
cdef double NOISE = 100         # Tolerances, within which a change that no longer shrinks is round-off.
cdef double STALLED = 1e-10     # A relative change this small that no longer shrinks is round-off.
cdef double SUITS = 0.05        # A polynomial that misses its inflow by more than this share of it needs a shorter interval.


cdef void fill_residual(
    const Engine* E, const Pass* S, const double* y, const double* inflow, const double* drift, double width
) noexcept nogil:
    cdef double[LANES] rise
    cdef Index i, lane
    for i in range(E.states):
        for lane in range(LANES):
            rise[lane] = y[LANES * i + lane] - inflow[i]
        for lane in range(LANES):
            S.change[LANES * i + lane] = width * drift[LANES * i + lane]
        subtract_product(S.change + LANES * i, S.derivative, rise)


cdef double apply_change(const Engine* E, const Pass* S, Output y) noexcept nogil:
    """Apply a change and return its size in tolerances, relative to the spread of the values or to each share."""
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
    const Engine* E, const Pass* S, double* drift, const double* y, const double* controls, bint has_rates
) noexcept nogil:
    """Find the drift, and leave the rates in their slots, as exact factors need them."""
    if not has_rates:
        choose(E, controls)
        run_section(E, RATES, False)
        if not S.forwards:
            run_section(E, EFFORTS, False)
    if S.forwards:
        find_share_drift(E, drift, y)
    else:
        find_value_drift(E, drift)


cdef struct Progress:
    Index attempt, setbacks
    double size, ratio  # The last change in tolerances, and its ratio to the one before.
    bint is_linear      # Whether the equations are.
    bint is_old         # Whether the factors come from an earlier pass.


cdef inline bint needs_new_factors(const LinearSolver* L, const Progress* now) noexcept nogil:
    if now.is_old:  # New factors cost about as much as so many more iterations.
        return now.attempt > 1 and (now.ratio > 0.3 or now.size * power(now.ratio, 5) > 1)
    return (now.attempt == 0 or not now.is_linear) and now.ratio > L.worn


cdef inline bint has_converged(const LinearSolver* L, const Progress* now, double known) noexcept nogil:
    """Tell whether the error that is left is within the tolerance, or is round-off."""
    if now.is_old and not now.attempt:
        return now.size * known <= 1 - known
    if now.size <= 1 or (now.is_linear and L.is_direct and not now.is_old):
        return True
    if now.ratio < 0.5:
        return now.attempt and now.size * now.ratio <= 1 - now.ratio
    return now.attempt and now.size < NOISE and not now.is_old


cdef inline bint is_hopeless(const LinearSolver* L, const Progress* now) noexcept nogil:
    return now.setbacks > SETBACKS or (now.attempt > 2 and now.ratio > L.hopeless and now.size > NOISE)


cdef bint iterate(
    const Engine* E, Pass* S, const LinearSolver* L, Index n, double width, double* y, const double* inflow,
    double* known,
) noexcept nogil:
    """Run Newton's method with the rates held in its matrix, and tell whether it converged.

    If the factors are old ones, `known` is the ratio by which they last shrank an error, and otherwise 0.
    """
    cdef const double* controls = NULL if S.controls == NULL else S.controls + n * E.links * LANES
    if S.policy != NULL:
        controls = E.frame.slots + E.controls
    cdef double* drift = E.frame.slots + E.drift + S.forwards * E.states * LANES
    cdef bint is_linear = not E.rates_follow_shares and (S.forwards or controls != NULL), renews, has_rates = False
    cdef Progress now = Progress(0, 0, INFINITY, 1, is_linear, known[0] > 0)
    cdef double size
    while now.attempt < ITERATIONS:
        S.iterations += 1
        if not S.forwards:
            set_values(E, y)
        elif now.attempt == 0 or not is_linear:
            set_shares(E, y, E.is_on_the_simplex)  # A share that round-off makes negative must not multiply.
            run_section(E, SUMS, False)
        renews = needs_new_factors(L, &now)
        if controls == NULL and is_fused(E) and not (renews and L.is_direct):
            find_drift_at_once(E, drift, y if S.forwards else NULL)
        else:
            find_drift_by_sections(E, S, drift, y, controls, has_rates and is_linear)
            has_rates = True
            if renews:
                add_up_the_rates(E)
        if renews:
            factor(E, L, width)
            now.is_old, known[0] = False, 1
        fill_residual(E, S, y, inflow, drift, width)
        solve(E, L, S.change, y, now.is_old and not now.attempt)
        size = apply_change(E, S, y)
        if not size < INFINITY:
            return False
        now.ratio, now.size = size / now.size, size
        now.setbacks += now.ratio > 1
        if now.is_old:
            known[0] = smaller(1, larger(LEAST_RATIO, now.ratio) if now.attempt else AGEING * known[0])
        if has_converged(L, &now, known[0]):
            return True
        if is_hopeless(L, &now):
            return False
        now.attempt += 1
    return False


cdef bint iterate_in_full(const Engine* E, Pass* S, const Piecewise* path, Index n, const double* inflow) noexcept nogil:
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


cdef void pass_on(const Piecewise* path, const Pass* S, const double* y, double* outflow) noexcept nogil:
    cdef Index i
    for i in range(path.d):
        outflow[i] = y[LANES * i] + dot_above(edge_weights(path, S.forwards), y + LANES * i, y[LANES * i])


cdef bint cross(Engine* E, Pass* S, const Piecewise* path, Index n) noexcept nogil:
    """Solve on the n-th interval: from its last polynomial, and failing that from a constant."""
    cdef Index i, attempt, d = E.states, own = d if S.forwards else 0
    cdef double* y = nodes_of(path, n, own)
    cdef const double* other = nodes_of(path, n, d - own)
    cdef const double* inflow = path.ends + 2 * d * (n if S.forwards else n + 1) + own
    cdef double* outflow = path.ends + 2 * d * (n + 1 if S.forwards else n) + own
    cdef LinearSolver L = S.solvers[0]
    cdef double unknown = 0
    cdef double* known = &unknown if S.kept == NULL else S.ratios + n
    cdef double[LANES] t
    if S.kept != NULL:
        L.pattern.blocks = S.kept + n * (L.pattern.count + 1) * BLOCK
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
        if iterate(E, S, &L, n, width_of(path, n), y, inflow, known):
            pass_on(path, S, y, outflow)
            return True
        if S.jacobian != NULL and L.is_direct and iterate_in_full(E, S, path, n, inflow):
            pass_on(path, S, y, outflow)
            return True
        for i in range(d):
            fill(y + LANES * i, inflow[i])
        known[0], unknown, known = 0, 0, &unknown
        if S.solvers[1].pattern.count:
            L, S.fallbacks = S.solvers[1], S.fallbacks + (attempt == 0)
        elif attempt:
            break
    return False
