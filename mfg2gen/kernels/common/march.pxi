# The time loop. It takes equal steps in batches, and measures the stable step after each batch. A batch that ends
# above the limit is undone and taken again, so the limit holds over the steps taken, and not only before them.
# A batch of automatic steps is also undone if its error is too large.
# The grid supplies take_steps, copy_fields, measure, measure_range and relative_error.

cdef enum:
    MAX_RETRIES = 24  # Of a single step that ends at a value that is not finite.

cdef double STEP_ROUNDING = 1e-9   # A step that exceeds a bound by this fraction only does so by round-off.
cdef double SAFETY = 0.84          # Its fourth power is ½: a step aims at half of the error that is allowed.
cdef double MOST_SHRINKING = 0.1, MOST_GROWTH = 5


cdef inline bint is_unstable(const StepControl* control, double dt, double rate) noexcept nogil:
    return not dt * rate <= control.limit * (1 + STEP_ROUNDING)


cdef Index plan_fixed_steps(Run* run, const StepControl* control, const Span* span, double* end) noexcept nogil:
    """Return how many steps to take, and where they end. They stop at the end of a span, so that each is measured."""
    cdef double remaining = larger(1, floor((end[0] - run.tau) / control.fixed + 0.5))
    cdef double steps = smaller(ceil((span.end - run.tau) / control.fixed), floor(control.max_span / control.fixed))
    steps = larger(1, smaller(smaller(control.batch, remaining), steps))
    run.dt = control.fixed
    if steps < remaining:
        end[0] = (control.taken + steps) * run.dt
    return <Index>steps


cdef Index plan_automatic_steps(Run* run, const StepControl* control, const Span* span, double* end) noexcept nogil:
    end[0] = smaller(end[0], span.end)
    cdef double longest = smaller(control.accurate, control.courant / control.rate)
    cdef double remaining = ceil((end[0] - run.tau) / longest - STEP_ROUNDING)
    cdef double steps = larger(1, smaller(control.batch, remaining))
    run.dt = (end[0] - run.tau) / larger(1, remaining)
    if steps < remaining:
        end[0] = run.tau + steps * run.dt
    return <Index>steps


cdef inline double accurate_step(double dt, double error) noexcept nogil:
    """Return the step that would just meet the tolerance. The estimate grows like dt⁴."""
    return dt * larger(MOST_SHRINKING, SAFETY / sqrt(sqrt(error + TINY)))


cdef void prepare_next_batch(StepControl* control, double dt, Index steps, double rate, double error) noexcept nogil:
    # The next batch is as long as uses half the room left below the limit, at this batch's control of change.
    cdef double room = 0.5 * (control.limit - dt * rate) / (dt * fabs(rate - control.rate) + TINY)
    cdef double before = control.accurate
    control.batch = <Index>smaller(smaller(control.max_batch, 4 * control.batch), larger(steps * room, 1))
    control.rate = rate
    control.taken += steps
    if control.fixed == 0:
        control.accurate = larger(control.shortest, smaller(accurate_step(dt, error), larger(MOST_GROWTH * dt, before)))
        if control.accurate * rate < control.courant and not 0.9 * dt < control.accurate < 1.3 * dt:  # It has yet to settle.
            control.batch = 1


cdef int march_to(Run* run, StepControl* control, const Span* spans, double goal, Index budget) noexcept nogil:
    cdef const Span* span = NULL
    cdef double start, end, rate, error = 0
    cdef Extent[3] seen
    cdef Index steps, retries = 0
    cdef bint automatic = control.fixed == 0, unstable
    while True:
        if span == NULL or (run.tau >= span.end and run.tau < goal):
            span = span_after(spans + control.span, run.tau, run.horizon)
            if automatic:
                control.span, run.span = span - spans, span[0]
            control.rate = measure(run)
        if not control.rate < INFINITY:
            return NOT_FINITE
        if is_unstable(control, control.fixed, control.rate):
            return UNSTABLE
        if not control.has_started:
            measure_range(run, control.seen, True)
            control.has_started = True
        if run.tau >= goal:
            return ARRIVED
        if budget <= 0:
            return PAUSED

        start, end = run.tau, goal
        steps = plan_automatic_steps(run, control, span, &end) if automatic else plan_fixed_steps(run, control, span, &end)
        copy_fields(run, BACKUP, STATE)
        take_steps(run, steps)
        run.tau, budget = end, budget - steps
        rate = measure(run)
        memcpy(seen, control.seen, sizeof(seen))
        if automatic or control.keeps_range:
            measure_range(run, seen, False)
        if automatic:
            error = relative_error(run, seen, control.tolerance, rate)

        unstable = is_unstable(control, run.dt, rate)
        if unstable and steps > 1:
            control.batch = max(1, steps // 4)
        elif unstable and automatic and (rate < INFINITY or retries < MAX_RETRIES):
            control.accurate, retries = smaller(run.dt / 2, larger(control.courant / rate, run.dt / 16)), retries + 1
        elif error > 1 and run.dt > control.shortest and not unstable:
            control.accurate, control.batch = accurate_step(run.dt, error), max(1, steps // 4)
        else:
            memcpy(control.seen, seen, sizeof(seen))
            prepare_next_batch(control, run.dt, steps, rate, error)
            retries = 0
            continue
        copy_fields(run, STATE, BACKUP)
        run.tau, budget = start, max(budget, 1)
