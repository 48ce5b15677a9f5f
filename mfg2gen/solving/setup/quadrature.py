"""Setting up the integrals that have no closed form: their panels, their anchors and their tables."""

from collections.abc import Callable, Sequence

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.errors import SolveError
from mfg2gen.formulas.switches import hair
from mfg2gen.reading.game_formulas import STRONG_POLE, PlainGame

_RECORD = 4  # The length of the struct Integral in kernels/quadrature.pxi.
_HALVES = np.ldexp(1.0, -np.arange(1, 333))  # Down to 1e-100.
_GRADED = 2 * np.linspace(0, 0.5, 257) ** 2
_FINE = np.unique([*_HALVES, *_GRADED, *(1 - _GRADED)])  # For a table. They crowd where an integrand may be singular.
_COARSE = np.linspace(0, 1, 9)  # For an integral that is taken afresh at each time.
_TIMES = 64

Integrand = Callable[[int, Array, Array], Array]


def with_tables(
    p: Array, timed: Sequence[bool], game: PlainGame, integrand: Integrand, tabulate: Callable[[int, Array], None]
) -> Array:
    """`p`, followed by a record of each integral and by the knots and tables that the records point to."""
    own = _feature_knots(game)
    records: list[float] = []
    parts: list[Array] = []
    place = len(p) + _RECORD * len(timed)
    for j, is_timed in enumerate(timed):
        knots = np.union1d(_COARSE if is_timed else _FINE, own)
        times = game.probes(game.running if is_timed else [], ("t",), most=_TIMES)["t"]
        anchor = (
            int(np.searchsorted(knots, 0.5)) if _has_strong_pole(integrand, j, np.append(times, game.horizon)) else 0
        )
        records += len(knots) - 1, place, anchor, place + len(knots)
        parts += knots, np.zeros(len(knots))
        place += 2 * len(knots)
    p = np.concatenate([p, records, *parts])
    for j in np.flatnonzero(np.logical_not(timed)).tolist():
        tabulate(j, p)
    return p


def _feature_knots(game: PlainGame) -> Array:
    """A jump gets a sliver of a panel to itself, so that the panels beside it are smooth."""
    found = game.in_share, game.in_terminal_share
    if not all(features.is_complete for features in found):
        raise SolveError("The model changes too often in θ for its potential to be integrated. Make it smoother.")
    jumps = np.concatenate([features.jumps for features in found])
    sliver = hair(jumps, game.domain["zeta"])
    return np.concatenate(
        [*(np.setdiff1d(features.knots, jumps) for features in found), jumps - sliver, jumps + sliver]
    )


def _has_strong_pole(integrand: Integrand, j: int, times: Array) -> bool:
    """Whether the integral from ζ = 0 diverges, or is so large that adding to it would lose digits."""
    with np.errstate(all="ignore"):
        parts = np.nan_to_num(np.abs(integrand(j, _HALVES[:, None], times)), posinf=1e300) * _HALVES[:, None]
        middle, whole = parts[:3].sum(axis=0), parts.sum(axis=0)
    grows_inwards = parts[13] > parts[6]
    return bool(((parts[-1] * STRONG_POLE > whole) | (grows_inwards & (whole > STRONG_POLE * middle))).any())
