# Along the paths of two states.

cdef double CLOSE = 1e-7       # Between two paths of this separation, interpolation is exact to round-off.
cdef double END_REGION = 1e-3  # Within this distance of an end, cells of the formulas belong to a pole.

cdef enum:  # Mode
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
cdef struct PathSettings:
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
    Index mode, width
    Index potentials           # Whether Υ is carried, where that is expensive.
    const double* tableau      # See tableaux.py.
    Index stages
    Index threads

# A path, or a part of one, in an array with a row for each state.
cdef struct Segment:
    Index row                  # Where it starts,
    Index place                # and the place of that τ in their list.
    Index rows                 # How many follow.

# What is known of the curve between a path and the next, over all the checkpoints.
cdef struct Link:
    double length              # Their greatest distance while either is in [0, 1].
    Index is_final             # No path can be put between them, or none is wanted.
    Index parts_too_fast       # They need more checkpoints.
    Index graze                # 2 × checkpoint + share, where both lose that share's digits near a pole; or −1.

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
    const double* fan          # The shares at T of the first paths.
    Index size, room, most
    Index checkpoints
    const double* taus
    const double* is_watched   # For each checkpoint, whether the length counts there.
    double spacing
    const double* least        # [checkpoint][node]: the least potential, if only the paths near it are wanted.
    Index nodes
    # The rest are the kernel's own.
    Index is_spread, holes, needs_checkpoints, is_exhausted

cdef enum:  # Wanted
    WHOLE_PATHS
    BOTH_ENDS          # Only the first and the last state of each root.
    THE_BEST           # Likewise, but a root that cannot have the least potential of its target is only rough.

# Why some roots may be missing or wrong.
cdef struct Findings:
    double widest              # Of the brackets that would not close.
    double on_a_fold           # A target at which the curve turns back, or NaN.
    Index has_failed, meets_a_pole
