# Characteristics, followed backwards from t = T:  ζ_τ = r,  w_τ = q − ρw.
#
# A path carries both shares, so that each keeps its digits when it is tiny. It also carries either the values U² and
# Υ, or the direction of the curve's tangent, whose slope is w_ζ = scale × up / along.

cdef struct Bundle:
    Course course
    double* states             # [path, checkpoint, Column]
    const Index* first         # The checkpoint at which each path starts.
    const Index* origin        # The place in `taus` of each path's checkpoint 0.
    const double* taus
    Index checkpoints, width
    const double* p

cdef double OUTSIDE = 0.05              # A path that is this far beyond an end cannot return.
cdef double TILTED = 1e-6               # A tangent rises or falls once it is this far from level,
cdef double FOLDED = 1e-5               # and folds once it is this far past the vertical, which some only tend to.
cdef double TANGENT_STEP = 2e-7         # Of its difference quotient.
# A jump in ζ turns a tangent by the right angle if the quotient spreads it over a constant width in ζ.
cdef double TANGENT_STEP_AT_JUMPS = 1e-5, STEEPEST = 0.01
# A tangent is a difference quotient, and Υ may hold a quadrature. Neither is smooth to the last digit.
cdef double TANGENT_SLACK = 10, POTENTIAL_SLACK = 300
cdef double FIRST_STEP = 1e-3           # Of the path's length.
cdef double BELOW_ONE = 1 - 2.0 ** -53


cdef inline Pair velocity(double w, double zeta, double other, Optimum best, const double* p) noexcept nogil:
    return Pair(zeta * best.a - other * best.b, best.h1 - best.h2 - discount(p) * w)


cdef void value_field(const void* context, double t, const double* y, double* slope) noexcept nogil:
    cdef const double* p = (<Bundle*>context).p
    cdef double zeta = y[SHARE], other = y[OTHER], w = y[GAIN], rho = discount(p)
    cdef Pair m = alpha(w, zeta, other, t, p)
    cdef Optimum best = optimum(w, m.first, m.second, zeta, other, t, p)
    cdef Pair moves = velocity(w, zeta, other, best, p)
    slope[SHARE], slope[OTHER], slope[GAIN] = moves.first, -moves.first, moves.second
    slope[VALUE], slope[POTENTIAL_VALUE] = best.h2 - rho * y[VALUE], 0
    if HAS_POTENTIAL and (<Bundle*>context).course.potentials:
        slope[POTENTIAL_VALUE] = hamiltonian(w, m, zeta, other, t, p) + w * moves.first - rho * y[POTENTIAL_VALUE]


cdef Pair velocity_at(double w, double zeta, double other, double t, const double* p) noexcept nogil:
    return velocity(w, zeta, other, optimum_at(w, zeta, other, t, p), p)


cdef void tangent_field(const void* context, double t, const double* y, double* slope) noexcept nogil:
    """The tangent turns by the velocity's derivative along it. A difference quotient gets that right at kinks too."""
    cdef const Bundle* bundle = <Bundle*>context
    cdef double along = y[ALONG], up = y[UP], reach = TANGENT_STEP, length = reach
    if bundle.course.terrain.jumps_in_share:
        reach = TANGENT_STEP_AT_JUMPS
        length = reach / larger(STEEPEST, fabs(along))
    cdef double zeta = smaller(1 - reach, larger(reach, y[SHARE])), other = smaller(1 - reach, larger(reach, y[OTHER]))
    cdef double run = length * along, rise = length * bundle.course.scale * up
    cdef Pair here = velocity_at(y[GAIN], y[SHARE], y[OTHER], t, bundle.p)
    cdef Pair front = velocity_at(y[GAIN] + rise, zeta + run, other - run, t, bundle.p)
    cdef Pair back = velocity_at(y[GAIN] - rise, zeta - run, other + run, t, bundle.p)
    cdef double turn = along * (front.second - back.second) / bundle.course.scale - up * (front.first - back.first)
    turn *= 0.5 / length
    slope[SHARE], slope[OTHER], slope[GAIN] = here.first, -here.first, here.second
    slope[ALONG], slope[UP] = -up * turn, along * turn


cdef inline double hermite(const Stepper* a, const Stepper* b, int i, double s) noexcept nogil:
    cdef double h = b.tau - a.tau, rise = b.y[i] - a.y[i]
    return a.y[i] + s * rise + s * (1 - s) * ((1 - s) * (h * a.slope[i] - rise) - s * (h * b.slope[i] - rise))


cdef void note_passage(
    double* passage, const Stepper* before, const Stepper* after, int part, double level
) noexcept nogil:
    """Record the τ and ζ in this step at which a part of the tangent first passes `level`."""
    cdef double low = 0, high = 1, zeta
    cdef int _halving
    if passage[0] < INFINITY or not after.y[part] / level > 1:
        return
    for _halving in range(32):
        if hermite(before, after, part, 0.5 * (low + high)) / level > 1:
            high = 0.5 * (low + high)
        else:
            low = 0.5 * (low + high)
    if part == ALONG:  # The fold itself is at the vertical.
        low -= smaller(0.5, level / (after.y[ALONG] - before.y[ALONG]))
    zeta = hermite(before, after, SHARE, low)
    if 0 <= zeta <= 1:
        passage[0], passage[1] = before.tau + low * (after.tau - before.tau), zeta


cdef void waiting_field(const void* context, double t, const double* y, double* slope) noexcept nogil:
    value_field(context, t, y, slope)
    slope[SHARE], slope[OTHER], slope[GAIN] = 0, 0, 0
    if (<Bundle*>context).course.tangents:
        slope[ALONG], slope[UP] = 0, 0


cdef double share_on_path(const void* context, double t, const double* y) noexcept nogil:
    return y[SHARE]


cdef void set_off(Stepper* s, const Bundle* bundle, const double* wait) noexcept nogil:
    """Start a stretch of a path: before it waits, while it does, or after."""
    s.field = tangent_field if bundle.course.tangents else value_field
    if wait[NUDGE] != 0 and wait[WAIT_START] <= s.tau <= wait[WAIT_STOP]:
        s.y[SHARE] = wait[WAIT_SHARE] + (wait[NUDGE] if s.tau == wait[WAIT_STOP] else 0)
        s.y[OTHER], s.y[GAIN] = 1 - s.y[SHARE], 0
        if s.tau < wait[WAIT_STOP]:
            s.field = waiting_field
    take_bearings(s)


cdef inline double next_change(const double* wait, double tau) noexcept nogil:
    return wait[WAIT_START] if tau < wait[WAIT_START] else wait[WAIT_STOP] if tau < wait[WAIT_STOP] else INFINITY


cdef inline void weigh_shares(Stepper* s) noexcept nogil:
    """Beside an end where the model is infinite, a share needs its own digits, however small it is."""
    s.scale[SHARE] = 0 if s.terrain.has_poles and s.y[SHARE] > 0 else 1
    s.scale[OTHER] = INFINITY if not s.terrain.has_poles else 0 if s.y[OTHER] > 0 else 1


cdef void follow_path(void* context, Index path) noexcept nogil:
    """Fill a path's later checkpoints. Once well outside [0, 1] it stands still. Its share is NaN if it fails."""
    cdef const Bundle* bundle = <Bundle*>context
    cdef const double* taus = bundle.taus + bundle.origin[path]
    cdef double* state = bundle.states + (path * bundle.checkpoints + bundle.first[path]) * bundle.width
    cdef const double* wait = state
    cdef Stepper s, before
    cdef double change
    cdef Index j
    s.context, s.tolerance, s.tau = bundle, bundle.course.tolerance, taus[bundle.first[path]]
    s.share, s.terrain, s.span = share_on_path, &bundle.course.terrain, bundle.course.terrain.spans
    s.scale[GAIN] = bundle.course.scale
    if bundle.course.tangents:
        s.scale[ALONG], s.scale[UP] = TANGENT_SLACK, TANGENT_SLACK
    else:
        s.scale[VALUE], s.scale[POTENTIAL_VALUE] = bundle.course.scale, POTENTIAL_SLACK * bundle.course.scale
    s.h, s.attempts, s.wary_until = FIRST_STEP * taus[bundle.checkpoints - 1], 0, 0
    memcpy(s.y, state, sizeof(s.y))
    set_off(&s, bundle, wait)
    for j in range(bundle.first[path] + 1, bundle.checkpoints):
        memcpy(state + bundle.width, state, bundle.width * sizeof(double))
        state += bundle.width
        while s.tau < taus[j] and -OUTSIDE < s.y[SHARE] < 1 + OUTSIDE:
            before = s
            change = next_change(wait, s.tau)
            weigh_shares(&s)
            if not advance(&s, smaller(change, taus[j])):
                s.y[SHARE] = NAN
            elif bundle.course.tangents:
                note_passage(state + RISE, &before, &s, UP, TILTED)
                note_passage(state + FALL, &before, &s, UP, -TILTED)
                note_passage(state + FOLD, &before, &s, ALONG, -FOLDED)
            if s.tau == change:
                set_off(&s, bundle, wait)
            elif s.tau == s.span.end:
                take_bearings(&s)
        memcpy(state, s.y, sizeof(s.y))
        if s.terrain.has_poles and state[SHARE] > 0.5:  # Only a path that has reached the end may stand on it.
            state[SHARE] = smaller(1 - state[OTHER], BELOW_ONE if state[OTHER] > 0 else INFINITY)
