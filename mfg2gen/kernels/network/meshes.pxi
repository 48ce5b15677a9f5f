# Fitting the mesh to a path: see solving/equilibrium/refinement.py.

from libc.stdlib cimport qsort

cdef enum:
    FEW_KINKS = 8  # So many more kinks than intervals may still be the two ends of true ramps.

cdef double TOP_TERM = 0.03    # A kink can leave the jump at 0 by chance, so the last term counts too, by this much.
cdef double AIM = 0.2          # Of the tolerance.
cdef double NEAR = 0.15        # An edge within this share of an interval from a kink is moved there.
cdef double NEGLIGIBLE = 1e-2  # Of the tolerance. Such an interval may join a wider one.
cdef double SLIVER = 0.1       # Of the tolerance. Even a jump may miss its edge by this share of the mean width.
cdef double BEYOND = 1 + 1e-3  # Roots are sought just outside an interval too.


cdef inline bint is_among(const double* ascending, Index count, double x) noexcept nogil:
    cdef Index k = knots_below(ascending, count, x)
    return k < count and ascending[k] == x


cdef void find_errors(const Piecewise* P, const Examination* X, const double* scale, double* out) noexcept nogil:
    """Estimate the error of each interval, relative to the scales.

    A polynomial's error is about how far it misses its inflow.
    """
    cdef const Basis* B = P.basis
    cdef Index n, row, size = 2 * P.d
    cdef double inflow, error, unseen, bend
    cdef const double* y
    for n in range(P.count):
        out[n], unseen = 0, 0
        for row in range(size):
            y, inflow = nodes_of(P, n, row), inflow_of(P, n, row)
            error = fabs(dot_above(edge_weights(P, row < P.d), y, inflow))
            error = largest(error, TOP_TERM * fabs(dot_above(B.to_legendre + LANES * (LANES - 1), y, inflow)))
            out[n] = largest(out[n], error / scale[size * n + row])
            if n:  # A kink between an edge and the nearest node shows only in how the slopes of two intervals meet.
                bend = dot_above(B.slopes + LANES * (2 * (row >= P.d)), y, inflow) / width_of(P, n)
                y, inflow = nodes_of(P, n - 1, row), inflow_of(P, n - 1, row)
                bend -= dot_above(B.slopes + LANES * (2 * (row >= P.d) + 1), y, inflow) / width_of(P, n - 1)
                unseen = largest(unseen, fabs(bend) / larger(scale[size * n + row], scale[size * (n - 1) + row]))
        if n and not is_among(X.dates, X.date_count, P.edges[n]):
            unseen *= B.nodes[0] / 2 * smaller(width_of(P, n), width_of(P, n - 1))
            out[n - 1], out[n] = largest(out[n - 1], unseen), largest(out[n], unseen)


cdef inline double horner(const double* powers, Index degree, double x) noexcept nogil:
    cdef double value = powers[degree]
    cdef Index k
    for k in range(degree - 1, -1, -1):
        value = value * x + powers[k]
    return value


cdef Index real_roots(const double* powers, Index degree, double* roots) noexcept nogil:
    """Find the roots in ascending order, from just outside [−1, 1].

    Between two roots of its slope a polynomial has one at most.
    """
    cdef double[LANES] slope, turns
    cdef double rest = 0, low = -BEYOND, high, x, step, value, is_rising
    cdef Index k, _attempt, count = 0
    for k in range(degree):
        slope[k], rest = (k + 1) * powers[k + 1], rest + fabs(powers[k + 1])
    if not fabs(powers[0]) < rest * power(BEYOND, LANES):
        return 0
    cdef Index pieces = real_roots(slope, degree - 1, turns) + 1
    turns[pieces - 1] = BEYOND
    for k in range(pieces):
        low, high = turns[k - 1] if k else -BEYOND, turns[k]
        is_rising = horner(powers, degree, low) < 0
        if is_rising == (horner(powers, degree, high) < 0):
            continue
        x = (low + high) / 2
        for _attempt in range(60):  # Newton's method, within the bracket.
            value = horner(powers, degree, x)
            low, high = (x, high) if (value < 0) == is_rising else (low, x)
            step = value / horner(slope, degree - 1, x)
            if fabs(step) < 1e-15:
                break
            x = x - step if low < x - step < high else (low + high) / 2
        roots[count], count = x, count + 1
    return count


cdef inline bint stays_clear(const double* level) noexcept nogil:
    """Tell whether a polynomial plainly stays clear of 0. It strays less than five times as far as at Gauss's nodes."""
    cdef double middle = (level[0] + level[LANES - 1]) / 2
    cdef Index lane, strays = 0
    for lane in range(LANES):
        strays |= 5 * fabs(level[lane] - middle) >= fabs(middle)
    return not strays


cdef Index find_suspects(Engine* E, const Piecewise* P, const Examination* X) noexcept nogil:
    """Fill in a Suspect for each level that may pass 0. Return how many they are, or 0 if they are too many."""
    cdef Suspect* out = X.suspects
    cdef double[LANES] t, terms
    cdef const double* level
    cdef double rest
    cdef Index n, j, k, crossings = 0, found = 0, count = X.level_count if X.most_kinks else 0
    E.frame.t = t
    for n in range(P.count if count else 0):
        fill_times(t, P, n, E.start)
        evaluate_at(E, 1 << SUMS | 1 << CHOICE | 1 << LEVELS, nodes_of(P, n, 0), NULL)
        for j in range(count):
            level, rest = E.frame.slots + X.levels[j], 0
            if stays_clear(level):
                continue
            multiply(terms, P.basis.by_node, level)
            for k in range(1, LANES):
                rest += fabs(terms[k])
            if not fabs(terms[0]) < 1.1 * rest or not rest < INFINITY:
                continue
            crossings += level[0] * level[LANES - 1] < 0
            if crossings > 2 * X.most_kinks or found == SUSPECTS * X.most_kinks:  # Opposite moves have opposite levels.
                return 0
            for k in range(LANES):
                terms[k] /= rest
            multiply(out[found].powers, P.basis.to_powers, terms)
            out[found].start, out[found].width, found = P.edges[n], width_of(P, n), found + 1
    return found


cdef int compare(const void* a, const void* b) noexcept nogil:
    return ((<double*>a)[0] > (<double*>b)[0]) - ((<double*>a)[0] < (<double*>b)[0])


cdef Index find_kinks(Engine* E, const Piecewise* P, const Examination* X, double* out) noexcept nogil:
    """Fill in the times at which a level passes 0, ascending, and return how many they are."""
    cdef const Suspect* suspect = X.suspects
    cdef double[LANES] roots
    cdef Index j, k, found = 0
    for j in range(find_suspects(E, P, X)):
        for k in range(real_roots(suspect[j].powers, LANES - 1, roots)):
            out[found] = suspect[j].start + suspect[j].width * (roots[k] + 1) / 2
            found += 0 < out[found] < P.edges[P.count]
    qsort(out, found, sizeof(double), compare)
    return found


cdef Index place_kinks(
    const Piecewise* P, const Examination* X, const double* error, double* times, Index kinks, bint has_ramps
) noexcept nogil:
    """Fill a Mark for each edge. Move the kinks that need new edges to the front, and return how many they are.

    A kink needs none where the error is small. But a ramp may be entered and left between two nodes, and shows no error.
    """
    cdef Mark* mark = X.marks
    cdef Index n, k, nearest, count = 0
    cdef double tolerance = X.tolerance
    cdef double place, before, after, slack, last = -INFINITY, first_node = P.basis.nodes[0]
    cdef double sliver = SLIVER * tolerance * P.edges[P.count] / P.count
    cdef bint is_unresolved
    for n in range(P.count + 1):
        mark[n] = Mark(1, is_among(X.knots, X.knot_count, P.edges[n]), False)
        if n < P.count and error[n] > 1 and can_be_cut(P, n):
            mark[n].pieces = <Index>ceil(smaller(pow(error[n] / AIM, 1 / X.order), MAX_PIECES))
    for k in range(kinks):
        n = interval_at(P, times[k])
        place = 2 * (times[k] - P.edges[n]) / width_of(P, n) - 1
        is_unresolved, nearest = fabs(place) > 1 - 2 * first_node, n + (place > 0)
        if not (is_unresolved or has_ramps or error[n] > 1):
            continue
        # A kink at the distance δ from its edge leaves an error in proportion to δ².
        before, after = width_of(P, max(nearest - 1, 0)), width_of(P, min(nearest, P.count - 1))
        slack = smaller(sqrt(tolerance * before * after), first_node * smaller(before, after)) + 7e-16 * times[k] + sliver
        if fabs(times[k] - P.edges[nearest]) <= slack:
            mark[nearest].is_kept = True
            continue
        mark[nearest].is_dropped |= fabs(place) > 1 - 2 * NEAR
        if not is_unresolved:  # The kink may be all that is wrong.
            mark[n].pieces = 1
        place, last = times[k] - last, times[k]
        times[count], count = last, count + (place > 1e-3 * slack + sliver)
    return count


cdef inline bint can_be_cut(const Piecewise* P, Index n) noexcept nogil:
    return width_of(P, n) > larger(NARROWEST * P.edges[n + 1], SOONEST * P.edges[P.count])


cdef void drop_needless_edges(const Piecewise* P, const double* error, Mark* mark) noexcept nogil:
    """Drop the edges between intervals that would still be accurate as one."""
    cdef double width = 0, limit = INFINITY, reach = 0    # Of the run of intervals in hand.
    cdef double own, allowed, own_limit
    cdef Index n
    for n in range(P.count):
        own = width_of(P, n)
        allowed = 0 if mark[n].pieces > 1 else own * smaller(4, pow(AIM / larger(1e-30, error[n]), 1.0 / LANES))
        own_limit = INFINITY if error[n] < NEGLIGIBLE and mark[n].pieces == 1 else allowed
        if n and not mark[n].is_kept and width + own <= smaller(smaller(limit, own_limit), larger(reach, allowed)):
            mark[n].is_dropped = True
            width, limit, reach = width + own, smaller(limit, own_limit), larger(reach, allowed)
        else:
            width, limit, reach = own, own_limit, allowed


cdef Index redraw(const Piecewise* P, const Mark* mark, const double* kinks, Index kink_count, double* out) noexcept nogil:
    """Fill in the edges that the Marks ask for, with those of the kinks, and return how many they are."""
    cdef Index n, k, count = 0, taken = 0
    cdef double edge
    for n in range(P.count + 1):
        for k in range(mark[n].is_dropped and not mark[n].is_kept, mark[n].pieces):
            edge = P.edges[n] + k * (width_of(P, n) / mark[n].pieces) if k else P.edges[n]
            while taken < kink_count and kinks[taken] < edge:
                out[count], taken = kinks[taken], taken + 1
                count += out[count] > out[count - 1]
            out[count] = edge
            count += not count or out[count] > out[count - 1]
    return count


cdef void lift_small_shares(const Piecewise* P, const double* floors, double* scales) noexcept nogil:
    """Raise each share's floor by as much as the largest share exceeds an even one, unless it is delicate.

    Among thousands of states, the thin edge of a crowd is then not resolved to digits that add nothing to the whole.
    """
    cdef double* own
    cdef double most
    cdef Index n, i
    for n in range(P.count):
        own, most = scales + (2 * n + 1) * P.d, 0
        for i in range(P.d):
            most = larger(most, own[i])
        for i in range(P.d):
            own[i] = most if floors[i] >= 1.0 / P.d else own[i]


cdef void examine(Engine* E, const Piecewise* P, Examination* X) noexcept nogil:
    cdef double* error = X.scratch + 2 * P.d * P.count
    cdef double* kinks = error + P.count
    cdef Index n, worst = 0, count = find_kinks(E, P, X, kinks)
    fill_scales(P, X.floors, X.scratch)
    if X.is_crowded:
        lift_small_shares(P, X.floors, X.scratch)
    find_errors(P, X, X.scratch, error)
    for n in range(P.count):
        error[n] /= X.tolerance
        worst = n if error[worst] == error[worst] and not error[n] <= error[worst] else worst
    # Where a control rests at the foot of its ramp, the polynomials graze it several times in each interval. Edges there
    # would only breed more such kinks.
    count = place_kinks(P, X, error, kinks, count, E.frame.smoothing != 0 and count <= P.count + FEW_KINKS)
    if X.may_merge:
        drop_needless_edges(P, error, X.marks)
    X.edge_count = redraw(P, X.marks, kinks, count, X.edges)
    X.is_aligned, X.error, X.worst = not count, error[worst], P.edges[worst]


def examine_mesh(engine, path, examination, /):
    cdef Piecewise P = piecewise(path)
    examine(<Engine*>data(engine), &P, <Examination*>data(examination))
