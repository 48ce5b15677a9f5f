# On a line.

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

cdef struct StepControl:
    Index max_batch, batch
    double fixed       # The user's dt, or 0.
    double courant     # An automatic step is at most courant / rate,
    double accurate    # and at most this, which follows its error.
    double tolerance   # The error of a step, relative to the scale of the field.
    double shortest    # A step this short is taken whatever its error, as it must be where a field starts from zero.
    double limit       # A step is stable while dt × rate ≤ limit.
    double max_span    # The most time between two measurements, for fixed steps in a model that depends on time.
    Index keeps_range      # Whether to keep `seen` with fixed steps too.
    # The rest are the kernel's own.
    Index taken, span, has_started
    double rate
    Extent[3] seen     # Over the run so far: of w or Z, and for `players` of U¹ and U².

cdef struct Stop:
    double tau         # Of a snapshot.
    double whole       # The last τ that fixed steps reach. If it is earlier, the rest is a detour.

# Runs on the shares that differ only in their parameters and horizons.
cdef struct Batch:
    Run run
    Index count, budget
    const Index* parameters    # The address of each one's p,
    const Index* spans         # and of its calendar.
    const double* horizons
    StepControl* step_controls
    const double* blank        # What the rows of memory start from,
    Index rows
    double* aside              # and room for a state.
    const Index* places        # As the Layout has these two.
    const Index* nodes
    const Stop* stops          # [run][stop]
    const Index* kept          # The Rows of a snapshot.
    Index stop_count, kept_count
    Terminal* terminal         # [run][node]
    double* snapshots          # [run][stop][kept][node]
