# The paths of a curve that reach given shares at a checkpoint. Each lane closes in on a root of its own, by regula
# falsi with Anderson and Björck's cure for an end that sticks.

cdef enum:
    MAX_ITERATIONS = 100

cdef double LEAST_BEND = 1e-3   # Of the slope. Three points may lie in a line by chance.
cdef double CORRECTION = 10     # Tolerances: the error that is allowed in moving a path along the curve to its target.

cdef struct Hunt:
    Index root                  # Or −1.
    Index iterations
    const double* a             # These two paths have the root between them. b is the later.
    const double* b
    double* new
    double miss_a, miss_b
    double widest               # These are of all the seat's hunts, as the Findings have them.
    bint has_failed, meets_a_pole

cdef struct Roots:
    const Curve* curve
    const Targets* targets
    const Index* link
    const Index* target
    Index count, wanted
    double* found
    Hunt* hunts                 # For each seat,
    double* spare               # and room for three paths.


cdef void list_brackets(
    const Course* course, const Curve* curve, const Targets* targets, Index* places, Index* link, Index* target
) noexcept nogil:
    """Advance places[j] for each link that holds the j-th target, and put the pair there unless `link` is NULL.

    A hole holds no root, and a root at a path belongs to the first of its links.
    """
    cdef const double* here
    cdef const double* there
    cdef bint follows_a_hole = True
    cdef Index k, j
    for k in range(curve.size - 1):
        here, there = along(course, curve, k, targets.checkpoint), along(course, curve, k + 1, targets.checkpoint)
        if not distance(course, here, there) <= curve.spacing:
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


cdef double target_on_a_fold(const Course* course, const Curve* curve, const Targets* targets) noexcept nogil:
    cdef double before, here, after, round_off = 1e-14
    cdef Index k
    for k in range(1, curve.size - 1):
        before = along(course, curve, k - 1, targets.checkpoint)[SHARE]
        here = along(course, curve, k, targets.checkpoint)[SHARE]
        after = along(course, curve, k + 1, targets.checkpoint)[SHARE]
        if fabs(before - here) + fabs(after - here) < round_off and smaller(here, 1 - here) < course.noise:
            continue  # Paths that crowd against an end differ only in their last digits.
        if (here - before) * (after - here) < 0 and fabs(nearest_target(targets, here) - here) < course.noise:
            return nearest_target(targets, here)
    return NAN


cdef double first_guess(const Course* course, const Roots* R, Index k, double goal, double chord) noexcept nogil:
    """The part of the k-th link at which the root is, from a cubic through four paths if they arrive in order."""
    cdef const Curve* curve = R.curve
    cdef Index last = R.targets.checkpoint, first = min(max(k - 1, 0), curve.size - 4), column = SHARE, i, j
    if first < 0:
        return chord
    cdef Index start = last_close(course, along(course, curve, k, 0), along(course, curve, k + 1, 0), last + 1)
    cdef const double* a = along(course, curve, k, max(start, 0))
    cdef const double* b = along(course, curve, k + 1, max(start, 0))
    cdef double[4] parts, misses
    if start >= 0 and fabs(b[GAIN] - a[GAIN]) > course.scale * fabs(b[SHARE] - a[SHARE]):
        column = GAIN
    for j in range(4):
        parts[j] = along(course, curve, first + j, max(start, 0))[column] - a[column]
        misses[j] = along(course, curve, first + j, last)[SHARE] - goal
        if j > 1 and not (misses[j] - misses[j - 1]) * (misses[j - 1] - misses[j - 2]) > 0:
            return chord
    for i in range(1, 4):  # Neville's rule.
        for j in range(4 - i):
            parts[j] = (misses[j + i] * parts[j] - misses[j] * parts[j + 1]) / (misses[j + i] - misses[j])
    parts[0] /= b[column] - a[column]
    return parts[0] if 0 < parts[0] < 1 and fabs(parts[0] - chord) < 0.25 else chord


cdef void keep(const Course* course, const Roots* R, Hunt* hunt, const double* a, const double* b) noexcept nogil:
    """End a hunt with the path between these two that meets the target."""
    cdef Index last = R.targets.checkpoint, width = course.width, j, row
    cdef Index rows = last + 1 if R.wanted == WHOLE_PATHS else 2
    cdef double miss = a[last * width + SHARE] - R.targets.shares[R.target[hunt.root]]
    cdef double part = miss / (a[last * width + SHARE] - b[last * width + SHARE]) if a != b and miss else 0
    for j in range(rows):
        row = (j if R.wanted == WHOLE_PATHS else j * last) * width
        blend(course, R.found + (hunt.root * rows + j) * width, a + row, b + row, part)
    hunt.root, hunt.has_failed = -1, hunt.has_failed or miss != miss
    # Whether it starts within [0, 1], and comes nearer to an end than the model is followed.
    if course.inset and smaller(a[last * width + SHARE], a[last * width + OTHER]) > larger(course.inset, course.noise):
        for j in range(last):
            hunt.meets_a_pole |= smaller(a[j * width + SHARE], a[j * width + OTHER]) < course.inset


cdef double bend(const Course* course, const double* a, const double* middle, const double* b) noexcept nogil:
    """How much the slopes of the curve against ζ differ on the two sides of a state."""
    cdef double most = 0, left, right, behind = 1 / (middle[SHARE] - a[SHARE]), ahead = 1 / (b[SHARE] - middle[SHARE])
    cdef Index i
    if not 0 < behind * ahead < INFINITY:
        return INFINITY
    for i in range(GAIN, HEIGHT_OF_PATH):
        left, right = (middle[i] - a[i]) * behind, (b[i] - middle[i]) * ahead
        most = larger(fabs(left - right) + LEAST_BEND * fabs(left), most)
    return most / course.scale + LEAST_BEND


cdef void take_stock(const Course* course, const Roots* R, Hunt* hunt) noexcept nogil:
    """Of the path that has just been followed."""
    cdef Index end = R.targets.checkpoint * course.width
    cdef const double* a = hunt.a + end
    cdef const double* b = hunt.b + end
    cdef double miss = hunt.new[end + SHARE] - R.targets.shares[R.target[hunt.root]], shrink = 1 - miss / hunt.miss_b
    cdef bint has_crossed = miss * hunt.miss_b < 0
    if not fabs(miss) * distance(course, a, b) > course.tolerance * fabs(a[SHARE] - b[SHARE]):
        keep(course, R, hunt, hunt.new, hunt.new)
    elif R.wanted != WHOLE_PATHS and fabs(miss) * bend(course, a, hunt.new + end, b) <= CORRECTION * course.tolerance:
        keep(course, R, hunt, hunt.new, hunt.b if has_crossed else hunt.a)
    elif has_crossed:
        hunt.a, hunt.miss_a, hunt.b, hunt.miss_b = hunt.b, hunt.miss_b, hunt.new, miss
    else:
        hunt.miss_a, hunt.b, hunt.miss_b = hunt.miss_a * (shrink if shrink > 0 else 0.5), hunt.new, miss


cdef Pair potentials_in(const Course* course, const Roots* R, Index root) noexcept nogil:
    """Bounds for a root's. Along the curve dΥ = w dζ, and within a link neither w nor ζ strays far."""
    cdef const double* a = along(course, R.curve, R.link[root], R.targets.checkpoint)
    cdef const double* b = along(course, R.curve, R.link[root] + 1, R.targets.checkpoint)
    cdef double guess = a[POTENTIAL_VALUE] + a[GAIN] * (R.targets.shares[R.target[root]] - a[SHARE])
    cdef double doubt = 4 * square(distance(course, a, b)) + POTENTIAL_SLACK * course.noise
    doubt *= larger(fabs(a[GAIN]), course.scale)
    return Pair(guess - doubt, guess + doubt)


cdef bint is_beaten(const Course* course, const Roots* R, const Hunt* hunt) noexcept nogil:
    """Whether a root need only be counted. One beside the end of its link may turn out to be another's."""
    if R.wanted != THE_BEST or not smaller(fabs(hunt.miss_a), fabs(hunt.miss_b)) > 10 * CLOSE:
        return False
    cdef double least = potentials_in(course, R, hunt.root).first
    cdef Index rival = hunt.root
    while rival and R.target[rival - 1] == R.target[hunt.root]:
        rival -= 1
    while rival < R.count and R.target[rival] == R.target[hunt.root]:
        if potentials_in(course, R, rival).second < least:
            return True
        rival += 1
    return False


cdef bint next_shot(Errand* job, Ride* ride, Index seat) noexcept nogil:
    cdef const Course* course = job.course
    cdef const Roots* R = <Roots*>job.context
    cdef Hunt* hunt = &R.hunts[seat]
    cdef Index rows = R.targets.checkpoint + 1, size = rows * course.width, end = size - course.width
    cdef double goal, part
    if hunt.root >= 0:
        take_stock(course, R, hunt)
    while True:
        if hunt.root < 0:
            hunt.root, hunt.iterations = claim(job), 0
            if hunt.root < 0:
                return False
            goal = R.targets.shares[R.target[hunt.root]]
            hunt.a = along(course, R.curve, R.link[hunt.root], 0)
            hunt.b = along(course, R.curve, R.link[hunt.root] + 1, 0)
            hunt.miss_a, hunt.miss_b = hunt.a[end + SHARE] - goal, hunt.b[end + SHARE] - goal
        if hunt.miss_a == 0 or hunt.miss_b == 0:
            hunt.a = hunt.a if hunt.miss_a == 0 else hunt.b
            keep(course, R, hunt, hunt.a, hunt.a)
        elif not hunt.iterations and is_beaten(course, R, hunt):
            keep(course, R, hunt, hunt.a, hunt.b)
        elif last_close(course, hunt.a, hunt.b, rows) == rows - 1:
            keep(course, R, hunt, hunt.a, hunt.b)
        elif hunt.iterations == MAX_ITERATIONS:
            hunt.widest = larger(distance(course, hunt.a + end, hunt.b + end), hunt.widest)
            keep(course, R, hunt, hunt.a, hunt.b)
        else:
            break
    part = hunt.miss_a / (hunt.miss_a - hunt.miss_b)
    if not hunt.iterations:
        part = first_guess(course, R, R.link[hunt.root], goal, part)
    hunt.new, hunt.iterations = R.spare + 3 * seat * size, hunt.iterations + 1
    while hunt.new == hunt.a or hunt.new == hunt.b:
        hunt.new += size
    ride[0] = between(course, hunt.new, hunt.a, hunt.b, part, R.curve.taus, rows)
    return True


cdef void hunt_all(Errand* job, Roots* R, Index seats, Findings* findings) noexcept nogil:
    cdef Index k
    for k in range(seats):
        R.hunts[k].root = -1
    dispatch(job, next_shot, R, R.count)
    for k in range(seats):
        findings.widest = larger(findings.widest, R.hunts[k].widest)
        findings.has_failed |= R.hunts[k].has_failed
        findings.meets_a_pole |= R.hunts[k].meets_a_pole
    findings.on_a_fold = target_on_a_fold(job.course, R.curve, R.targets)
