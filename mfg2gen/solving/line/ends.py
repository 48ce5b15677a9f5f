"""The ends of the line, where the compiled functions may have only a limit, or be infinite."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mfg2gen.analysis.boundary import NEAR, TINY, Pole, approach
from mfg2gen.analysis.line import LineFormulas
from mfg2gen.base.arrays import Array
from mfg2gen.formulas.inputs import TIME
from mfg2gen.solving.line.functions import Functions

POWER_POLE_INSET = NEAR
"""A power draws paths into the end within a finite time, and nearer their rates would be too high to integrate."""

_USUAL_INSETS = (0.1, 0.4)
_GAINS = np.array([-1e6, -1e2, -1e-2, -1e-6, 1e-6, 1e-2, 1e2, 1e6])
_MAX_TIMES = 256


class End(NamedTuple):
    inset: float
    """This is where the formulas give their limit; or at a pole, where paths see them."""
    is_pole: bool = False


def examine(end: float, formulas: LineFormulas, with_inset: Callable[[float], Functions]) -> End:
    times = formulas.probes(formulas.running, (TIME,), most=_MAX_TIMES)[TIME]

    def sample(inset: float) -> Array:
        functions, point = with_inset(inset), (_GAINS[:, None], end, times)
        parts = *vars(functions.terminal(end)).values(), *vars(functions.optimum(*point)).values()
        return np.concatenate([np.ravel(part) for part in (*parts, functions.hamiltonian(*point))])

    found = approach(sample, lambda: np.fmax.reduce([np.abs(sample(inset)) for inset in _USUAL_INSETS]))
    if isinstance(found, Pole):
        return End(POWER_POLE_INSET if found.is_a_power.any() else TINY, is_pole=True)
    return End(found)
