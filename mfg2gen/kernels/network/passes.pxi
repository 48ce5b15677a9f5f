# The values backwards for given shares, or the shares forwards for given values: both are stable. On each interval the
# unknown is a polynomial y, by its values at the nodes, that solves D (y − inflow) = h × drift.
# See solving/games/mesh.py.

cdef enum:
    ITERATIONS = 30
    SCALAR_ITERATIONS = 150
    FULL_ITERATIONS = 12
    SETBACKS = 4  # So many changes may be larger than the one before.

cdef double LEAST_RATIO = 1e-5  # Old factors are never taken to shrink an error by more,
cdef double AGEING = 2           # and by this much less at each use that does not measure it again.
cdef double WORN = 0.03          # Factors that shrink an error by no more than this are renewed;
cdef double FAR = 1e-3           # but scalar ones only once the iterate has moved so far, since they are never exact.
cdef double SAME_RATES = 1e-2    # After a larger first change, old factors may no longer do as well as they did.
cdef double SLOW = 0.3           # Where those do no better than this, Anderson's method helps them.
cdef double NOISE = 100         # Tolerances, within which a change that no longer shrinks is round-off.
cdef double STALLED = 1e-10     # A relative change this small that no longer shrinks is round-off.
cdef double STALE = 1e3         # A share that starts so many times above its inflow belongs to another path.
cdef double SUITS = 0.05        # A polynomial that misses its inflow by more than this share of it needs a shorter interval.


cdef void fill_residual(
    const Engine* E, const Pass* S, const double* y, const double* inflow, const double* drift, double width
) noexcept nogil:
    cdef Output change = S.change
    cdef Index i, lane, k
    for i in range(E.states):
        for lane in range(LANES):
            change[LANES * i + lane] = y[LANES * i + lane] - inflow[i]
    multiply_all(change, S.derivative, E.states)
    for k in range(LANES * E.states):
        change[k] = width * drift[k] - change[k]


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
    double worst        # The largest such ratio.
    double first, goal  # The first change, and the error that may stay.
    double moved        # How far the iterate has gone since the factors were found, relative to its scales.
    bint is_linear      # Whether the equations are.
    bint is_old         # Whether the factors come from an earlier pass.


cdef inline bint needs_new_factors(const LinearSolver* L, const Progress* now) noexcept nogil:
    if now.is_old:  # New factors cost about as much as so many more iterations.
        return now.attempt > 1 and (now.ratio > 0.3 and L.kind == BLOCKS or now.size * power(now.ratio, 5) > now.goal)
    if now.attempt == 0 or now.is_linear:
        return now.attempt == 0
    return now.ratio > WORN and (L.kind == BLOCKS or now.moved > FAR)


cdef inline bint has_converged(const LinearSolver* L, const Progress* now, double known) noexcept nogil:
    """Tell whether the error that is left is within the tolerance, or is round-off."""
    if now.is_old and not now.attempt:
        return now.size * known <= now.goal * (1 - known) and (now.size <= 1 or now.moved < SAME_RATES)
    if now.size <= now.goal * (1 - smaller(now.ratio, 1)) or now.size <= 1 or (now.is_linear and L.kind == BLOCKS and not now.is_old):
        return True
    if now.ratio < 0.5:
        return now.attempt and now.size * now.ratio <= now.goal * (1 - now.ratio)
    return now.attempt and now.size < NOISE and not now.is_old and (L.kind == BLOCKS or now.setbacks > 1)


cdef inline bint is_hopeless(const LinearSolver* L, const Progress* now) noexcept nogil:
    """Tell whether the iteration strays, or at its pace so far would outlast the solver's patience."""
    if now.setbacks > SETBACKS + (L.kind == SCALARS) * now.attempt // 4:
        return True
    if now.attempt <= 2 or now.size <= NOISE:
        return False
    if L.kind == BLOCKS:
        return now.ratio > 0.5 and L.patience < INFINITY
    return now.attempt * log(now.size / now.goal) > L.patience * log(now.first / now.size)


cdef bint iterate(
    const Engine* E, Pass* S, const LinearSolver* L, const Piecewise* path, Index n, double* y, const double* inflow,
    double* known,
) noexcept nogil:
    """Run Newton's method with the rates held in its matrix, and tell whether it converged.

    If the factors are old ones, `known` is the ratio by which they last shrank an error, and otherwise 0.
    """
    cdef const double* controls = NULL if S.controls == NULL else S.controls + n * E.links * LANES
    if S.policy != NULL:
        controls = E.frame.slots + E.controls
    cdef double* drift = E.frame.slots + E.drift + S.forwards * E.states * LANES
    cdef bint is_linear = S.is_linear if controls != NULL else S.forwards and not E.rates_follow_shares
    cdef bint renews, has_rates = False, is_slow = False
    cdef Progress now = Progress(0, 0, INFINITY, 1, 0, 0, 1, 0, is_linear, known[0] > 0)
    cdef double size, width = width_of(path, n)
    while now.attempt < (ITERATIONS if L.kind == BLOCKS else SCALAR_ITERATIONS):
        S.iterations += 1
        if not S.forwards:
            set_values(E, y)
        elif now.attempt == 0 or not is_linear:
            set_shares(E, y, E.is_on_the_simplex)  # A share that round-off makes negative must not multiply.
            run_section(E, SUMS, False)
        renews = needs_new_factors(L, &now)
        if controls == NULL and is_fused(E) and not (renews and L.kind == BLOCKS):
            if renews:
                choose_in_one_lane(E, MIDDLE)
            find_drift_at_once(E, drift, y if S.forwards else NULL)
        else:
            find_drift_by_sections(E, S, drift, y, controls, has_rates and is_linear)
            has_rates = True
        if renews:
            factor(E, L, width)
            now.is_old, now.moved, known[0], S.history.count = False, 0, 1, 0
        fill_residual(E, S, y, inflow, drift, width)
        solve(E, L, S.change, y, now.is_old and not now.attempt)
        if not is_slow and L.kind == SCALARS and now.attempt > 1 and now.ratio > SLOW:
            is_slow, S.history.count = True, 0
        if is_slow:
            accelerate(&S.history, S.change)
        size = apply_change(E, S, y)
        if not size < INFINITY:
            return False
        now.moved += size * S.tolerance
        if not now.attempt:
            S.left = larger(S.left, S.reduction * now.moved)
        # Stiff shares feel a rough error in the values many times over.
        size *= 1 + (stiffness_of(L)[0] if S.reduction and not S.forwards and L.kind == SCALARS else 0)
        if not now.attempt:
            now.first, now.goal = size, larger(1, S.reduction * size)
        now.ratio, now.size = size / now.size, size
        now.setbacks += now.ratio > 1
        if L.kind == SCALARS and now.attempt:  # The first ratio is that of smooth errors, and flatters the factors.
            now.worst = smaller(1, larger(now.worst, now.ratio))
            known[0] = larger(LEAST_RATIO, now.worst)
        elif now.is_old:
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


cdef bint pass_on(
    const Engine* E, const Piecewise* path, const Pass* S, const double* y, const double* inflow, double* outflow
) noexcept nogil:
    """Find what flows on, and tell whether it may.

    On a wide interval, the equations of an epidemic have false solutions in which a negative share multiplies.
    """
    cdef Index i
    for i in range(path.d):
        outflow[i] = y[LANES * i] + dot_above(edge_weights(path, S.forwards), y + LANES * i, y[LANES * i])
    for i in range(path.d if S.forwards and S.jacobian != NULL and E.is_on_the_simplex else 0):
        if -outflow[i] > S.floors[i] + fabs(inflow[i]):
            return False
    return True


cdef void drop_a_stale_guess(const Piecewise* path, const Pass* S, double* y, const double* inflow) noexcept nogil:
    """Start from the inflow if some share of the last polynomial is of another order. That would lead to a false solution."""
    cdef Index i
    cdef bint is_stale = False
    for i in range(path.d):
        is_stale |= fabs(y[LANES * i]) > STALE * (S.floors[i] + fabs(inflow[i]))
    for i in range(path.d * is_stale):
        fill(y + LANES * i, inflow[i])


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
        L.factors = S.kept + n * L.size
    fill_times(t, path, n, E.start)
    E.frame.t = t
    E.believed = NULL if S.believed == NULL else S.believed + n * S.aggregates * LANES
    if S.policy != NULL:
        evaluate_at(E, 1 << SUMS | 1 << CHOICE, S.policy + 2 * d * LANES * n, NULL)
    if S.forwards:
        set_values(E, other)
        if S.jacobian != NULL:
            drop_a_stale_guess(path, S, y, inflow)
    else:
        set_shares(E, other, False)
        run_section(E, SUMS, False)
        run_section(E, COUPLINGS, False)
    for attempt in range(3):
        if iterate(E, S, &L, path, n, y, inflow, known) and pass_on(E, path, S, y, inflow, outflow):
            return True
        if S.jacobian != NULL and L.kind == BLOCKS and iterate_in_full(E, S, path, n, inflow):
            if pass_on(E, path, S, y, inflow, outflow):
                return True
        for i in range(d):
            fill(y + LANES * i, inflow[i])
        known[0], unknown, known = 0, 0, &unknown
        if S.solvers[1].kind != NO_SOLVER:
            L, S.fallbacks = S.solvers[1], S.fallbacks + (attempt == 0)
        elif attempt:
            break
    return False


cdef bint start_pass(Engine* E, const Pass* S, const Piecewise* P) noexcept nogil:
    """Set the condition at the first edge of a pass, and tell whether it is finite."""
    cdef double* end = P.ends + 2 * P.d * P.count
    cdef Index i
    if S.forwards:
        memcpy(P.ends + P.d, E.first_shares, P.d * sizeof(double))
        return True
    E.believed = NULL if S.believed == NULL else S.believed + P.count * S.aggregates * LANES
    find_final_values(E, end)
    E.believed = NULL
    for i in range(P.d):
        if not is_finite(end[i]):
            return False
    return True


cdef Index go_on(Engine* E, Pass* S, const Piecewise* P, Index done, Index stop) noexcept nogil:
    """Cross intervals in the direction of a pass, until one resists. Return how many have been crossed in all."""
    while done < stop and cross(E, S, P, done if S.forwards else P.count - 1 - done):
        done += 1
    E.believed = NULL
    return done
