# Refining the curve of characteristics: see solving/two_states/curve.py.

cdef enum:
    RIVALS = 4                      # Local minima of a passage's time that are refined,

cdef double RIVAL_DELAY = 1.2       # and how much later than the first they may be.
cdef double TOWARDS_A_POLE = 1 / 256.0  # A path may end at a share of 1e-100, which halving is slow to reach.

cdef struct Targets:
    const double* shares            # Ascending.
    Index count
    Index checkpoint

# One round of refinement, which puts `each` new paths into every chosen link.
cdef struct Round:
    Curve* curve
    Index each


cdef inline double* in_pool(const PathSettings* settings, const Curve* curve, Index place) noexcept nogil:
    return curve.pool + place * curve.checkpoints * settings.width


cdef inline double* along(const PathSettings* settings, const Curve* curve, Index k, Index checkpoint) noexcept nogil:
    """Return a state of the k-th path along the curve."""
    return in_pool(settings, curve, curve.order[k]) + checkpoint * settings.width


cdef inline double nearest_target(const Targets* targets, double zeta) noexcept nogil:
    cdef Index k = knots_below(targets.shares, targets.count, zeta)
    cdef double below = targets.shares[max(k - 1, 0)], above = targets.shares[min(k, targets.count - 1)]
    return below if zeta - below <= above - zeta else above


cdef void choose_folds(const PathSettings* settings, Curve* curve, const Targets* targets) noexcept nogil:
    """Choose the links where the curve turns back in ζ near a target, or nearly does, so that two roots could hide."""
    cdef const double* here = along(settings, curve, 0, targets.checkpoint)
    cdef const double* there
    cdef double length, heading, last_length = 0, last_heading = 0, reach
    cdef Index k, inside = fabs(here[SHARE] - 0.5) < 0.5 + OUTSIDE
    for k in range(curve.size - 1):
        there = along(settings, curve, k + 1, targets.checkpoint)
        length = distance(settings, there, here)
        heading = (there[SHARE] - here[SHARE]) / (length + TINY)
        inside = inside + 1 if fabs(there[SHARE] - 0.5) < 0.5 + OUTSIDE else 0  # Beyond, paths stop anywhere.
        if inside > 2 and smaller(fabs(heading), fabs(last_heading)) < 2 * fabs(heading - last_heading):
            reach = 2 * larger(fabs(heading), fabs(last_heading)) * (length + last_length)
            if reach > settings.noise and fabs(nearest_target(targets, here[SHARE]) - here[SHARE]) < reach:
                curve.chosen[k - 1], curve.chosen[k] = True, True
        here, last_length, last_heading = there, length, heading


cdef inline double passage_time(const PathSettings* settings, const Curve* curve, Index k, Index column) noexcept nogil:
    """Return the time of a passage. The tangent of a path that could not be followed is not to be trusted."""
    if not 0 <= k < curve.size:
        return INFINITY
    cdef const double* state = along(settings, curve, k, curve.checkpoints - 1)
    return state[column] if state[SHARE] == state[SHARE] else INFINITY


cdef void choose_passages(const PathSettings* settings, Curve* curve, Index column) noexcept nogil:
    """Choose the links next to the earliest local minima of a passage's time, until their neighbours are hardly later.
    """
    cdef Index[RIVALS + 1] rivals
    cdef double[RIVALS + 1] times
    cdef double before = INFINITY, time = passage_time(settings, curve, 0, column), after
    cdef Index k, j, count = 0
    for k in range(curve.size):
        after = passage_time(settings, curve, k + 1, column)
        if time <= before and time <= after and time < INFINITY:
            j, count = count, min(count + 1, <Index>RIVALS)
            while j and times[j - 1] > time:
                rivals[j], times[j], j = rivals[j - 1], times[j - 1], j - 1
            rivals[j], times[j] = k, time
        before, time = time, after
    for j in range(count):
        k = rivals[j]
        time = larger(passage_time(settings, curve, k - 1, column), passage_time(settings, curve, k + 1, column))
        if times[j] < RIVAL_DELAY * times[0] and time - times[j] > settings.tolerance * settings.horizon / 100:
            curve.chosen[max(k - 1, 0)], curve.chosen[k] = True, True


cdef Index choose_links(const PathSettings* settings, Curve* curve, Index focus, const Targets* targets) noexcept nogil:
    """List those that are too long, and those in focus until they are very short. It also takes stock of all."""
    cdef const Link* link
    cdef Index k, count = 0
    memset(curve.chosen, 0, curve.size * sizeof(Index))
    if focus == AT_FOLDS:
        choose_folds(settings, curve, targets)
    for k in range(3 if focus == AT_PASSAGES else 0):
        choose_passages(settings, curve, RISE + 2 * k)
    curve.holes, curve.needs_checkpoints = 0, False
    for k in range(curve.size - 1):
        link = &curve.links[curve.order[k]]
        curve.needs_checkpoints |= link.parts_too_fast
        if link.length > (10 * CLOSE if curve.chosen[k] else curve.spacing) and not link.is_final:
            curve.chosen[count], count = k, count + 1
        curve.holes += link.is_final != 0 and link.length > curve.spacing
    return count


cdef bint next_new_path(Job* job, PathTask* task, Index worker) noexcept nogil:
    cdef Index item = claim(job)
    if item < 0:
        return False
    cdef const PathSettings* settings = job.settings
    cdef const Curve* curve = (<Round*>job.context).curve
    cdef Index each = (<Round*>job.context).each, k = curve.chosen[item // each], j = item % each
    cdef const double* a = along(settings, curve, k, 0)
    cdef const double* b = along(settings, curve, k + 1, 0)
    cdef double part = (j + 1.0) / (each + 1), in_a = smaller(a[SHARE], a[OTHER]), in_b = smaller(b[SHARE], b[OTHER])
    if settings.inset and larger(in_a, in_b) < END_REGION and in_a == 0:
        part = pow(TOWARDS_A_POLE, each - j)
    elif settings.inset and larger(in_a, in_b) < END_REGION and in_b == 0:
        a, b, part = b, a, pow(TOWARDS_A_POLE, j + 1)
    task[0] = between(settings, in_pool(settings, curve, curve.size + item), a, b, part, curve.taus, curve.checkpoints)
    return True


cdef inline void measure_link(const PathSettings* settings, Curve* curve, Index k) noexcept nogil:
    cdef const double* path = along(settings, curve, k, 0)
    curve.links[curve.order[k]] = link_between(settings, curve, path, along(settings, curve, k + 1, 0))


cdef bint next_of_the_fan(Job* job, PathTask* task, Index worker) noexcept nogil:
    cdef const Curve* curve = <Curve*>job.context
    cdef Index k = claim(job)
    if k >= 0:
        task[0] = PathTask(in_pool(job.settings, curve, k), curve.taus, curve.checkpoints - 1)
        task.state[SHARE], task.state[OTHER] = curve.fan[k], 1 - curve.fan[k]
        set_out(job.settings, task.state)
    return k >= 0


cdef void spread(Job* job, Curve* curve) noexcept nogil:
    cdef Index k
    dispatch(job, next_of_the_fan, curve, curve.size)
    for k in range(curve.size):
        curve.order[k] = k
    for k in range(curve.size - 1):
        measure_link(job.settings, curve, k)
    curve.is_spread = True


cdef void admit(const PathSettings* settings, Curve* curve, Index count, Index each) noexcept nogil:
    """Put the new paths at the end of the pool into the chosen links."""
    cdef Index n, j, k, end = curve.size
    for n in range(count - 1, -1, -1):
        k = curve.chosen[n]
        memmove(curve.order + k + 1 + (n + 1) * each, curve.order + k + 1, (end - k - 1) * sizeof(Index))
        for j in range(each):
            curve.order[k + 1 + n * each + j] = curve.size + n * each + j
        end = k + 1
    curve.size += count * each
    for n in range(count):
        for j in range(each + 1):
            measure_link(settings, curve, curve.chosen[n] + n * each + j)


cdef Index refine_curve(
    Job* job, Curve* curve, Index focus, const Targets* targets, bint may_give_up
) noexcept nogil:
    """Refine the curve, and return the room that the pool needs for going on, or 0.

    A few links get several paths each, so that no lane is idle.
    """
    cdef Round now = Round(curve, 1)
    cdef Index count
    while True:
        count = choose_links(job.settings, curve, focus, targets)
        if not count or (may_give_up and curve.needs_checkpoints):
            return 0
        now.each = max(1, LANES // count)
        if curve.size + count * now.each > curve.most:
            curve.is_exhausted = True
            return 0
        if curve.size + count * now.each > curve.room:
            return curve.size + count * now.each
        unlock(job)  # More rounds are likely to follow.
        dispatch(job, next_new_path, &now, count * now.each)
        if job.is_stopped:
            return 0
        admit(job.settings, curve, count, now.each)
