"""Checking the claim that H̃ generates the game, ∂H̃/∂ζ = q, where q comes from the user's own cost and rates.

It fails if the game has no potential at these values, if F is not its potential, or if F has lost its digits.
"""

import numpy as np

from mfg2gen.analysis.line import ANY_GAINS, STATES, LineFormulas
from mfg2gen.base.arrays import Array
from mfg2gen.formulas.graph import number
from mfg2gen.formulas.inputs import TIME, ZETA
from mfg2gen.formulas.switches import ROUND_OFF
from mfg2gen.solving.line.functions import Functions

TOLERANCE = 1e-5
"""This is relative to the usual size of q. No grid resolves less."""

STEP = 1e-4
"""This is half the width of the difference quotient, except near a narrow cell.

It loses the digits that a fine grid does.
"""

GAINS_IN_AN_EXTENT = 33
_MARGIN = 1e-3  # From the ends, where a model may be held.
_SHORTEST_STEP = 1e-10
_STEPS_IN_A_CELL = 100
_NOISE = 100 * np.finfo(float).eps  # Of H̃. It is excused as far as a step shorter than STEP magnifies it.
_MAX_POINTS = 2**17
_NEARER_AND_NEARER = np.array([1e-4, 1e-8, 1e-12])
_NOT_SETTLING = 0.99  # Over the second four decades, a logarithm falls as far as over the first.
_POINTS_IF_PROVED = 64  # Only its digits are in question.


class NoPotential(Exception):
    """The values of a run show that the game has no potential."""


class Audit:
    def __init__(self, formulas: LineFormulas, functions: Functions, is_proved: bool) -> None:
        self._formulas, self._functions, self._is_proved = formulas, functions, is_proved

    def anywhere(self, gains: Array) -> str:
        """Return a defect at one of these gains, in any cell of the formulas or at any of their jumps; or an empty
        string.
        """
        formulas = self._formulas
        most = _POINTS_IF_PROVED if self._is_proved else _MAX_POINTS // len(gains)
        cells, steps = formulas.probes(formulas.running, most=most), formulas.share_switches(formulas.running)
        zeta, t = (np.concatenate([cells[name], steps[name][:most]]) for name in (ZETA, TIME))
        return self._defect(gains[:, None], zeta, t)

    def at(self, w: Array, zeta: Array, t: Array) -> str:
        w, zeta, t = (x.ravel()[:: 1 + x.size // _MAX_POINTS] for x in np.broadcast_arrays(w, zeta, t))
        return self._defect(w[None], zeta, t)

    def _defect(self, w: Array, zeta: Array, t: Array) -> str:
        """Describe the first defect at these points, if there is one. `w` has a row for each set of points."""
        inside = np.abs(zeta - 0.5) < 0.5 - _MARGIN
        w, zeta, t = np.broadcast_to(w, (len(w), len(zeta)))[:, inside], zeta[inside], t[inside]
        knots = self._formulas.in_share.knots
        cells = np.clip(np.searchsorted(knots, zeta) + np.array([[-2], [-1], [0]]), 0, len(knots) - 2)
        step = np.clip(np.diff(knots)[cells].min(axis=0) / _STEPS_IN_A_CELL, _SHORTEST_STEP, STEP)
        around = zeta + np.array([-1, 0, 1])[:, None, None] * step
        with np.errstate(all="ignore"):
            best, H = self._functions.optimum(w, around, t), self._functions.hamiltonian(w, around[::2], t)
            q, slope = best.h1 - best.h2, (H[1] - H[0]) / (2 * step)
            sizes = np.sort(np.nan_to_num(np.abs(q[1]), posinf=0), axis=-1)
            usual = sizes[:, sizes.shape[1] // 2 :][:, :1]
            slack = TOLERANCE * (np.abs(q[1]) + usual) + ROUND_OFF * (np.abs(best.h1[1]) + np.abs(best.h2[1]))
            slack += np.abs(H[0]) * _NOISE * (1 / step - 1 / STEP)
            # By the mean value theorem the quotient is among the values of q, even across a kink or a jump.
            broken = np.abs(slope - q[1]) > slack + np.ptp(q, axis=0)
        if broken.any():
            j, k = np.argwhere(broken)[0]
            return (
                f"∂H̃/∂ζ is {slope[j, k]:.6g} where the cost gives q = {q[1, j, k]:.6g}, "
                f"at w = {w[j, k]:g}, ζ = {zeta[k]:g}, t = {t[k]:g}"
            )
        return ""


def bottomless_end(formulas: LineFormulas, functions: Functions) -> str:
    """Return an end that the population can rush to, and where staying lowers the potential without bound; or an empty
    string.

    A grid would then return the rush, at a speed that depends only on how near to the end its first node is.
    """
    t = formulas.probes(formulas.running, (TIME,), most=_POINTS_IF_PROVED)[TIME]
    for end, state in enumerate(STATES):
        if formulas[f"high_{state}"] is not number(np.inf) or formulas[f"gearing_{state}"] is number(0):
            continue
        with np.errstate(all="ignore"):
            # The greatest H̃ over w is what it costs to stay at a share.
            H = functions.hamiltonian(ANY_GAINS[:, None, None], np.abs(end - _NEARER_AND_NEARER[:, None]), t)
            first, second = np.diff(np.fmax.reduce(H, axis=0), axis=0)
        if ((first < 0) & (second < _NOT_SETTLING * first)).any():
            return f"its potential falls without bound towards ζ = {end}, so no equilibrium has the lowest"
    return ""
