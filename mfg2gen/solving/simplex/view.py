"""A game as the grids on the simplex see it."""

from typing import NamedTuple

import numpy as np

from mfg2gen.analysis import structure
from mfg2gen.analysis.boundary import TINY, Pole, approach
from mfg2gen.base.arrays import Array, Indices
from mfg2gen.base.lazy import cached_property
from mfg2gen.programs.program import DRIFT, POLICY, Cost, Section
from mfg2gen.records import lattice
from mfg2gen.solving.equilibrium import potential
from mfg2gen.solving.equilibrium.solver import engine_for
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.game import Game

TIE_BREAKING = 1e-7
"""This is the smoothing of linear costs that are found by iteration.

It lets controls that are tied share out a budget.
"""

_MAX_TIMES = 64


class Faces(NamedTuple):
    """This says how near to a face the formulas see the shares. None is half a cell."""

    at_nodes: float | None = 0.0
    in_integrals: float | None = 0.0
    is_bottomless: bool = False
    """This says whether F falls without bound towards one."""


class Simplex:
    def __init__(self, game: Game) -> None:
        self.game, self.d, self.horizon, self.calendar = game, game.d, game.horizon, game.analysis.calendar_for_steps

    @cached_property
    def _prepared(self) -> Engine:
        return engine_for(self.game, np.full(self.d, 1 / self.d))

    @property
    def rates_jump(self) -> bool:
        """This says whether some cost is linear, so that its control does."""
        return bool(self._prepared.stiffness.any())

    def engine(self) -> Engine:
        """Return an engine with memory of its own, which sees the shares as they are."""
        engine = Engine(self.game, self._prepared.theta0).with_stiffness(self._prepared.stiffness)
        breaks_ties = self.rates_jump and self.game.program.iterates
        return engine.seeing(0, 1, confines=False).smoothed(TIE_BREAKING if breaks_ties else 0)

    @cached_property
    def faces(self) -> Faces:
        """These come from the formulas on every face, edge and corner, ever nearer."""
        game, engine = self.game, self.engine()
        if not game.analysis.has_poles:
            return Faces()
        shares = lattice.counts(self.d, self.d) / self.d
        times = game.analysis.in_time.probes() if game.analysis.is_timed else np.array([self.horizon / 2])
        times = times[np.unique(np.linspace(0, len(times) - 1, _MAX_TIMES).astype(int))]
        wanted = np.concatenate([game.slots.couplings, game.slots.terminal, game.slots.efforts, game.slots.rates])

        def sample(inset: float) -> Array:
            seen = np.tile(_inside(shares, inset), (len(times), 1))
            points = np.repeat(times, len(shares)), np.hstack([np.zeros(seen.shape), seen])
            return engine.at_points(DRIFT | Section.TERMINAL, *points, wanted)

        found = approach(sample, lambda: np.abs(sample(0.1)).max())
        if not isinstance(found, Pole):
            return Faces(found, found)
        costs, is_empty = np.s_[:, : 2 * self.d], np.tile(shares == 0, (len(times), 2))
        is_bottomless = (found.has_no_integral[costs] & (found.is_positive[costs] == is_empty)).any()
        return Faces(None, None if found.has_no_integral[costs].any() else TINY, bool(is_bottomless))

    @cached_property
    def anchors(self) -> Array:
        """This says where F and Ψ_T are normalised, as those of a path are."""
        if self.faces.in_integrals is not None:
            return np.eye(self.d)[[-1, -1]]
        engine = Engine(self.game, self._prepared.theta0)
        return np.array([potential.anchor(engine, part) for part in Cost])

    def seen(self, shares: Array, n: int | None) -> Array:
        """Return the shares that the formulas are given on a grid of this n, or without a grid."""
        return _inside(shares, inset(self.faces.at_nodes, n))

    @cached_property
    def claim(self) -> structure.Claim:
        """This is the claim that the game has a potential."""
        return structure.potential(self.game.analysis)


def respond(engine: Engine, U: Array, shares: Array, t: Array, *parts: Indices) -> list[Array]:
    """Return the controls or the rates at some points, for values that are good for one state or for all.

    U has the shape (points, d), or (points, d, d) with the state that they are good for in the middle.
    """
    game, origins, ways = engine.game, engine.game.network.links[:, 0], U[0].size // engine.d
    wanted, y = np.concatenate(parts), [U.reshape(-1, game.d), shares.repeat(ways, 0)]
    found = engine.at_points(POLICY, t.repeat(ways), np.hstack(y), wanted).reshape(len(t), ways, len(parts), -1)
    return list(found[:, origins % ways, :, np.arange(len(origins))].transpose(2, 1, 0))


def inset(chosen: float | None, n: int | None) -> float:
    return chosen if chosen is not None else 0.5 / max(n, 2) if n else TINY


def _inside(shares: Array, by: float) -> Array:
    return shares.clip(by, min(1 - by, np.nextafter(1, 0)) if by else 1)
