# Dormand and Prince's pair of orders 5 and 4, with error control, for four unknowns.

cdef enum:
    UNKNOWNS = 4
    MAX_STEPS = 100000

ctypedef void (*Field)(const void* context, double tau, const double* y, double* slope) noexcept nogil

cdef struct Stepper:
    Field field
    const void* context
    double tolerance
    double[UNKNOWNS] scale     # The size below which an unknown's error is absolute rather than relative.
    double tau, h
    double wary_until          # The end of a step that was far too rough.
    double[UNKNOWNS] y
    double[UNKNOWNS] slope
    Index attempts

cdef double[7] STAGE_TIME = [0, 1 / 5.0, 3 / 10.0, 4 / 5.0, 8 / 9.0, 1, 1]
cdef double[21] STAGE_WEIGHT = [
    1 / 5.0,
    3 / 40.0, 9 / 40.0,
    44 / 45.0, -56 / 15.0, 32 / 9.0,
    19372 / 6561.0, -25360 / 2187.0, 64448 / 6561.0, -212 / 729.0,
    9017 / 3168.0, -355 / 33.0, 46732 / 5247.0, 49 / 176.0, -5103 / 18656.0,
    35 / 384.0, 0, 500 / 1113.0, 125 / 192.0, -2187 / 6784.0, 11 / 84.0,
]
cdef double[7] ERROR_WEIGHT = [71 / 57600.0, 0, -71 / 16695.0, 71 / 1920.0, -17253 / 339200.0, 22 / 525.0, -1 / 40.0]


cdef bint advance(Stepper* s, double end) noexcept nogil:
    """Take one step that meets the tolerance, no further than `end`. False if there is none."""
    cdef double[7][UNKNOWNS] k
    cdef double[UNKNOWNS] y
    cdef double h, error, total
    cdef int stage, i, j
    memcpy(k[0], s.slope, sizeof(s.slope))
    while s.attempts < MAX_STEPS and s.h > 1e-16 * end:
        s.attempts += 1
        h = smaller(s.h, end - s.tau)
        for stage in range(1, 7):
            for i in range(UNKNOWNS):
                total = 0
                for j in range(stage):
                    total += STAGE_WEIGHT[stage * (stage - 1) // 2 + j] * k[j][i]
                y[i] = s.y[i] + h * total
            s.field(s.context, s.tau + STAGE_TIME[stage] * h, y, k[stage])
        error = 0
        for i in range(UNKNOWNS):
            total = 0
            for j in range(7):
                total += ERROR_WEIGHT[j] * k[j][i]
            error += fabs(h * total) / (s.tolerance * (s.scale[i] + fabs(s.y[i])))
        # Across a kink the estimate can be a hundred times too small, and a rough step shows that one is near.
        if s.tau < s.wary_until and h > 1e-12 * end:
            error *= 100
        elif error > 20 and s.attempts > 8:
            s.wary_until = s.tau + h
        if h < 1e-14 * end and error < INFINITY:  # A jump in the field, crossed as closely as doubles allow.
            error = smaller(error, 0.1)
        if h == s.h or not error <= 1:
            s.h = h * smaller(4, larger(0.85 / sqrt(sqrt(error + 1e-9)), 0.1))
        if error <= 1:
            s.tau = end if h == end - s.tau else s.tau + h
            memcpy(s.y, y, sizeof(y))
            memcpy(s.slope, k[6], sizeof(y))
            return True
    return False
