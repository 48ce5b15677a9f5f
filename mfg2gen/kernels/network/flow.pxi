# Characteristics, from the horizon backwards, with their tangents. Each lane follows a path of its own by an explicit
# Runge–Kutta method with error control, and takes up the next when it is done.

cdef double CAUTION = 0.85, MOST_CUT = 0.2, MOST_GAIN = 5      # Of a step.
cdef double FIRST_STEP = 0.1, LEAST_STEP = 1e-13               # Of the time to go.
cdef double SMALL_SHARE = 1e-2    # Below this, the error of a share is not relative.
cdef double VALUE_LEVEL = 1e-3    # An error in U counts relative to the differences of the values, and this much of them.

cdef struct Lanes:
    Index[LANES] path, attempts      # A lane without a path has −1.
    const Span* span[LANES]
    double[LANES] tau, h, step, scale, t


cdef inline Index bundle_size(const Engine* E, const Flow* F) noexcept nogil:
    """Return the size of U, θ and a slot that stays 0, for the path and for each tangent."""
    return (1 + F.ways) * (2 * E.states + 1) * LANES


cdef void copy_lane(const Engine* E, const Flow* F, Index lane, Index path, bint is_out) noexcept nogil:
    cdef double* own = F.states + path * (1 + F.ways) * 2 * E.states
    cdef Index way, i
    for way in range(1 + F.ways):
        for i in range(2 * E.states):
            if is_out:
                own[way * 2 * E.states + i] = F.scratch[(way * (2 * E.states + 1) + i) * LANES + lane]
            else:
                F.scratch[(way * (2 * E.states + 1) + i) * LANES + lane] = own[way * 2 * E.states + i]


cdef void find_slopes(const Engine* E, const Flow* F, const double* y, double* slopes) noexcept nogil:
    """Find the slopes in the time to go."""
    cdef Index way, k, half = E.states * LANES
    cdef const double* drift = E.frame.slots + E.drift
    evaluate_at(E, ALL_OF_THE_DRIFT, y, NULL)
    for way in range(1 + F.ways):
        if way:
            differentiate_at(E, ALL_OF_THE_DRIFT, y, y + way * (2 * half + LANES))
            drift = E.frame.tangents + E.drift
        for k in range(half):
            slopes[k], slopes[half + k] = drift[k], -drift[half + k]
        slopes += 2 * half + LANES


cdef void mix(
    double* out, const double* start, const double* slopes, const double* weights, Index count, const double* step,
    Index size, Index stride,
) noexcept nogil:
    """Fill `out` with start + step × Σ weights × slopes. `start` may be NULL."""
    cdef double[LANES] total
    cdef Index slot, j, lane
    for slot in range(size // LANES):
        fill(total, 0)
        for j in range(count):
            for lane in range(LANES):
                total[lane] += weights[j] * slopes[j * stride + LANES * slot + lane]
        for lane in range(LANES):
            total[lane] *= step[lane]
        if start != NULL:
            add(total, start + LANES * slot)
        put(out + LANES * slot, total)


cdef void record_stage(const Engine* E, const Flow* F, const Lanes* S, Index stage, const double* y) noexcept nogil:
    """Record a stage's time, its weight, U and θ. A step that is tried again overwrites them."""
    cdef double* out
    cdef Index lane, i
    for lane in range(LANES):
        if S.path[lane] >= 0 and F.steps[S.path[lane]] < F.room:
            out = F.record + ((S.path[lane] * F.room + F.steps[S.path[lane]]) * F.stages + stage) * (2 * E.states + 2)
            out[0], out[1] = S.t[lane], S.step[lane] * row_after(F.tableau, F.stages, WEIGHTS)[stage]
            for i in range(2 * E.states):
                out[2 + i] = y[LANES * i + lane]


cdef void try_steps(Engine* E, const Flow* F, Lanes* S, double* error) noexcept nogil:
    """Leave the result after the state, and the error of each lane over what is allowed."""
    cdef Index size = bundle_size(E, F), own = 2 * E.states * LANES, stage, lane, i, k
    cdef double* y = F.scratch
    cdef double* trial = y + size
    cdef double* errors = trial + size
    cdef double* slopes = errors + 2 * own
    cdef const double* estimates = row_after(F.tableau, F.stages, ESTIMATES)
    cdef const double* times = row_after(F.tableau, F.stages, TIMES)
    cdef double[LANES] high, low
    cdef double room
    E.frame.t = S.t
    for stage in range(F.stages):
        mix(trial, y, slopes, F.tableau + stage * F.stages, stage, S.step, size, size)
        for lane in range(LANES):
            S.t[lane] = E.start + time_in(S.span[lane], S.tau[lane] + S.step[lane] * times[stage], F.horizon)
        find_slopes(E, F, trial, slopes + stage * size)
        if F.record != NULL:
            record_stage(E, F, S, stage, trial)
    mix(trial, y, slopes, row_after(F.tableau, F.stages, WEIGHTS), F.stages, S.step, size, size)
    mix(errors, NULL, slopes, estimates, F.stages, S.step, own, size)
    mix(errors + own, NULL, slopes, estimates + F.stages, F.stages, S.step, own, size)
    put(error, S.scale)
    for i in range(E.states):
        for lane in range(LANES):
            k = LANES * i + lane
            error[lane] = larger(fabs(trial[k] - trial[lane]) + VALUE_LEVEL * fabs(trial[k]), error[lane])
    fill(high, 0)
    fill(low, 0)
    for i in range(2 * E.states):
        for lane in range(LANES):
            k = LANES * i + lane
            room = F.tolerance * (error[lane] if i < E.states else SMALL_SHARE + fabs(y[k])) + TINY
            high[lane] += square(errors[k] / room) + 0 * trial[k]
            low[lane] += square(errors[own + k] / room)
    for lane in range(LANES):
        room, error[lane] = error[lane], blended(sqrt(high[lane]), sqrt(low[lane]))
        S.scale[lane] = where(error[lane] <= 1, room, S.scale[lane])


cdef bint move_on(const Engine* E, const Flow* F, Lanes* S, Index lane, double error) noexcept nogil:
    """Keep the lane's step if it is good. Return whether its path is done, or lost."""
    cdef Index size = bundle_size(E, F), path = S.path[lane], k
    cdef double goal = F.goals[path], end = smaller(goal, S.span[lane].end), farthest = 0
    cdef double factor = smaller(MOST_GAIN, CAUTION / sqrt(sqrt(sqrt(error + TINY)))) if error == error else 0
    S.attempts[lane] += 1
    if error <= 1:
        for k in range(size // LANES):
            F.scratch[LANES * k + lane] = F.scratch[size + LANES * k + lane]
        for k in range(E.states, 2 * E.states):
            farthest = larger(fabs(F.scratch[LANES * k + lane]), farthest)
        S.tau[lane] = end if S.step[lane] >= end - S.tau[lane] else S.tau[lane] + S.step[lane]
        F.steps[path] += 1
    if S.step[lane] == S.h[lane] or not factor >= 1:
        S.h[lane] = S.step[lane] * larger(MOST_CUT, factor)
    if S.tau[lane] >= goal:
        copy_lane(E, F, lane, path, True)
    elif farthest > F.bound or S.attempts[lane] > F.most_attempts or S.h[lane] < LEAST_STEP * goal:
        F.steps[path] = -1
    else:
        return False
    return True


cdef void follow_all(Engine* E, const Flow* F, Index count) noexcept nogil:
    cdef Lanes S
    cdef double[LANES] error
    cdef Index taken = 0, lane, busy
    for lane in range(LANES):
        S.path[lane], S.span[lane], S.tau[lane], S.scale[lane] = -1, F.spans, 0, 0
        copy_lane(E, F, lane, 0, False)
    while True:
        busy = 0
        for lane in range(LANES):
            while S.path[lane] < 0 and taken < count:
                if F.goals[taken] > 0:
                    S.path[lane], S.attempts[lane], S.span[lane] = taken, 0, F.spans
                    S.tau[lane], S.h[lane], S.scale[lane] = 0, FIRST_STEP * F.goals[taken], 0
                    copy_lane(E, F, lane, taken, False)
                taken += 1
            S.step[lane] = 0
            if S.path[lane] >= 0:
                S.span[lane] = span_after(S.span[lane], S.tau[lane], F.horizon)
                S.step[lane] = smaller(S.h[lane], smaller(F.goals[S.path[lane]], S.span[lane].end) - S.tau[lane])
                busy += 1
        if not busy:
            return
        try_steps(E, F, &S, error)
        for lane in range(LANES):
            if S.path[lane] >= 0 and move_on(E, F, &S, lane, error[lane]):
                S.path[lane] = -1
