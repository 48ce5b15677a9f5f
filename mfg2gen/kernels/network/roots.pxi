# Many equations at once, each by Newton's method inside a shrinking bracket, from its last root.

cdef enum:
    ROOT_PASSES = 200
    SLOW_STEPS = 3     # That fail to halve, before the bracket is split instead.

# The ROOT_SCRATCH slots of an unknown, as seen from one lane.
cdef struct Bracket:
    double[LANES] low, high, guess, last_step
    double[LANES] slow         # Steps so far; or −1 once it is settled.
    double[LANES] at_kink      # Whether the residual jumped over 0, when it was last solved.


cdef inline Bracket* bracket_of(const Engine* E, const Instruction* step, Index k) noexcept nogil:
    return <Bracket*>(E.frame.slots + step.scratch) + k


cdef void try_bounds(const Engine* E, const Instruction* step, bint is_high) noexcept nogil:
    """Close the bracket on a bound, wherever the residual has not yet crossed 0 there."""
    cdef double* x = E.frame.slots
    cdef const Equation* equations = <const Equation*>step.table
    cdef Bracket* span
    cdef double bound, residual
    cdef Index k, lane, finite = 0
    for k in range(step.count):
        for lane in range(LANES):
            bound = x[(equations[k].high if is_high else equations[k].low) + lane]
            x[equations[k].unknown + lane] = bound if is_finite(bound) else bracket_of(E, step, k).guess[lane]
            finite += is_finite(bound)
    if not finite:
        return
    run_body(E, step, False)
    for k in range(step.count):
        span = bracket_of(E, step, k)
        for lane in range(LANES):
            bound, residual = span.high[lane] if is_high else span.low[lane], x[equations[k].residual + lane]
            if is_finite(bound) and (residual <= 0 if is_high else residual >= 0):
                span.low[lane] = span.high[lane] = bound


cdef inline double next_guess(Bracket* span, Index lane, double x, double residual, double slope) noexcept nogil:
    cdef double exact = 1e-13  # A relative step this small is the last.
    cdef double nil = 1e-150   # So near to 0, `split` would underflow.
    cdef double step = -residual / slope
    if residual != residual:  # Beyond the formula's domain, which lies towards the last guess.
        residual, step = x - span.guess[lane], NAN
        if not fabs(residual) > 0:
            residual, x = x, x if x else NAN
    else:
        span.guess[lane] = x
    if residual == 0 or (fabs(step) <= exact * fabs(x) and is_finite(slope)):
        span.slow[lane], span.at_kink[lane] = -1, 0
        return smaller(span.high[lane], larger(span.low[lane], x + usable(step)))
    if residual < 0:
        span.low[lane] = x
    else:
        span.high[lane] = x
    if span.high[lane] - span.low[lane] <= 4 * exact * fabs(x) + 2 * nil or not is_finite(x):
        span.slow[lane], span.at_kink[lane] = -1, 1
        return x
    if span.at_kink[lane]:  # It may well be there still, and then a step across closes the bracket.
        step, span.at_kink[lane] = -sign(residual) * (3 * exact * fabs(x) + nil), 0
    elif fabs(step) <= 0.5 * fabs(span.last_step[lane]):
        span.last_step[lane] = step
    else:
        span.slow[lane] += 1
        span.last_step[lane] = step
    if span.low[lane] < x + step < span.high[lane] and span.slow[lane] <= SLOW_STEPS:
        return x + step
    span.last_step[lane], span.slow[lane] = INFINITY, smaller(SLOW_STEPS, span.slow[lane])
    return split(span.low[lane], span.high[lane])


cdef void find_roots(const Engine* E, const Instruction* step) noexcept nogil:
    cdef double* x = E.frame.slots
    cdef const Equation* equations = <const Equation*>step.table
    cdef const Equation* it
    cdef Bracket* span
    cdef double guess
    cdef Index k, lane, unconverged, _attempt
    for k in range(step.count):
        it, span = equations + k, bracket_of(E, step, k)
        put(span.low, x + it.low)
        put(span.high, x + it.high)
        put(span.guess, x + it.unknown)
        fill(span.last_step, INFINITY)
    try_bounds(E, step, False)
    try_bounds(E, step, True)
    for k in range(step.count):
        it, span = equations + k, bracket_of(E, step, k)
        for lane in range(LANES):
            guess, span.slow[lane] = span.guess[lane], 0
            if not span.low[lane] < span.high[lane]:
                guess, span.slow[lane], span.at_kink[lane] = span.low[lane], -1, 1
            elif not span.low[lane] < guess < span.high[lane]:
                guess, span.at_kink[lane] = split(span.low[lane], span.high[lane]), 0
            x[it.unknown + lane] = guess
    for _attempt in range(ROOT_PASSES):
        run_body(E, step, False)
        unconverged = 0
        for k in range(step.count):
            it, span = equations + k, bracket_of(E, step, k)
            for lane in range(LANES):
                if span.slow[lane] >= 0:
                    guess, unconverged = x[it.unknown + lane], 1
                    x[it.unknown + lane] = next_guess(span, lane, guess, x[it.residual + lane], x[it.slope + lane])
        if not unconverged:
            break
    for k in range(step.count):
        it, span = equations + k, bracket_of(E, step, k)
        for lane in range(LANES):
            x[it.response + lane] = where(span.at_kink[lane], 0, usable(1 / x[it.slope + lane]))
            if span.slow[lane] >= 0:
                x[it.unknown + lane] = NAN


cdef void move_roots(const Engine* E, const Instruction* step) noexcept nogil:
    """Find the tangents of the roots. Each root moves so that its residual stays 0."""
    cdef double* dx = E.frame.tangents
    cdef const Equation* equations = <const Equation*>step.table
    cdef Index k, lane
    for k in range(step.count):
        fill(dx + equations[k].unknown, 0)
    run_body(E, step, True)
    for k in range(step.count):
        for lane in range(LANES):
            dx[equations[k].unknown + lane] = (
                -dx[equations[k].residual + lane] * E.frame.slots[equations[k].response + lane]
            )
    run_body(E, step, True)
