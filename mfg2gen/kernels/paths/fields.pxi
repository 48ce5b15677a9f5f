# The equations of characteristics in the time to go, in every lane at once:  ζ_τ = r,  w_τ = q − ρw.
#
# A path carries both shares, so that each keeps its digits when it is tiny, and the values U² and Υ. Unless the model
# depends on time, H̃ is carried too, by H̃_τ = ρwr, so that F is needed only where a path starts.


cdef void velocities(
    Output out, const double* y, const double* t, const double* busy, const double* p, bint potentials
) noexcept nogil:
    cdef double rho = discount(p), zeta, other, w, r, height
    cdef Optimum best
    cdef Pair m
    cdef Index k
    for k in range(LANES):
        if (ITERATES or (TIMED and INTEGRALS)) and not busy[k]:  # Such a loop takes one lane at a time.
            continue
        zeta, other, w = y[SHARE * LANES + k], y[OTHER * LANES + k], y[GAIN * LANES + k]
        m = alpha(w, zeta, other, t[k], p)
        best = optimum(w, m.first, m.second, zeta, other, t[k], p)
        r, height = zeta * best.a - other * best.b, y[HEIGHT_OF_PATH * LANES + k]
        if TIMED and HAS_POTENTIAL and (potentials or not INTEGRALS):
            height = hamiltonian(w, m, zeta, other, t[k], p)
        out[SHARE * LANES + k], out[OTHER * LANES + k] = r, -r
        out[GAIN * LANES + k] = best.h1 - best.h2 - rho * w
        out[VALUE * LANES + k] = best.h2 - rho * y[VALUE * LANES + k]
        out[POTENTIAL_VALUE * LANES + k] = height + w * r - rho * y[POTENTIAL_VALUE * LANES + k] if HAS_POTENTIAL else 0
        out[HEIGHT_OF_PATH * LANES + k] = rho * w * r


cdef void regrets(
    Output out, const double* y, const double* t, const double* busy, const double* p, const Stretch* given
) noexcept nogil:
    """Find, against given shares, the gain w of one player's best response, and what a strategy costs beyond that."""
    cdef double rho = discount(p), zeta, other, w, part, m1, m2, a, b, first, second
    cdef Optimum best
    cdef Move one, two
    cdef Pair m, waste
    cdef Index k
    for k in range(LANES):
        if ITERATES and not busy[k]:
            continue
        zeta, other, w = y[SHARE * LANES + k], y[OTHER * LANES + k], y[GAIN * LANES + k]
        first, second = y[REGRET * LANES + k], y[(REGRET + 1) * LANES + k]
        m = alpha(w, zeta, other, t[k], p)
        best = optimum(w, m.first, m.second, zeta, other, t[k], p)
        part = smaller(1, larger(0, y[PROGRESS * LANES + k]))
        m1, m2 = given.control[0][k] + part * given.change[0][k], given.control[1][k] + part * given.change[1][k]
        one, two = move_1(m1, zeta, other, t[k], p), move_2(m2, zeta, other, t[k], p)
        a, b = one.gearing * m1 + one.base, two.gearing * m2 + two.base
        out[SHARE * LANES + k], out[OTHER * LANES + k] = given.drift[k], given.other_drift[k]
        out[GAIN * LANES + k], out[PROGRESS * LANES + k] = best.h1 - best.h2 - rho * w, given.speed[k]
        waste = Pair(one.effort + one.coupling - a * w - best.h1, two.effort + two.coupling + b * w - best.h2)
        out[REGRET * LANES + k] = waste.first + a * (second - first) - rho * first
        out[(REGRET + 1) * LANES + k] = waste.second + b * (first - second) - rho * second


cdef void find_levels(Output out, const double* y, const double* t, const double* p) noexcept nogil:
    """Evaluate the first-order condition at each bound.

    Where one passes 0 a control meets that bound, and a path has a kink.
    """
    cdef double zeta, other, w
    cdef Move first, second
    cdef Index k
    for k in range(LANES):
        zeta, other, w = y[SHARE * LANES + k], y[OTHER * LANES + k], y[GAIN * LANES + k]
        first, second = move_1(0, zeta, other, t[k], p), move_2(0, zeta, other, t[k], p)
        out[k] = condition_1(first.low, w, zeta, other, t[k], p).first
        out[LANES + k] = condition_1(first.high, w, zeta, other, t[k], p).first
        out[2 * LANES + k] = condition_2(second.low, w, zeta, other, t[k], p).first
        out[3 * LANES + k] = condition_2(second.high, w, zeta, other, t[k], p).first


cdef Fields fields = Fields(velocities, regrets, find_levels, evaluate_point, HAS_POTENTIAL and not TIMED, DISCOUNTED)
FIELDS = <Index>&fields
