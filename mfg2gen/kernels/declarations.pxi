# All that the kernels share with Python. declarations.py reads this file, so each list stands here alone.
# It understands only what is here: doubles, structs of plain fields, and enums with one member to a line. An enum
# has its name in a comment, since Cython does not take the members of a named one for integers.

ctypedef Py_ssize_t Index

cdef enum:  # Size
    LANES = 8          # The grid is interleaved: a node's neighbours are this many places away.
    MAX_CHUNKS = 64
    STAGES = 10        # Of a Runge–Kutta step.
    MOST_STAGES = 12   # Of a step along a path.
    BATCH_STAGES = 256 # The most between two measurements of the stable step.
    GHOSTS = 3         # Each end of the grid lists the places of this many ghosts,
    EDGE = 9           # and then of nodes, from the outside in: so many places in all.

# At a point

cdef enum:  # Quantity
    TERMINAL           # Gives a Terminal.
    OPTIMUM            # Gives a Response.
    MOVE_1             # These two give a Move.
    MOVE_2
    HAMILTONIAN        # The rest give a number.
    INVERSE
    DISCOUNT
    INTEGRAND          # The first integrand. The others follow it.

cdef struct Point:
    double w, zeta, other, t, m

cdef struct Terminal:
    double U1, U2, Upsilon

cdef struct Response:
    double m1, m2, h1, h2, a, b

cdef struct Move:
    double effort, coupling, gearing, base, low, high

# The array p holds the parameters, then the Insets, then an Integral for each, and then the knots and tables of those.
cdef struct Insets:
    double left, right

cdef struct Integral:
    double panels      # How many there are.
    double knots       # Where in p their edges start.
    double anchor      # The edge at which the integral is zero.
    double table       # Where in p its value at each edge is kept, unless it depends on time.

cdef struct Span:
    double end                 # In τ. No step goes past it.
    double earliest, latest    # In t, and a hair inside the span, so that round-off never puts t across a date.

# On a line

cdef enum:  # Scheme
    PLAYERS
    PRIMAL
    POTENTIAL
    DUAL
    DUAL_POTENTIAL

cdef enum:  # Status
    ARRIVED
    PAUSED
    UNSTABLE
    NOT_FINITE

cdef enum:  # Role
    PADDING
    GHOST
    GRID_NODE

# All of a run's arrays are rows of one block of memory. The first five have two rows, for the fields of `players`.
cdef enum:  # Row
    STATE = 0
    NEXT = 2
    BACKUP = 4
    KEPT = 6           # The second register of the Runge–Kutta method.
    ERROR = 8          # Its estimate of the error of a step, as a mean over the batch.
    BEHIND = 10        # The argument of α*: the backward slope, or w.
    AHEAD              # The forward slope.
    CONTROLS           # m1 and m2 behind, then m1 and m2 ahead.
    NODE = 16          # ζ or υ.
    ROLE
    IN_STATE_1         # Of the n other players: k,
    IN_STATE_2         # and n − k.
    PEAK               # p*, where H̃ is largest.
    HEIGHT             # H̃ − F at p*.
    COEFFICIENTS       # The first of the model's own rows.

cdef struct Table:
    double* rows
    Index stride
    const double* scalars
    const double* p
    double t

cdef struct Run:
    Index scheme
    Index high                         # Order 5 rather than 1.
    Index staged                       # Runge–Kutta steps rather than Euler's.
    Index nodes
    Index stride, chunks, rows, halo   # See solving/line/layout.py.
    Index threads
    double dx, horizon
    double left_limit, right_limit     # Z beyond the ends of the dual grid.
    double tau
    # The rest are the kernel's own.
    Span span                          # The one in hand. For fixed steps, the whole horizon.
    Table table
    const Index* edges
    double dt
    double per_step                    # One over the steps of the batch.
    Index first_stage, stages          # The block of stages in hand.
    Index[MAX_CHUNKS] worst

cdef struct Extent:
    double low, high
    double size        # The mean of the absolute value.

cdef struct Pace:
    Index max_batch, batch
    double fixed       # The user's dt, or 0.
    double courant     # An automatic step is at most courant / rate,
    double accurate    # and at most this, which follows its error.
    double tolerance   # The error of a step, beside the scale of the field.
    double shortest    # A step this short is taken whatever its error, as it must be where a field starts from zero.
    double limit       # A step is stable while dt × rate ≤ limit.
    double max_span    # The most time between two measurements, for fixed steps in a model that depends on time.
    Index surveys      # Whether to keep `seen` with fixed steps too.
    # The rest are the kernel's own.
    Index taken, span, has_started
    double rate
    Extent[3] seen     # Over the run so far: of w or Z, and for `players` of U¹ and U².

cdef struct Stop:
    double tau         # Of a snapshot.
    double whole       # The last τ that fixed steps reach. If it is earlier, the rest is a detour.

# Runs on the shares that differ only in their parameters.
cdef struct Batch:
    Run run
    Index count, budget
    const Index* parameters    # The address of each one's p,
    const Index* spans         # and of its calendar.
    Pace* paces
    const double* blank        # What the rows of memory start from,
    Index rows
    double* aside              # and room for a state.
    const Index* places        # As the Layout has these two.
    const Index* nodes
    const Stop* stops
    const Index* kept          # The Rows of a snapshot.
    Index stop_count, kept_count
    Terminal* terminal         # [run][node]
    double* snapshots          # [run][stop][kept][node]

# Along paths

cdef double CLOSE = 1e-7       # Between two paths of this separation, interpolation is exact to round-off.
cdef double END_REGION = 1e-3  # Within this distance of an end, cells of the formulas belong to a pole.

cdef enum:  # Cargo
    VALUES             # Besides the shares and w, a path carries U² and Υ;
    TANGENTS           # or the direction of the curve, whose slope is w_ζ = scale × up / along;
    REGRETS            # or, along given shares, what a given strategy costs beyond the best one.

# A path's state at a checkpoint.
cdef enum:  # Column
    SHARE
    OTHER              # 1 − ζ, with digits of its own.
    GAIN               # w.
    VALUE
    POTENTIAL_VALUE
    ALONG = VALUE
    UP
    REGRET = VALUE     # In state 1, and then in state 2.
    CONTROL = 5        # The same.
    WAIT_START = 5     # It may wait at a steady state, from this τ
    WAIT_STOP          # to this,
    WAIT_SHARE         # at this ζ,
    NUDGE              # and leave by this nudge. With no nudge, it does not wait.
    RISE               # Only with a tangent: the τ at which it first rose,
    RISE_SHARE         # and the ζ there.
    FALL
    FALL_SHARE
    FOLD
    FOLD_SHARE

# What all the paths of one game have in common.
cdef struct Course:
    Index fields               # The address of the model's Fields.
    const double* p
    double horizon
    const Span* spans          # These and the cells in ζ are the model's features, which no step may pass over unseen.
    const double* share_knots
    Index share_knot_count
    Index jumps_in_share
    double inset               # If the model is infinite at an end of [0, 1], how far inside it is held. Otherwise 0.
    double tolerance
    double noise               # The error in ζ along a whole path, at worst.
    double scale               # The size of w.
    Index cargo, width
    Index potentials           # Whether Υ is carried, where that is dear.
    const double* tableau      # See tableaux.py.
    Index stages
    Index threads

# A path, or a part of one, in an array with a row for each state.
cdef struct Leg:
    Index row                  # Where it starts,
    Index place                # and the place of that τ in their list.
    Index rows                 # How many follow.

# What is known of the curve between a path and the next, over all the checkpoints.
cdef struct Link:
    double length              # Their greatest distance while either is in [0, 1].
    Index is_final             # No path can be put between them, or none is wanted.
    Index parts_too_fast       # They need more checkpoints.
    Index graze                # 2 × checkpoint + share, where both lose that share's digits beside a pole; or −1.

# Besides the links that are too long, a curve may be refined
cdef enum:  # Focus
    NOWHERE
    AT_FOLDS           # where it turns back near a target,
    AT_PASSAGES        # or where a tangent passes first.

cdef struct Curve:
    double* pool               # [path][checkpoint][Column], as they came.
    Link* links                # Of each of those.
    Index* order               # Their places in the pool, along the curve.
    Index* chosen              # Scratch.
    Index size, room, most
    Index checkpoints
    const double* taus
    const double* is_watched   # For each checkpoint, whether the length counts there.
    double spacing
    const double* least        # [checkpoint][node]: the least potential, if only the paths near it are wanted.
    Index nodes
    # The rest are the kernel's own.
    Index holes, needs_checkpoints, is_exhausted

cdef enum:  # Wanted
    WHOLE_PATHS
    BOTH_ENDS          # Only the first and the last state of each root.
    THE_BEST           # Likewise, but a root that cannot have the least potential of its target is only rough.

# Why some roots may be missing or wrong.
cdef struct Findings:
    double widest              # Of the brackets that would not close.
    double on_a_fold           # A target at which the curve turns back, or NaN.
    Index has_failed, meets_a_pole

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
    DRIFT              # h − ρU and g. It is the kernel's own, and the others are the model's.

cdef enum:  # Operation
    LOOP
    CLEAR
    ROOT
    DESCENT

cdef enum:  # Scratch
    ROOT_SCRATCH = 6   # Slots for each unknown,
    DESCENT_SCRATCH = 5  # and for each unknown of a joint problem.

# The tables hold slots as offsets, in doubles.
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
    const double* p    # The smoothing, and then the parameters.
    const double* t
    double least, most # A formula that may have a pole sees its shares between these.

cdef struct Engine:
    Frame frame
    Index run_loop     # The address of the model's function.
    const Instruction* instructions
    Index[16] starts   # Of each Section.
    Index states, links
    const Index* origins
    const Index* targets
    const Index* rates
    Index values, shares, couplings, efforts, gains, controls, drift
    Index gain_steps   # The first instructions of CHOICE.
    double discount
    double coupling    # The formulas see coupling × θ + (1 − coupling) × anchor,
    const double* anchor
    Index confines     # and if this is set, they see that reflected into [0, 1].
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

# What is to become of an edge, and of the interval after it.
cdef struct Mark:
    Index pieces, is_kept, is_dropped

# Newton's equations on a whole path. Inside, U is in units of its scale, so that pivots compare.
cdef struct Linear:
    double unit
    double* matrices           # The factors of each interval,
    double* banded             # and those of the edges.
    Index* pivots              # Of both, as LAPACK's integers.
    double* by_inflow          # [interval][inflow][row][lane]
    double* residual
    double* by_coupling        # Of the residual, and then of the terminal values.
    double* direction          # Scratch: a slot for each row, and one for the coupling. It is 0 between uses.
    double* edges              # Scratch.
    Index dgetrf, dgbtrf, dgbtrs

# Where the blocks of a sparse LU factorisation lie. Rows and columns are in the order of elimination.
cdef struct Pattern:
    Index count        # Of blocks. With none, there is no such pattern.
    Index is_exact
    const Index* state
    const Index* row_start
    const Index* column
    const Index* diagonal
    const Index* block_of_link    # Two for each: in the row of its origin, and of its target. −1 if it is left out.
    double* blocks

cdef struct Sweep:
    Index forwards
    const double* controls     # [interval][link][lane], or NULL for the optimal ones.
    const double* derivative   # Of the scheme, in this direction.
    double tolerance
    const double* floors       # Below its floor, a share's error is not relative.
    Pattern[2] patterns        # The second is tried if the first fails.
    double* kept               # The blocks of the first for each interval, or NULL if they are not kept;
    Index* is_kept             # and whether they have been found.
    double* change             # Scratch, of two slots for each state,
    Index* position            # and of an index.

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

# On the simplex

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
