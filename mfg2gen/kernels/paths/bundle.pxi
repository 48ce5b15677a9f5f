# What a model's kernels give to those of paths.pyx, which are the same for every model.

cdef enum:
    HEIGHT_OF_PATH = 5    # H̃, after the columns that are stored.
    PROGRESS = 5          # In its place, along a strategy: the part of the way to the next waypoint.
    CARRIED = 6
    BOUNDS = 4

ctypedef double[CARRIED][LANES] Bundle

# A strategy between two waypoints, in each lane. It is linear there.
cdef struct Stretch:
    double[LANES] speed, drift, other_drift    # The slopes of PROGRESS and of the shares.
    double[2][LANES] control, change

ctypedef void (*Velocities)(
    double* out, const double* y, const double* t, const double* busy, const double* p, bint potentials
) noexcept nogil
ctypedef void (*Regrets)(
    double* out, const double* y, const double* t, const double* busy, const double* p, const Stretch* given
) noexcept nogil
ctypedef void (*Levels)(double* out, const double* y, const double* t, const double* p) noexcept nogil
ctypedef void (*AtPoint)(int quantity, double* out, Point x, const double* p) noexcept nogil

cdef struct Fields:
    Velocities velocities
    Regrets regrets
    Levels levels
    AtPoint at_point
    bint carries_height, is_discounted
