# Anderson's acceleration of a fixed point. It knows nothing of games.
#
# Of the last few iterates, it takes the mixture whose residual is least, and goes on from there by the mixing times that
# residual. The newest row of a History waits with the last residual and the last step, until it can take their changes.

cdef enum:
    STRETCH = 512  # So many entries of a vector stay in the cache, while all rows pass over them.

cdef double RIDGE = 1e-12      # It keeps the least squares regular.
cdef double REACH = 2.5        # The mixing is this much over the largest gain that is remembered, and at most 1.
cdef double REMIX = 1.5        # It is changed only by more than this factor.
cdef double FAR_OFF = 1e-4     # With a larger residual, a step against the response is not taken.
cdef double LEAVING = 0.25     # What a round on the way from an unstable fixed point counts against the patience.


cdef inline double dot(const double* a, const double* b, Index count) noexcept nogil:
    """Return the product of two vectors of whole slots. The order of the sum is the same on every machine."""
    cdef double[LANES] terms
    cdef Index k, lane
    fill(terms, 0)
    for k in range(count // LANES):
        for lane in range(LANES):
            terms[lane] += a[LANES * k + lane] * b[LANES * k + lane]
    return ((terms[0] + terms[4]) + (terms[2] + terms[6])) + ((terms[1] + terms[5]) + (terms[3] + terms[7]))


cdef void add_multiple(Output out, double factor, const double* x, Index count) noexcept nogil:
    cdef Index k, lane
    for k in range(count // LANES):
        for lane in range(LANES):
            out[LANES * k + lane] += factor * x[LANES * k + lane]


cdef void find_amounts(const History* H, Index used, double* amounts) noexcept nogil:
    """Solve the normal equations in place, by elimination. A rise that is 0 gets no amount."""
    cdef double* A = H.gram + H.memory * H.memory
    cdef double factor
    cdef Index i, j, k
    for i in range(used):
        for j in range(used):
            A[used * i + j] = H.gram[H.memory * i + j]
        A[used * i + i] = A[used * i + i] * (1 + RIDGE) + TINY
    for i in range(used):
        for j in range(i + 1, used):
            factor = A[used * j + i] / A[used * i + i]
            amounts[j] -= factor * amounts[i]
            for k in range(i + 1, used):
                A[used * j + k] -= factor * A[used * i + k]
    for i in range(used - 1, -1, -1):
        for j in range(i + 1, used):
            amounts[i] -= A[used * i + j] * amounts[j]
        amounts[i] /= A[used * i + i]


cdef void remix(History* H, Index used) noexcept nogil:
    """Suit the mixing to the gains. Where players overreact, as to strong crowding, a whole step would overshoot."""
    cdef double mixing = 1
    cdef Index j
    for j in range(used):
        mixing = smaller(REACH / H.gains[j], mixing)
    if H.mixing / REMIX < mixing < H.mixing * REMIX or not mixing > 0:
        return
    add_multiple(H.steps, mixing - H.mixing, H.rises, used * H.length)
    H.mixing = mixing


cdef double accelerate(History* H, double* residual) noexcept nogil:
    """Replace the residual of the newest iterate by the step to take from it. Return the product of the two."""
    cdef Index n = H.length, used = min(H.count, H.memory), j, k, first, count
    cdef Index last = (H.count + H.memory - 1) % H.memory, new = H.count % H.memory
    cdef double* rise = H.rises + n * last
    cdef double[MOST_MEMORY] amounts, overlaps
    cdef double[STRETCH] step
    cdef double product = 0, stride = 0
    for j in range(used):
        amounts[j] = overlaps[j] = 0
    first = 0
    while used and first < n:
        count = min(<Index>STRETCH, n - first)
        for k in range(first, first + count):
            rise[k] = residual[k] - rise[k]
        stride += dot(H.steps + n * last + first, H.steps + n * last + first, count)
        add_multiple(H.steps + n * last + first, H.mixing, rise + first, count)
        for j in range(used):
            overlaps[j] += dot(H.rises + n * j + first, rise + first, count)
            amounts[j] += dot(H.rises + n * j + first, residual + first, count)
        first += count
    for j in range(used):
        H.gram[H.memory * last + j] = H.gram[H.memory * j + last] = overlaps[j]
    if used and H.adapts:
        H.gains[last] = sqrt(overlaps[last] / stride)
        remix(H, used)
    find_amounts(H, used, amounts)
    first = 0
    while first < n:
        count = min(<Index>STRETCH, n - first)
        memset(step, 0, count * sizeof(double))
        add_multiple(step, H.mixing, residual + first, count)
        for j in range(used):
            add_multiple(step, -amounts[j], H.steps + n * j + first, count)
        product += dot(step, residual + first, count)
        memcpy(H.rises + n * new + first, residual + first, count * sizeof(double))
        memcpy(H.steps + n * new + first, step, count * sizeof(double))
        memcpy(residual + first, step, count * sizeof(double))
        first += count
    H.count += 1
    return product


cdef bint advance(History* H, Patience* W, double* expected, double* residual, double size) noexcept nogil:
    """Move an expectation on by its residual, which is overwritten. Tell whether there is still hope.

    A step against the response heads for a fixed point that the least error would lead away from. Following the
    response instead makes the residual grow for a while.
    """
    cdef bint is_leaving = not accelerate(H, residual) > 0 and size > FAR_OFF and not W.is_near
    if is_leaving:
        memcpy(residual, H.rises + H.length * ((H.count - 1) % H.memory), H.length * sizeof(double))
        H.count, W.best = 0, size
        accelerate(H, residual)
    if size < W.best / 2:
        W.best, W.waited = size, 0
    else:
        W.waited += LEAVING if is_leaving else 1
    add_multiple(expected, 1, residual, H.length)
    return W.waited < W.rounds and size < INFINITY


def advance_by_anderson(history, patience, expected, residual, double size, /):
    cdef History* H = <History*>data(history)
    cdef Patience* W = <Patience*>data(patience)
    cdef double* x = data(expected)
    cdef double* r = data(residual)
    cdef bint has_hope
    with nogil:
        has_hope = advance(H, W, x, r, size)
    return has_hope
