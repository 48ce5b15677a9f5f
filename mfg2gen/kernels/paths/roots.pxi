# The paths of a curve that reach given shares at a checkpoint. Each lane closes in on a root of its own, by regula
# falsi with Anderson and Björck's cure for an end that sticks.

cdef enum:
    MAX_ITERATIONS = 100

cdef double LEAST_BEND = 1e-3   # Of the slope. Three points may lie in a line by chance.
cdef double CORRECTION = 10     # Tolerances: the error that is allowed in moving a path along the curve to its target.

cdef struct RootSearch:
    Index root                  # Or −1.
    Index iterations
    const double* a             # These two paths have the root between them. b is the later.
    const double* b
    double* new
    double miss_a, miss_b
    double widest               # These are of all the worker's searches, as the Findings have them.
    bint has_failed, meets_a_pole

cdef struct Roots:
    const Curve* curve
    const Targets* targets
    const Index* link
    const Index* target
    Index count, wanted
    double* found
    RootSearch* searches                 # For each worker,
    double* spare               # and room for three paths.


cdef void list_brackets(
    const PathSettings* settings, const Curve* curve, const Targets* targets, Index* places, Index* link, Index* target
) noexcept nogil:
    """Advance places[j] for each link that holds the j-th target, and put the pair there unless `link` is NULL.

    A hole holds no root, and a root at a path belongs to the first of its links.
    """
    cdef const double* here
    cdef const double* there
    cdef bint follows_a_hole = True
    cdef Index k, j
    for k in range(curve.size - 1):
        here, there = along(settings, curve, k, targets.checkpoint), along(settings, curve, k + 1, targets.checkpoint)
        if not distance(settings, here, there) <= curve.spacing:
            follows_a_hole = True
            continue
        j = knots_below(targets.shares, targets.count, smaller(here[SHARE], there[SHARE]))
        while j < targets.count and targets.shares[j] <= larger(here[SHARE], there[SHARE]):
            if follows_a_hole or targets.shares[j] != here[SHARE] or here[SHARE] == there[SHARE]:
                if link != NULL:
                    link[places[j]], target[places[j]] = k, j
                places[j] += 1
            j += 1
        follows_a_hole = False


cdef double target_on_a_fold(const PathSettings* settings, const Curve* curve, const Targets* targets) noexcept nogil:
    cdef double before, here, after, round_off = 1e-14
    cdef Index k
    for k in range(1, curve.size - 1):
        before = along(settings, curve, k - 1, targets.checkpoint)[SHARE]
        here = along(settings, curve, k, targets.checkpoint)[SHARE]
        after = along(settings, curve, k + 1, targets.checkpoint)[SHARE]
        if fabs(before - here) + fabs(after - here) < round_off and smaller(here, 1 - here) < settings.noise:
            continue  # Paths that crowd against an end differ only in their last digits.
        if (here - before) * (after - here) < 0 and fabs(nearest_target(targets, here) - here) < settings.noise:
            return nearest_target(targets, here)
    return NAN


cdef double first_guess(const PathSettings* settings, const Roots* R, Index k, double goal, double chord) noexcept nogil:
    """Return the part of the k-th link at which the root is, from a cubic through four paths if they arrive in order.
    """
    cdef const Curve* curve = R.curve
    cdef Index last = R.targets.checkpoint, first = min(max(k - 1, 0), curve.size - 4), column = SHARE, i, j
    if first < 0:
        return chord
    cdef Index start = last_close(settings, along(settings, curve, k, 0), along(settings, curve, k + 1, 0), last + 1)
    cdef const double* a = along(settings, curve, k, max(start, 0))
    cdef const double* b = along(settings, curve, k + 1, max(start, 0))
    cdef double[4] parts, misses
    if start >= 0 and fabs(b[GAIN] - a[GAIN]) > settings.scale * fabs(b[SHARE] - a[SHARE]):
        column = GAIN
    for j in range(4):
        parts[j] = along(settings, curve, first + j, max(start, 0))[column] - a[column]
        misses[j] = along(settings, curve, first + j, last)[SHARE] - goal
        if j > 1 and not (misses[j] - misses[j - 1]) * (misses[j - 1] - misses[j - 2]) > 0:
            return chord
    for i in range(1, 4):  # Neville's rule.
        for j in range(4 - i):
            parts[j] = (misses[j + i] * parts[j] - misses[j] * parts[j + 1]) / (misses[j + i] - misses[j])
    parts[0] /= b[column] - a[column]
    return parts[0] if 0 < parts[0] < 1 and fabs(parts[0] - chord) < 0.25 else chord


cdef void keep(const PathSettings* settings, const Roots* R, RootSearch* search, const double* a, const double* b) noexcept nogil:
    """End a search with the path between these two that meets the target."""
    cdef Index last = R.targets.checkpoint, width = settings.width, j, row
    cdef Index rows = last + 1 if R.wanted == WHOLE_PATHS else 2
    cdef double miss = a[last * width + SHARE] - R.targets.shares[R.target[search.root]]
    cdef double part = miss / (a[last * width + SHARE] - b[last * width + SHARE]) if a != b and miss else 0
    for j in range(rows):
        row = (j if R.wanted == WHOLE_PATHS else j * last) * width
        blend(settings, R.found + (search.root * rows + j) * width, a + row, b + row, part)
    search.root, search.has_failed = -1, search.has_failed or miss != miss
    # Whether it starts within [0, 1], and comes nearer to an end than the model is followed.
    if settings.inset and smaller(a[last * width + SHARE], a[last * width + OTHER]) > larger(settings.inset, settings.noise):
        for j in range(last):
            search.meets_a_pole |= smaller(a[j * width + SHARE], a[j * width + OTHER]) < settings.inset


cdef double bend(const PathSettings* settings, const double* a, const double* middle, const double* b) noexcept nogil:
    """Return how much the slopes of the curve against ζ differ on the two sides of a state."""
    cdef double most = 0, left, right, behind = 1 / (middle[SHARE] - a[SHARE]), ahead = 1 / (b[SHARE] - middle[SHARE])
    cdef Index i
    if not 0 < behind * ahead < INFINITY:
        return INFINITY
    for i in range(GAIN, HEIGHT_OF_PATH):
        left, right = (middle[i] - a[i]) * behind, (b[i] - middle[i]) * ahead
        most = larger(fabs(left - right) + LEAST_BEND * fabs(left), most)
    return most / settings.scale + LEAST_BEND


cdef void take_stock(const PathSettings* settings, const Roots* R, RootSearch* search) noexcept nogil:
    """Take stock of the path that has just been followed."""
    cdef Index end = R.targets.checkpoint * settings.width
    cdef const double* a = search.a + end
    cdef const double* b = search.b + end
    cdef double miss = search.new[end + SHARE] - R.targets.shares[R.target[search.root]], shrink = 1 - miss / search.miss_b
    cdef bint has_crossed = miss * search.miss_b < 0
    if not fabs(miss) * distance(settings, a, b) > settings.tolerance * fabs(a[SHARE] - b[SHARE]):
        keep(settings, R, search, search.new, search.new)
    elif R.wanted != WHOLE_PATHS and fabs(miss) * bend(settings, a, search.new + end, b) <= CORRECTION * settings.tolerance:
        keep(settings, R, search, search.new, search.b if has_crossed else search.a)
    elif has_crossed:
        search.a, search.miss_a, search.b, search.miss_b = search.b, search.miss_b, search.new, miss
    else:
        search.miss_a, search.b, search.miss_b = search.miss_a * (shrink if shrink > 0 else 0.5), search.new, miss


cdef Pair potentials_in(const PathSettings* settings, const Roots* R, Index root) noexcept nogil:
    """Bound the potential of a root. Along the curve dΥ = w dζ, and within a link neither w nor ζ strays far."""
    cdef const double* a = along(settings, R.curve, R.link[root], R.targets.checkpoint)
    cdef const double* b = along(settings, R.curve, R.link[root] + 1, R.targets.checkpoint)
    cdef double guess = a[POTENTIAL_VALUE] + a[GAIN] * (R.targets.shares[R.target[root]] - a[SHARE])
    cdef double error = 4 * square(distance(settings, a, b)) + POTENTIAL_SLACK * settings.noise
    error *= larger(fabs(a[GAIN]), settings.scale)
    return Pair(guess - error, guess + error)


cdef bint is_beaten(const PathSettings* settings, const Roots* R, const RootSearch* search) noexcept nogil:
    """Tell whether a root need only be counted. One near the end of its link may turn out to be another's."""
    if R.wanted != THE_BEST or not smaller(fabs(search.miss_a), fabs(search.miss_b)) > 10 * CLOSE:
        return False
    cdef double least = potentials_in(settings, R, search.root).first
    cdef Index rival = search.root
    while rival and R.target[rival - 1] == R.target[search.root]:
        rival -= 1
    while rival < R.count and R.target[rival] == R.target[search.root]:
        if potentials_in(settings, R, rival).second < least:
            return True
        rival += 1
    return False


cdef bint next_shot(Job* job, PathTask* task, Index worker) noexcept nogil:
    cdef const PathSettings* settings = job.settings
    cdef const Roots* R = <Roots*>job.context
    cdef RootSearch* search = &R.searches[worker]
    cdef Index rows = R.targets.checkpoint + 1, size = rows * settings.width, end = size - settings.width
    cdef double goal, part
    if search.root >= 0:
        take_stock(settings, R, search)
    while True:
        if search.root < 0:
            search.root, search.iterations = claim(job), 0
            if search.root < 0:
                return False
            goal = R.targets.shares[R.target[search.root]]
            search.a = along(settings, R.curve, R.link[search.root], 0)
            search.b = along(settings, R.curve, R.link[search.root] + 1, 0)
            search.miss_a, search.miss_b = search.a[end + SHARE] - goal, search.b[end + SHARE] - goal
        if search.miss_a == 0 or search.miss_b == 0:
            search.a = search.a if search.miss_a == 0 else search.b
            keep(settings, R, search, search.a, search.a)
        elif not search.iterations and is_beaten(settings, R, search):
            keep(settings, R, search, search.a, search.b)
        elif last_close(settings, search.a, search.b, rows) == rows - 1:
            keep(settings, R, search, search.a, search.b)
        elif search.iterations == MAX_ITERATIONS:
            search.widest = larger(distance(settings, search.a + end, search.b + end), search.widest)
            keep(settings, R, search, search.a, search.b)
        else:
            break
    part = search.miss_a / (search.miss_a - search.miss_b)
    if not search.iterations:
        part = first_guess(settings, R, R.link[search.root], goal, part)
    search.new, search.iterations = R.spare + 3 * worker * size, search.iterations + 1
    while search.new == search.a or search.new == search.b:
        search.new += size
    task[0] = between(settings, search.new, search.a, search.b, part, R.curve.taus, rows)
    return True


cdef void search_all(Job* job, Roots* R, Index workers, Findings* findings) noexcept nogil:
    cdef Index k
    for k in range(workers):
        R.searches[k].root = -1
    dispatch(job, next_shot, R, R.count)
    for k in range(workers):
        findings.widest = larger(findings.widest, R.searches[k].widest)
        findings.has_failed |= R.searches[k].has_failed
        findings.meets_a_pole |= R.searches[k].meets_a_pole
    findings.on_a_fold = target_on_a_fold(job.settings, R.curve, R.targets)
