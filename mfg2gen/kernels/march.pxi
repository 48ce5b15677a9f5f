# The time loop. It takes equal steps in batches, and measures the stable step after each batch. A batch that ends
# above the limit is undone and taken again, so the limit holds over the steps taken, and not only before them.

cdef enum:
    ARRIVED, PAUSED, UNSTABLE, NOT_FINITE

# solving/march.py has the same list.
cdef struct Pace:
    Index max_batch, batch, taken
    double fixed      # The user's dt, or 0.
    double courant    # An automatic step is at most courant / rate,
    double longest    # and at most this, however slow the game is.
    double limit      # A step is stable while dt × rate ≤ limit.
    double max_span   # The most time between two measurements, for a model that depends on time.
    double rate


cdef int march_to(Run* run, Pace* pace, double end, Index budget) noexcept nogil:
    cdef double start, remaining, rate, ceiling = INFINITY, room
    cdef Index steps, retries = 0
    cdef bint broken
    pace.rate = measure(run)
    while True:
        if not pace.rate < INFINITY:
            return NOT_FINITE
        if pace.fixed * pace.rate > pace.limit * (1 + 1e-9):
            return UNSTABLE
        if run.tau >= end:
            return ARRIVED
        if budget <= 0:
            return PAUSED
        if pace.fixed > 0:
            run.dt, remaining = pace.fixed, larger(1, floor((end - run.tau) / pace.fixed + 0.5))
        else:
            remaining = ceil((end - run.tau) / smaller(smaller(pace.longest, ceiling), pace.courant / pace.rate) - 1e-9)
            run.dt = (end - run.tau) / larger(1, remaining)
        steps = <Index>larger(1, smaller(smaller(pace.batch, remaining), pace.max_span / run.dt))

        start = run.tau
        copy_state(run, BACKUP, STATE)
        take_steps(run, steps)
        run.tau = (pace.taken + steps) * run.dt if pace.fixed > 0 else start + steps * run.dt
        if steps >= remaining:
            run.tau = end
        rate = measure(run)
        budget -= steps

        broken = not run.dt * rate <= pace.limit * (1 + 1e-9)
        if broken and (steps > 1 or (pace.fixed == 0 and (rate < INFINITY or retries < 12))):
            copy_state(run, STATE, BACKUP)
            run.tau, pace.batch = start, max(1, steps // 4)
            if steps == 1:
                ceiling = smaller(run.dt / 2, larger(pace.courant / rate, run.dt / 16))
                retries += 1
            budget = max(budget, 1)
            continue
        # The next batch is as long as uses half the room left below the limit, at this batch's pace of change.
        room = 0.5 * (pace.limit - run.dt * rate) / (run.dt * fabs(rate - pace.rate) + 1e-300)
        pace.batch = <Index>smaller(smaller(pace.max_batch, 4 * pace.batch), larger(steps * room, 1))
        pace.rate, ceiling, retries = rate, INFINITY, 0
        pace.taken += steps
