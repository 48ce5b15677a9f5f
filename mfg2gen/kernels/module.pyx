# cython: language_level=3, cdivision=True, binding=False, emit_code_comments=False
"""One model's kernels for two states. model.pxi is the model; the other files are the same for every model.

These functions trust their arguments, which are contiguous arrays and the structs of declarations.pxi.
None takes an `int`: Cython 3.0 converts one by a recursive function, which the tuned flags cannot inline.
"""

include "declarations.pxi"
include "common/buffers.pxi"
include "common/arithmetic.pxi"
include "model.pxi"
include "common/split.pxi"
include "common/roots.pxi"
include "common/quadrature.pxi"
include "common/minimise.pxi"
include "common/points.pxi"
include "common/threads.pxi"
include "common/calendar.pxi"
include "common/runge_kutta.pxi"
include "line/controls.pxi"
include "line/weno.pxi"
include "line/players.pxi"
include "line/upwind.pxi"
include "line/hamilton_jacobi.pxi"
include "line/stages.pxi"
include "line/blocks.pxi"
include "line/accuracy.pxi"
include "common/march.pxi"
include "paths/bundle.pxi"
include "paths/fields.pxi"


cdef extern from "Python.h":
    void* PyEval_SaveThread()
    void PyEval_RestoreThread(void* thread) nogil

cdef enum:
    FEW_POINTS = 1024  # They take less time than it takes to pass Python's lock to another thread and back.


cdef void* unlock_for(Index points) noexcept:
    return PyEval_SaveThread() if INTEGRALS or points > FEW_POINTS else NULL


cdef void lock_again(void* thread) noexcept nogil:
    if thread != NULL:
        PyEval_RestoreThread(thread)


TARGET = MFG_VECTORS, MFG_COMPILER


def tabulate(Index integral, parameters, /):
    tabulate_integral(integral, data(parameters))


def evaluate(Index quantity, parameters, points, results, Index count, Index width, /):
    """Fill results[k] from the Point points[k]."""
    cdef const double* p = data(parameters)
    cdef const Point* x = <Point*>data(points)
    cdef double* out = data(results)
    cdef Index k
    cdef void* thread = unlock_for(count)
    for k in range(count):
        evaluate_point(quantity, out + width * k, x[k], p)
    lock_again(thread)


def prepare(Index scheme, parameters, memory, Index stride, Index lo, Index hi, /):
    """Fill the rows that depend only on the node."""
    cdef Table T = Table(data(memory), stride, NULL, data(parameters), 0)
    cdef Pair top
    cdef Index k
    cdef void* thread = unlock_for(hi - lo)
    for k in range(lo, hi):
        if is_dual(scheme):
            dual_coefficients(row_of(T, COEFFICIENTS) + k, stride, cell(T, NODE, k), T.p)
        else:
            primal_coefficients(row_of(T, COEFFICIENTS) + k, stride, cell(T, NODE, k), T.p)
        if scheme == POTENTIAL and STEADY_MAXIMISER:
            top = peak(cell(T, NODE, k), 0, T.p)
            row_of(T, PEAK)[k], row_of(T, HEIGHT)[k] = top.first, top.second
    lock_again(thread)


def march(parameters, memory, edges, calendar, run_record, pace_record, double end, Index budget, /):
    """Advance the state towards τ = end, pausing after about `budget` steps. The records keep the progress."""
    cdef Run* run = <Run*>data(run_record)
    cdef Pace* pace = <Pace*>data(pace_record)
    cdef const Span* spans = <Span*>data(calendar)
    cdef double[SCALARS] scalars
    cdef size_t mode = mfg_mode()
    cdef int status
    run.table = Table(data(memory), run.stride, &scalars[0], data(parameters), run.horizon)
    run.edges, run.span = <Index*>data(edges), Span(run.horizon, 0, run.horizon)
    with nogil:
        fill_scalars(run, scalars, run.horizon)
        mfg_set_mode(mode | MFG_FLUSH_SUBNORMALS)
        status = march_to(run, pace, spans, end, budget)
        if run.high:  # The slopes of a potential are a field of its solution.
            fill_weno_slopes(run)
        mfg_set_mode(mode)
    return status
