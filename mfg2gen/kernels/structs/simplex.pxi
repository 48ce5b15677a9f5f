# On the simplex.

cdef enum:  # Depth
    MAX_DEPTH = 16     # The stages of one block.

# A row of nodes has these entries in its table.
cdef enum:  # Entry
    START              # Its place in a field,
    RING               # and in a ring.
    VECTORS
    LEFT               # The players in the last two states.
    COUNTS             # Those in each of the others. Then the START of each neighbouring row, and then their RING.

cdef enum:  # Followers
    NOBODY
    THE_OTHERS
    EVERYONE

# What an emitted function works on.
cdef struct Strip:
    const int* rows
    Index count, stride, width
    const double* u
    double* out
    double* ring
    const double* coefficients
    const double* F
    const double* counts
    const double* shares
    const double* falling_shares
    const double* scalars
    const double* controls
    double n, dt
    double kept        # 1 − ρ dt.

cdef struct Lattice:
    Run run
    Index n, fields, slabs
    const int* rows
    const Index* slab_rows          # The first row of each slab.
    const double* counts            # 0, 1, 2, ...
    const double* shares            # As the formulas see them,
    const double* falling_shares    # and the same backwards. This points to the share of no player.
    const double* p                 # The first share of the anchor of F, and then the parameters.
    double inset                    # How far from a face the integrals keep.
    const Index* anchors            # For F and for Ψ_T, the places of the STATES nodes around where it is 0,
    const double* anchor_weights    # and their weights.
    double discount
    double* coefficients
    Index depth
    double* rings                   # For each thread, and each stage of a block,
    Index ring_rows, width          # so many rows of this width.
    Index followers                 # Who plays `controls`, rather than the best response.
    const double* controls
    Engine* engines                 # If the controls need an iteration: one for each thread,
    const double* first_slots       # what its slots start from,
    Index slot_count
    Index chooser                   # and the address of the function.
    double* F
    double* tabled                  # The scalars that F was found for.
    Index has_table, checks_routes, is_refuted
