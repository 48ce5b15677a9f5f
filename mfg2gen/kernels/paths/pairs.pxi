# Two neighbouring paths: how far apart they are, and a path between them.

cdef double MAX_STRETCH = 300       # How many times further apart two paths may get from one checkpoint to the next.
cdef double NO_ROOM = 1e-15         # No double lies between two paths of this separation.
cdef double NEARLY_OPTIMAL = 0.1    # Of the size of w. Of too many paths, those further above the least are given up.
cdef double GRAZING = 0.03          # A path grazes an end once a share has fallen to this fraction of what it was,
cdef double TOO_DEEP = 10           # and has lost that share's digits once it has fallen to this many tolerances.
cdef double LEAST_SHARE = 1e-290
cdef double TERMINAL_STEP = 1e-6    # For the slope of w_T.
cdef double JUMP_IN_SLOPE = 1e3     # Between the two sides of a point. No kink is as sharp.


cdef inline Terminal terminal_at(const PathSettings* settings, double zeta, double other) noexcept nogil:
    cdef Terminal found
    fields_of(settings).at_point(TERMINAL, <double*>&found, Point(0, zeta, other, settings.horizon, 0), settings.p)
    return found


cdef double terminal_slope(const PathSettings* settings, double zeta) noexcept nogil:
    """Return the slope of w_T, relative to the scale of w.

    Of the slopes on the two sides, the gentler one is not that of a jump.
    """
    cdef double[3] gains
    cdef Terminal found
    cdef double share, behind, ahead
    cdef Index j
    for j in range(3):
        share = smaller(1 - TERMINAL_STEP, larger(TERMINAL_STEP, zeta)) + (j - 1) * TERMINAL_STEP
        found = terminal_at(settings, share, 1 - share)
        gains[j] = found.U1 - found.U2
    behind = (gains[1] - gains[0]) / TERMINAL_STEP / settings.scale
    ahead = (gains[2] - gains[1]) / TERMINAL_STEP / settings.scale
    if fabs(ahead - behind) > JUMP_IN_SLOPE * (1 + smaller(fabs(ahead), fabs(behind))):
        return ahead if fabs(ahead) < fabs(behind) else behind
    return (ahead + behind) / 2


cdef void set_out(const PathSettings* settings, double* state) noexcept nogil:
    """Complete a state at t = T from its shares."""
    cdef Terminal found = terminal_at(settings, state[SHARE], state[OTHER])
    cdef double angle
    cdef Index i
    state[GAIN], state[VALUE], state[POTENTIAL_VALUE] = found.U1 - found.U2, found.U2, found.Upsilon
    for i in range(WAIT_START, settings.width):
        state[i] = 0 if i < RISE else INFINITY
    if settings.mode == TANGENTS:
        angle = atan(terminal_slope(settings, state[SHARE]))
        state[ALONG], state[UP] = cos(angle), sin(angle)


cdef inline double distance(const PathSettings* settings, const double* a, const double* b) noexcept nogil:
    """Return the distance in the plane of ζ and w."""
    cdef double size = larger(fabs(a[GAIN]), settings.scale) if settings.inset else settings.scale
    return largest(fabs(a[SHARE] - b[SHARE]), fabs(a[GAIN] - b[GAIN]) / size)


cdef inline double separation(const PathSettings* settings, const double* a, const double* b) noexcept nogil:
    """Return how different two futures can be: the distance, or near a pole, the relative difference of the shares."""
    cdef double apart = distance(settings, a, b), size
    cdef Index i
    for i in range(GAIN if settings.inset else 0):
        size = larger(a[i], b[i])
        apart = larger(fabs(a[i] - b[i]) / (size if size > 0 else 1), apart)
    return apart


cdef Index last_close(const PathSettings* settings, const double* a, const double* b, Index rows) noexcept nogil:
    """Return the checkpoint up to which they stay close, or −1."""
    cdef Index j = 0
    while j < rows and separation(settings, a + j * settings.width, b + j * settings.width) <= CLOSE:
        j += 1
    return j - 1


cdef void blend(const PathSettings* settings, double* out, const double* a, const double* b, double part) noexcept nogil:
    """Make a state between two others. It waits only if both do, and leave to the same side."""
    cdef Index i
    for i in range(settings.width):
        out[i] = a[i] + part * (b[i] - a[i]) if part else a[i]
    for i in range(WAIT_START, RISE if a[NUDGE] != b[NUDGE] else 0):
        out[i] = 0
    for i in range(RISE, settings.width):
        out[i] = out[i] if fabs(out[i]) < INFINITY else INFINITY


cdef PathTask between(
    const PathSettings* settings, double* path, const double* a, const double* b, double part, const double* taus, Index rows
) noexcept nogil:
    """Return a path starts from the last checkpoint at which its neighbours are close, or else from the terminal data.
    """
    cdef Index first = last_close(settings, a, b, rows), width = settings.width, j
    for j in range(max(first, 0) + 1):
        blend(settings, path + j * width, a + j * width, b + j * width, part)
    if first < 0:
        set_out(settings, path)
    first = max(first, 0)
    return PathTask(path + first * width, taus + first, rows - 1 - first)


cdef double room_between(const PathSettings* settings, const double* a, const double* b, Index rows) noexcept nogil:
    """Return how far apart they are where a path between them would start: at T, at a checkpoint, or from a wait."""
    cdef Index first = last_close(settings, a, b, rows), i
    cdef double room = 0, gap
    if first >= 0:
        room = separation(settings, a + first * settings.width, b + first * settings.width)
    for i in range(GAIN if first < 0 else 0):
        gap = fabs(a[i] - b[i])
        if settings.inset:
            gap = gap / larger(LEAST_SHARE, larger(a[i], b[i])) if gap > LEAST_SHARE else 0
        room = larger(room, gap)
    return larger(room, fabs(a[WAIT_STOP] - b[WAIT_STOP]) / settings.horizon) if a[NUDGE] == b[NUDGE] else room


cdef inline double excess(const Curve* curve, Index j, const double* state) noexcept nogil:
    """Return the excess of the potential over the least one."""
    cdef double place = smaller(1, larger(state[SHARE], 0)) * (curve.nodes - 1)
    cdef Index node = min(<Index>place, curve.nodes - 2)
    cdef const double* least = curve.least + j * curve.nodes + node
    return state[POTENTIAL_VALUE] - (least[0] + (place - node) * (least[1] - least[0]))


cdef inline double depth(double share, double* greatest) noexcept nogil:
    """Return a share as a fraction of its own greatest value so far. It is negative once the path has left [0, 1]."""
    greatest[0] = larger(share, greatest[0])
    return share / greatest[0] if greatest[0] > 0 else 1


cdef Link link_between(const PathSettings* settings, const Curve* curve, const double* a, const double* b) noexcept nogil:
    cdef Link link = Link(0, room_between(settings, a, b, curve.checkpoints) < NO_ROOM, False, -1)
    cdef bint is_given_up = False, is_resolved = curve.least != NULL, have_left, stretches = False
    cdef double[4] greatest = [0, 0, 0, 0]
    cdef double apart, before = INFINITY, deepest = 1, one, other
    cdef Index j, i
    for j in range(curve.checkpoints):
        apart = distance(settings, a, b)
        have_left = (a[SHARE] < 0 and b[SHARE] < 0) or (a[SHARE] > 1 and b[SHARE] > 1)
        is_resolved = is_resolved and apart <= curve.spacing
        if is_resolved and smaller(excess(curve, j, a), excess(curve, j, b)) > NEARLY_OPTIMAL * settings.scale:
            is_given_up = True
        for i in range(GAIN if settings.inset else 0):
            one, other = depth(a[i], &greatest[i]), depth(b[i], &greatest[2 + i])
            deepest = smaller(deepest, smaller(one, other))
            if one < TOO_DEEP * settings.tolerance and other < TOO_DEEP * settings.tolerance:
                link.graze, is_given_up = 2 * j + i if link.graze < 0 else link.graze, is_given_up or not have_left
        if not have_left:
            if apart != apart:
                link.length, is_given_up = INFINITY, True
            link.length = larger(apart * curve.is_watched[j], link.length)
            # Paths that graze a pole part as fast as one likes, and no checkpoint would help.
            stretches |= apart > larger(CLOSE, MAX_STRETCH * before) and deepest > GRAZING
        before = separation(settings, a, b) if settings.inset else apart
        a, b = a + settings.width, b + settings.width
    link.parts_too_fast = stretches and (link.is_final or not is_given_up)
    link.is_final |= is_given_up
    return link
