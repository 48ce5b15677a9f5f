# cython: language_level=3, cdivision=True, binding=False, emit_code_comments=False
"""The kernels for any number of states. They are the same for every model, and call its formulas in loops.pyx."""

include "declarations.pxi"
include "structs/solver.pxi"
include "common/buffers.pxi"
include "common/arithmetic.pxi"
include "common/split.pxi"
include "common/calendar.pxi"
include "common/tableau.pxi"
include "common/lanes.pxi"
include "network/program.pxi"
include "network/roots.pxi"
include "network/descent.pxi"
include "network/drift.pxi"
include "network/factors.pxi"
include "network/chain.pxi"
include "network/polynomials.pxi"
include "network/scalars.pxi"
include "network/linear.pxi"
include "network/anderson.pxi"
include "network/elimination.pxi"
include "network/passes.pxi"
include "network/beliefs.pxi"
include "network/meshes.pxi"
include "network/direct.pxi"
include "network/newton.pxi"
include "network/flow.pxi"

CHOOSER = <Index><void*>choose_for_gains


cdef inline void gather(double* out, const double* slots, const Index* wanted, Index count) noexcept nogil:
    cdef Index k
    for k in range(count):
        put(out + LANES * k, slots + wanted[k])


def evaluate(engine, Index sections, times, path, controls, wanted, results, directions, changes, /):
    """On each interval, fill results with the wanted slots, and changes with their tangent along each direction."""
    cdef Engine* E = <Engine*>data(engine)
    cdef Index n, k, count = len(times), width = len(wanted), size = 2 * E.states * LANES
    cdef Index ways = 0 if directions is None else len(directions)
    cdef const double* t = data(times)
    cdef const double* y = data(path)
    cdef const double* given = NULL if controls is None else data(controls)
    cdef const Index* slots = <Index*>data(wanted)
    cdef const double* dy = data(directions) if ways else NULL
    cdef double* out = data(results)
    cdef double* moved = data(changes) if ways else NULL
    cdef Index moving = sections if given == NULL else sections & ~(1 << CHOICE)  # Given controls are held.
    cdef double[LANES] own_times
    cdef size_t mode = mfg_mode()
    with nogil:
        mfg_set_mode(mode | MFG_FLUSH_SUBNORMALS)
        E.frame.t = own_times
        if given != NULL and ways:
            memset(E.frame.tangents + E.controls, 0, E.links * sizeof(own_times))
        for n in range(count):
            for k in range(LANES):
                own_times[k] = t[LANES * n + k] + E.start
            evaluate_at(E, sections, y + size * n, NULL if given == NULL else given + n * E.links * LANES)
            gather(out + n * width * LANES, E.frame.slots, slots, width)
            for k in range(ways):
                differentiate_at(E, moving, y + size * n, dy + k * (size + LANES))
                gather(moved + (n * ways + k) * width * LANES, E.frame.tangents, slots, width)
        mfg_set_mode(mode)


def evaluate_points(engine, Index sections, times, points, controls, wanted, results, /):
    """Evaluate the same for arrays with a row for each point. The last point fills up the last slot."""
    cdef Engine* E = <Engine*>data(engine)
    cdef Index n, k, lane, point, count = len(times), width = len(wanted), size = 2 * E.states
    cdef const double* t = data(times)
    cdef const double* y = data(points)
    cdef const double* given = NULL if controls is None else data(controls)
    cdef const Index* slots = <Index*>data(wanted)
    cdef double* out = data(results)
    cdef double* chosen = NULL if given == NULL else E.frame.slots + E.controls
    cdef double[LANES] own_times
    cdef size_t mode = mfg_mode()
    with nogil:
        mfg_set_mode(mode | MFG_FLUSH_SUBNORMALS)
        E.frame.t = own_times
        for n in range((count + LANES - 1) // LANES):
            for lane in range(LANES):
                point = min(LANES * n + lane, count - 1)
                own_times[lane] = t[point] + E.start
                for k in range(size):
                    E.scratch[LANES * k + lane] = y[point * size + k]
                for k in range(0 if given == NULL else E.links):
                    chosen[LANES * k + lane] = given[point * E.links + k]
            evaluate_at(E, sections if given == NULL else sections & ~(1 << CHOICE), E.scratch, NULL)
            for k in range(width):
                for lane in range(min(<Index>LANES, count - LANES * n)):
                    out[(LANES * n + lane) * width + k] = E.frame.slots[slots[k] + lane]
        mfg_set_mode(mode)


def integrate(engine, record, path, Index done, Index most, /):
    """Cross at most so many more intervals, in the pass's direction. Return how many have been crossed in all.

    It sets the condition at its first edge too, and returns −1 if that is not finite.
    """
    cdef Engine* E = <Engine*>data(engine)
    cdef Pass* S = <Pass*>data(record)
    cdef Piecewise P = piecewise(path)
    cdef size_t mode = mfg_mode()
    if (S.forwards or not done) and not start_pass(E, S, &P):
        return -1
    with nogil:
        mfg_set_mode(mode | MFG_FLUSH_SUBNORMALS)
        done = go_on(E, S, &P, done, min(done + most, P.count))
        mfg_set_mode(mode)
    return done


def follow(engine, record, Index count, /):
    """Take so many states from the horizon back to their goals."""
    cdef Engine* E = <Engine*>data(engine)
    cdef const Flow* F = <Flow*>data(record)
    cdef size_t mode = mfg_mode()
    with nogil:
        mfg_set_mode(mode | MFG_FLUSH_SUBNORMALS)
        follow_all(E, F, count)
        mfg_set_mode(mode)
