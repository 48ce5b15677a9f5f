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
include "line/runs.pxi"
include "paths/bundle.pxi"
include "paths/fields.pxi"


cdef enum:
    FEW_POINTS = 1024
    FEW_STEPS = 200000  # Times nodes and stages.


cdef void* unlock_for(Index points) noexcept:
    return PyEval_SaveThread() if INTEGRALS or points > FEW_POINTS else NULL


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
    cdef Table T = Table(data(memory), stride, NULL, data(parameters), 0)
    cdef void* thread = unlock_for(hi - lo)
    fill_coefficients(scheme, T, lo, hi)
    lock_again(thread)


def march(parameters, memory, edges, calendar, run_record, control_record, double end, Index budget, /):
    """Advance the state towards τ = end, pausing after about `budget` steps. The records keep the progress."""
    cdef Run* run = <Run*>data(run_record)
    cdef StepControl* control = <StepControl*>data(control_record)
    cdef const Span* spans = <Span*>data(calendar)
    cdef Index work = run.stride * (STAGES if run.staged else 1)
    cdef Index first = 0 if INTEGRALS or ITERATES else min(budget, FEW_STEPS // work)
    cdef int status = PAUSED
    run.table, run.edges = Table(data(memory), run.stride, NULL, data(parameters), 0), <Index*>data(edges)
    if first >= control.max_batch:
        status = advance(run, control, spans, end, first)
    if status == PAUSED:
        with nogil:
            status = advance(run, control, spans, end, budget)
    return status


def march_all(batch_record, /):
    """Return how many runs of the Batch were finished, before one failed or the budget was spent."""
    cdef const Batch* batch = <Batch*>data(batch_record)
    cdef Index done = 0, steps = 0
    with nogil:
        while done < batch.count and steps < batch.budget and run_through(batch, done):
            done, steps = done + 1, steps + batch.step_controls[done].taken
    return done
