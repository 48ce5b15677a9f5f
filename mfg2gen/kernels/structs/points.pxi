# At a point, and in time.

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
    double earliest, latest    # In t, and just inside the span, so that round-off never puts t across a date.
