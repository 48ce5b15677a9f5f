"""Short names for the columns of a path's state, which kernels/declarations.pxi describes."""

from mfg2gen.kernels.declarations import Column

SHARE, OTHER, GAIN = Column.SHARE, Column.OTHER, Column.GAIN
VALUE, POTENTIAL = Column.VALUE, Column.POTENTIAL_VALUE
ALONG, UP = Column.ALONG, Column.UP
WAIT_STOP, NUDGE = Column.WAIT_STOP, Column.NUDGE

SHARES, VALUES = slice(SHARE, OTHER + 1), slice(VALUE, POTENTIAL + 1)
WAIT, PASSAGES = slice(Column.WAIT_START, NUDGE + 1), slice(Column.RISE, Column.FOLD_SHARE + 1)
