# The time loop. It takes equal steps in batches, and measures the stable step after each batch. A batch that ends
# above the limit is undone and taken again, so the limit holds over the steps taken, and not only before them.
# A batch of automatic steps is also undone if its error is too large.
# The grid supplies take_steps, copy_fields, measure, survey and relative_error.

cdef enum:
    MAX_RETRIES = 24  # Of a single step that ends at a value that is not finite.

cdef double STEP_ROUNDING = 1e-9   # A step that exceeds a bound by this fraction only does so by round-off.
cdef double SAFETY = 0.84          # Its fourth power is ½: a step aims at half of the error that is allowed.
cdef double MOST_SHRINKING = 0.1, MOST_GROWTH = 5


cdef inline bint is_unstable(const Pace* pace, double dt, double rate) noexcept nogil:
    return not dt * rate <= pace.limit * (1 + STEP_ROUNDING)


cdef Index plan_fixed_steps(Run* run, const Pace* pace, const Span* span, double* end) noexcept nogil:
    """How many steps to take, and where they end. They stop at the end of a span, so that each is measured."""
    cdef double remaining = larger(1, floor((end[0] - run.tau) / pace.fixed + 0.5))
    cdef double steps = smaller(ceil((span.end - run.tau) / pace.fixed), floor(pace.max_span / pace.fixed))
    steps = larger(1, smaller(smaller(pace.batch, remaining), steps))
    run.dt = pace.fixed
    if steps < remaining:
        end[0] = (pace.taken + steps) * run.dt
    return <Index>steps


cdef Index plan_automatic_steps(Run* run, const Pace* pace, const Span* span, double* end) noexcept nogil:
    end[0] = smaller(end[0], span.end)
    cdef double longest = smaller(pace.accurate, pace.courant / pace.rate)
    cdef double remaining = ceil((end[0] - run.tau) / longest - STEP_ROUNDING)
    cdef double steps = larger(1, smaller(pace.batch, remaining))
    run.dt = (end[0] - run.tau) / larger(1, remaining)
    if steps < remaining:
        end[0] = run.tau + steps * run.dt
    return <Index>steps


cdef inline double accurate_step(double dt, double error) noexcept nogil:
    """The estimate grows like dt⁴."""
    return dt * larger(MOST_SHRINKING, SAFETY / sqrt(sqrt(error + TINY)))


cdef void prepare_next_batch(Pace* pace, double dt, Index steps, double rate, double error) noexcept nogil:
    # The next batch is as long as uses half the room left below the limit, at this batch's pace of change.
    cdef double room = 0.5 * (pace.limit - dt * rate) / (dt * fabs(rate - pace.rate) + TINY)
    cdef double before = pace.accurate
    pace.batch = <Index>smaller(smaller(pace.max_batch, 4 * pace.batch), larger(steps * room, 1))
    pace.rate = rate
    pace.taken += steps
    if pace.fixed == 0:
        pace.accurate = larger(pace.shortest, smaller(accurate_step(dt, error), larger(MOST_GROWTH * dt, before)))
        if pace.accurate * rate < pace.courant and not 0.9 * dt < pace.accurate < 1.3 * dt:  # It has yet to settle.
            pace.batch = 1


cdef int march_to(Run* run, Pace* pace, const Span* spans, double goal, Index budget) noexcept nogil:
    cdef const Span* span = NULL
    cdef double start, end, rate, error = 0
    cdef Extent[3] seen
    cdef Index steps, retries = 0
    cdef bint automatic = pace.fixed == 0, unstable
    while True:
        if span == NULL or (run.tau >= span.end and run.tau < goal):
            span = span_after(spans + pace.span, run.tau, run.horizon)
            if automatic:
                pace.span, run.span = span - spans, span[0]
            pace.rate = measure(run)
        if not pace.rate < INFINITY:
            return NOT_FINITE
        if is_unstable(pace, pace.fixed, pace.rate):
            return UNSTABLE
        if not pace.has_started:
            survey(run, pace.seen, True)
            pace.has_started = True
        if run.tau >= goal:
            return ARRIVED
        if budget <= 0:
            return PAUSED

        start, end = run.tau, goal
        steps = plan_automatic_steps(run, pace, span, &end) if automatic else plan_fixed_steps(run, pace, span, &end)
        copy_fields(run, BACKUP, STATE)
        take_steps(run, steps)
        run.tau, budget = end, budget - steps
        rate = measure(run)
        memcpy(seen, pace.seen, sizeof(seen))
        if automatic or pace.surveys:
            survey(run, seen, False)
        if automatic:
            error = relative_error(run, seen, pace.tolerance, rate)

        unstable = is_unstable(pace, run.dt, rate)
        if unstable and steps > 1:
            pace.batch = max(1, steps // 4)
        elif unstable and automatic and (rate < INFINITY or retries < MAX_RETRIES):
            pace.accurate, retries = smaller(run.dt / 2, larger(pace.courant / rate, run.dt / 16)), retries + 1
        elif error > 1 and run.dt > pace.shortest and not unstable:
            pace.accurate, pace.batch = accurate_step(run.dt, error), max(1, steps // 4)
        else:
            memcpy(pace.seen, seen, sizeof(seen))
            prepare_next_batch(pace, run.dt, steps, rate, error)
            retries = 0
            continue
        copy_fields(run, STATE, BACKUP)
        run.tau, budget = start, max(budget, 1)
