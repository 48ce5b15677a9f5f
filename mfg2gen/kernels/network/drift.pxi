# The equations of a path, −U' = h − ρU and θ' = g, from the slots that the model's program has filled.


cdef inline void set_values(const Engine* E, const double* U) noexcept nogil:
    memcpy(E.frame.slots + E.values, U, E.states * LANES * sizeof(double))


cdef void set_shares(const Engine* E, const double* theta) noexcept nogil:
    cdef Output seen = E.frame.slots + E.shares
    cdef double coupling = E.coupling, fixed, share, confines = E.confines
    cdef Index i, lane
    for i in range(E.states):
        fixed = (1 - coupling) * E.anchor[i]
        for lane in range(LANES):
            share = coupling * theta[LANES * i + lane] + fixed
            seen[LANES * i + lane] = where(confines, smaller(1, fabs(share)), share)


cdef inline void choose(const Engine* E, const double* controls) noexcept nogil:
    if controls == NULL:
        run_section(E, CHOICE, False)
    else:
        memcpy(E.frame.slots + E.controls, controls, E.links * LANES * sizeof(double))


cdef void choose_for_gains(const Engine* E) noexcept nogil:
    """From the shares and the gains that are in the slots."""
    cdef Index first = E.starts[CHOICE] + E.gain_steps
    run_section(E, SUMS, False)
    run(E, E.instructions + first, E.starts[CHOICE + 1] - first, False)


cdef void start_values(const Engine* E, Output out, const double* slots) noexcept nogil:
    """The cost, less ρU."""
    cdef const double* coupling = slots + E.couplings
    cdef const double* effort = slots + E.efforts
    cdef const double* U = slots + E.values
    cdef double discount = E.discount
    cdef Index k
    for k in range(E.states * LANES):
        out[k] = coupling[k] + effort[k] - discount * U[k]


cdef void add_jumps(const Engine* E, Output out, const double* slots, const double* U) noexcept nogil:
    """Σⱼ λᵢⱼ (Uʲ − Uⁱ), with the rates from `slots`."""
    cdef const double* rate
    cdef Index link, lane, i, j
    for link in range(E.links):
        i, j, rate = E.origins[link], E.targets[link], slots + E.rates[link]
        for lane in range(LANES):
            out[i + lane] += rate[lane] * (U[j + lane] - U[i + lane])


cdef void add_flows(const Engine* E, Output out, const double* slots, const double* theta) noexcept nogil:
    cdef const double* rate
    cdef double[LANES] flow
    cdef Index link, lane, i, j
    for link in range(E.links):
        i, j, rate = E.origins[link], E.targets[link], slots + E.rates[link]
        for lane in range(LANES):
            flow[lane] = rate[lane] * theta[i + lane]
        for lane in range(LANES):
            out[i + lane] -= flow[lane]
        add(out + j, flow)


cdef inline void find_value_drift(const Engine* E, double* out) noexcept nogil:
    start_values(E, out, E.frame.slots)
    add_jumps(E, out, E.frame.slots, E.frame.slots + E.values)


cdef inline void find_share_drift(const Engine* E, double* out, const double* theta) noexcept nogil:
    memset(out, 0, E.states * LANES * sizeof(double))
    add_flows(E, out, E.frame.slots, theta)


cdef void evaluate_at(const Engine* E, Index sections, const double* y, const double* controls) noexcept nogil:
    """y holds U and then θ, and `sections` has a bit for each Section that is wanted."""
    cdef Index section, size = E.states * LANES
    set_values(E, y)
    set_shares(E, y + size)
    for section in range(DRIFT):
        if sections >> section & 1 and section == CHOICE:
            choose(E, controls)
        elif sections >> section & 1:
            run_section(E, section, False)
    if sections >> DRIFT & 1:
        find_value_drift(E, E.frame.slots + E.drift)
        find_share_drift(E, E.frame.slots + E.drift + size, y + size)


cdef void differentiate_at(const Engine* E, Index sections, const double* y, const double* dy) noexcept nogil:
    """After `evaluate_at`. Besides the changes in U and θ, dy has a slot for the change in the coupling."""
    cdef Index i, k, section, size = E.states * LANES
    cdef const double* x = E.frame.slots
    cdef double* dx = E.frame.tangents
    cdef double share, change
    memcpy(dx + E.values, dy, size * sizeof(double))
    for i in range(E.states):
        for k in range(LANES * i, LANES * (i + 1)):
            share = E.coupling * y[size + k] + (1 - E.coupling) * E.anchor[i]
            change = E.coupling * dy[size + k] + dy[2 * size + k % LANES] * (y[size + k] - E.anchor[i])
            dx[E.shares + k] = -change if E.confines and share < 0 else change
    for section in range(DRIFT):
        if sections >> section & 1:
            run_section(E, section, True)
    if sections >> DRIFT & 1:
        start_values(E, dx + E.drift, dx)
        add_jumps(E, dx + E.drift, x, dy)
        add_jumps(E, dx + E.drift, dx, y)
        find_share_drift(E, dx + E.drift + size, dy + size)
        add_flows(E, dx + E.drift + size, dx, y + size)
