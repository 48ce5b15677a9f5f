# The direct way to an equilibrium of a small game, from the first response to the test of the strategy, without Python.
# It takes the steps that solving/equilibrium/solver.py takes when nothing goes wrong, and gives up wherever that has more
# to try. See solving/equilibrium/direct.py.

cdef enum:
    COARSE, FINE, PLAYED, SPARE  # The sheets.

cdef enum:
    MESHES = 30          # So many are tried on the way to one tolerance.
    MERGING_MESHES = 3   # On so many of the first, needless edges are dropped;
    ALIGNING_MESHES = 5  # and on so many, new edges at kinks are waited for.
    TIGHTENINGS = 4
    CROSSINGS = 50000    # Of intervals, after which a game is given up. That takes a few tenths of a second at most.

cdef double INNER = 1e-3     # What a pass may leave of an interval's first change, or of the iteration's tolerance.
cdef double FINEST_PASS = 1e-13
cdef double GOLDEN = 0.3819660112501051


cdef inline Piecewise on_sheet(const Engine* E, const Direct* D, Index sheet) noexcept nogil:
    return Piecewise(D.basis, D.sheets[sheet].edges, D.sheets[sheet].y, D.sheets[sheet].ends, D.sheets[sheet].count, E.states)


cdef void cut_into(const Engine* E, Direct* D, Index sheet, Index cut, Index source, double share) noexcept nogil:
    """Fill a sheet with a path, on the mesh of the sheet `cut` with each interval cut in two at this share of it."""
    cdef const double* edges = D.sheets[cut].edges
    cdef Index n, count = D.sheets[cut].count
    for n in range(count):
        D.sheets[sheet].edges[2 * n] = edges[n]
        D.sheets[sheet].edges[2 * n + 1] = edges[n] + share * (edges[n + 1] - edges[n])
    D.sheets[sheet].edges[2 * count], D.sheets[sheet].count = edges[count], 2 * count
    cdef Piecewise P = on_sheet(E, D, source), Q = on_sheet(E, D, sheet)
    move(&P, &Q)


cdef bint remesh(const Engine* E, Direct* D, const double* edges, Index count) noexcept nogil:
    """Move the coarse path to a mesh of so many intervals, and tell whether there is room for it."""
    if count > D.most_intervals:
        return False
    memcpy(D.sheets[SPARE].edges, edges, (count + 1) * sizeof(double))
    D.sheets[SPARE].count = count
    cdef Piecewise P = on_sheet(E, D, COARSE), Q = on_sheet(E, D, SPARE)
    move(&P, &Q)
    D.sheets[COARSE], D.sheets[SPARE] = D.sheets[SPARE], D.sheets[COARSE]
    return True


cdef Index take_pass(
    Engine* E, Direct* D, Question* Q, const Piecewise* P, bint forwards, double tolerance, double reduction,
    const double* policy,
) noexcept nogil:
    """Take a whole pass. Return the interval that resists it, or −1 if none does."""
    cdef Pass* S = D.forwards if forwards else D.backwards
    S.tolerance, S.reduction, S.policy, S.floors = larger(tolerance, FINEST_PASS), reduction, policy, Q.floors
    cdef Index done = go_on(E, S, P, 0, P.count) if start_pass(E, S, P) else 0
    Q.passes += done
    return -1 if done == P.count else done if forwards else P.count - 1 - done


cdef Index respond(Engine* E, Direct* D, Question* Q, const Piecewise* P, double tolerance, double reduction) noexcept nogil:
    D.forwards.left = D.backwards.left = 0
    cdef Index resisting = take_pass(E, D, Q, P, False, tolerance, reduction, NULL)
    return resisting if resisting >= 0 else take_pass(E, D, Q, P, True, tolerance, reduction, NULL)


cdef bint alternate(Engine* E, Direct* D, Question* Q, Index sheet, double tolerance) noexcept nogil:
    """Solve on a sheet's mesh by Anderson's method, and tell whether it converged."""
    cdef Piecewise P = on_sheet(E, D, sheet)
    cdef Patience patience = D.patience
    cdef double* expected = D.vectors
    cdef double* residual = D.vectors + belief_length(&P)
    cdef double size
    cdef Index _round
    D.history.length, D.history.count, tolerance = belief_length(&P), 0, D.iteration * tolerance
    compare_with(&P, NULL, NULL, expected)
    for _round in range(D.rounds):
        if Q.passes > CROSSINGS or respond(E, D, Q, &P, INNER * tolerance, INNER) >= 0:
            return False
        size = compare_with(&P, expected, Q.floors if D.units == NULL else D.units, residual)
        if size <= tolerance and larger(D.forwards.left, D.backwards.left) <= tolerance:
            return True
        if size > tolerance and not advance(&D.history, &patience, expected, residual, size):
            return False
        believe(&P, expected)
    return False


cdef void believe_in_constant_shares(const Engine* E, Direct* D) noexcept nogil:
    cdef Piecewise P = on_sheet(E, D, COARSE)
    cdef Index n, i
    for i in range(P.d):
        for n in range(P.count):
            fill(nodes_of(&P, n, P.d + i), D.belief[i])
        for n in range(P.count + 1):
            P.ends[(2 * n + 1) * P.d + i] = D.belief[i]


cdef void lay_out_the_first_mesh(const Engine* E, Direct* D, const Question* Q) noexcept nogil:
    cdef Sheet* sheet = D.sheets + COARSE
    cdef Index k, piece, pieces
    sheet.count = 0
    for k in range(Q.knot_count - 1):
        pieces = <Index>ceil(D.first_intervals * (Q.knots[k + 1] - Q.knots[k]) / Q.horizon)
        for piece in range(pieces):
            sheet.edges[sheet.count + piece] = Q.knots[k] + piece * ((Q.knots[k + 1] - Q.knots[k]) / pieces)
        sheet.count += pieces
    sheet.edges[sheet.count] = Q.horizon


cdef bint respond_at_first(Engine* E, Direct* D, Question* Q) noexcept nogil:
    """Find a mesh that roughly fits the response to constant shares, and leave that belief on it."""
    cdef Examination* X = D.examination
    cdef Piecewise P
    cdef Index _attempt, resisting, n
    lay_out_the_first_mesh(E, D, Q)
    X.tolerance, X.may_merge, X.most_kinks = 10 * D.rough, False, 0
    for _attempt in range(MESHES):
        P = on_sheet(E, D, COARSE)
        memset(P.y, 0, 2 * P.d * LANES * P.count * sizeof(double))
        memset(P.ends, 0, 2 * P.d * (P.count + 1) * sizeof(double))
        believe_in_constant_shares(E, D)
        resisting = respond(E, D, Q, &P, D.rough * INNER, 0)
        if resisting < 0:
            examine(E, &P, X)
        else:
            for n in range(P.count + 1):
                X.marks[n] = Mark(4 if n == resisting else 1, True, False)
            X.edge_count = redraw(&P, X.marks, NULL, 0, X.edges)
        if resisting < 0 and X.error <= 1:
            believe_in_constant_shares(E, D)
            return True
        if not remesh(E, D, X.edges, X.edge_count - 1):
            break
    return False


cdef bint fit(Engine* E, Direct* D, Question* Q, double tolerance) noexcept nogil:
    """Solve on a coarse mesh that meets the tolerance, and tell whether that was done."""
    cdef Examination* X = D.examination
    cdef Piecewise P
    cdef double enough = tolerance if D.has_a_guess else larger(tolerance, D.rough)
    cdef Index attempt, unaligned = 0
    for attempt in range(MESHES):
        if not alternate(E, D, Q, COARSE, enough):
            break
        P = on_sheet(E, D, COARSE)
        X.tolerance, X.may_merge, X.most_kinks = tolerance, attempt < MERGING_MESHES and not D.has_a_guess, D.most_kinks
        examine(E, &P, X)
        unaligned += not X.is_aligned
        if X.error <= 1 and (X.is_aligned or unaligned > ALIGNING_MESHES):
            return enough == tolerance or alternate(E, D, Q, COARSE, tolerance)
        if not X.error < INFINITY or not remesh(E, D, X.edges, X.edge_count - 1):
            break
        enough = larger(tolerance, smaller(enough, X.error * tolerance * 1e-2))
    return False


cdef double largest_value_scale(const Piecewise* P, double* scratch) noexcept nogil:
    cdef double most = 0
    cdef Index n
    fill_value_scales(P, scratch, 1)
    for n in range(P.count):
        most = largest(most, scratch[n])
    return most


cdef bint refine(Engine* E, Direct* D, Question* Q) noexcept nogil:
    """Refine the mesh until halving it changes the path by less than the tolerance, and tell whether it does."""
    cdef Piecewise coarse, fine
    cdef Gaps change
    cdef double local = D.local
    cdef Index _attempt
    for _attempt in range(1 + TIGHTENINGS):
        if not fit(E, D, Q, local):
            break
        cut_into(E, D, FINE, COARSE, COARSE, 0.5)
        if not alternate(E, D, Q, FINE, smaller(local, D.tolerance)):
            break
        coarse, fine = on_sheet(E, D, COARSE), on_sheet(E, D, FINE)
        change = find_gaps(&fine, &coarse, D.sheets[SPARE].y)
        Q.error[0], Q.error[1] = change.largest[0], change.largest[1]
        Q.miss = largest(Q.error[0] / largest_value_scale(&fine, D.vectors), Q.error[1])
        if Q.miss <= D.tolerance:
            return True
        local *= smaller(D.tolerance / Q.miss, 1) / 3
        if not local > 10 * FINEST_PASS or not remesh(E, D, fine.edges, fine.count):
            break
    return False


cdef bint verify(Engine* E, Direct* D, Question* Q) noexcept nogil:
    """Play the strategy on a mesh that the solver never used, and find the best response to what it brings about."""
    cut_into(E, D, PLAYED, COARSE, FINE, GOLDEN)
    cut_into(E, D, SPARE, COARSE, FINE, GOLDEN)
    cdef Piecewise fine = on_sheet(E, D, FINE), played = on_sheet(E, D, PLAYED)
    cdef const double* policy = D.sheets[SPARE].y
    cdef double scale = largest_value_scale(&fine, D.vectors), size = 0
    cdef Index i, n
    if take_pass(E, D, Q, &played, True, D.testing, 0, policy if E.rates_follow_shares else NULL) >= 0:
        return False
    if take_pass(E, D, Q, &played, False, D.testing, 0, policy) >= 0:
        return False
    cdef Gaps apart = find_gaps(&played, &fine, D.sheets[SPARE].y)
    memcpy(D.vectors, played.ends, played.d * sizeof(double))
    if take_pass(E, D, Q, &played, False, D.testing, 0, NULL) >= 0:
        return False
    for i in range(played.d):
        Q.exploitability = largest(Q.exploitability, D.vectors[i] - played.ends[i])
        for n in range(fine.count):
            size = larger(size, largest_size(nodes_of(&fine, n, i)))
    Q.miss = largest(Q.miss, largest(apart.usual[0] / larger(size, scale), apart.usual[1]))
    Q.miss = largest(Q.miss, Q.exploitability / (size + scale))
    return Q.miss <= D.local


cdef bint is_delicate(const Engine* E, const Direct* D, const Question* Q, const Piecewise* P) noexcept nogil:
    cdef Index n, i, lane
    cdef double share
    for n in range(P.count):
        for i in range(P.d):
            for lane in range(LANES):
                share = nodes_of(P, n, P.d + i)[lane]
                if (D.is_watched[i] and share < Q.floors[i]) or (D.has_poles and not E.frame.least < share < E.frame.most):
                    return True
    return False


cdef void sample(Engine* E, const Direct* D, const Question* Q, const Piecewise* P) noexcept nogil:
    """Fill in the path and the wanted slots at some times, as solving/equilibrium/report.py does."""
    cdef Index size = 2 * P.d, width = size + D.wanted_count, group, first, lane, k, row
    cdef double[LANES] t
    cdef double* out
    for k in range(D.time_count):
        out = Q.samples + width * k
        fill_values(P, Q.times[k], out)
        if Q.times[k] == 0 or Q.times[k] == Q.horizon:
            memcpy(out, P.ends + size * P.count * (Q.times[k] > 0), size * sizeof(double))
        for row in range(P.d, size):
            out[row] = smaller(larger(out[row], 0), 1)
    E.frame.t = t
    for group in range((D.time_count + LANES - 1) // LANES):
        first = LANES * group
        for lane in range(LANES):
            k = min(first + lane, D.time_count - 1)
            t[lane] = Q.times[D.time_count + k]
            for row in range(size):
                E.scratch[LANES * row + lane] = Q.samples[width * k + row]
        evaluate_at(E, 1 << SUMS | 1 << CHOICE | 1 << RATES, E.scratch, NULL)
        for lane in range(min(<Index>LANES, D.time_count - first)):
            for row in range(D.wanted_count):
                Q.samples[width * (first + lane) + size + row] = E.frame.slots[D.wanted[row] + lane]
    memcpy(Q.samples + width * D.time_count, P.ends, P.d * sizeof(double))


cdef void answer(Engine* E, Direct* D, Question* Q) noexcept nogil:
    cdef Examination* X = D.examination
    memset(E.frame.slots, 0, D.slot_count * LANES * sizeof(double))  # An iteration for a control starts from its last value.
    E.frame.p, E.discount, E.horizon, D.history.mixing = Q.parameters, Q.discount, Q.horizon, 1
    X.floors, X.knots, X.knot_count, X.dates, X.date_count = Q.floors, Q.knots, Q.knot_count, Q.dates, Q.date_count
    if not ((D.has_a_guess or respond_at_first(E, D, Q)) and refine(E, D, Q) and verify(E, D, Q)):
        return
    cdef Piecewise fine = on_sheet(E, D, FINE)
    Q.intervals, Q.is_delicate = fine.count, is_delicate(E, D, Q, &fine)
    if Q.times != NULL:
        sample(E, D, Q, &fine)


def solve_directly(engine, record, questions, Index done, /):
    """Answer more of a batch of questions, each as if it were the only one. Return how many have been answered in all."""
    cdef Engine* E = <Engine*>data(engine)
    cdef Direct* D = <Direct*>data(record)
    cdef Question* Q = <Question*>data(questions)
    cdef Index count = len(questions), passes = 0
    cdef size_t mode = mfg_mode()
    with nogil:
        mfg_set_mode(mode | MFG_FLUSH_SUBNORMALS)
        while done < count and passes < CROSSINGS:
            answer(E, D, Q + done)
            done, passes = done + 1, passes + Q[done].passes
        mfg_set_mode(mode)
    return done
