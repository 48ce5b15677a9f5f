# cython: language_level=3, cdivision=True, binding=False, emit_code_comments=False
"""The paths of two states. These kernels are the same for every model, and call its Fields in module.pyx.

`watch` is called about twenty times a second, and may raise an exception to stop the work.
"""

from libc.stdlib cimport calloc, free
from libc.string cimport memmove

include "declarations.pxi"
include "common/buffers.pxi"
include "common/arithmetic.pxi"
include "common/split.pxi"
include "common/threads.pxi"
include "common/calendar.pxi"
include "common/tableau.pxi"
include "paths/bundle.pxi"
include "paths/steps.pxi"
include "paths/batches.pxi"
include "paths/pairs.pxi"
include "paths/curve.pxi"
include "paths/roots.pxi"

cdef struct Legs:
    double* states
    const double* taus
    const Segment* segments


cdef bint next_segment(Job* job, PathTask* task, Index worker) noexcept nogil:
    cdef const Legs* given = <Legs*>job.context
    cdef Index k = claim(job)
    cdef const Segment* segment = given.segments + k
    if k >= 0:
        task[0] = PathTask(given.states + segment.row * job.settings.width, given.taus + segment.place, segment.rows)
    return k >= 0


def start(settings_record, states, /):
    """Complete states at t = T from their shares."""
    cdef const PathSettings* settings = <PathSettings*>data(settings_record)
    cdef double* state = data(states)
    cdef Index k
    for k in range(len(states)):
        set_out(settings, state + k * settings.width)


def follow(settings, watch, states, taus, segments, kinks, /):
    """Fill the rows of each Segment. Unless `kinks` is None, put there the τ of those met."""
    cdef list stops = [watch]
    cdef Job job = new_job(settings, stops)
    cdef Legs given = Legs(data(states), data(taus), <Segment*>data(segments))
    cdef Index count = len(segments)
    if kinks is not None:
        job.kinks, job.kink_room = data(kinks), len(kinks)
    dispatch(&job, next_segment, &given, count)
    finish(&job)


def close_until(settings, a, b, /):
    """Return the checkpoint up to which two paths stay close, or −1."""
    return last_close(<PathSettings*>data(settings), data(a), data(b), len(a))


def refine(settings, watch, record, Index focus, shares, Index checkpoint, Index may_give_up, /):
    """Follow a new curve's first paths, and refine it. Return the room that it needs to go on, or 0 when it is done."""
    cdef list stops = [watch]
    cdef Job job = new_job(settings, stops)
    cdef Curve* curve = <Curve*>data(record)
    cdef Targets targets = Targets(data(shares), len(shares), checkpoint)
    if not curve.is_spread:
        spread(&job, curve)
    cdef Index needed = 0 if job.is_stopped else refine_curve(&job, curve, focus, &targets, may_give_up)
    finish(&job)
    return needed


def insert(settings, record, Index link, /):
    """Put the path after the last one in the pool into a link."""
    cdef Curve* curve = <Curve*>data(record)
    curve.chosen[0] = link
    admit(<PathSettings*>data(settings), curve, 1, 1)


def brackets(settings_record, record, shares, Index checkpoint, places, link, target, /):
    """Call `list_brackets`. `link` and `target` may be None."""
    cdef Targets targets = Targets(data(shares), len(shares), checkpoint)
    cdef Index* links = NULL if link is None else <Index*>data(link)
    cdef Index* wanted = NULL if link is None else <Index*>data(target)
    list_brackets(<PathSettings*>data(settings_record), <Curve*>data(record), &targets, <Index*>data(places), links, wanted)


def close_in(settings, watch, record, shares, Index checkpoint, link, target, Index wanted, found, findings, /):
    """Fill found[k] with the path in link[k] that reaches shares[target[k]], and add to the Findings."""
    cdef list stops = [watch]
    cdef Job job = new_job(settings, stops)
    cdef Targets targets = Targets(data(shares), len(shares), checkpoint)
    cdef Findings* own = <Findings*>data(findings)
    cdef Index count = len(link), workers = LANES * threads_for(&job, count)
    cdef Roots R = Roots(
        <Curve*>data(record), &targets, <Index*>data(link), <Index*>data(target), count, wanted, data(found),
        <RootSearch*>calloc(workers, sizeof(RootSearch)),
        <double*>calloc(3 * workers * (checkpoint + 1) * job.settings.width, sizeof(double)),
    )
    cdef bint has_room = R.searches != NULL and R.spare != NULL
    if has_room:
        search_all(&job, &R, workers, own)
    free(R.searches)
    free(R.spare)
    finish(&job)
    if not has_room:
        raise MemoryError
