# Many small convex problems at once, each in a box: the projected Newton method, from the last minimum.

cdef enum:
    DESCENT_PASSES = 400
    STARTS = 24        # Points that are tried, ever nearer to the low bounds, for one where the cost is defined.

# The DESCENT_SCRATCH slots of an unknown. The last three serve only in the first unknown of a problem.
cdef struct Search:
    double[LANES] point, direction
    double[LANES] height       # The objective at the point. It is infinite until there is one.
    double[LANES] length       # Of the trial step; or while there is no point, the starts that were tried.
    double[LANES] has_converged

# One problem in one lane. Its slots are x[offset].
cdef struct Lane:
    double* x
    Index lane, size, objective, hessian
    const Variable* variables
    Search* search
    double* matrix             # size² doubles, then the right side, then whether each unknown is held.


cdef inline double curvature(const Lane* it, Index a, Index b) noexcept nogil:
    return it.x[it.hessian + LANES * (a * it.size + b)]


cdef inline double within(const Lane* it, Index a, double value) noexcept nogil:
    return smaller(it.x[it.variables[a].high], larger(it.x[it.variables[a].low], value))


cdef void solve_for_the_free(const Lane* it) noexcept nogil:
    """Divide the right side by the Hessian, in which an unknown that is held is coupled to no other."""
    cdef double singular = 1e-14  # A pivot this small, relative to its entry, is lost to round-off.
    cdef Index a, b, c, n = it.size
    cdef double* A = it.matrix
    cdef double* right = A + n * n
    cdef double factor
    for a in range(n):
        for b in range(n):
            A[a * n + b] = usable(curvature(it, a, b)) if a == b or not (right[n + a] or right[n + b]) else 0
    for a in range(n):
        A[a * n + a] = larger(larger(1e-100, singular * usable(curvature(it, a, a))), A[a * n + a])
        for b in range(a + 1, n):
            factor = A[b * n + a] / A[a * n + a]
            right[b] -= factor * right[a]
            for c in range(a + 1, n):
                A[b * n + c] -= factor * A[a * n + c]
    for a in range(n - 1, -1, -1):
        for b in range(a + 1, n):
            right[a] -= A[a * n + b] * right[b]
        right[a] /= A[a * n + a]


cdef bint is_better(const Lane* it) noexcept nogil:
    """Tell whether the trial point is no higher than round-off explains, and a step can be taken from it."""
    cdef double noise = fabs(it.x[it.objective]), value, slope
    cdef Index a
    for a in range(it.size):
        value, slope = it.x[it.variables[a].unknown], it.x[it.variables[a].gradient]
        if slope != slope or (within(it, a, value - slope) != value and not is_finite(slope + curvature(it, a, a))):
            return False
        noise += usable(curvature(it, a, a) * value * value)
    return is_finite(it.x[it.objective]) and it.x[it.objective] <= it.search.height[it.lane] + 1e-13 * noise


cdef void set_out(const Lane* it) noexcept nogil:
    """Take the trial point, and find the direction from it. An unknown that presses on a bound goes there alone."""
    cdef double settled = 1e-9, farthest = 1e3  # Relative steps. The first leaves an error of its square.
    cdef double* right = it.matrix + it.size * it.size
    cdef double value, alone, size = 0, longest = 0
    cdef Index a, lane = it.lane
    for a in range(it.size):
        value, right[a] = it.x[it.variables[a].unknown], -it.x[it.variables[a].gradient]
        alone = value + right[a] / larger(1e-100, usable(curvature(it, a, a)))
        right[it.size + a], right[a] = within(it, a, alone) != alone, usable(right[a])
        it.search[a].point[lane], size = value, larger(size, fabs(value))
    solve_for_the_free(it)
    it.search.height[lane], it.search.has_converged[lane] = it.x[it.objective], 1
    for a in range(it.size):
        value = it.search[a].point[lane]
        alone = within(it, a, value + right[a]) - value
        it.search[a].direction[lane] = alone if right[it.size + a] else right[a]
        longest = larger(longest, fabs(alone))
        if not fabs(alone) <= settled * fabs(value) + 1e-15 * size:
            it.search.has_converged[lane] = 0
    it.search.length[lane] = smaller(1, farthest * (1 + size) / longest)


cdef void try_next(const Lane* it) noexcept nogil:
    cdef double shortest = 1e-14  # A step below this share of the point gains nothing, as at a kink.
    cdef double low, high, value, moved = 0
    cdef Index a, lane = it.lane
    if is_better(it):
        set_out(it)
    elif it.search.height[lane] == INFINITY:
        it.search.length[lane] += 1
        it.search.has_converged[lane] = it.search.length[lane] > STARTS
        for a in range(it.size):
            low, high = it.x[it.variables[a].low], it.x[it.variables[a].high]
            value = (low if is_finite(low) else 0) + smaller(high - low, 2) * pow(0.25, it.search.length[lane] - 0.5)
            it.x[it.variables[a].unknown] = NAN if it.search.has_converged[lane] else within(it, a, value)
        return
    else:
        it.search.length[lane] *= 0.5 if it.search.length[lane] > 0.1 else 0.1
    for a in range(it.size):
        value = it.search.length[lane] * it.search[a].direction[lane]
        moved = larger(moved, fabs(value) - shortest * fabs(it.search[a].point[lane]))
        it.x[it.variables[a].unknown] = within(it, a, it.search[a].point[lane] + value)
    if not moved > 0 and not it.search.has_converged[lane]:
        it.x[it.variables[0].unknown], it.search.has_converged[lane] = NAN, 1


cdef enum Chore:
    BEGIN
    CONTINUE
    GIVE_UP
    MOVE


cdef bint for_each_problem(const Engine* E, const Instruction* step, Chore chore) noexcept nogil:
    """Take a step in each problem, and tell whether any had not yet converged."""
    cdef const Joint* joints = <const Joint*>step.table
    cdef Lane it = Lane(NULL, 0, 0, 0, 0, <const Variable*>(joints + step.count), NULL, E.matrix)
    cdef double* right
    cdef double* dx
    cdef double value
    cdef Index k, a, lane
    cdef bint unconverged = False
    it.search = <Search*>(E.frame.slots + step.scratch)
    for k in range(step.count):
        it.size, it.objective, it.hessian = joints[k].size, joints[k].objective, joints[k].hessian
        for lane in range(LANES):
            it.x, it.lane, dx, right = E.frame.slots + lane, lane, E.frame.tangents + lane, E.matrix + it.size * it.size
            if chore == BEGIN:
                it.search.height[lane], it.search.length[lane], it.search.has_converged[lane] = INFINITY, 0, 0
                for a in range(it.size):
                    it.x[it.variables[a].unknown] = within(&it, a, usable(it.x[it.variables[a].unknown]))
            elif chore == MOVE:
                for a in range(it.size):
                    value = it.x[it.variables[a].unknown]
                    right[it.size + a] = value == it.x[it.variables[a].low] or value == it.x[it.variables[a].high]
                    right[a] = 0 if right[it.size + a] else -dx[it.variables[a].gradient]
                solve_for_the_free(&it)
                for a in range(it.size):
                    dx[it.variables[a].unknown] = right[a]
            elif not it.search.has_converged[lane]:
                unconverged = True
                if chore == CONTINUE:
                    try_next(&it)
                else:
                    it.x[it.variables[0].unknown] = NAN
        it.variables += it.size
        it.search += it.size
    return unconverged


cdef void find_minima(const Engine* E, const Instruction* step) noexcept nogil:
    cdef Index _attempt
    for_each_problem(E, step, BEGIN)
    for _attempt in range(DESCENT_PASSES):
        run_body(E, step, False)
        if not for_each_problem(E, step, CONTINUE):
            return
    for_each_problem(E, step, GIVE_UP)


cdef void move_minima(const Engine* E, const Instruction* step) noexcept nogil:
    """Find the tangents of the minima. The free unknowns move so that their gradient stays 0."""
    cdef const Joint* joints = <const Joint*>step.table
    cdef const Variable* variable = <const Variable*>(joints + step.count)
    cdef Index k, _place
    for k in range(step.count):
        for _place in range(joints[k].size):
            fill(E.frame.tangents + variable.unknown, 0)
            variable += 1
    run_body(E, step, True)
    for_each_problem(E, step, MOVE)
