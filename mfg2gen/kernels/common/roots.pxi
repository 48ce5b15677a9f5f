# The root of an increasing function, to round-off: Newton's or the secant method, inside a shrinking bracket.

cdef struct Query:
    int state
    double w, zeta, other, t
    const double* p

# The value, and the derivative or NaN.
ctypedef Pair (*Increasing)(double x, const Query* query) noexcept nogil


cdef double root(Increasing f, const Query* query, double low, double high, double x) noexcept nogil:
    """Return where f changes sign, from the guess x; the nearer bound if it never does; NaN if it is undefined there.
    """
    cdef double step, last_step = INFINITY, last_x = NAN, last_value = NAN, undefined = NAN
    cdef double last_place = 4e-16, closed = 1e-15  # Two units of round-off, and a bracket of about five.
    cdef int nudges = 0
    cdef Pair here
    if not low < x < high:
        x = split(low, high) if low < high else low
    while low < x < high:
        here = f(x, query)
        if here.first == 0:
            return x
        if here.first != here.first:
            if last_x != last_x:
                return NAN
            undefined, here.first, here.second = x, x - last_x, 0
        if here.first < 0:
            low = x
        else:
            high = x
        if here.second != here.second:
            here.second = (here.first - last_value) / (x - last_x)
        step = -here.first / here.second
        if high - low <= closed * fabs(x):
            break
        last_x, last_value = x, here.first
        if fabs(step) < last_place * fabs(x) and nudges < 3:  # Step just past the root, to close the bracket.
            step, last_step = -sign(here.first) * last_place * fabs(x), INFINITY
            nudges += 1
        if low < x + step < high and fabs(step) <= 0.5 * fabs(last_step):
            x, last_step = x + step, step
        else:
            x, last_step = split(low, high), INFINITY
    return NAN if undefined == low or undefined == high else x
