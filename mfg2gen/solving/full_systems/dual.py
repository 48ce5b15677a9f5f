"""Θ at some points: the shares at which U has given values."""

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.errors import DoesNotApply
from mfg2gen.programs.program import Cost
from mfg2gen.solving.full_systems import primal, whole_paths
from mfg2gen.solving.full_systems.primal import Method, Values, each_with_all, spread
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.shooting import aiming
from mfg2gen.solving.shooting.aiming import Aim
from mfg2gen.solving.shooting.flow import Flow, jacobians

SINGULAR = 1e-10
"""A singular value counts as 0 below this part of the Jacobian's largest."""

AGREE = 1e-5
"""U at Θ(υ) counts as υ if it is this near, relative to the values."""

STIFF = 1e4
"""Paths that part by this much may not be found by shooting."""

_STARTS, _WIDER = 8, 2.0
_STRIDES = 4  # Of the time to go, when a path is followed from the horizon.
_MERGED = 1e-2


def orientation(engine: Engine) -> float:
    """Return the sign of the Jacobian of U_T. One that vanishes everywhere, or changes sign, shows that U_T has no
    inverse.
    """
    theta = spread(engine.d, primal.MORE_STARTS if engine.d < primal.STARTS else primal.STARTS)
    slopes = jacobians(engine, Cost.TERMINAL, np.full(len(theta), engine.game.horizon), theta)[1]
    sizes = np.linalg.svd(slopes, compute_uv=False)
    signs = set(np.linalg.slogdet(slopes[sizes[:, -1] > SINGULAR * sizes[:, 0]]).sign.tolist())
    if len(signs) != 1:
        reason = "the determinant of its Jacobian changes sign" if signs else "its Jacobian is singular"
        raise DoesNotApply(
            f"Θ and V start from the inverse of U_T on ℝᵈ, and it has none: {reason}. Use `U`; or for two states the "
            'reduced forms solve("dual") and solve("dual_potential"), which need only w_T to be monotone.'
        )
    return float(signs.pop())


def values_at(flow: Flow, upsilon: Array, taus: Array, method: Method, needs_Psi: bool) -> Values:
    """Find the shares at which U has given values.

    It counts the shares at which U has these values; or, if there is one such, the paths from there.
    """
    d, every, sign = flow.d, np.arange(len(taus)), orientation(flow.engine)
    aim, centre = Aim(flow, taus, upsilon, slice(d)), np.full((len(taus), d), 1 / flow.d)

    def moved(final: Array, part: float, chosen: np.ndarray) -> Array:
        found = aiming.search(aim._replace(taus=part * taus), chosen, final[chosen], _MERGED)
        final[found.point] = found.final
        return final

    def found_from(chosen: np.ndarray, starts: Array) -> aiming.Shots:
        rough = aiming.search(aim, *each_with_all(chosen, starts[chosen]), _MERGED)
        return aiming.refine(aim, rough, method.tolerance)

    inverse = moved(centre.copy(), 0, every)
    shot = every[(taus == 0) | ~np.bool_(method.is_abrupt)]
    offsets = _WIDER * (spread(d, _STARTS) - 1 / d)
    roots = found_from(shot, np.hstack([inverse[:, None] + offsets, centre[:, None] + offsets]))
    roots = primal.regular(aim, roots, sign)
    missing = np.setdiff1d(shot, roots.point)
    for part in np.arange(1, _STRIDES) / _STRIDES:
        moved(inverse, part, missing)
    roots = roots.join(primal.regular(aim, found_from(missing, inverse[:, None]), sign))

    counts, theta = np.bincount(roots.point, minlength=len(taus)), np.full(centre.shape, np.nan)
    theta[roots.point] = roots.y[:, d:]
    missing = every[counts == 0]
    growth = np.abs(aim.shoot(missing, centre[missing], aiming.ROUGH).slopes[:, d:]).max(axis=(1, 2), initial=0)
    stiff = missing[(~(growth < STIFF) | method.is_abrupt) & (taus[missing] > 0)]
    for k in stiff.tolist():
        if (shares := whole_paths.invert(flow.game, upsilon[k], taus[k], method.tolerance, sign)) is not None:
            theta[k], counts[k] = shares, 1

    values = Values(
        np.full((len(taus), 2 * d), np.nan),
        np.full(len(taus), np.nan),
        counts,
        np.ones(len(taus), bool),
        np.isin(every, stiff),
    )
    if len(single := every[counts == 1]):
        there = primal.values_at(flow, theta[single], taus[single], method, needs_Psi)
        scale = (
            np.ptp(upsilon[single], axis=1)
            + np.abs(upsilon[single]).max(axis=1)
            + np.nanmax(np.abs(jacobians(flow.engine, Cost.TERMINAL, np.array([flow.game.horizon]), centre[:1])[1]))
        )
        agrees = np.abs(there.y[:, :d] - upsilon[single]).max(axis=1) <= AGREE * scale
        values.y[single[agrees]] = np.hstack([upsilon, theta])[single[agrees]]
        values.Psi[single[agrees]], values.is_sure[single] = there.Psi[agrees], there.is_sure
        counts[single] = np.where(agrees, there.counts, np.where(there.counts > 1, there.counts, 0))
    return values
