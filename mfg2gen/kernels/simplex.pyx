# cython: language_level=3, cdivision=True, binding=False, emit_code_comments=False
"""One model's kernels on the simplex. schemes.pxi is the model; the other files are the same for every model."""

include "declarations.pxi"
include "common/buffers.pxi"
include "common/arithmetic.pxi"
include "common/threads.pxi"
include "common/calendar.pxi"
include "common/runge_kutta.pxi"
include "common/lanes.pxi"
include "schemes.pxi"
include "simplex/slabs.pxi"
include "simplex/integrals.pxi"
include "simplex/pipeline.pxi"
include "simplex/accuracy.pxi"
include "common/march.pxi"

SIZES = COEFFICIENT_ROWS, SCALARS, POTENTIAL_SCALARS, FUSED, PLAYERS_WORK, POTENTIAL_WORK


def prepare(record, /):
    """Fill the rows that depend only on the node; and for a potential, the terminal state."""
    cdef Lattice* L = <Lattice*>data(record)
    cdef double[SCALARS] scalars
    cdef Strip strip
    cdef Index slab
    with nogil:
        clock(scalars, L.run.horizon, L.p)
        for slab in range(L.slabs):
            strip = strip_of(L, slab, scalars, NULL, L.coefficients, NULL)
            fill_coefficients(&strip)
        if L.run.scheme == POTENTIAL:
            integrate(L, True, scalars, fields_in(&L.run, STATE))


def march(record, control, calendar, double end, Index budget, /):
    """Advance the state towards τ = end, pausing after about `budget` steps."""
    cdef Run* run = <Run*>data(record)
    cdef StepControl* steps = <StepControl*>data(control)
    cdef const Span* spans = <Span*>data(calendar)
    cdef size_t mode = mfg_mode()
    cdef int status
    run.span = Span(run.horizon, 0, run.horizon)
    with nogil:
        mfg_set_mode(mode | MFG_FLUSH_SUBNORMALS)
        status = march_to(run, steps, spans, end, budget)
        mfg_set_mode(mode)
    return status
