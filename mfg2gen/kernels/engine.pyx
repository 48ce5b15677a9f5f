# cython: language_level=3, cdivision=True, binding=False, emit_code_comments=False
"""The kernels for any number of states. They are the same for every model, and call its formulas in loops.pyx."""

include "declarations.pxi"
include "common/buffers.pxi"
include "common/arithmetic.pxi"
include "common/split.pxi"
include "common/calendar.pxi"
include "network/lanes.pxi"
include "network/program.pxi"
include "network/roots.pxi"
include "network/descent.pxi"
include "network/drift.pxi"
include "network/factors.pxi"
include "network/sweep.pxi"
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
    cdef size_t mode = mfg_mode()
    with nogil:
        mfg_set_mode(mode | MFG_FLUSH_SUBNORMALS)
        for n in range(count):
            E.frame.t = t + LANES * n
            evaluate_at(E, sections, y + size * n, NULL if given == NULL else given + n * E.links * LANES)
            gather(out + n * width * LANES, E.frame.slots, slots, width)
            for k in range(ways):
                differentiate_at(E, sections, y + size * n, dy + k * (size + LANES))
                gather(moved + (n * ways + k) * width * LANES, E.frame.tangents, slots, width)
        mfg_set_mode(mode)


def sweep(engine, record, Index first, Index count, /):
    """Cross so many intervals from the first, in the sweep's direction. Return how many were crossed."""
    cdef Engine* E = <Engine*>data(engine)
    cdef const Sweep* S = <Sweep*>data(record)
    cdef Index done = 0
    cdef size_t mode = mfg_mode()
    with nogil:
        mfg_set_mode(mode | MFG_FLUSH_SUBNORMALS)
        while done < count and cross(E, S, first + done if S.forwards else first - done):
            done += 1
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
