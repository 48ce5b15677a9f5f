# Running a model's program: see programs/steps.py. Its tangent is the derivative of every slot along one direction.

ctypedef void (*RunLoop)(
    Index formulas, Index is_tangent, const Frame* frame, Index count, const int* table, const double* constants
) noexcept nogil


cdef void run(const Engine* E, const Instruction* step, Index count, bint is_tangent) noexcept nogil:
    """Run some steps, or their tangents. The tangent needs the values to be in their slots."""
    cdef const Instruction* end = step + count
    cdef double* slots = E.frame.tangents if is_tangent else E.frame.slots
    cdef RunLoop run_loop = <RunLoop><void*>E.run_loop
    cdef Index k
    while step < end:
        if step.operation == LOOP:
            run_loop(step.formulas, is_tangent, &E.frame, step.count, <const int*>step.table, step.constants)
        elif step.operation == CLEAR:
            for k in range(step.count):
                fill(slots + step.table[k], 0)
        elif step.operation == HOLD:
            for k in range(0 if E.believed == NULL or is_tangent else step.count):
                put(slots + step.table[k], E.believed + LANES * k)
        elif step.operation == ROOT and is_tangent:
            move_roots(E, step)
        elif step.operation == ROOT:
            find_roots(E, step)
        elif is_tangent:
            move_minima(E, step)
        else:
            find_minima(E, step)
        step += 1 + step.body


cdef inline void run_section(const Engine* E, Index section, bint is_tangent) noexcept nogil:
    run(E, E.instructions + E.starts[section], E.starts[section + 1] - E.starts[section], is_tangent)


cdef inline void run_body(const Engine* E, const Instruction* step, bint is_tangent) noexcept nogil:
    run(E, step + 1, step.body, is_tangent)
