# On a network of any number of states. Every quantity is a slot of LANES doubles: the nodes of one interval of time.

cdef enum:  # Section
    SUMS
    COUPLINGS
    CHOICE
    RATES
    EFFORTS
    LEVELS
    GIVEN_POTENTIAL
    AT_THE_END
    DISCOUNT_RATE
    LINK_VALUES        # These two may be empty: see programs/fusion.py.
    LINK_FLOWS
    DRIFT              # h − ρU and g. It is the kernel's own, and the others are the model's.

cdef enum:  # Operation
    LOOP
    CLEAR
    ROOT
    DESCENT

cdef enum:  # Scratch
    ROOT_SCRATCH = 6   # Slots for each unknown,
    DESCENT_SCRATCH = 5  # and for each unknown of a joint problem.
    FACTOR_DOUBLES = 67  # A block of Newton's factors, and its Substitution.

# The tables hold slots as offsets, in doubles. That of a loop is of C's int, so that more of it stays in the cache.
cdef struct Instruction:
    Index operation
    Index formulas     # Which of the model's loops it runs.
    Index count
    const Index* table
    const double* constants
    Index body         # The number of instructions after it that are its own.
    Index scratch

cdef struct Equation:
    Index unknown, residual, slope, low, high, response

# The table of a descent has these, and then the Variables of all.
cdef struct Joint:
    Index size, objective, hessian

cdef struct Variable:
    Index unknown, gradient, low, high

cdef struct Frame:
    double* slots
    double* tangents
    const double* p    # The block of parameters.
    const double* t
    double smoothing
    double least, most # A formula that may have a pole sees its shares between these.
    double zero        # One that the compiler does not know of.

cdef struct Engine:
    Frame frame
    Index run_loop     # The address of the model's function.
    const Instruction* instructions
    Index[16] starts   # Of each Section.
    Index states, links
    const Index* origins
    const Index* targets
    const Index* rates
    Index values, shares, couplings, efforts, gains, controls, drift, leaving, theta
    Index gain_steps   # The first instructions of CHOICE.
    double discount
    double coupling    # The formulas see coupling × θ + (1 − coupling) × anchor,
    const double* anchor
    Index confines     # and if this is set, they see that reflected into [0, 1].
    Index is_on_the_simplex    # Whether the first shares lie in [0, 1], so that all later ones do.
    Index rates_follow_shares
    double* matrix     # Scratch for a joint problem,
    double* scratch    # and of two slots for each state.
    double start       # The model's time at which the game's is 0.
    double horizon
    const double* first_shares
    const double* final_values    # Or NULL for the model's own,
    const Index* terminal         # which are in these slots.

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

# The solver of one interval's linear equations. See network/factors.pxi.
cdef struct LinearSolver:
    Pattern pattern
    Index is_transposed        # Whether it is for the shares, and not for the values.
    const double* derivative   # Of the scheme, in that direction.
    Index* position            # Scratch, of an index for each state.
    # This is all that an iteration knows of it.
    Index is_direct            # Whether `solve` is exact. Then `factor` reads every rate, and not only their sums.
    double worn                # Its factors are renewed if they shrink an error by no more than this,
    double hopeless            # and with new factors that do no better than this, another method takes over.

cdef struct Pass:
    Index forwards
    const double* controls     # [interval][link][lane], or NULL for the optimal ones;
    const double* policy       # or in their place, the polynomials of a path to which they are the best response.
    const double* derivative   # Of the scheme, in this direction.
    double tolerance
    const double* floors       # Below its floor, a share's error is not relative.
    LinearSolver[2] solvers        # The second is tried if the first fails,
    Index fallbacks            # and that is counted.
    Index iterations           # A count of the work. A whole Jacobian counts as one for each state.
    double* kept               # The blocks of the first for each interval, or NULL if they are not kept;
    double* ratios             # and by how much they last shrank an error, or 0 if they are not yet found.
    double* change             # Scratch, of a slot for each state.
    double* jacobian           # Room for the Factors of the pass's whole Jacobian, or NULL;
    Index* places              # and scratch for those, as in Linear.
    double* direction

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
