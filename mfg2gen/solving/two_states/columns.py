"""Short names for the columns of a path's state, which kernels/structs/paths.pxi describes."""

from mfg2gen.kernels.declarations import Column

SHARE, OTHER, GAIN = Column.SHARE, Column.OTHER, Column.GAIN
VALUE, POTENTIAL = Column.VALUE, Column.POTENTIAL_VALUE
NUDGE = Column.NUDGE

SHARES, VALUES = slice(SHARE, OTHER + 1), slice(VALUE, POTENTIAL + 1)
WAIT = slice(Column.WAIT_START, NUDGE + 1)
REGRETS, CONTROLS = slice(Column.REGRET, Column.REGRET + 2), slice(Column.CONTROL, Column.CONTROL + 2)
