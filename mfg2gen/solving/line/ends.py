"""The ends of [0, 1], where a formula may have only a limit, or be infinite.

The kernels keep θ an *inset* away from each end. This module finds the insets that give the limits.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mfg2gen.analysis.line import LineFormulas
from mfg2gen.base.arrays import Array
from mfg2gen.formulas.inputs import TIME
from mfg2gen.solving.line.functions import Functions

NEAR, NEARER = 1e-6, 1e-8
"""Insets at which a formula such as (exp(θ) − 1) / θ has settled, and has not yet lost its digits."""

TINY, TINIER = 1e-100, 1e-150
"""Insets at which one such as θ^0.1 log θ has settled."""

SETTLED = 1e-6
"""Two values are one limit if they are this close, beside the formula's usual size."""

POWER_POLE_INSET = NEAR
"""A power draws paths into the end within a finite time, and nearer their rates would be too high to integrate."""

_LOGARITHMIC_GROWTH = 1e4  # From NEAR to TINY, a power of a logarithm grows by less than this, and a power by more.
_USUAL_INSETS = (0.1, 0.4)
_GAINS = np.array([-1e6, -1e2, -1e-2, -1e-6, 1e-6, 1e-2, 1e2, 1e6])
_MAX_TIMES = 256


class End(NamedTuple):
    inset: float
    """Where the formulas give their limit. At a pole, where paths see them."""
    is_pole: bool = False


def examine(end: float, formulas: LineFormulas, with_inset: Callable[[float], Functions]) -> End:
    times = formulas.probes(formulas.running, (TIME,), most=_MAX_TIMES)[TIME]

    def sample(inset: float) -> Array:
        functions, point = with_inset(inset), (_GAINS[:, None], end, times)
        parts = *vars(functions.terminal(end)).values(), *vars(functions.optimum(*point)).values()
        return np.concatenate([np.ravel(part) for part in (*parts, functions.hamiltonian(*point))])

    matters = np.isfinite(sample(NEAR))
    if np.isfinite(sample(0)[matters]).all():
        return End(0.0)
    near, nearer, tiny, tinier = (sample(inset)[matters] for inset in (NEAR, NEARER, TINY, TINIER))
    with np.errstate(all="ignore"):
        size = np.fmax.reduce([np.abs(sample(inset)[matters]) for inset in _USUAL_INSETS]) + np.abs(near)
        settles_early = np.abs(nearer - near) <= 10 * SETTLED * size
        settles_late = np.abs(tinier - tiny) <= SETTLED * size / 1000
        keeps_its_digits = ~settles_early | (np.abs(tiny - nearer) <= SETTLED * size)
        is_power = np.abs(tiny) > _LOGARITHMIC_GROWTH * size
    if (settles_late & keeps_its_digits).all():
        return End(TINY)
    if settles_early.all():
        return End(NEARER)
    return End(POWER_POLE_INSET if is_power.any() else TINY, is_pole=True)
