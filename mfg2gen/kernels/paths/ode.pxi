# Dormand and Prince's pair of orders 5 and 4, with error control, for five unknowns.

cdef enum:
    UNKNOWNS = 5
    MAX_STEPS = 100000
    MORE_STEPS_PER_SPAN = 200

# The slope in τ, at the time t; and the share of the population there.
ctypedef void (*Field)(const void* context, double t, const double* y, double* slope) noexcept nogil
ctypedef double (*Locate)(const void* context, double t, const double* y) noexcept nogil

# The model's features, none of which a step may pass over unseen.
cdef struct Terrain:
    double horizon
    const Span* spans
    const double* share_knots
    Index share_knot_count
    bint jumps_in_share
    bint has_poles             # Whether the model is infinite at an end of [0, 1].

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


cdef bint advance(Stepper* s, double end) noexcept nogil:
    """Take one step that meets the tolerance, no further than `end` or the span's end. False if there is none."""
    cdef double[7][UNKNOWNS] k
    cdef double[UNKNOWNS] y
    cdef double h, error, total
    cdef int stage, i, j
    memcpy(k[0], s.slope, sizeof(s.slope))
    cdef Index leap
    end = smaller(end, s.span.end)
    while s.attempts < MAX_STEPS + MORE_STEPS_PER_SPAN * (s.span - s.terrain.spans) and s.h > 1e-16 * s.tau + 1e-40 * end:
        s.attempts += 1
        h = smaller(s.h, end - s.tau)
        for stage in range(1, 7):
            for i in range(UNKNOWNS):
                total = 0
                for j in range(stage):
                    total += STAGE_WEIGHT[stage * (stage - 1) // 2 + j] * k[j][i]
                y[i] = s.y[i] + h * total
            s.field(s.context, time_at(s, s.tau + STAGE_TIME[stage] * h), y, k[stage])
        error = 0
        for i in range(UNKNOWNS):
            total = 0
            for j in range(7):
                total += ERROR_WEIGHT[j] * k[j][i]
            error += fabs(h * total) / (s.tolerance * (s.scale[i] + larger(fabs(y[i]), fabs(s.y[i]))))
        # Across a kink the estimate can be a hundred times too small, and a rough step shows that one is near.
        if s.tau < s.wary_until and h > 1e-12 * s.terrain.horizon:
            error *= 100
        elif error > 20 and s.attempts > 8:
            s.wary_until = s.tau + h
        if h < 1e-14 * s.terrain.horizon and error * s.tolerance < 1e-3:  # A jump in the field, crossed as closely as doubles allow.
            error = smaller(error, 0.1)
        elif error <= 1 and s.terrain.share_knot_count:
            leap = cell_of_share(s, s.tau + h, y) - cell_of_share(s, s.tau, s.y)
            if not -2 < leap < 2:  # The step has passed over a whole cell.
                s.h = h / larger(2, fabs(leap))
                continue
        if h == s.h or not error <= 1:
            s.h = h * smaller(4, larger(0.85 / sqrt(sqrt(error + 1e-9)), 0.1))
        if error <= 1:
            s.tau = end if h == end - s.tau else s.tau + h
            memcpy(s.y, y, sizeof(y))
            memcpy(s.slope, k[6], sizeof(y))
            return True
    return False
