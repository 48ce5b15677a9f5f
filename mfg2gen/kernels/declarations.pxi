# All that the kernels share with Python. declarations.py reads this file, those that it includes and structs/solver.pxi, so
# each list stands there alone. It understands only doubles, structs of plain fields, and enums with one member to a line.
# An enum has its name in a comment, since Cython does not take the members of a named one for integers.

ctypedef Py_ssize_t Index

cdef enum:  # Size
    LANES = 8          # The grid is interleaved: a node's neighbours are this many places away.
    MAX_CHUNKS = 64
    STAGES = 10        # Of a Runge–Kutta step.
    MOST_STAGES = 12   # Of a step along a path.
    BATCH_STAGES = 256 # The most between two measurements of the stable step.
    GHOSTS = 3         # Each end of the grid lists the places of this many ghosts,
    EDGE = 9           # and then of nodes, from the outside in: so many places in all.

include "structs/points.pxi"
include "structs/line.pxi"
include "structs/paths.pxi"
include "structs/network.pxi"
include "structs/simplex.pxi"
