# Characteristics, followed backwards from t = T:  ζ_τ = r,  w_τ = q − ρw.
#
# A path carries both shares, so that each keeps its digits when it is tiny. It also carries either the values U² and
# Υ, or the direction of the curve's tangent, whose slope is w_ζ = scale × up / along.

# The columns of a path's state. solving/flow.py has the same list.
cdef enum:
    SHARE, OTHER, GAIN
    VALUE = 3
    POTENTIAL_VALUE = 4
    ALONG = 3
    UP = 4
    REST = 5          # Its Rest.
    PASSAGES = 9      # With a tangent: the Passage at which it first rose, fell, and folded.

# A path may wait at a steady state, (ζ, 0), from τ = start to stop, and leave it by a nudge. See solving/rests.py.
cdef struct Rest:
    double start, stop, zeta, nudge

cdef struct Passage:
    double tau, zeta

cdef struct Bundle:
    double* states             # [path, checkpoint, width]
    const Index* first         # The checkpoint at which each path starts.
    const Index* origin        # The place in `taus` of each path's checkpoint 0.
    const double* taus
    Index checkpoints, last, width
    bint tangents
    bint potentials            # Whether Υ is carried.
    Terrain terrain
    double tolerance, scale
    const double* p

cdef double OUTSIDE = 0.05              # A path that is this far beyond an end cannot return.
cdef double TILTED = 1e-6               # A tangent rises or falls once it is this far from level,
cdef double FOLDED = 1e-5               # and folds once it is this far past the vertical, which some only tend to.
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
    if HAS_POTENTIAL and (<Bundle*>context).potentials:
        slope[POTENTIAL_VALUE] = hamiltonian(w, m, zeta, other, t, p) + w * moves.first - rho * y[POTENTIAL_VALUE]


cdef Pair velocity_at(double w, double zeta, double other, double t, const double* p) noexcept nogil:
    return velocity(w, zeta, other, optimum_at(w, zeta, other, t, p), p)


cdef void tangent_field(const void* context, double t, const double* y, double* slope) noexcept nogil:
    """The tangent turns by the velocity's derivative along it. A difference quotient gets that right at kinks too."""
    cdef const Bundle* bundle = <Bundle*>context
    cdef double along = y[ALONG], up = y[UP], reach = 2e-7, gap = reach
    if bundle.terrain.jumps_in_share:  # A jump turns it by the right angle if it is spread over a constant width in ζ.
        reach = 1e-5
        gap = reach / larger(0.01, fabs(along))
    cdef double zeta = smaller(1 - reach, larger(reach, y[SHARE])), other = smaller(1 - reach, larger(reach, y[OTHER]))
    cdef double run = gap * along, rise = gap * bundle.scale * up
    cdef Pair here = velocity_at(y[GAIN], y[SHARE], y[OTHER], t, bundle.p)
    cdef Pair front = velocity_at(y[GAIN] + rise, zeta + run, other - run, t, bundle.p)
    cdef Pair back = velocity_at(y[GAIN] - rise, zeta - run, other + run, t, bundle.p)
    cdef double turn = along * (front.second - back.second) / bundle.scale - up * (front.first - back.first)
    turn *= 0.5 / gap
    slope[SHARE], slope[OTHER], slope[GAIN] = here.first, -here.first, here.second
    slope[ALONG], slope[UP] = -up * turn, along * turn


cdef inline double hermite(const Stepper* a, const Stepper* b, int i, double s) noexcept nogil:
    cdef double h = b.tau - a.tau, rise = b.y[i] - a.y[i]
    return a.y[i] + s * rise + s * (1 - s) * ((1 - s) * (h * a.slope[i] - rise) - s * (h * b.slope[i] - rise))


cdef void note_passage(Passage* passage, const Stepper* before, const Stepper* after, int part, double level) noexcept nogil:
    """Record where in this step a part of the tangent first gets as far from zero as `level`, and on its side."""
    cdef double low = 0, high = 1, zeta
    cdef int _halving
    if passage.tau < INFINITY or not after.y[part] / level > 1:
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
        passage[0] = Passage(before.tau + low * (after.tau - before.tau), zeta)


cdef void resting_field(const void* context, double t, const double* y, double* slope) noexcept nogil:
    value_field(context, t, y, slope)
    slope[SHARE], slope[OTHER], slope[GAIN] = 0, 0, 0
    if (<Bundle*>context).tangents:
        slope[ALONG], slope[UP] = 0, 0


cdef double share_on_path(const void* context, double t, const double* y) noexcept nogil:
    return y[SHARE]


cdef void set_off(Stepper* s, const Bundle* bundle, const Rest* rest) noexcept nogil:
    """Start a stretch of a path: before its rest, during it, or after it."""
    s.field = tangent_field if bundle.tangents else value_field
    if rest.nudge != 0 and rest.start <= s.tau <= rest.stop:
        s.y[SHARE] = rest.zeta + (rest.nudge if s.tau == rest.stop else 0)
        s.y[OTHER], s.y[GAIN] = 1 - s.y[SHARE], 0
        if s.tau < rest.stop:
            s.field = resting_field
    take_bearings(s)


cdef inline void weigh_shares(Stepper* s) noexcept nogil:
    """Beside an end where the model is infinite, a share needs its own digits, however small it is."""
    s.scale[SHARE] = 0 if s.terrain.has_poles and s.y[SHARE] > 0 else 1
    s.scale[OTHER] = INFINITY if not s.terrain.has_poles else 0 if s.y[OTHER] > 0 else 1


cdef void follow_path(void* context, Index path) noexcept nogil:
    """Fill a path's later checkpoints. Once well outside [0, 1] it stands still. Its share is NaN if it fails."""
    cdef const Bundle* bundle = <Bundle*>context
    cdef const double* taus = bundle.taus + bundle.origin[path]
    cdef double* state = bundle.states + (path * bundle.checkpoints + bundle.first[path]) * bundle.width
    cdef const Rest* rest = <Rest*>(state + REST)
    cdef Passage* passages
    cdef Stepper s, before
    cdef double change
    cdef Index j
    s.context, s.tolerance, s.tau = bundle, bundle.tolerance, taus[bundle.first[path]]
    s.share, s.terrain, s.span = share_on_path, &bundle.terrain, bundle.terrain.spans
    s.scale[GAIN] = bundle.scale
    if bundle.tangents:  # It is a difference quotient, and Υ may hold a quadrature. Neither is smooth to the last digit.
        s.scale[ALONG], s.scale[UP] = 10, 10
    else:
        s.scale[VALUE], s.scale[POTENTIAL_VALUE] = bundle.scale, 300 * bundle.scale
    s.h, s.attempts, s.wary_until = 1e-3 * taus[bundle.last], 0, 0
    memcpy(s.y, state, sizeof(s.y))
    set_off(&s, bundle, rest)
    for j in range(bundle.first[path] + 1, bundle.last + 1):
        memcpy(state + bundle.width, state, bundle.width * sizeof(double))
        state += bundle.width
        passages = <Passage*>(state + PASSAGES)
        while s.tau < taus[j] and -OUTSIDE < s.y[SHARE] < 1 + OUTSIDE:
            before = s
            change = rest.start if s.tau < rest.start else rest.stop if s.tau < rest.stop else INFINITY
            weigh_shares(&s)
            if not advance(&s, smaller(change, taus[j])):
                s.y[SHARE] = NAN
            elif bundle.tangents:
                note_passage(passages, &before, &s, UP, TILTED)
                note_passage(passages + 1, &before, &s, UP, -TILTED)
                note_passage(passages + 2, &before, &s, ALONG, -FOLDED)
            if s.tau == change:
                set_off(&s, bundle, rest)
            elif s.tau == s.span.end:
                take_bearings(&s)
        memcpy(state, s.y, sizeof(s.y))
        if bundle.terrain.has_poles and state[SHARE] > 0.5:  # Only a path that has reached the end may stand on it.
            state[SHARE] = smaller(1 - state[OTHER], BELOW_ONE if state[OTHER] > 0 else INFINITY)
