# One Runge–Kutta step in every lane, each of its own length, and whether to keep it.

cdef struct LaneState:
    double* state              # At the checkpoint that it heads for; or NULL if the lane is free.
    const double* wait         # The state that it started from.
    const double* goal
    const double* last_goal
    const Span* span
    Index most_attempts, attempts
    double h
    double end                 # Of the stretch in hand.
    double aim                 # The length of a step that is to end at a kink, or 0.
    double wary_until          # The end of a step that was far too rough.

cdef struct PathBatch:
    Bundle y, trial, scale
    Bundle[MOST_STAGES] slopes
    Bundle[2] beside, slopes_beside
    double[2][BOUNDS * LANES] levels
    double[LANES] tau, step, earliest, latest, busy, moves, error, factor, crosses, is_kept
    Stretch given
    LaneState[LANES] lanes

cdef double TANGENT_STEP = 2e-7         # Of its difference quotient.
# A jump in ζ turns a tangent by the right angle if the quotient spreads it over a constant width in ζ.
cdef double TANGENT_STEP_AT_JUMPS = 1e-5, STEEPEST = 0.01


cdef inline const Fields* fields_of(const PathSettings* settings) noexcept nogil:
    return <const Fields*><void*>settings.fields


cdef void turns(Output out, PathBatch* C, const double* t, const PathSettings* settings) noexcept nogil:
    """Find how the tangent turns.

    The tangent turns by the velocity's derivative along it. A difference quotient gets that right at kinks too.
    """
    cdef double jumps = settings.jumps_in_share, scale = settings.scale, steepest = STEEPEST, run, turn
    cdef double reach = TANGENT_STEP_AT_JUMPS if jumps else TANGENT_STEP
    cdef double[LANES] length
    cdef Index side, k
    for k in range(LANES):
        length[k] = reach / where(jumps, larger(steepest, fabs(C.trial[ALONG][k])), 1)
    for side in range(2):
        for k in range(LANES):
            run = (1 - 2 * side) * length[k]
            C.beside[side][SHARE][k] = smaller(1 - reach, larger(reach, C.trial[SHARE][k])) + run * C.trial[ALONG][k]
            C.beside[side][OTHER][k] = smaller(1 - reach, larger(reach, C.trial[OTHER][k])) - run * C.trial[ALONG][k]
            C.beside[side][GAIN][k] = C.trial[GAIN][k] + run * scale * C.trial[UP][k]
        fields_of(settings).velocities(C.slopes_beside[side][0], C.beside[side][0], t, C.busy, settings.p, False)
    fields_of(settings).velocities(out, C.trial[0], t, C.busy, settings.p, False)
    for k in range(LANES):
        turn = C.trial[ALONG][k] * (C.slopes_beside[0][GAIN][k] - C.slopes_beside[1][GAIN][k])
        turn -= C.trial[UP][k] * scale * (C.slopes_beside[0][SHARE][k] - C.slopes_beside[1][SHARE][k])
        turn *= 0.5 / (scale * length[k])
        out[ALONG * LANES + k], out[UP * LANES + k] = -C.trial[UP][k] * turn, C.trial[ALONG][k] * turn


cdef inline void weigh(
    Output out, const PathBatch* C, const double* weights, Index count, Index columns, bint from_y
) noexcept nogil:
    """Compute step × Σ weights × slopes, and perhaps add the state."""
    cdef Bundle total
    cdef Index j, k, i
    for i in range(columns):
        for k in range(LANES):
            total[i][k] = 0
    for j in range(count):
        if weights[j]:
            for i in range(columns):
                for k in range(LANES):
                    total[i][k] += weights[j] * C.slopes[j][i][k]
    for i in range(columns):
        for k in range(LANES):
            out[i * LANES + k] = C.y[i][k] + total[i][k] * C.step[k] if from_y else total[i][k] * C.step[k]


cdef void take_stages(PathBatch* C, const PathSettings* settings) noexcept nogil:
    """Fill the slopes, `trial`, and the levels at both ends of the step."""
    cdef const Fields* fields = fields_of(settings)
    cdef Index stages = settings.stages, stage, i, k, waits = 0
    cdef const double* times = row_after(settings.tableau, stages, TIMES)
    cdef double horizon = settings.horizon, part
    cdef double[LANES] t
    for k in range(LANES):
        waits += C.moves[k] == 0
    for stage in range(stages + 1):
        if 0 < stage < stages and settings.mode == VALUES and not fields.is_discounted:  # No slope reads the values.
            weigh(C.trial[0], C, settings.tableau + stage * stages, stage, VALUE, True)
        else:
            weigh(C.trial[0], C, settings.tableau + stage * stages, stage, CARRIED, True)
        part = times[stage] if stage < stages else 1
        for k in range(LANES):
            t[k] = smaller(C.latest[k], larger(C.earliest[k], horizon - (C.tau[k] + part * C.step[k])))
        if stage == 0 or stage == stages:
            fields.levels(C.levels[stage > 0], C.trial[0], t, settings.p)
        if stage == stages:
            return
        if settings.mode == VALUES:
            fields.velocities(C.slopes[stage][0], C.trial[0], t, C.busy, settings.p, settings.potentials)
        elif settings.mode == TANGENTS:
            turns(C.slopes[stage][0], C, t, settings)
        else:
            fields.regrets(C.slopes[stage][0], C.trial[0], t, C.busy, settings.p, &C.given)
        for i in range(0 if not waits else VALUE if settings.mode == VALUES else CARRIED):
            for k in range(LANES):
                C.slopes[stage][i][k] = where(C.moves[k], C.slopes[stage][i][k], 0)


cdef void estimate_errors(PathBatch* C, const PathSettings* settings) noexcept nogil:
    """Fill the error over what is allowed, the factor for the next step, and where a kink was crossed."""
    cdef double tolerance = settings.tolerance, is_of_order_8 = settings.stages == MOST_STAGES, room, before, after
    cdef double safety = 0.85, most_shrinking = 0.1, most_growth = 4, least_error = 1e-30
    cdef double[LANES] high, low, ahead, across
    cdef const double* estimates = row_after(settings.tableau, settings.stages, ESTIMATES)
    cdef Bundle[2] errors
    cdef Index i, k
    for i in range(2):
        weigh(errors[i][0], C, estimates + i * settings.stages, settings.stages, HEIGHT_OF_PATH, False)
    for k in range(LANES):
        high[k], low[k], ahead[k], across[k] = 0, 0, 0, 1
    for i in range(HEIGHT_OF_PATH):
        for k in range(LANES):
            room = 1 / (tolerance * (C.scale[i][k] + larger(fabs(C.y[i][k]), fabs(C.trial[i][k]))))
            high[k] += fabs(errors[0][i][k]) * room
            low[k] += fabs(errors[1][i][k]) * room
    for i in range(BOUNDS):
        for k in range(LANES):
            before, after = C.levels[0][i * LANES + k], C.levels[1][i * LANES + k]
            room = both(before * after < 0, before * after > -INFINITY)
            ahead[k], across[k] = where(room, before, ahead[k]), where(room, before - after, across[k])
    for k in range(LANES):  # A step that fails is not of full order.
        C.crosses[k], C.error[k] = ahead[k] / across[k], blended(high[k], low[k])
        room = sqrt(sqrt(C.error[k] + least_error))
        room = where(both(is_of_order_8, C.error[k] <= 1), sqrt(room), room)
        C.factor[k] = smaller(most_growth, larger(safety / room, most_shrinking))


cdef inline double hermite(const PathBatch* C, Index last, Index i, Index k, double s) noexcept nogil:
    cdef double rise = C.trial[i][k] - C.y[i][k], h = C.step[k]
    return C.y[i][k] + s * rise + s * (1 - s) * (
        (1 - s) * (h * C.slopes[0][i][k] - rise) - s * (h * C.slopes[last][i][k] - rise)
    )


cdef double passing(const PathBatch* C, Index last, Index i, Index k, double level) noexcept nogil:
    """Find by the Illinois method the part of the step at which a column passes a level between its two ends."""
    cdef double a = 0, b = 1, miss_a = C.y[i][k] - level, miss_b = C.trial[i][k] - level, s, miss, exact = 1e-6
    cdef Index _attempt
    if not miss_a * miss_b < 0:
        return 0
    for _attempt in range(40):
        s = (a * miss_b - b * miss_a) / (miss_b - miss_a)
        miss = hermite(C, last, i, k, s) - level
        if miss == 0 or fabs(s - b) < exact * s:
            break
        a, miss_a = (b, miss_b) if miss * miss_b < 0 else (a, miss_a / 2)
        b, miss_b = s, miss
    return s


cdef inline bint accept_step(PathBatch* C, const PathSettings* settings, Index k) noexcept nogil:
    """Tell whether to keep the lane's step. It also chooses the next."""
    cdef LaneState* own = &C.lanes[k]
    cdef double h = C.step[k], error = C.error[k], factor = C.factor[k], was_aimed = own.aim, s
    # Across a kink the estimate can be a hundred times too small, and a rough step shows that one is near.
    cdef double caution = 100, rough = 20, too_short_to_matter = 1e-12 * settings.horizon
    # A jump in the field is crossed by a step as short as doubles allow, unless the state would change visibly.
    cdef double across_a_jump = 1e-14 * settings.horizon, visible = 1e-3
    cdef double margin = 4e-3, at_the_start = 2e-2    # Of a step.
    cdef Index cells, first_guesses = 4  # Until then a step is rough only because its length is still unknown.
    own.attempts, own.aim = own.attempts + 1, 0
    cdef bint may_aim = not was_aimed or (error > 1 and C.crosses[k] > 1 - at_the_start)
    may_aim = may_aim and error * settings.tolerance < visible  # A poor step says nothing of where a kink is.
    if C.crosses[k] and caution * error > 1 and may_aim and h > too_short_to_matter:
        # Stop just short of the kink, from where it can be told exactly, and then step just across.
        s = C.y[GAIN][k] + C.crosses[k] * (C.trial[GAIN][k] - C.y[GAIN][k])
        s = passing(C, settings.stages - 1, GAIN, k, s)
        if s * h > too_short_to_matter:
            own.aim = s * h * (1 + margin if s < at_the_start else 1 - margin)
            return False
    if C.tau[k] < own.wary_until and h > too_short_to_matter:
        error, factor = caution * error, larger(0.1, smaller(4, 0.85 / sqrt(sqrt(caution * error + TINY))))
    elif error > rough and own.attempts > first_guesses:
        own.wary_until = C.tau[k] + h
    if h < across_a_jump and error * settings.tolerance < visible:
        error, factor = 0, larger(1.5, factor)
    elif error <= 1 and settings.share_knot_count:
        cells = knots_below(settings.share_knots, settings.share_knot_count, C.trial[SHARE][k])
        cells -= knots_below(settings.share_knots, settings.share_knot_count, C.y[SHARE][k])
        if not -2 < cells < 2:  # The step has passed over a whole cell.
            own.h = h / larger(2, fabs(<double>cells))
            return False
    if h == own.h or not error <= 1:
        own.h = h * factor
    return error <= 1
