# The types and the branch-free operations that emitted formulas are written in.

from libc.string cimport memcpy, memmove, memset
from libc.math cimport (
    INFINITY, NAN, acos, acosh, asin, asinh, atan, atan2, atanh, ceil, cos, cosh, erf, erfc, fabs, floor,
    lgamma, log, pow, sin, sinh, sqrt, tan, tanh, tgamma,
)

cdef extern from "platform.h" nogil:
    ctypedef double* Output "mfg_output"
    const double TINY "MFG_TINY"
    void MFG_ROTATE(double* out, const double* row, int by)
    void MFG_ADD_MULTIPLE(double* total, double factor, const double* row)
    void MFG_PREFETCH(const double* place)
    size_t mfg_mode()
    void mfg_set_mode(size_t mode)
    size_t MFG_FLUSH_SUBNORMALS
    const char* MFG_VECTORS
    const char* MFG_COMPILER

cdef struct Pair:
    double first, second

cdef struct Optimum:
    double h1, h2, a, b


cdef inline double cell(Table T, int row, Index k) noexcept nogil:
    return T.rows[row * T.stride + k]


cdef inline double* row_of(Table T, int row) noexcept nogil:
    return T.rows + row * T.stride


cdef inline Index bits(double x) noexcept nogil:
    """Return the bits of a double.

    Non-negative numbers order like their bits, with NaN last. Unlike doubles, bits reduce in vectors.
    """
    cdef Index pattern
    memcpy(&pattern, &x, sizeof(pattern))
    return pattern


cdef inline double larger(double a, double b) noexcept nogil:
    """Return the larger, in the form of a vector max instruction: b if either is NaN."""
    return a if a > b else b


cdef inline double smaller(double a, double b) noexcept nogil:
    return a if a < b else b


cdef inline double where(double condition, double a, double b) noexcept nogil:
    return a if condition != 0 else b


cdef inline double largest(double a, double b) noexcept nogil:
    """Return the larger, or NaN if either is."""
    return where(a != a, a, larger(a, b))


cdef inline double smallest(double a, double b) noexcept nogil:
    return where(a != a, a, smaller(a, b))


cdef inline double both(double a, double b) noexcept nogil:
    return where(a, b, 0)


cdef inline double either(double a, double b) noexcept nogil:
    return where(a, 1, b)


cdef inline double negated(double a) noexcept nogil:
    return where(a, 0, 1)


cdef inline double sign(double x) noexcept nogil:
    return where(x > 0, 1, where(x < 0, -1, x))


cdef inline double heaviside(double x, double at_zero) noexcept nogil:
    return where(x > 0, 1, where(x < 0, 0, x + at_zero))


cdef inline double square(double x) noexcept nogil:
    return x * x


cdef inline double power(double x, int n) noexcept nogil:
    """Return xⁿ for a constant n < 32, which the compiler reduces to the products it needs."""
    cdef double x2 = x * x, x4 = x2 * x2, x8 = x4 * x4
    return (
        where(n & 1, x, 1) * where(n & 2, x2, 1) * where(n & 4, x4, 1) * where(n & 8, x8, 1) * where(n & 16, x8 * x8, 1)
    )


cdef inline double raised(double x, double y) noexcept nogil:
    """Return xʸ. A zero, which controls often are, would send the vector pow down its slow scalar path."""
    return where(x == 0, where(y > 0, 0, where(y < 0, INFINITY, 1)), pow(x + where(x == 0, 1, 0), y))


cdef inline double ln(double x) noexcept nogil:
    return where(x == 0, -INFINITY, log(x + where(x == 0, 1, 0)))


cdef inline double two_to_the(double whole) noexcept nogil:
    """Return a whole power of 2.

    Adding 2⁵² leaves the biased exponent in the low bits of a double, and the shift puts it in its place.
    """
    cdef size_t pattern = <size_t>bits(whole + (4503599627370496.0 + 1023)) << 52
    cdef double result
    memcpy(&result, &pattern, sizeof(result))
    return result


cdef inline double nearest_whole(double x) noexcept nogil:
    """Round to a whole number, by adding 1.5 × 2⁵², where all doubles are whole."""
    return (x + 6755399441055744.0) - 6755399441055744.0


cdef inline double exp(double x) noexcept nogil:
    """Return eˣ = 2ᵏ eʳ, to about an ulp, with |r| ≤ log(2)/2. Inline, it vectorises without a vector maths library."""
    x = smaller(710, larger(-746, x))
    cdef double k = nearest_whole(x * 1.4426950408889634), half = nearest_whole(0.5 * k)
    cdef double r = (x - k * 0.6931471803691238) - k * 1.9082149292705877e-10  # The first product is exact.
    cdef double tail = 1 / 362880.0 + r * (
        1 / 3628800.0 + r * (1 / 39916800.0 + r * (1 / 479001600.0 + r * (1 / 6227020800.0)))
    )
    cdef double middle = 1 / 24.0 + r * (1 / 120.0 + r * (1 / 720.0 + r * (1 / 5040.0 + r * (1 / 40320.0))))
    cdef double r2 = r * r
    cdef double series = 1 + (r + r2 * (0.5 + r * (1 / 6.0) + r2 * (middle + r2 * r2 * r * tail)))
    return series * two_to_the(half) * two_to_the(k - half)


cdef double polygamma(double n, double x) noexcept nogil:
    """Return the derivative of order n + 1 of log Γ. A recurrence raises x to where the asymptotic series is exact."""
    # The Bernoulli numbers B₂, B₄, ..., each over the factorial of its index.
    cdef double[7] weights = [
        1 / 12.0, -1 / 720.0, 1 / 30240.0, -1 / 1209600.0, 1 / 47900160.0, -691 / 1307674368000.0, 1 / 74724249600.0
    ]
    cdef double found = 0, term
    cdef Index k
    if not x > -1e6:
        return NAN
    while x < 16 + 2 * n:
        found += pow(x, -n - 1)
        x += 1
    found += (-log(x) if n == 0 else pow(x, -n) / n) + pow(x, -n - 1) / 2
    term = (n + 1) * pow(x, -n - 2)
    for k in range(7):
        found += weights[k] * term
        term *= (n + 2 * k + 2) * (n + 2 * k + 3) / (x * x)
    return pow(-1, n + 1) * tgamma(n + 1) * found


cdef inline double towards_lambert(double w, double x) noexcept nogil:
    """Take one step of Halley's method for w = x exp(−w). In that form nothing overflows."""
    cdef double image = x * exp(-w)
    return w - (w - image) / (1 + image + (w - image) * image / (2 + 2 * image))


cdef inline double LambertW(double x) noexcept nogil:
    """Return the principal branch. Near its end at −1/e a series is exact, and elsewhere it is only the first guess."""
    cdef double p = sqrt(2 * (2.718281828459045 * x + 1)), size = log(1 + x)
    cdef double series = -1 + p * (1 + p * (-1 / 3.0 + p * (11 / 72.0 - p * (43 / 540.0))))
    cdef double w = where(x < -0.25, series, size * (1 - log(1 + size) / (2 + size)))
    w = towards_lambert(towards_lambert(towards_lambert(w, x), x), x)
    return where(x == INFINITY, x, where(p < 1e-3, series, w))
