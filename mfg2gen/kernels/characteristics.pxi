# Characteristics, followed backwards from t = T:  ζ_τ = r,  w_τ = q − ρw.
#
# A path carries either values, (ζ, w, U², Υ), or the angle φ of the curve's tangent, (ζ, w, cos φ, sin φ), with
# w_ζ = scale × tan φ. Then comes its Rest, and for an angle the (τ, ζ) at which it first rose, fell, and folded.

cdef enum:
    PASSAGES = 8

# A path may wait at a steady state, (ζ, 0), from τ = start to stop, and leave it by a nudge. See solving/rests.py.
cdef struct Rest:
    double start, stop, zeta, nudge

cdef struct Bundle:
    double* states             # [path, checkpoint, width]
    const Index* first         # The checkpoint at which each path starts.
    const double* taus
    Index checkpoints, last, width
    double horizon, tolerance, scale
    const double* p


cdef inline Pair velocity(double w, double zeta, Optimum best, const double* p) noexcept nogil:
    return Pair(zeta * best.a - (1 - zeta) * best.b, best.h1 - best.h2 - discount(p) * w)


cdef void value_field(const void* context, double tau, const double* y, double* slope) noexcept nogil:
    cdef const Bundle* bundle = <Bundle*>context
    cdef double zeta = y[0], w = y[1], t = larger(0, bundle.horizon - tau), rho = discount(bundle.p)
    cdef Pair m = alpha(w, zeta, t, bundle.p)
    cdef Optimum best = optimum(w, m.first, m.second, zeta, t, bundle.p)
    cdef Pair moves = velocity(w, zeta, best, bundle.p)
    slope[0], slope[1], slope[2], slope[3] = moves.first, moves.second, best.h2 - rho * y[2], 0
    if HAS_POTENTIAL:
        slope[3] = hamiltonian(w, m, zeta, t, bundle.p) + w * moves.first - rho * y[3]


cdef inline Pair velocity_at(double w, double zeta, double t, const double* p) noexcept nogil:
    return velocity(w, zeta, optimum_at(w, zeta, t, p), p)


cdef void angle_field(const void* context, double tau, const double* y, double* slope) noexcept nogil:
    """The tangent turns by the velocity's derivative along it. A difference quotient gets that right at kinks too."""
    cdef const Bundle* bundle = <Bundle*>context
    cdef double t = larger(0, bundle.horizon - tau), along = y[2], up = y[3], gap = 2e-7
    cdef double zeta = smaller(1 - gap, larger(gap, y[0])), rise = gap * bundle.scale * up
    cdef Pair here = velocity_at(y[1], y[0], t, bundle.p)
    cdef Pair front = velocity_at(y[1] + rise, zeta + gap * along, t, bundle.p)
    cdef Pair back = velocity_at(y[1] - rise, zeta - gap * along, t, bundle.p)
    cdef double turn = along * (front.second - back.second) / bundle.scale - up * (front.first - back.first)
    turn *= 0.5 / gap
    slope[0], slope[1], slope[2], slope[3] = here.first, here.second, -up * turn, along * turn


cdef inline double hermite(const Stepper* a, const Stepper* b, int i, double s) noexcept nogil:
    cdef double h = b.tau - a.tau, rise = b.y[i] - a.y[i]
    return a.y[i] + s * rise + s * (1 - s) * ((1 - s) * (h * a.slope[i] - rise) - s * (h * b.slope[i] - rise))


cdef void note_passages(double* passages, const Stepper* before, const Stepper* after) noexcept nogil:
    cdef double direction, level, low, high, zeta
    cdef int event, part, _halving
    for event in range(3):
        part, direction, level = (2 if event == 2 else 3), (1 if event == 0 else -1), (1e-5 if event == 2 else 1e-6)
        if passages[2 * event] < INFINITY or not direction * after.y[part] > level:
            continue
        low, high = 0, 1
        for _halving in range(32):
            if direction * hermite(before, after, part, 0.5 * (low + high)) > level:
                high = 0.5 * (low + high)
            else:
                low = 0.5 * (low + high)
        if event == 2:  # A tangent that only tends to the vertical must not count, but the fold is at the vertical.
            low -= smaller(0.5, level / (before.y[2] - after.y[2]))
        zeta = hermite(before, after, 0, low)
        if 0 <= zeta <= 1:
            passages[2 * event], passages[2 * event + 1] = before.tau + low * (after.tau - before.tau), zeta


cdef void resting_field(const void* context, double tau, const double* y, double* slope) noexcept nogil:
    value_field(context, tau, y, slope)
    slope[0], slope[1] = 0, 0
    if (<Bundle*>context).width > PASSAGES:
        slope[2], slope[3] = 0, 0


cdef void set_off(Stepper* s, const Bundle* bundle, const Rest* rest) noexcept nogil:
    """Start a stretch of a path: before its rest, during it, or after it."""
    s.field = angle_field if bundle.width > PASSAGES else value_field
    if rest.nudge != 0 and rest.start <= s.tau <= rest.stop:
        s.y[0], s.y[1] = rest.zeta + (rest.nudge if s.tau == rest.stop else 0), 0
        if s.tau < rest.stop:
            s.field = resting_field
    s.field(s.context, s.tau, s.y, s.slope)


cdef void follow_path(void* context, Index path) noexcept nogil:
    """Fill a path's later checkpoints. Once well outside [0, 1] it cannot return, and stands still. NaN if it fails."""
    cdef const Bundle* bundle = <Bundle*>context
    cdef bint angles = bundle.width > PASSAGES
    cdef double* state = bundle.states + (path * bundle.checkpoints + bundle.first[path]) * bundle.width
    cdef const Rest* rest = <Rest*>(state + UNKNOWNS)
    cdef Stepper s, before
    cdef double change
    cdef Index j
    s.context, s.tolerance, s.tau = bundle, bundle.tolerance, bundle.taus[bundle.first[path]]
    # An angle is a difference quotient, and Υ may hold a quadrature. Neither is smooth to the last digit.
    s.scale[0], s.scale[1] = 1, bundle.scale
    s.scale[2], s.scale[3] = 10 if angles else bundle.scale, 10 if angles else 300 * bundle.scale
    s.h, s.attempts, s.wary_until = 1e-3 * bundle.taus[bundle.last], 0, 0
    memcpy(s.y, state, sizeof(s.y))
    set_off(&s, bundle, rest)
    for j in range(bundle.first[path] + 1, bundle.last + 1):
        memcpy(state + bundle.width, state, bundle.width * sizeof(double))
        state += bundle.width
        while s.tau < bundle.taus[j] and -0.05 < s.y[0] < 1.05:
            before = s
            change = rest.start if s.tau < rest.start else rest.stop if s.tau < rest.stop else INFINITY
            if not advance(&s, smaller(change, bundle.taus[j])):
                s.y[0] = NAN
            elif angles:
                note_passages(state + PASSAGES, &before, &s)
            if s.tau == change:
                set_off(&s, bundle, rest)
        memcpy(state, s.y, sizeof(s.y))
