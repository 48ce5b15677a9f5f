# The error in time of a batch of automatic steps, from the estimate that they leave in the rows ERROR.

# `players` has no error in space, so each node of each of its fields must meet the tolerance. Any other scheme has a
# large error in space at a shock or a kink, where no time step can help. So a node may also have a fraction of the
# step's error in space, and the few nodes that are further off than that count for no more than OUTLIER.
# The estimate is that of a method of lower order, and is itself some thirty times too large.
cdef double SHARE_OF_SPACE_ERROR = 0.05, SHARE_AT_HIGH_ORDER = 0.3
cdef double ROUND_OFF = 1e-13    # Of a node's own value.


cdef Extent extent_of(const Run* run, const double* u) noexcept nogil:
    cdef const double* role = row_of(run.table, ROLE)
    cdef double[LANES] low, high, total
    cdef Extent result = Extent(INFINITY, -INFINITY, 0)
    cdef Index chunk, row, lane, k
    for lane in range(LANES):
        low[lane], high[lane], total[lane] = INFINITY, -INFINITY, 0
    for chunk in range(run.chunks):
        for row in range(run.rows):
            for lane in range(LANES):
                k = chunk_start(run, chunk) + row * LANES + lane
                low[lane] = smaller(where(role[k] == GRID_NODE, u[k], INFINITY), low[lane])
                high[lane] = larger(where(role[k] == GRID_NODE, u[k], -INFINITY), high[lane])
                total[lane] += where(role[k] == GRID_NODE, fabs(u[k]), 0)
    for lane in range(LANES):
        result.low, result.high = smaller(low[lane], result.low), larger(high[lane], result.high)
        result.size += total[lane] / run.nodes
    return result


cdef double* slope_field(const Run* run) noexcept nogil:
    """Return w, or on the dual grid Z. Between batches the rows NEXT are free to hold it."""
    cdef double* u = row_of(run.table, STATE)
    if run.scheme == PRIMAL or run.scheme == DUAL:
        return u
    subtract(row_of(run.table, NEXT), u, u + run.stride if run.scheme == PLAYERS else u - LANES, LANES, run.stride)
    return row_of(run.table, NEXT)


cdef void measure_range(const Run* run, Extent* seen, bint is_first) noexcept nogil:
    """Widen the extents of w or Z, and for `players` of U¹ and U², to hold the present state."""
    cdef Extent now
    cdef int field
    for field in range(3 if run.scheme == PLAYERS else 1):
        now = extent_of(run, row_of(run.table, STATE + field - 1) if field else slope_field(run))
        if is_first:
            seen[field] = now
        seen[field] = Extent(smaller(now.low, seen[field].low), larger(now.high, seen[field].high), now.size)


cdef inline double scale_of(Extent field) noexcept nogil:
    """Return what an error is compared with: the field's range so far, or its present size if that is less."""
    return larger(smaller(field.size, field.high - field.low), FADED * (field.high - field.low))


cdef inline Pair excess_as(
    bint high, const Run* run, const double* error, const double* u, double allowed, double in_space
) noexcept nogil:
    """Return each node's error over what it is allowed: the largest, and the mean without outliers."""
    cdef const double* role = row_of(run.table, ROLE)
    cdef double[LANES] worst, total
    cdef double room, ratio, outlier = OUTLIER, round_off = ROUND_OFF
    cdef Pair slope, result = Pair(0, 0)
    cdef Index chunk, row, lane, k
    for lane in range(LANES):
        worst[lane], total[lane] = 0, 0
    for chunk in range(run.chunks):
        for row in range(run.rows):
            for lane in range(LANES):
                k = chunk_start(run, chunk) + row * LANES + lane
                slope = slopes(high, u, run.table, k)
                room = allowed + round_off * fabs(u[k]) + in_space * fabs(slope.second - slope.first)
                ratio = where(role[k] == GRID_NODE, fabs(error[k]) / room, 0)
                worst[lane] = larger(ratio, worst[lane])
                total[lane] += smaller(ratio, outlier)
    for lane in range(LANES):
        result = Pair(larger(worst[lane], result.first), result.second + total[lane] / run.nodes)
    return result


cdef Pair excess(const Run* run, const double* error, const double* u, double allowed, double in_space) noexcept nogil:
    allowed += TINY
    if run.high:
        fill_weno_slopes(run)
        return excess_as(True, run, error, u, allowed, in_space)
    return excess_as(False, run, error, u, allowed, in_space)


cdef double relative_error(const Run* run, const Extent* seen, double tolerance, double rate) noexcept nogil:
    """Return the error in the rows ERROR, which is that of one step, over what is allowed."""
    cdef const double* u = row_of(run.table, STATE)
    cdef const double* error = row_of(run.table, ERROR)
    cdef double allowed = tolerance * scale_of(seen[0]), worst
    cdef double share = SHARE_AT_HIGH_ORDER if run.high else SHARE_OF_SPACE_ERROR
    if run.scheme == POTENTIAL or run.scheme == DUAL_POTENTIAL:  # The state is a sum of slopes over the nodes.
        allowed *= run.nodes
    if run.scheme != PLAYERS:
        return excess(run, error, u, allowed, share * run.dt * rate).second
    subtract(row_of(run.table, NEXT + 1), error, error + run.stride, 0, run.stride)
    worst = excess(run, row_of(run.table, NEXT + 1), u, allowed, 0).first
    worst = larger(worst, excess(run, error, u, tolerance * scale_of(seen[1]), 0).first)
    return larger(worst, excess(run, error + run.stride, u + run.stride, tolerance * scale_of(seen[2]), 0).first)
