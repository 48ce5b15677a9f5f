# Potentials that have no closed form. solving/line/quadrature.py cuts [0, 1] into panels, in which no integrand has
# a feature that a rule could miss.

cdef double TABLE_TOLERANCE = 1e-15      # Of the integrand's size. The slopes of F are taken across single cells.
cdef double UNTABULATED_TOLERANCE = 1e-11  # It is paid for at every node and step.
cdef double NARROWEST_PANEL = 1e-14      # Of its place. A jump is then located to round-off.


cdef inline const Integral* integral_record(int j, const double* p) noexcept nogil:
    return <const Integral*>(<const Insets*>(p + PARAMETERS) + 1) + j


cdef double height_at(int j, double s, double t, const double* p, bint end) noexcept nogil:
    """Return the integrand, with 0 at a singular point, which the subdivision then closes in on."""
    cdef double value = integrand(j, s, t, p)
    return 0 if fabs(value) == INFINITY or (end and value != value) else value


cdef double lobatto(int j, double a, double b, double t, const double* p, double relative) noexcept nogil:
    cdef int splits = 300  # Enough for several kinks. An integrand that is all round-off would split for ever.
    return subdivide(j, a, b, t, p, relative, 0, &splits)


cdef double subdivide(
    int j, double a, double b, double t, const double* p, double relative, double tolerance, int* splits
) noexcept nogil:
    """Integrate from a to b, by the 4-point Gauss–Lobatto rule and its Kronrod extension.

    No kink hides near their ends.
    """
    cdef double half = 0.5 * (b - a), middle = 0.5 * (a + b), outer = sqrt(2.0 / 3) * half, inner = half / sqrt(5.0)
    cdef double ends = height_at(j, a, t, p, True) + height_at(j, b, t, p, True)
    cdef double far = height_at(j, middle - outer, t, p, False) + height_at(j, middle + outer, t, p, False)
    cdef double near = height_at(j, middle - inner, t, p, False) + height_at(j, middle + inner, t, p, False)
    cdef double centre = height_at(j, middle, t, p, False)
    cdef double fine = half / 1470 * (77 * ends + 432 * far + 625 * near + 672 * centre)
    tolerance = larger(tolerance, relative * (fabs(ends) + fabs(far) + fabs(near) + fabs(centre)))
    cdef double coarse = half / 6 * (ends + 5 * near)
    if not fabs(fine - coarse) > tolerance or fabs(half) < NARROWEST_PANEL * middle or splits[0] == 0:
        return fine
    splits[0] -= 1
    return subdivide(j, a, middle, t, p, 0, tolerance, splits) + subdivide(j, middle, b, t, p, 0, tolerance, splits)


cdef Index edge_towards_anchor(const Integral* record, double zeta, const double* p) noexcept nogil:
    """Return the edge of ζ's panel from which to reach it, so that the way from the anchor never passes a pole."""
    cdef Index above = knots_below(p + <Index>record.knots, <Index>record.panels, zeta)
    return above if above <= record.anchor else above - 1


cdef void tabulate_integral(int j, double* p) noexcept nogil:
    cdef const Integral* record = integral_record(j, p)
    cdef const double* knots = p + <Index>record.knots
    cdef double* table = p + <Index>record.table
    cdef Index k
    for k in range(<Index>record.anchor, <Index>record.panels):
        table[k + 1] = table[k] + lobatto(j, knots[k], knots[k + 1], 0, p, TABLE_TOLERANCE)
    for k in range(<Index>record.anchor, 0, -1):
        table[k - 1] = table[k] - lobatto(j, knots[k - 1], knots[k], 0, p, TABLE_TOLERANCE)


cdef double tabulated_integral(int j, double zeta, double t, const double* p) noexcept nogil:
    """Integrate what does not depend on time, by a table entry and the short way from it."""
    cdef const Integral* record = integral_record(j, p)
    zeta = smaller(1, larger(0, zeta))
    cdef Index k = edge_towards_anchor(record, zeta, p)
    return p[<Index>record.table + k] + lobatto(j, p[<Index>record.knots + k], zeta, t, p, TABLE_TOLERANCE)


cdef double integral_from_anchor(int j, double zeta, double t, const double* p) noexcept nogil:
    cdef const Integral* record = integral_record(j, p)
    cdef const double* knots = p + <Index>record.knots
    zeta = smaller(1, larger(0, zeta))
    cdef Index k, anchor = <Index>record.anchor, edge = edge_towards_anchor(record, zeta, p)
    cdef double total = 0
    for k in range(min(anchor, edge), max(anchor, edge)):
        total += lobatto(j, knots[k], knots[k + 1], t, p, UNTABULATED_TOLERANCE)
    return (total if edge > anchor else -total) + lobatto(j, knots[edge], zeta, t, p, UNTABULATED_TOLERANCE)
