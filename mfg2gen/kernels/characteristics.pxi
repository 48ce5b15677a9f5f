# Characteristics, followed backwards from t = T:  ζ_τ = r,  w_τ = q − ρw.
#
# A path carries either values, (ζ, w, U², Υ), or the angle φ of the curve's tangent, (ζ, w, φ, 0), with
# w_ζ = scale × tan φ. An angle is followed by the (τ, ζ) at which it first rose, first fell, and first folded.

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


cdef Pair velocity_at(double w, double zeta, double t, const double* p) noexcept nogil:
    return velocity(w, zeta, optimum_at(w, zeta, t, p), p)


cdef void angle_field(const void* context, double tau, const double* y, double* slope) noexcept nogil:
    """The tangent turns by the velocity's derivative along it. A difference quotient gets that right at kinks too."""
    cdef const Bundle* bundle = <Bundle*>context
    cdef double t = larger(0, bundle.horizon - tau), along = cos(y[2]), up = sin(y[2]), gap = 1e-6
    cdef double zeta = smaller(1 - gap, larger(gap, y[0])), rise = gap * bundle.scale * up
    cdef Pair here = velocity_at(y[1], y[0], t, bundle.p)
    cdef Pair front = velocity_at(y[1] + rise, zeta + gap * along, t, bundle.p)
    cdef Pair back = velocity_at(y[1] - rise, zeta - gap * along, t, bundle.p)
    slope[0], slope[1], slope[3] = here.first, here.second, 0
    slope[2] = (along * (front.second - back.second) / bundle.scale - up * (front.first - back.first)) / (2 * gap)


cdef inline double hermite(const Stepper* a, const Stepper* b, int i, double s) noexcept nogil:
    cdef double h = b.tau - a.tau, rise = b.y[i] - a.y[i]
    return a.y[i] + s * rise + s * (1 - s) * ((1 - s) * (h * a.slope[i] - rise) - s * (h * b.slope[i] - rise))


cdef void note_passages(double* passages, const Stepper* before, const Stepper* after) noexcept nogil:
    cdef double direction, level, low, high, zeta
    cdef int event, _halving
    for event in range(3):
        direction, level = (1 if event == 0 else -1), (1.5707963267948966 if event == 2 else 1e-7)
        if passages[2 * event] < INFINITY or not direction * after.y[2] > level:
            continue
        low, high = 0, 1
        for _halving in range(44):
            if direction * hermite(before, after, 2, 0.5 * (low + high)) > level:
                high = 0.5 * (low + high)
            else:
                low = 0.5 * (low + high)
        zeta = hermite(before, after, 0, low)
        if 0 <= zeta <= 1:
            passages[2 * event], passages[2 * event + 1] = before.tau + low * (after.tau - before.tau), zeta


cdef void follow_path(void* context, Index path) noexcept nogil:
    """Fill a path's later checkpoints. Once well outside [0, 1] it cannot return, and stands still. NaN if it fails."""
    cdef const Bundle* bundle = <Bundle*>context
    cdef bint angles = bundle.width > UNKNOWNS
    cdef double* state = bundle.states + (path * bundle.checkpoints + bundle.first[path]) * bundle.width
    cdef Stepper s, before
    cdef Index j
    s.field, s.context, s.tolerance = angle_field if angles else value_field, bundle, bundle.tolerance
    s.scale[0], s.scale[1], s.scale[2], s.scale[3] = 1, bundle.scale, 10 if angles else bundle.scale, bundle.scale
    s.h, s.attempts = 1e-3 * bundle.taus[bundle.last], 0
    begin(&s, bundle.taus[bundle.first[path]], state)
    for j in range(bundle.first[path] + 1, bundle.last + 1):
        memcpy(state + bundle.width, state, bundle.width * sizeof(double))
        state += bundle.width
        while s.tau < bundle.taus[j] and -0.05 < s.y[0] < 1.05:
            before = s
            if not advance(&s, bundle.taus[j]):
                s.y[0] = NAN
            elif angles:
                note_passages(state + UNKNOWNS, &before, &s)
        memcpy(state, s.y, sizeof(s.y))
