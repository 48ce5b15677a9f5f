# nF and nΨ_T at the nodes, as sums of integrals of the costs along the edges that lead there from the last corner.

cdef enum:
    HALVINGS = 45

cdef double EDGE_TOLERANCE = 1e-10   # Relative to the costs on the edge.
cdef double EPSILON = 1e-13             # Of an edge. It keeps off a pole, or a jump that lies on a node.
cdef double ROUTES_AGREE = 1e-5      # Relative to the mean of the integrals.

cdef struct Integration:
    Lattice* L
    bint is_terminal
    const double* scalars
    double* table
    double usual

# In each lane, the edge to a node from the one with a player more in the last state, and one less in another.
cdef struct Edges:
    const Integration* job
    double[STATES][LANES] node, way
    double[LANES] allowed


cdef void push(const Edges* edges, double along, double* out, double* size) noexcept nogil:
    """Return fᵢ − f_last, so far along the edges."""
    cdef const Lattice* L = edges.job.L
    cdef double[STATES][LANES] shares, costs
    cdef int[ENTRIES] row
    cdef Strip strip = strip_of(L, 0, edges.job.scalars, shares[0], costs[0], NULL)
    cdef double inset = L.inset, most = 1 - larger(inset, 2e-16 * (inset > 0)), cell = 1.0 / L.n, term
    cdef Index i, lane
    row[VECTORS], strip.rows, strip.count = 1, row, 1
    for i in range(STATES):
        for lane in range(LANES):
            term = edges.way[i][lane]  # Each share starts from its own smaller end, and so keeps its digits.
            term = where(term > 0, edges.node[i][lane] - 1 + along, edges.node[i][lane] - term * (1 - along))
            shares[i][lane] = smaller(most, larger(inset, term * cell))
    if edges.job.is_terminal:
        terminal_costs(&strip)
    else:
        running_costs(&strip)
    fill(out, 0)
    fill(size, 0)
    for i in range(STATES):
        for lane in range(LANES):
            term = where(edges.way[i][lane], edges.way[i][lane] * costs[i][lane], 0)
            out[lane] += term
            size[lane] += fabs(term)


cdef void simpson(
    const Edges* edges, double start, double width, const double* first, const double* middle, const double* last,
    double* total, Index halvings,
) noexcept nogil:
    cdef double[LANES] early, late, size, finer, error
    cdef Index lane, is_rough = 0
    push(edges, start + 0.25 * width, early, size)
    push(edges, start + 0.75 * width, late, size)
    for lane in range(LANES):
        finer[lane] = width / 12 * (first[lane] + 4 * (early[lane] + late[lane]) + 2 * middle[lane] + last[lane])
        error[lane] = finer[lane] - width / 6 * (first[lane] + 4 * middle[lane] + last[lane])
        is_rough += fabs(error[lane]) > edges.allowed[lane] + EDGE_TOLERANCE * width * size[lane]
    if is_rough and halvings:
        simpson(edges, start, width / 2, first, early, middle, total, halvings - 1)
        simpson(edges, start + width / 2, width / 2, middle, late, last, total, halvings - 1)
        return
    for lane in range(LANES):
        total[lane] += finer[lane] + error[lane] / 15


cdef void over_edges(const Integration* job, const int* row, Index place, Index state, double* total) noexcept nogil:
    """Return the mean of fᵢ − f_last on the edges to a vector of nodes.

    Without a `state`, i is the last that has players.
    """
    cdef Edges edges
    cdef double[LANES] first, middle, last, size
    cdef Index i, lane
    edges.job = job
    for i in range(STATES):
        fill(edges.way[i], 0)
        fill(edges.node[i], row[COUNTS + i] if i < STATES - 2 else 0)
    for lane in range(LANES):
        edges.node[STATES - 2][lane] = min(place + lane, row[LEFT])
        edges.node[STATES - 1][lane] = row[LEFT] - edges.node[STATES - 2][lane]
        i = state if state >= 0 else STATES - 2 if edges.node[STATES - 2][lane] else last_held(row)
        if i >= 0:
            edges.way[i][lane], edges.way[STATES - 1][lane] = 1, -1
    push(&edges, EPSILON, first, size)
    push(&edges, 1 - EPSILON, last, size)
    push(&edges, 0.5, middle, size)
    for lane in range(LANES):
        edges.allowed[lane] = EDGE_TOLERANCE * (size[lane] + smaller(fabs(first[lane]), fabs(last[lane]))) + TINY
    fill(total, 0)
    simpson(&edges, 0, 1, first, middle, last, total, HALVINGS)


cdef inline Index last_held(const int* row) noexcept nogil:
    """Return the last state that has players and does not change along the row; or −1."""
    cdef Index i = STATES - 3
    while i >= 0 and not row[COUNTS + i]:
        i -= 1
    return i


cdef inline Index row_before(const int* row, Index state) noexcept nogil:
    """Return where the row starts that has one player less in this state."""
    return row[COUNTS + STATES - 2 + state * (STATES - 1) + STATES - 2]


cdef void integrate_slab(void* context, Index slab) noexcept nogil:
    cdef const Integration* job = <Integration*>context
    cdef const int* row = first_row(job.L, slab)
    cdef Index vector
    while row < first_row(job.L, slab + 1):
        for vector in range(row[VECTORS]):
            over_edges(job, row, LANES * vector, -1, job.table + row[START] + LANES * vector)
        row += ENTRIES


cdef void check_slab(void* context, Index slab) noexcept nogil:
    """Check a slab of the potential.

    The costs are a gradient only if the edges that were not taken agree with the table.
    """
    cdef const Integration* job = <Integration*>context
    cdef const int* row = first_row(job.L, slab)
    cdef double[LANES] edge
    cdef double here, before
    cdef Index state, k
    while row < first_row(job.L, slab + 1):
        for state in range(STATES - 2):
            for k in range(row[LEFT] + 1 if row[COUNTS + state] else 0):
                if k % LANES == 0:
                    over_edges(job, row, k, state, edge)
                here, before = job.table[row[START] + k], job.table[row_before(row, state) + k]
                if fabs(here - before - edge[k % LANES]) > ROUTES_AGREE * (job.usual + fabs(edge[k % LANES])):
                    job.L.is_refuted = True
        row += ENTRIES


cdef void integrate(Lattice* L, bint is_terminal, const double* scalars, double* table) noexcept nogil:
    cdef Integration job = Integration(L, is_terminal, scalars, table, 0)
    cdef const int* row = L.rows
    cdef double* own
    cdef double total
    cdef Index k
    in_parallel(integrate_slab, &job, L.slabs, L.run.threads)
    while row < first_row(L, L.slabs):
        own = table + row[START]
        total = table[row_before(row, last_held(row))] if last_held(row) >= 0 else 0
        for k in range(row[LEFT] + 1):
            job.usual += fabs(own[k])
            total += own[k]
            own[k] = total
        for k in range(row[LEFT] + 1, LANES * row[VECTORS]):
            own[k] = 0
        row += ENTRIES
    job.usual /= L.run.nodes
    total, row = 0, L.rows
    for k in range(is_terminal * STATES, (is_terminal + 1) * STATES):
        total += L.anchor_weights[k] * table[L.anchors[k]]
    while total and row < first_row(L, L.slabs):
        for k in range(row[START], row[START] + row[LEFT] + 1):
            table[k] -= total
        row += ENTRIES
    if L.checks_routes:
        in_parallel(check_slab, &job, L.slabs, L.run.threads)
