# Whole runs: one from stop to stop, which Python drives, or many short ones at once.


cdef void fill_coefficients(Index scheme, Table T, Index lo, Index hi) noexcept nogil:
    """Fill the rows that depend only on the node."""
    cdef Pair top
    cdef Index k
    for k in range(lo, hi):
        if is_dual(scheme):
            dual_coefficients(row_of(T, COEFFICIENTS) + k, T.stride, cell(T, NODE, k), T.p)
        else:
            primal_coefficients(row_of(T, COEFFICIENTS) + k, T.stride, cell(T, NODE, k), T.p)
        if scheme == POTENTIAL and STEADY_MAXIMISER:
            top = peak(cell(T, NODE, k), 0, T.p)
            row_of(T, PEAK)[k], row_of(T, HEIGHT)[k] = top.first, top.second


cdef int advance(Run* run, StepControl* control, const Span* spans, double end, Index budget) noexcept nogil:
    cdef double[SCALARS] scalars
    cdef size_t mode = mfg_mode()
    run.table.scalars, run.table.t, run.span = scalars, run.horizon, Span(run.horizon, 0, run.horizon)
    fill_scalars(run, scalars, run.horizon)
    mfg_set_mode(mode | MFG_FLUSH_SUBNORMALS)
    cdef int status = march_to(run, control, spans, end, budget)
    if run.high:  # The slopes of a potential are a field of its solution.
        fill_weno_slopes(run)
    mfg_set_mode(mode)
    return status


cdef void start_from_the_end(const Batch* batch, const Run* run, Terminal* at_the_end) noexcept nogil:
    cdef double* u = row_of(run.table, STATE)
    cdef double zeta
    cdef Index k
    for k in range(run.nodes):
        zeta = cell(run.table, NODE, batch.places[k])
        evaluate_point(TERMINAL, <double*>(at_the_end + k), Point(0, zeta, 1 - zeta, run.horizon, 0), run.table.p)
    for k in range(run.stride):
        if run.scheme == PLAYERS:
            u[k], u[run.stride + k] = at_the_end[batch.nodes[k]].U1, at_the_end[batch.nodes[k]].U2
        elif run.scheme == PRIMAL:
            u[k] = at_the_end[batch.nodes[k]].U1 - at_the_end[batch.nodes[k]].U2
        else:
            u[k] = at_the_end[batch.nodes[k]].Upsilon / run.dx


cdef bint run_through(const Batch* batch, Index number) noexcept nogil:
    """Do what solving/stepping/stepper.py does for one run. Tell whether it arrived without a pause."""
    cdef Run run = batch.run
    cdef StepControl* control = batch.step_controls + number
    cdef const Span* spans = <const Span*><void*>batch.spans[number]
    cdef double* out = batch.snapshots + number * batch.stop_count * batch.kept_count * run.nodes
    cdef size_t state = field_count(&run) * run.stride * sizeof(double)
    cdef double fixed = control.fixed
    cdef Stop stop
    cdef Index j, i, k, taken
    memcpy(run.table.rows, batch.blank, batch.rows * run.stride * sizeof(double))
    run.table.p, run.horizon = <const double*><void*>batch.parameters[number], batch.horizons[number]
    start_from_the_end(batch, &run, batch.terminal + number * run.nodes)
    fill_coefficients(run.scheme, run.table, 0, run.stride)
    for j in range(batch.stop_count - 1, -1, -1):
        stop = batch.stops[number * batch.stop_count + j]
        if advance(&run, control, spans, stop.whole, batch.budget) != ARRIVED:
            return False
        if stop.tau > stop.whole:
            memcpy(batch.aside, run.table.rows, state)
            taken, control.fixed = control.taken, stop.tau - stop.whole
            if advance(&run, control, spans, stop.tau, batch.budget) != ARRIVED:
                return False
        for i in range(batch.kept_count):
            for k in range(run.nodes):
                out[(j * batch.kept_count + i) * run.nodes + k] = cell(run.table, batch.kept[i], batch.places[k])
        if stop.tau > stop.whole and j:
            memcpy(run.table.rows, batch.aside, state)
            control.taken, control.fixed, run.tau = taken, fixed, stop.whole
    return True
