# Ketcheson's SSPRK(10, 4): ten Euler steps of dt / 6, and two convex combinations.

# In judging its error:
cdef double OUTLIER = 20     # the few nodes at a shock or a kink count for no more than this many tolerances,
cdef double FADED = 1e-6     # and a field that has shrunk to this fraction of its range needs no more digits.


cdef inline double start_of_stage(const Run* run, Index stage) noexcept nogil:
    cdef Index step = stage // STAGES, part = stage % STAGES
    return run.tau + run.dt * (step + (part if part < 5 else part - 3) / 6.0)


cdef inline bint combines(Index part) noexcept nogil:
    return part == 0 or part == 4 or part == 9


cdef void combine(
    int part, Output out, const double* u, Output kept, Output error, double weight, Index lo, Index hi
) noexcept nogil:
    """Do what follows the Euler step from u to `out`, in the first, the fifth and the last stage of a step.

    With y₀ the start and yₖ the k-th Euler step's result, 0.56 y₀ − y₁ + 1.5 y₄ − 0.96 y₅ − 0.5 y₉ + 0.4 y₁₀ is the
    difference from a method of third order. It is the only such sum of the values that these three stages hold.
    """
    cdef Index k
    cdef double start
    if part == 0:
        for k in range(lo, hi):
            kept[k] = u[k]
            error[k] -= weight * (out[k] - u[k])
    elif part == 4:
        for k in range(lo, hi):
            start = kept[k]
            error[k] += weight * (1.5 * (u[k] - start) - 1.05 * (out[k] - start))
            kept[k], out[k] = start + 0.9 * (out[k] - start), start + 0.4 * (out[k] - start)
    else:
        for k in range(lo, hi):
            error[k] += weight * (0.4 * (out[k] - kept[k]) - 0.5 * (u[k] - kept[k]))
            out[k] = kept[k] + 0.6 * (out[k] - kept[k])
