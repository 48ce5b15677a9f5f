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
    LINK_VALUES        # These three may be empty: see programs/fusion.py.
    LINK_FLOWS
    LINK_POINT
    DRIFT              # h − ρU and g. It is the kernel's own, and the others are the model's.

cdef enum:  # Operation
    LOOP
    CLEAR
    ROOT
    DESCENT
    HOLD               # Put the aggregates that players believe in the place of those of the shares, if there are any.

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
    Index values, shares, couplings, efforts, gains, controls, drift, theta
    Index gain_steps   # The first instructions of CHOICE.
    double discount
    double coupling    # The formulas see coupling × θ + (1 − coupling) × anchor,
    const double* anchor
    Index confines     # and if this is set, they see that reflected into [0, 1].
    Index is_on_the_simplex    # Whether the first shares lie in [0, 1], so that all later ones do.
    Index rates_follow_shares
    const double* believed     # A slot for each aggregate of the section that runs, or NULL.
    double* matrix     # Scratch for a joint problem,
    double* scratch    # and of two slots for each state.
    double start       # The model's time at which the game's is 0.
    double horizon
    const double* first_shares
    const double* final_values    # Or NULL for the model's own,
    const Index* terminal         # which are in these slots.
