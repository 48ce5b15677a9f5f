# All that the kernels share with Python. declarations.py reads this file, so each list stands here alone.
# It understands only what is here: structs of plain fields, and enums with one member to a line. An enum has its name
# in a comment, since Cython does not take the members of a named one for integers.

ctypedef Py_ssize_t Index

cdef enum:  # Size
    LANES = 8          # The grid is interleaved: a node's neighbours are this many places away.
    MAX_CHUNKS = 64
    STAGES = 10        # Of a Runge–Kutta step.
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
    # The rest are the kernel's own.
    Index taken, span, has_started
    double rate
    Extent[3] seen     # Over the run so far: of w or Z, and for `players` of U¹ and U².

# Along paths

# A path's state. It carries either the values U² and Υ, or in their place the tangent of the curve.
cdef enum:  # Column
    SHARE
    OTHER              # 1 − ζ, with digits of its own.
    GAIN               # w.
    VALUE
    POTENTIAL_VALUE
    ALONG = VALUE
    UP
    WAIT_START         # It may wait at a steady state, from this τ
    WAIT_STOP          # to this,
    WAIT_SHARE         # at this ζ,
    NUDGE              # and leave by this nudge. With no nudge, it does not wait.
    RISE               # Only with a tangent: the τ at which it first rose,
    RISE_SHARE         # and the ζ there.
    FALL
    FALL_SHARE
    FOLD
    FOLD_SHARE

# The model's features, none of which a step may pass over unseen.
cdef struct Terrain:
    double horizon
    const Span* spans
    const double* share_knots
    Index share_knot_count
    Index jumps_in_share
    Index has_poles            # Whether the model is infinite at an end of [0, 1].

# What all the paths of one call have in common.
cdef struct Course:
    Terrain terrain
    double tolerance
    double scale               # The size of w.
    Index tangents
    Index potentials           # Whether Υ is carried.

cdef struct Waypoint:
    double t, zeta, other, m1, m2
