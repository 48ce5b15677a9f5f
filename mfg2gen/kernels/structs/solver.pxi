# What the solvers for any number of states share with Python. Only engine.pyx includes it.

ctypedef int Short  # An index in a long table, so that more of that stays in the cache.

# The polynomials on one interval. Each matrix lies by columns.
cdef struct Basis:
    double[LANES] nodes, weights
    double[LANES] at_start, at_end     # The weights of the nodes that give the value there.
    double[LANES] rising               # (2k + 1) / (k + 1), of Legendre's recurrence.
    double[64] to_legendre             # For each term, the weights of the nodes;
    double[64] by_node                 # and its transpose.
    double[64] to_powers
    double[128] derivatives            # The scheme's, backwards and then forwards.
    double[32] slopes                  # The same at the start and at the end of the interval.

cdef double NARROWEST = 1e-13  # Of the time at an interval's edge: it is cut no further.
cdef double SOONEST = 1e-25    # The same of the horizon, for an interval at t = 0.

# A level on an interval, as a polynomial in the place there, which runs from −1 to 1.
cdef struct Suspect:
    double start, width
    double[LANES] powers

# What is to become of an edge, and of the interval after it.
cdef struct Mark:
    Index pieces, is_kept, is_dropped

# How far two paths are apart, in U and in θ.
cdef struct Gaps:
    double[2] largest
    double[2] usual            # On average over time, or at the start. So a narrow ramp counts by its width.

# A question about a mesh, and its answer. See network/meshes.pxi.
cdef struct Examination:
    double tolerance
    Index may_merge
    Index most_kinks           # With more than these, or if this is 0, none gets an edge.
    double order               # An interval's error is taken to go as this power of its width.
    Index is_crowded           # Whether a share that is not delicate has an error relative to the largest share.
    const double* floors
    const double* knots        # The edges that always stay,
    const double* dates        # and those of them at which a formula may jump.
    Index knot_count, date_count
    const Index* levels        # The slots that pass 0 at a kink.
    Index level_count
    double* scratch            # Of 2d + 1 doubles for each interval, and of LANES for each suspect.
    Mark* marks                # One for each edge.
    Suspect* suspects          # SUSPECTS for each kink.
    double* edges              # A better mesh, with room for MAX_PIECES for each interval and LANES for each suspect.
    Index edge_count
    Index is_aligned           # Whether the old one has an edge at each kink that matters.
    double error, worst        # Its largest error, in tolerances, and the time of that.

cdef enum:  # Room
    MAX_PIECES = 6
    SUSPECTS = 8

# A step of a substitution. It multiplies a row by its inverse if the column is the same, and otherwise subtracts from it.
cdef struct Substitution:
    Index row, column, block

# The factors of Newton's equations on one interval: see network/elimination.pxi.
cdef struct Factors:
    double* blocks
    Substitution* steps        # One for each block.
    Index count
    Index flips                # 1 if the determinant is negative.

# Newton's equations on a whole path.
cdef struct Linear:
    Factors* factors           # Of each interval.
    double* free               # Memory for more of them,
    Index room                 # and how many doubles are left of it.
    double* banded             # The equations of the edges, as LAPACK has them,
    const double* units        # with each unknown in these, so that pivots compare: [edge][U, and then θ].
    double* residual
    double* by_coupling        # Of the residual, and then of the terminal values.
    double* direction          # Scratch: a slot for each row, and one for the coupling. It is 0 between uses.
    double* sides              # Scratch, of a block for each row,
    Index* places              # and of 2d + 2 indices.

# Where the blocks of a sparse LU factorisation lie. Rows and columns are in the order of elimination.
cdef struct Pattern:
    Index count        # Of blocks. With none, there is no such pattern.
    const Index* state
    const Index* row_start
    const Index* column
    const Index* diagonal
    const Index* block_of_link    # Two for each: in the row of its origin, and of its target. −1 if it is left out.
    const Index* is_plain         # Whether no fill reaches the block. Then it starts as a diagonal, in its first column.
    double* blocks

# A state and a link that leads to it or from it. Without a link, which is then −1, it ends the row of that state.
cdef struct Neighbour:
    Short state, link

# The rows of the links that leave each state, or of those that enter it.
cdef struct Neighbours:
    const Neighbour* earlier   # The links with states that come earlier in the order of elimination, in that order;
    const Neighbour* later     # and those with later ones, in reverse.

# The scheme's derivative D in one direction, for scalar factors. Its eigenvalues come in four conjugate pairs. So a slot
# holds the real parts of four modes, and then their imaginary parts.
cdef struct Modes:
    double[64] to_modes, to_nodes
    double[64] inverse         # Of D itself.
    double[LANES] eigenvalues

cdef enum:  # Factorisation
    NO_SOLVER
    SCALARS
    BLOCKS

# The solver of one interval's linear equations. See network/linear.pxi.
cdef struct LinearSolver:
    Index kind                 # A Factorisation.
    Index is_transposed        # Whether it is for the shares, and not for the values.
    double* factors
    Index size                 # Of those, in doubles.
    double* work               # Scratch, of a slot for each state.
    double patience            # It is given up if it would need more iterations than this.
    const double* derivative   # These three are for blocks: the scheme's derivative in that direction,
    Pattern pattern
    Index* position            # and scratch, of an index for each state.
    const Modes* modes         # The rest is for scalars.
    Neighbours leaving, own    # Its own are the links that enter, if it is transposed.
    const Short* opposite      # The link that leads back along each, or −1.

cdef enum:  # Anderson
    MOST_MEMORY = 20

# The differences that Anderson's method has seen. See network/anderson.pxi.
cdef struct History:
    Index length, memory
    double* rises              # [memory][length]: the changes of the residual;
    double* steps              # and those of the iterate, with the mixing times the rises added.
    double* gram               # [memory][memory], of the rises; and then as much scratch.
    double mixing              # A step goes this share of the way to a response.
    Index adapts               # Whether the mixing follows the gains,
    double[MOST_MEMORY] gains  # which are the lengths of the rises over those of their steps.
    Index count                # Of the residuals since it started.

# When Anderson's method is given up.
cdef struct Patience:
    double rounds              # So many may fail to halve the residual.
    Index is_near              # Whether it may head for a fixed point that the responses lead away from.
    double best, waited

cdef struct Pass:
    Index forwards
    const double* controls     # [interval][link][lane], or NULL for the optimal ones;
    const double* policy       # or in their place, the polynomials of a path to which they are the best response.
    Index is_linear            # Whether the equations are, once the controls are given.
    const double* believed     # [interval][aggregate][lane] and then those of the terminal cost, or NULL.
    Index aggregates           # Of each interval.
    const double* derivative   # Of the scheme, in this direction.
    double tolerance
    double reduction           # An interval is also done once its error is this share of its first change.
    double left                # The largest error that this has let stay, relative to the scales.
    const double* floors       # Below its floor, a share's error is not relative.
    LinearSolver[2] solvers    # The second is tried if the first fails,
    Index fallbacks            # and that is counted.
    Index iterations           # A count of the work. A whole Jacobian counts as one for each state.
    double* kept               # The factors of the first for each interval, or NULL if they are not kept;
    double* ratios             # and by how much they last shrank an error, or 0 if they are not yet found.
    double* change             # Scratch, of a slot for each state.
    History history            # For an interval on which scalar factors converge slowly.
    double* jacobian           # Room for the Factors of the pass's whole Jacobian, or NULL;
    Index* places              # and scratch for those, as in Linear.
    double* direction

# One game of a batch, and what was found of its equilibrium. See network/direct.pxi.
cdef struct Question:
    const double* parameters
    double discount, horizon
    const double* floors
    const double* knots
    const double* dates
    Index knot_count, date_count
    const double* times        # At which to sample the path, and then the same just inside the horizon; or NULL.
    double* samples            # [time][U, θ and the wanted slots], and then U(0).
    Index intervals            # Of the path, or 0 if none was found.
    Index passes               # So many intervals have been crossed.
    double[2] error            # In U and in θ.
    double exploitability
    double miss                # The worst of those, relative to the scales.
    Index is_delicate          # Whether a share has come near its floor or a pole, and the path needs a closer look.

# The memory of a path whose mesh changes.
cdef struct Sheet:
    double* edges
    double* y
    double* ends
    Index count, number

cdef struct Direct:
    const Basis* basis
    Pass* backwards
    Pass* forwards
    Examination* examination
    History history
    Patience patience
    Index rounds, first_intervals, most_intervals, most_kinks
    double tolerance           # Of the path;
    double rough, local        # of the first mesh and of the last;
    double iteration           # of an iteration, relative to that of its mesh;
    double testing             # and of the passes that verify the path.
    const double* belief       # The shares that are expected at first.
    const double* units        # Below these, the residual of a share is not relative; or NULL for its floor.
    const Index* is_watched    # Whether a share must be looked at if it falls below its floor.
    Index has_poles, has_a_guess
    Sheet[4] sheets            # The first holds the guess. At the end it has the coarse path, and the second the fine one.
    double* vectors            # Two beliefs.
    const Index* wanted
    Index wanted_count, time_count, slot_count

cdef struct Flow:
    double* states             # [path][the path, and then its tangents][U, and then θ]
    const double* goals        # In τ.
    Index* steps               # Of each path; or −1 once it is lost.
    Index ways, stages
    const double* tableau
    const Span* spans
    double horizon, tolerance
    double bound               # A path is lost once a share is larger,
    Index most_attempts        # or it has taken more.
    double* scratch
    double* record             # [path][step][stage][t, weight, U and θ], or NULL.
    Index room                 # For steps.
