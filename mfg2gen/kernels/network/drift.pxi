# The equations of a path, −U' = h − ρU and θ' = g, from the slots that the model's program has filled.

cdef enum:
    ALL_OF_THE_DRIFT = 1 << SUMS | 1 << COUPLINGS | 1 << CHOICE | 1 << RATES | 1 << EFFORTS | 1 << DRIFT


cdef inline void set_values(const Engine* E, const double* U) noexcept nogil:
    memcpy(E.frame.slots + E.values, U, E.states * LANES * sizeof(double))


cdef void set_shares(const Engine* E, const double* theta, bint reflects) noexcept nogil:
    cdef Output seen = E.frame.slots + E.shares
    cdef double coupling = E.coupling, fixed, share, confines = E.confines or reflects
    cdef Index i, lane
    for i in range(E.states):
        fixed = (1 - coupling) * E.anchor[i]
        for lane in range(LANES):
            share = coupling * theta[LANES * i + lane] + fixed
            seen[LANES * i + lane] = where(confines, smaller(1, fabs(share)), share)


cdef inline void choose(const Engine* E, const double* controls) noexcept nogil:
    if controls == NULL:
        run_section(E, CHOICE, False)
    elif controls != E.frame.slots + E.controls:
        memcpy(E.frame.slots + E.controls, controls, E.links * LANES * sizeof(double))


cdef void choose_for_gains(const Engine* E) noexcept nogil:
    """Choose the controls from the shares and the gains that are in the slots."""
    cdef Index first = E.starts[CHOICE] + E.gain_steps
    run_section(E, SUMS, False)
    run(E, E.instructions + first, E.starts[CHOICE + 1] - first, False)


cdef void start_values(const Engine* E, Output out, const double* slots, bint has_efforts) noexcept nogil:
    """Start each drift of U with the cost, less ρU."""
    cdef const double* coupling = slots + E.couplings
    cdef const double* effort = slots + E.efforts
    cdef const double* U = slots + E.values
    cdef double discount = E.discount
    cdef Index k
    for k in range(E.states * LANES):
        out[k] = coupling[k] - discount * U[k]
    for k in range(E.states * LANES * has_efforts):
        out[k] += effort[k]


cdef void add_jumps(const Engine* E, Output out, const double* slots, const double* U) noexcept nogil:
    """Add Σⱼ λᵢⱼ (Uʲ − Uⁱ), with the rates from `slots`. A run of links from one state adds up in registers."""
    cdef const double* rate
    cdef double[LANES] total
    cdef Index link = 0, lane, i, j
    while link < E.links:
        i = E.origins[link]
        fill(total, 0)
        while link < E.links and E.origins[link] == i:
            j, rate, link = E.targets[link], slots + E.rates[link], link + 1
            for lane in range(LANES):
                total[lane] += rate[lane] * (U[j + lane] - U[i + lane])
        add(out + i, total)


cdef void add_flows(const Engine* E, Output out, const double* slots, const double* theta) noexcept nogil:
    cdef const double* rate
    cdef double[LANES] flow, total
    cdef Index link = 0, lane, i, j
    while link < E.links:
        i = E.origins[link]
        fill(total, 0)
        while link < E.links and E.origins[link] == i:
            j, rate, link = E.targets[link], slots + E.rates[link], link + 1
            for lane in range(LANES):
                flow[lane] = rate[lane] * theta[i + lane]
                total[lane] -= flow[lane]
            add(out + j, flow)
        add(out + i, total)


cdef inline void find_value_drift(const Engine* E, double* out) noexcept nogil:
    start_values(E, out, E.frame.slots, True)
    add_jumps(E, out, E.frame.slots, E.frame.slots + E.values)


cdef inline void find_share_drift(const Engine* E, double* out, const double* theta) noexcept nogil:
    memset(out, 0, E.states * LANES * sizeof(double))
    add_flows(E, out, E.frame.slots, theta)


cdef inline bint is_fused(const Engine* E) noexcept nogil:
    return E.starts[LINK_VALUES] < E.starts[LINK_VALUES + 1]


cdef void find_drift_at_once(const Engine* E, double* out, const double* theta) noexcept nogil:
    """Find the drift of θ, or without it that of U. No slot of a link is filled."""
    cdef size_t size = E.states * LANES * sizeof(double)
    if theta == NULL:
        start_values(E, out, E.frame.slots, False)
    else:
        memset(out, 0, size)
        memcpy(E.frame.slots + E.theta, theta, size)
    run_section(E, LINK_VALUES if theta == NULL else LINK_FLOWS, False)


cdef void choose_in_one_lane(const Engine* E, Index lane) noexcept nogil:
    """In a fused game, add the efforts and the jumps to one lane of h, and leave the rates in that lane of their slots."""
    cdef Engine shifted = E[0]
    shifted.frame.slots, shifted.frame.t = E.frame.slots + lane, E.frame.t + lane
    run_section(&shifted, LINK_POINT, False)


cdef void evaluate_at(const Engine* E, Index sections, const double* y, const double* controls) noexcept nogil:
    """Run some sections. y holds U and then θ, and `sections` has a bit for each Section that is wanted."""
    cdef Index section, size = E.states * LANES
    set_values(E, y)
    set_shares(E, y + size, False)
    for section in range(DRIFT):
        if sections >> section & 1 and section == CHOICE:
            choose(E, controls)
        elif sections >> section & 1:
            run_section(E, section, False)
    if sections >> DRIFT & 1:
        find_value_drift(E, E.frame.slots + E.drift)
        find_share_drift(E, E.frame.slots + E.drift + size, y + size)


cdef void differentiate_at(const Engine* E, Index sections, const double* y, const double* dy) noexcept nogil:
    """Find the tangents, after `evaluate_at`.

    Besides the changes in U and θ, dy has a slot for the change in the coupling.
    """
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
        start_values(E, dx + E.drift, dx, True)
        add_jumps(E, dx + E.drift, x, dy)
        add_jumps(E, dx + E.drift, dx, y)
        find_share_drift(E, dx + E.drift + size, dy + size)
        add_flows(E, dx + E.drift + size, dx, y + size)


cdef void evaluate_the_end(Engine* E, const double* theta, double* t) noexcept nogil:
    """Evaluate the terminal cost. Its point is left in the scratch, and its time in `t`."""
    cdef Index i
    for i in range(2 * E.states):
        fill(E.scratch + LANES * i, theta[i % E.states])
    fill(t, E.horizon + E.start)
    E.frame.t = t
    evaluate_at(E, 1 << AT_THE_END, E.scratch, NULL)


cdef void find_final_values(Engine* E, double* end) noexcept nogil:
    """Find U at the horizon. `end` has room for U, and then holds θ."""
    cdef double[LANES] t
    cdef Index i
    if E.final_values == NULL:
        evaluate_the_end(E, end + E.states, t)
    for i in range(E.states):
        end[i] = E.frame.slots[E.terminal[i]] if E.final_values == NULL else E.final_values[i]
