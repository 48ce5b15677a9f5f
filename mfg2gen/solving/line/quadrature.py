"""Setting up the integrals that have no closed form: their panels, their anchors and their tables."""

from collections.abc import Sequence

import numpy as np

from mfg2gen.analysis.line import STRONG_POLE, LineFormulas
from mfg2gen.base.arrays import Array
from mfg2gen.errors import SolveError
from mfg2gen.formulas.inputs import TIME, ZETA
from mfg2gen.formulas.switches import epsilon_at
from mfg2gen.kernels.declarations import Integral, field_names, rows_of
from mfg2gen.solving.line.functions import Functions

_HALVES = np.ldexp(1.0, -np.arange(1, 333))  # Down to 1e-100.
_GRADED = 2 * np.linspace(0, 0.5, 257) ** 2
# For a table. They crowd where an integrand may be singular.
_FINE = np.array(sorted({*_HALVES, *_GRADED, *(1 - _GRADED)}))
_COARSE = np.linspace(0, 1, 9)  # For an integral that is taken afresh at each time.
_TIMES = 64
_POLE_OUTER, _POLE_INNER = 6, 13  # Of the halves: near 1e-2 and 1e-4. Between them a strong pole grows.


def with_tables(functions: Functions, timed: Sequence[bool], formulas: LineFormulas) -> Array:
    """Return their `p`, followed by a record of each integral and by the knots and tables that the records point to."""
    own, records, parts = _feature_knots(formulas), list[Array](), list[Array]()
    place = len(functions.p) + len(field_names(Integral)) * len(timed)
    for j, is_timed in enumerate(timed):
        knots = np.union1d(_COARSE if is_timed else _FINE, own)
        times = formulas.probes(formulas.running if is_timed else [], (TIME,), most=_TIMES)[TIME]
        anchor = (
            np.searchsorted(knots, 0.5) if _has_strong_pole(functions, j, np.append(times, formulas.horizon)) else 0
        )
        records.append(rows_of(Integral, panels=len(knots) - 1, knots=place, anchor=anchor, table=place + len(knots)))
        parts += knots, np.zeros(len(knots))
        place += 2 * len(knots)
    p = np.concatenate([functions.p, *records, *parts])
    for j in np.flatnonzero(np.logical_not(timed)).tolist():
        functions.kernels.tabulate(j, p)
    return p


def _feature_knots(formulas: LineFormulas) -> Array:
    """Return the knots of an integrand.

    A jump gets a sliver of a panel to itself, so that the panels beside it are smooth.
    """
    found = formulas.in_share, formulas.in_terminal_share
    if not all(features.is_complete for features in found):
        raise SolveError("The model changes too often in θ for its potential to be integrated. Make it smoother.")
    jumps = np.concatenate([features.jumps for features in found])
    sliver = epsilon_at(jumps, formulas.domain[ZETA])
    return np.concatenate(
        [*(np.setdiff1d(features.knots, jumps) for features in found), jumps - sliver, jumps + sliver]
    )


def _has_strong_pole(functions: Functions, j: int, times: Array) -> bool:
    """Tell whether the integral from ζ = 0 diverges, or is so large that adding to it would lose digits."""
    with np.errstate(all="ignore"):
        parts = (
            np.nan_to_num(
                np.abs(functions.integrand(j, _HALVES[:, None], times)), posinf=np.finfo(float).max / len(_HALVES)
            )
            * _HALVES[:, None]
        )
        middle, whole = parts[:3].sum(axis=0), parts.sum(axis=0)
    grows_inwards = parts[_POLE_INNER] > parts[_POLE_OUTER]
    return bool(((parts[-1] * STRONG_POLE > whole) | (grows_inwards & (whole > STRONG_POLE * middle))).any())
