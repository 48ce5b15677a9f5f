"""A game on its network of states: its properties, its kernels against SymPy, and a path against its equations."""

from collections.abc import Iterator

import numpy as np

from mfg2gen.analysis import structure
from mfg2gen.base.arrays import Array
from mfg2gen.checking import simplex, taxes
from mfg2gen.checking.finding import Finding, differs, sampled
from mfg2gen.checking.written import Written, WrittenPoint
from mfg2gen.errors import SolveError
from mfg2gen.programs.program import DRIFT, NO_LINK, POLICY, Section, Tie
from mfg2gen.records.lattice import MAX_STATES
from mfg2gen.solving.equilibrium import solver
from mfg2gen.solving.equilibrium.solver import Solved
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.simplex.view import Simplex
from mfg2gen.symbolic.equations import Equations
from mfg2gen.symbolic.network.equations import NetworkEquations

_POINTS, _TRIALS = 8, 60
_FEW_STATES, _MOST_STATES = 6, 40  # SymPy takes all points of a game of few states, and so many states of a large one.
_SAME_ALGEBRA, _BY_DIFFERENCES, _BY_ANOTHER_METHOD = 1e-9, 1e-4, 1e-5
_STEP = 1e-6
_STRETCHES = 12


def properties(game: Game) -> Iterator[Finding]:
    yield Finding("(A1) the cost is convex in the controls", "sampled", "and each run checks it on its own path")
    is_separable = not game.analysis.rates_follow_shares
    yield Finding(
        "separable",
        "proved" if is_separable else "failed",
        "" if is_separable else "θ enters beside a control, or in a rate",
    )
    claims = {
        "potential": structure.potential(game.analysis),
        "monotone (Lasry–Lions), so the equilibrium is unique": game.monotonicity,
    }
    for name, claim in claims.items():
        yield Finding(name, "failed" if not claim.holds else "proved" if claim.is_proved else "sampled", claim.reason)


def findings(equations: Equations | NetworkEquations, game: Game) -> Iterator[Finding]:
    """Test the kernels of a game of many states. With two, they serve the optimum and the long run."""
    written = Written(equations.model)
    start = np.linspace(1, 2, game.d) / (1.5 * game.d)
    # The widest intervals, which are the ones tested, are far more accurate than a large game's many kinks.
    tolerance = _BY_ANOTHER_METHOD / 100 if game.d <= _MOST_STATES else _BY_ANOTHER_METHOD
    try:
        solved = solver.solve(game, start, None, tolerance)
        yield _path(solved)
        values = solved.path.at(np.linspace(0, game.horizon, _POINTS))[:, : game.d]
    except SolveError as error:
        yield Finding("`equilibrium` runs on the network", "failed", str(error), not game.model.has_two_states)
        values = np.zeros((_POINTS, game.d))
    sample = _Points(written, Engine(game, start), values)
    yield from sample.findings()
    yield from taxes.findings(game, equations, sample.points)
    if 2 < game.d <= MAX_STATES:
        yield from simplex.findings(game.view(Simplex), written.discount, values.mean(), sample.gain)


def _path(solved: Solved) -> Finding:
    """Check a path. Over a short stretch, a path changes by the integral of its drift, which SciPy finds here."""
    from scipy.integrate import quad_vec

    engine, path, d = solved.engine, solved.path, solved.path.d
    scale, way = np.repeat([path.value_scale().max(), 1], d), np.repeat([-1, 1], d)

    def drift(time: float) -> Array:
        t = np.array([time])
        return way * engine.at_points(DRIFT, t, path.at(t), engine.game.code.drift, solved.strategy.at(t))[0] / scale

    chosen = np.argsort(-path.widths)[:_STRETCHES]
    found = np.array([quad_vec(drift, *path.edges[n : n + 2], epsabs=1e-7, limit=20)[0] for n in chosen])
    misses = np.abs(found - np.diff(path.ends, axis=0)[chosen] / scale).max(axis=1)
    broken = ~(misses <= _BY_ANOTHER_METHOD) | (not solved.exploitability <= _BY_ANOTHER_METHOD * scale[0])
    return sampled(
        "a path solves its equations, and cannot be exploited", broken, True, t=path.edges[chosen], miss=misses
    )


class _Points:
    """These are seeded points, with values of the size that the path has."""

    def __init__(self, written: Written, engine: Engine, values: Array) -> None:
        self.written, self.engine, self.game = written, engine, engine.game
        self.random, d = np.random.default_rng(0), engine.d
        self.t = np.resize(self.game.analysis.spread_points[1], _POINTS)
        self.shares = self.random.dirichlet(np.full(d, 3.0), _POINTS)
        self.gain = float(np.abs(np.diff(values[:, self.game.network.links], axis=2)).mean())
        self.y = np.hstack([values + 0.3 * self.gain * self.random.normal(size=values.shape), self.shares])
        self.controls = self.at(POLICY, self.game.slots.controls)
        self.points = [WrittenPoint(*x) for x in zip(self.t, self.y[:, :d], self.shares, self.controls, strict=True)]

    def at(self, sections: Section, slots: np.ndarray, controls: Array | None = None, y: Array | None = None) -> Array:
        return self.engine.at_points(sections, self.t, self.y if y is None else y, slots, controls)

    def findings(self) -> Iterator[Finding]:
        yield self._formulas()
        yield self._minimum()
        yield self._jacobian()

    def _formulas(self) -> Finding:
        """Check h, g and the terminal cost against the formulas as they were written."""
        d = self.engine.d
        drift, terminal = self.at(DRIFT, self.game.code.drift), self.engine.terminal(self.shares)
        states = np.unique(np.linspace(0, d - 1, _MOST_STATES).astype(int))
        points = self.points if d <= _FEW_STATES else self.points[:2]
        theirs = np.stack([self.written.equations(point, states) for point in points], axis=1)
        ours = np.array([drift[:, :d], drift[:, d:], terminal])[:, : len(points)][..., states]
        broken = np.array([differs(a, b, _SAME_ALGEBRA) for a, b in zip(ours, theirs, strict=True)])
        return sampled(
            "the compiled h, g and U_T are SymPy's", broken, True, state=states + 1, compiled=ours, SymPy=theirs
        )

    def _minimum(self) -> Finding:
        wanted = self.game.code.drift[: self.engine.d]
        low, high = np.stack([self.written.bounds(t) for t in self.t], axis=1)
        best, reach = (
            self.at(DRIFT, wanted),
            np.abs(self.controls) + np.abs(self.controls).mean() + 1e-3 / self.game.horizon,
        )
        lowest, pools = best, [x for x in self.game.program.problems if x.tie is Tie.POOLED]
        size = np.abs(best) + sum(
            np.abs(self.at(DRIFT, x)) for x in (self.game.slots.efforts, self.game.slots.couplings)
        )
        for trial in range(_TRIALS):
            step = (
                10.0 ** -(trial % 4)
                * reach
                * self.random.normal(size=reach.shape)
                * (self.random.uniform(size=reach.shape) < 0.6)
            )
            other = np.clip(self.controls + step, low, high)
            found = self.at(DRIFT, wanted, other)
            for pool in pools:  # Beyond the level's own bound, the cost is not defined.
                is_level = (pool.link == NO_LINK) & (pool.bounds[0].value == 0)
                is_beyond = self.at(DRIFT, pool.unknown[is_level], other) < 0
                found[:, pool.state[is_level]] += np.where(is_beyond, np.inf, 0)
            lowest = np.fmin(lowest, found)
        is_outside = np.abs(self.controls - self.controls.clip(low, high)) > _SAME_ALGEBRA * reach
        broken = ~(best <= lowest + _SAME_ALGEBRA * size)
        np.logical_or.at(broken.T, self.written.origins, is_outside.T)
        return sampled(
            "α* is within its bounds, and no other control does better",
            broken,
            True,
            state=np.arange(self.engine.d) + 1,
            h=best,
            lower=lowest,
        )

    def _jacobian(self) -> Finding:
        """Check the Jacobian against differences. A point near a kink may fail by itself, so most must."""
        d, wanted = self.engine.d, self.game.code.drift
        gains = np.abs(np.diff(self.y[:, self.game.network.links], axis=2)).mean()
        way = self.random.normal(size=self.y.shape) * np.hstack([np.full((_POINTS, d), gains), self.shares])
        direction = mesh.in_lanes(np.column_stack([way, np.zeros(_POINTS)]))
        ours = self.engine.differentiate(DRIFT, self.t[None], mesh.in_lanes(self.y), wanted, direction)[1][0, 0].T
        above, below = (self.at(DRIFT, wanted, y=self.y + side * _STEP * way) for side in (1, -1))
        theirs = (above - below) / (2 * _STEP)
        slack = 1e-8 * np.abs(above).max(axis=0)
        broken = np.hstack(
            [differs(ours[:, x], theirs[:, x], _BY_DIFFERENCES, slack[x]) for x in (slice(d), slice(d, None))]
        )
        return sampled(
            "the Jacobians of h and g are their slopes",
            broken & (broken.mean(axis=0) > 0.4),
            True,
            compiled=ours,
            difference=theirs,
        )
