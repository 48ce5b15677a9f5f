# The model at one point, for arrays.

cdef Optimum optimum_at(double w, double zeta, double other, double t, const double* p) noexcept nogil:
    cdef Pair m = alpha(w, zeta, other, t, p)
    return optimum(w, m.first, m.second, zeta, other, t, p)


cdef inline double hamiltonian(double w, Pair m, double zeta, double other, double t, const double* p) noexcept nogil:
    return control_hamiltonian(w, m.first, m.second, zeta, other, t, p) + potential(zeta, other, t, p)


cdef Pair queried_terminal(double zeta, const Query* query) noexcept nogil:
    cdef Pair U = terminal(zeta, 1 - zeta, query.t, query.p)
    return Pair(query.state * (U.first - U.second - query.w), NAN)


cdef double terminal_inverse(double upsilon, double t, const double* p) noexcept nogil:
    """Return Z_T, the inverse of a monotone w_T, held at 0 and 1 beyond its range."""
    cdef Query query = Query(1, upsilon, 0, 1, t, p)
    cdef double left = queried_terminal(0, &query).first, right = queried_terminal(1, &query).first
    if left * right >= 0:
        return 0 if fabs(left) < fabs(right) else 1
    query.state = 1 if left < 0 else -1
    return root(queried_terminal, &query, 0, 1, 0.5)


cdef void evaluate_point(int quantity, double* out, Point x, const double* p) noexcept nogil:
    cdef Pair U, m
    cdef Optimum best
    if quantity == TERMINAL:
        U = terminal(x.zeta, x.other, x.t, p)
        (<Terminal*>out)[0] = Terminal(U.first, U.second, terminal_potential(x.zeta, x.other, x.t, p))
    elif quantity == OPTIMUM:
        m = alpha(x.w, x.zeta, x.other, x.t, p)
        best = optimum(x.w, m.first, m.second, x.zeta, x.other, x.t, p)
        (<Response*>out)[0] = Response(m.first, m.second, best.h1, best.h2, best.a, best.b)
    elif quantity == HAMILTONIAN:
        out[0] = hamiltonian(x.w, alpha(x.w, x.zeta, x.other, x.t, p), x.zeta, x.other, x.t, p)
    elif quantity == MOVE_1 or quantity == MOVE_2:
        (<Move*>out)[0] = move(1 if quantity == MOVE_1 else 2, x.m, x.zeta, x.other, x.t, p)
    elif quantity == INVERSE:
        out[0] = terminal_inverse(x.w, x.t, p)
    elif quantity == DISCOUNT:
        out[0] = discount(p)
    else:
        out[0] = integrand(quantity - INTEGRAND, x.zeta, x.t, p)
