# The model at one point, for arrays. solving/instance.py names the quantities and their components.

cdef enum:
    TERMINAL, OPTIMUM, HAMILTONIAN, MOVE_1, MOVE_2, INVERSE, DISCOUNT, INTEGRAND


cdef Optimum optimum_at(double w, double zeta, double other, double t, const double* p) noexcept nogil:
    cdef Pair m = alpha(w, zeta, other, t, p)
    return optimum(w, m.first, m.second, zeta, other, t, p)


cdef inline double hamiltonian(double w, Pair m, double zeta, double other, double t, const double* p) noexcept nogil:
    return control_hamiltonian(w, m.first, m.second, zeta, other, t, p) + potential(zeta, other, t, p)


cdef Pair queried_terminal(double zeta, const Query* query) noexcept nogil:
    cdef Pair U = terminal(zeta, 1 - zeta, query.t, query.p)
    return Pair(query.state * (U.first - U.second - query.w), NAN)


cdef double terminal_inverse(double upsilon, double t, const double* p) noexcept nogil:
    """Z_T: the inverse of a monotone w_T, held at 0 and 1 beyond its range."""
    cdef Query query = Query(1, upsilon, 0, 1, t, p)
    cdef double left = queried_terminal(0, &query).first, right = queried_terminal(1, &query).first
    if left * right >= 0:
        return 0 if fabs(left) < fabs(right) else 1
    query.state = 1 if left < 0 else -1
    return root(queried_terminal, &query, 0, 1, 0.5)


cdef void evaluate_point(
    int quantity, double* out, double w, double zeta, double other, double t, double m, const double* p
) noexcept nogil:
    cdef Pair* pairs = <Pair*>out
    if quantity == TERMINAL:
        pairs[0], out[2] = terminal(zeta, other, t, p), terminal_potential(zeta, other, t, p)
    elif quantity == OPTIMUM:
        pairs[0] = alpha(w, zeta, other, t, p)
        (<Optimum*>(out + 2))[0] = optimum(w, out[0], out[1], zeta, other, t, p)
    elif quantity == HAMILTONIAN:
        out[0] = hamiltonian(w, alpha(w, zeta, other, t, p), zeta, other, t, p)
    elif quantity == MOVE_1 or quantity == MOVE_2:
        pairs[0] = condition(1 + quantity - MOVE_1, m, w, zeta, other, t, p)
        (<Move*>(out + 2))[0] = move(1 + quantity - MOVE_1, m, w, zeta, other, t, p)
    elif quantity == INVERSE:
        out[0] = terminal_inverse(w, t, p)
    elif quantity == DISCOUNT:
        out[0] = discount(p)
    else:
        out[0] = integrand(quantity - INTEGRAND, zeta, t, p)
