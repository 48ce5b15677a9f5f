"""Every equilibrium from one starting share, and how much a player could gain by deviating from it."""

import numpy as np

from mfg2gen.arrays import Array
from mfg2gen.errors import SolveError
from mfg2gen.results.records import Equilibria, Equilibrium
from mfg2gen.solving import roots
from mfg2gen.solving.characteristics import SAMPLES, unsure
from mfg2gen.solving.curve import Curve
from mfg2gen.solving.flow import Flow
from mfg2gen.solving.instance import Instance

_TOLERANCE = 1e-12
_POINTS = (1024, 4096, 16_384, 65_536)


def search(game: Instance, zeta0: float) -> roots.Roots:
    curve = game.remember("curve", _curve).copy()
    found = roots.find(curve, len(curve.taus) - 1, np.array([zeta0]), whole=True)
    if not len(found.paths):
        raise SolveError(f"No equilibrium was found from ζ₀ = {zeta0:g}: {'; '.join(found.doubts)}.")
    return found


def find(game: Instance, zeta0: float) -> Equilibria:
    found, curve = search(game, zeta0), game.remember("curve", _curve)
    flow = curve.flow
    members = [_equilibrium(flow, curve.taus, path, zeta0) for path in found.paths]
    doubts = unsure(found.doubts) + [
        f"The path that ends at ζ(T) = {member.zeta[-1]:.6g} has an exploitability of {member.exploitability:.1e}."
        for member in members
        if not member.exploitability < 1e-6 * flow.scale
    ]
    return Equilibria(members, doubts)


def _curve(game: Instance) -> Curve:
    return Curve.resolved(Flow(game, _TOLERANCE), np.array([game.horizon]), SAMPLES)


def _equilibrium(flow: Flow, checkpoints: Array, path: Array, zeta0: float) -> Equilibrium:
    """Fill in the path between its checkpoints, finely enough that interpolating it is no measurable deviation."""
    game, pieces = flow.game, len(checkpoints) - 1
    for points in _POINTS:
        taus, per_piece = np.linspace(0, game.horizon, points + 1), points // pieces
        fine = np.empty((1, points + 1, path.shape[1]))
        for piece, state in enumerate(path[:-1]):
            fine[0, piece * per_piece] = state
            flow.follow(fine, np.array([piece * per_piece]), taus, (piece + 1) * per_piece)
        fine[0, -1] = zeta0, *path[-1, 1:]
        t, (zeta, w, U2, Upsilon) = game.horizon - taus[::-1], fine[0, ::-1, :4].T.copy()
        best = flow.functions.optimum(w, zeta, t)
        controls = np.stack([best.m1, best.m2], axis=1)
        gain = exploitability(game, t, zeta, controls, flow.scale)
        if not gain > 1e-9 * min(1, flow.scale):
            break
    potential = None if game.no_potential else float(Upsilon[0])
    return Equilibrium(t, zeta, w, w + U2, U2, np.stack([best.a, best.b], axis=1), controls, potential, gain)


def exploitability(game: Instance, t: Array, zeta: Array, controls: Array, scale: float = 1.0) -> float:
    """It solves a player's own problem against ζ(t), and so uses neither w nor the shooting."""
    path = np.ascontiguousarray(np.column_stack([t, zeta, controls]))
    return float(np.maximum(0, game.kernels.exploitability(game.functions(game.path_gap).p, path, scale)))
