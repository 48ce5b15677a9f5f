# Potentials that have no closed form. The tables follow the parameters and the two insets in p.

cdef enum:
    PANELS = 2048


cdef double height_at(int j, double s, double t, const double* p, bint end) noexcept nogil:
    """The integrand, with 0 at a singular point, which the subdivision then closes in on."""
    cdef double value = integrand(j, s, t, p)
    return 0 if fabs(value) == INFINITY or (end and value != value) else value


cdef double lobatto(int j, double a, double b, double t, const double* p, double relative) noexcept nogil:
    cdef int splits = 300  # Enough for several kinks. An integrand that is all round-off would split for ever.
    return subdivide(j, a, b, t, p, relative, 0, &splits)


cdef double subdivide(
    int j, double a, double b, double t, const double* p, double relative, double tolerance, int* splits
) noexcept nogil:
    """∫ₐᵇ, by the 4-point Gauss–Lobatto rule and its Kronrod extension. No kink hides near their ends."""
    cdef double half = 0.5 * (b - a), middle = 0.5 * (a + b), outer = sqrt(2.0 / 3) * half, inner = half / sqrt(5.0)
    cdef double ends = height_at(j, a, t, p, True) + height_at(j, b, t, p, True)
    cdef double far = height_at(j, middle - outer, t, p, False) + height_at(j, middle + outer, t, p, False)
    cdef double near = height_at(j, middle - inner, t, p, False) + height_at(j, middle + inner, t, p, False)
    cdef double centre = height_at(j, middle, t, p, False)
    cdef double fine = half / 1470 * (77 * ends + 432 * far + 625 * near + 672 * centre)
    tolerance = larger(tolerance, relative * (fabs(ends) + fabs(far) + fabs(near) + fabs(centre)))
    if not fabs(fine - half / 6 * (ends + 5 * near)) > tolerance or fabs(half) < 1e-14 or splits[0] == 0:
        return fine
    splits[0] -= 1
    return subdivide(j, a, middle, t, p, 0, tolerance, splits) + subdivide(j, middle, b, t, p, 0, tolerance, splits)


cdef inline Index table_start(int j) noexcept nogil:
    return PARAMETERS + 2 + j * (PANELS + 1)


cdef inline double knot(int k) noexcept nogil:
    """The knots crowd towards the ends, where an integrand may be singular."""
    cdef double x = <double>k / PANELS
    return 2 * square(x) if x < 0.5 else 1 - 2 * square(1 - x)


cdef void tabulate_integrals(double* p) noexcept nogil:
    cdef int j, k
    cdef double* table
    for j in range(INTEGRALS):
        table = p + table_start(j)
        table[0] = 0
        for k in range(PANELS):
            table[k + 1] = table[k] + lobatto(j, knot(k), knot(k + 1), 0, p, 1e-15)


cdef double tabulated_integral(int j, double zeta, double t, const double* p) noexcept nogil:
    """∫₀^ζ of an integrand that does not depend on time: a table entry, and the short way from it."""
    cdef const double* table = p + table_start(j)
    if not 1e-30 < zeta < 1:
        return table[PANELS] if zeta >= 1 else 0 * zeta
    cdef double x = sqrt(zeta / 2) if zeta < 0.5 else 1 - sqrt((1 - zeta) / 2)
    cdef int k = <int>larger(1, smaller(PANELS - 1, x * PANELS + 0.5))
    return table[k] + lobatto(j, knot(k), zeta, t, p, 1e-15)


cdef double integral_from_zero(int j, double zeta, double t, const double* p) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(<int>ceil(8 * zeta) if zeta > 1e-30 else 0):
        total += lobatto(j, k / 8.0, smaller((k + 1) / 8.0, zeta), t, p, 1e-11)
    return total + 0 * zeta
