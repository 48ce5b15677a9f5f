"""The boundary of the simplex, where a formula may have only a limit, or be infinite.

The kernels keep θ an *inset* away from the boundary. This module finds the inset that gives the limits.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, Mask

NEAR, NEARER = 1e-6, 1e-8
"""These are insets at which a formula such as (exp(θ) − 1) / θ has settled, and has not yet lost its digits."""
TINY, TINIER = 1e-100, 1e-150
"""These are insets at which one such as θ^0.1 log θ has settled."""
SETTLED = 1e-6
"""Two values are one limit if they are this close, relative to the formula's usual size."""

_LOGARITHMIC_GROWTH = 1e4  # From NEAR to TINY, a power of a logarithm grows by less than this, and a power by more.
_INTEGRABLE = 1e-9  # A pole has an integral if share × value has fallen to this, relative to the usual value.


class Pole(NamedTuple):
    """This says how some values grow towards the boundary. Each array has an entry for each value."""

    is_a_power: Mask
    """This says whether it grows faster than any power of a logarithm."""
    has_no_integral: Mask
    is_positive: Mask


def approach(values: Callable[[float], Array], usual_size: Callable[[], Array]) -> float | Pole:
    """Return the inset at which some values have their limits, or else how they grow.

    Args:
        values: It evaluates the formulas at points of the boundary, moved inside by an inset.
        usual_size: It gives the size of each value well inside the simplex.
    """
    near = values(NEAR)
    is_ignored = ~np.isfinite(near)
    if (np.isfinite(values(0)) | is_ignored).all():
        return 0.0
    nearer, tiny, tinier = map(values, (NEARER, TINY, TINIER))
    with np.errstate(all="ignore"):
        size = usual_size() + np.abs(near)
        settles_early = (np.abs(nearer - near) <= 10 * SETTLED * size) | is_ignored
        keeps_its_digits = ~settles_early | (np.abs(tiny - nearer) <= SETTLED * size)
        if ((np.abs(tinier - tiny) <= SETTLED * size / 1000) & keeps_its_digits | is_ignored).all():
            return TINY
        if settles_early.all():
            return NEARER
        # A share cannot come nearer to 1 than round-off, so a pole there shows only between the larger insets.
        has_no_integral = np.abs(tiny) * TINY > _INTEGRABLE * size
        has_no_integral |= (np.abs(nearer) * NEARER > 0.9 * np.abs(near) * NEAR) & ~settles_early & (nearer != 0)
        return Pole((np.abs(tiny) > _LOGARITHMIC_GROWTH * size) & ~is_ignored, has_no_integral, tiny > 0)
