"""The two schemes on the simplex against plain twins, which find each neighbour by its counts."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from mfg2gen.base.arrays import Array, Indices
from mfg2gen.checking.finding import Finding, differs, first_failure, sampled
from mfg2gen.errors import DoesNotApply, SolveError
from mfg2gen.programs.program import DRIFT
from mfg2gen.records.settings import ON_THE_SIMPLEX, Settings
from mfg2gen.solving.equilibrium.report import inside
from mfg2gen.solving.grids.simplex import formulation_for
from mfg2gen.solving.simplex.march import SimplexMarch
from mfg2gen.solving.simplex.view import Simplex

_N = 9  # The longest rows take more than one vector.
_STEP = 1e-5  # Of the time in which the values change.
_SAME_ALGEBRA, _OTHER_METHOD, _ROUGH_NODES = 1e-5, 1e-2, 0.2
_ROUND_OFF = 1e-13


def findings(simplex: Simplex, discount: float, level: float, gain: float) -> Iterator[Finding]:
    """Take one step from values that scatter about a level by `gain`, so that every move and neighbour counts."""
    twin = _Twin(simplex, discount)
    for name in ("players", "potential"):
        try:
            formulation_for(simplex, name)
            yield _scheme(twin, name, level, gain)
        except SolveError as error:
            is_excused = isinstance(error, DoesNotApply)
            yield Finding(f"`{name}` {'applies' if is_excused else 'runs'}", "failed", str(error), not is_excused)


def _scheme(twin: "_Twin", name: str, level: float, gain: float) -> Finding:
    claim, simplex = f"`{name}` applies, and its steps match a plain twin", twin.simplex
    start = level + gain / (1 if name == "players" else _N) * np.random.default_rng(0).normal(size=twin.shape(name))
    theirs, rate, slack = getattr(twin, name)(start)
    dt, results = 2.0 ** np.floor(np.log2(_STEP / (_N * rate + twin.discount + 1 / simplex.horizon))), []
    for fixed, tolerance in ((dt, _SAME_ALGEBRA), (None, _OTHER_METHOD)):
        march = SimplexMarch(simplex, Settings(ON_THE_SIMPLEX[name], _N, np.array([simplex.horizon - dt]), fixed))
        march.state[:, march.layout.places] = start.T / march.unit
        march.visit(lambda _: None)
        ours = (march.values() - start) / dt
        if name == "potential":  # F has a constant of its own.
            ours -= np.median((ours - theirs)[np.isfinite(slack)])
        broken = differs(ours, theirs, tolerance, slack + _ROUND_OFF * np.abs(start).max() / dt)
        broken &= bool(fixed) or broken.mean() > _ROUGH_NODES
        shown = {f"theta_{k + 1}": twin.counts[:, k, None] / _N for k in range(simplex.d)}
        results.append(sampled(claim, broken, True, **shown, change=ours, **{"the twin's": theirs}))
    return first_failure(results)


class _Twin:
    """This is a plain twin of the schemes on the simplex.

    Each scheme gives the derivative in τ at t = T, the highest rate, and the error of that derivative.
    """

    def __init__(self, simplex: Simplex, discount: float) -> None:
        self.simplex, self.discount, self.engine, self.d = simplex, discount, simplex.engine(), simplex.d
        self.slots, self.h = simplex.game.slots, simplex.game.code.drift[: self.d]
        nodes = [k for k in product(range(_N + 1), repeat=self.d) if sum(k) == _N]
        self.counts, self._row = np.array(nodes), {node: row for row, node in enumerate(nodes)}
        self.shares = simplex.seen(self.counts / _N, _N)

    def shape(self, name: str) -> tuple[int, int]:
        return len(self.counts), self.d if name == "players" else 1

    def _moved(self, i: int, j: int) -> Indices:
        """Return the row of each node once a player has gone from i to j, or its own if there is nobody to go."""
        moved = self.counts - np.eye(self.d, dtype=int)[i] + np.eye(self.d, dtype=int)[j]
        return np.array([self._row.get(tuple(node), row) for row, node in enumerate(moved.tolist())])

    def _at(self, U: Array, shares: Array, wanted: Indices) -> Array:
        game = self.simplex.game
        t = inside(np.full(len(U), game.horizon), game.horizon)
        return self.engine.at_points(DRIFT, t, np.hstack([U, shares]), wanted)

    def players(self, U: Array) -> tuple[Array, float, Array]:
        change, rates = self._at(U, self.shares, self.h), self._at(U, self.shares, self.slots.rates)
        for i, (link, (mover, j)) in product(range(self.d), enumerate(self.simplex.game.network.links)):
            rate = self.counts[:, mover] * rates[self._moved(mover, i), link]  # She sees the player, and not herself.
            change[:, i] += rate * (U[self._moved(mover, j), i] - U[:, i])
        return change, float(np.nanmax(rates)), np.zeros(U.shape)

    def potential(self, Psi: Array) -> tuple[Array, float, Array]:
        (F, error), highest = self._integrated_costs(), 0.0
        change, centre = F - self.discount * Psi[:, 0], np.full(self.shares.shape, 1 / self.d)
        for i in range(self.d):
            U = _N * np.hstack([Psi[self._moved(i, j)] - Psi for j in range(self.d)])
            change += (
                self.counts[:, i] / _N * (self._at(U, centre, self.h) - self._at(U, centre, self.slots.couplings))[:, i]
            )
            highest = max(highest, np.nanmax(self._at(U, centre, self.slots.rates)))
        return change[:, None], highest, error[:, None]

    def _integrated_costs(self) -> tuple[Array, Array]:
        """Return F along straight lines from the centre, and its error. On a face with a pole, that is infinite."""
        from scipy.integrate import quad_vec

        is_known = np.asarray(self.counts.all(axis=1) | (self.simplex.faces.in_integrals == 0))
        ways = (self.counts / _N - 1 / self.d) * is_known[:, None]

        def slope(s: float) -> Array:
            return np.asarray((self._at(0 * ways, 1 / self.d + s * ways, self.slots.couplings) * ways).sum(axis=1))

        F, error = quad_vec(slope, 0, 1, epsrel=_SAME_ALGEBRA / 10, norm="max", limit=200)
        return F, np.where(is_known, 10 * error, np.inf)
