# Dormand and Prince's pair of orders 5 and 4, with error control, for five unknowns.

cdef enum:
    UNKNOWNS = 5
    MAX_STEPS = 100000
    MORE_STEPS_PER_SPAN = 200

# The slope in τ, at the time t; and the share of the population there.
ctypedef void (*Field)(const void* context, double t, const double* y, double* slope) noexcept nogil
ctypedef double (*Locate)(const void* context, double t, const double* y) noexcept nogil

cdef struct Stepper:
    Field field
    Locate share
    const void* context
    const Terrain* terrain
    const Span* span
    double tolerance
    double[UNKNOWNS] scale     # The size below which an unknown's error is absolute rather than relative.
    double tau, h
    double wary_until          # The end of a step that was far too rough.
    double[UNKNOWNS] y
    double[UNKNOWNS] slope
    Index attempts

cdef double[7] STAGE_TIME = [0, 1 / 5.0, 3 / 10.0, 4 / 5.0, 8 / 9.0, 1, 1]
cdef double[21] STAGE_WEIGHT = [
    1 / 5.0,
    3 / 40.0, 9 / 40.0,
    44 / 45.0, -56 / 15.0, 32 / 9.0,
    19372 / 6561.0, -25360 / 2187.0, 64448 / 6561.0, -212 / 729.0,
    9017 / 3168.0, -355 / 33.0, 46732 / 5247.0, 49 / 176.0, -5103 / 18656.0,
    35 / 384.0, 0, 500 / 1113.0, 125 / 192.0, -2187 / 6784.0, 11 / 84.0,
]
cdef double[7] ERROR_WEIGHT = [71 / 57600.0, 0, -71 / 16695.0, 71 / 1920.0, -17253 / 339200.0, 22 / 525.0, -1 / 40.0]


cdef inline double time_at(const Stepper* s, double tau) noexcept nogil:
    return time_in(s.span, tau, s.terrain.horizon)


cdef void take_bearings(Stepper* s) noexcept nogil:
    """Find the span and the slope for a step from s.tau, at the start and wherever the field may have jumped."""
    s.span = span_after(s.span, s.tau, s.terrain.horizon)
    s.field(s.context, time_at(s, s.tau), s.y, s.slope)


cdef Index cell_of_share(const Stepper* s, double tau, const double* y) noexcept nogil:
    return knots_below(s.terrain.share_knots, s.terrain.share_knot_count, s.share(s.context, time_at(s, tau), y))


cdef double trial_step(const Stepper* s, double h, double* y, double* slope) noexcept nogil:
    """Fill the state and its slope after a step of h, and return the step's error over what is allowed."""
    cdef double[7][UNKNOWNS] k
    cdef double error = 0, total
    cdef int stage, i, j
    memcpy(k[0], s.slope, sizeof(s.slope))
    for stage in range(1, 7):
        for i in range(UNKNOWNS):
            total = 0
            for j in range(stage):
                total += STAGE_WEIGHT[stage * (stage - 1) // 2 + j] * k[j][i]
            y[i] = s.y[i] + h * total
        s.field(s.context, time_at(s, s.tau + STAGE_TIME[stage] * h), y, k[stage])
    for i in range(UNKNOWNS):
        total = 0
        for j in range(7):
            total += ERROR_WEIGHT[j] * k[j][i]
        error += fabs(h * total) / (s.tolerance * (s.scale[i] + larger(fabs(y[i]), fabs(s.y[i]))))
    memcpy(slope, k[6], sizeof(s.slope))
    return error


cdef double near_a_kink(Stepper* s, double h, double error) noexcept nogil:
    """Across a kink the estimate can be a hundred times too small, and a rough step shows that one is near."""
    cdef double caution = 100, rough = 20
    cdef double too_short_to_matter = 1e-12 * s.terrain.horizon
    cdef Index first_guesses = 8  # Until then a step is rough only because its length is still unknown.
    if s.tau < s.wary_until and h > too_short_to_matter:
        return caution * error
    if error > rough and s.attempts > first_guesses:
        s.wary_until = s.tau + h
    return error


cdef bint has_run_out(const Stepper* s, double end) noexcept nogil:
    """Of attempts, or of digits in τ. Near τ = 0 there are more of those."""
    cdef double last_place = 1e-16, shortest = 1e-40 * end
    cdef Index allowed = MAX_STEPS + MORE_STEPS_PER_SPAN * (s.span - s.terrain.spans)
    return s.attempts >= allowed or not s.h > last_place * s.tau + shortest


cdef bint advance(Stepper* s, double end) noexcept nogil:
    """Take one step that meets the tolerance, no further than `end` or the span's end. False if there is none."""
    cdef double safety = 0.85, most_shrinking = 0.1, most_growth = 4, least_error = 1e-9
    # A jump in the field is crossed by a step as short as doubles allow, unless the state would change visibly.
    cdef double across_a_jump = 1e-14 * s.terrain.horizon, visible = 1e-3
    cdef double[UNKNOWNS] y, slope
    cdef double h, error
    cdef Index cells
    end = smaller(end, s.span.end)
    while not has_run_out(s, end):
        s.attempts += 1
        h = smaller(s.h, end - s.tau)
        error = near_a_kink(s, h, trial_step(s, h, y, slope))
        if h < across_a_jump and error * s.tolerance < visible:
            error = smaller(error, 0.1)
        elif error <= 1 and s.terrain.share_knot_count:
            cells = cell_of_share(s, s.tau + h, y) - cell_of_share(s, s.tau, s.y)
            if not -2 < cells < 2:  # The step has passed over a whole cell.
                s.h = h / larger(2, fabs(<double>cells))
                continue
        if h == s.h or not error <= 1:
            s.h = h * smaller(most_growth, larger(safety / sqrt(sqrt(error + least_error)), most_shrinking))
        if error <= 1:
            s.tau = end if h == end - s.tau else s.tau + h
            memcpy(s.y, y, sizeof(y))
            memcpy(s.slope, slope, sizeof(y))
            return True
    return False
