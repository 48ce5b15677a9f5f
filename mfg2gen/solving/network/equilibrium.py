"""One equilibrium: reaching it roughly, by whatever means it takes, and then to the tolerance."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from mfg2gen.base.algebra import on_one_thread
from mfg2gen.base.arrays import Array
from mfg2gen.errors import SolveError
from mfg2gen.solving.network import homotopy, mesh, poles, small_shares, smoothing
from mfg2gen.solving.network.engine import Engine, NotFinite, Stalled
from mfg2gen.solving.network.fitting import ROUGH, Fitter, first_mesh
from mfg2gen.solving.network.game import NetworkGame
from mfg2gen.solving.network.mesh import Trajectory
from mfg2gen.solving.network.strategy import SharpStrategy, Strategy
from mfg2gen.solving.network.verdict import judge

HOMOTOPIES = (1e-4, 1e-6, 1e-5)
"""The tolerance of the meshes on each. A game that is nearly indifferent to some change needs a fine one."""

RESTARTS = 3
"""Of a smoothed game, each with less smoothing, when the equilibrium that was followed ceases to be one."""

NEAR_A_GUESS = 1 / 64
"""The smoothing at which a guess is taken up. More would blur what tells it from other equilibria."""

SUSPICIOUS = 1e-5
"""An error or an exploitability, beside the scales of the path, at which it is no equilibrium."""

_LOCAL = 10  # The tolerance of an interval, beside that of the path. The scheme's order at the edges allows it.
_TIGHTENINGS, _TIGHTENING = 4, 30
_FINEST_LOCAL = 1e-12


Guess = tuple[Array, Array]
"""Times, and U and θ at those."""


class Solved(NamedTuple):
    engine: Engine
    path: Trajectory
    strategy: Strategy
    smoothing: float
    error: Array
    """The largest in U, and in θ."""
    exploitability: float
    coarse: Trajectory
    """The solution that the path was refined from, with the ramps that it then had."""


def engine_for(game: NetworkGame, theta0: Array) -> Engine:
    engine = Engine(game, theta0)
    small_shares.set_floors(engine)
    smoothing.prepare(engine)
    return engine


def rough_tolerance(engine: Engine) -> float:
    return smoothing.mesh_tolerance(engine.smoothing, 0) if engine.smoothing else ROUGH


def _directly(fitter: Fitter) -> Trajectory:
    """From the belief that the shares stay as they are; or if a pole makes that absurd, that they spread out."""
    engine = fitter.engine
    belief = (engine.theta0 + 1 / engine.d) / 2 if engine.game.survey.has_poles else engine.theta0
    start = Trajectory.constant(engine.tools, first_mesh(engine), belief)
    return engine.sweep(start.on(fitter.respond(start).edges), False, ROUGH**2)


def _ways_in(engine: Engine) -> Iterator[Callable[[Fitter], Trajectory]]:
    """Chance keeps a homotopy off the singular points of a symmetric game."""
    yield _directly
    random = np.random.default_rng(0)
    for weight, tolerance in zip(np.linspace(0.1, 1, len(HOMOTOPIES)), HOMOTOPIES, strict=True):
        anchor = (1 - weight) * engine.theta0 + weight * random.dirichlet(np.full(engine.d, 4.0))
        yield partial(homotopy.from_no_coupling, anchor=anchor, tolerance=tolerance)


def from_guess(fitter: Fitter, guess: Guess) -> Trajectory:
    engine, (t, y) = fitter.engine, guess
    edges = first_mesh(engine)
    edges = fitter.respond(Trajectory.through(engine.tools, mesh.cut(edges, np.full(len(edges) - 1, 2)), t, y)).edges
    return fitter.fit(Trajectory.through(engine.tools, edges, t, y), rough_tolerance(engine))


def polish(fitter: Fitter, path: Trajectory, tolerance: float) -> Solved:
    """The error is the change that halving every interval makes. The finer of the two paths is the result."""
    engine, d, local = fitter.engine, path.d, max(_LOCAL * tolerance, _FINEST_LOCAL)
    poles.refuse_a_start_on_one(engine, path)
    narrowed = smoothing.narrow(fitter, path, tolerance) if engine.smoothing else None
    coarse = narrowed.path if narrowed else fitter.fit(path, local)
    for attempts_left in range(_TIGHTENINGS, -1, -1):
        path = fitter.settle(coarse.on(mesh.cut(coarse.edges, np.full(len(coarse.y), 2))), min(local, tolerance))
        t, scale = np.append(path.times, path.edges), np.array([path.value_scale().max(), 1])
        error = np.abs(path.at(t) - coarse.at(t)).reshape(-1, 2, d).max(axis=(0, 2))
        if (error <= tolerance * scale).all() or not attempts_left:
            break
        local = max(
            _FINEST_LOCAL, local * float(np.clip(tolerance / (error / scale).max() / 3, 1 / _TIGHTENING**2, 1 / 3))
        )
        engine.floors[engine.game.survey.delicate] /= (
            _TIGHTENING**2 if (error > _TIGHTENING * tolerance * scale).any() else 1
        )
        coarse = fitter.fit(path, local)
    strategy = SharpStrategy(engine, narrowed._replace(path=path)) if narrowed else Strategy(engine, path)
    played, exploitability = judge(engine, strategy, strategy.edges if narrowed else coarse.edges)
    drift = played.distance(path, np.abs(path.U).max())
    if not max(drift, exploitability / scale[0], (error / scale).max()) <= max(SUSPICIOUS, 100 * tolerance):
        raise Stalled(
            f"the path that it reached has an error of {max(drift, (error / scale).max()):.1e} and an exploitability "
            f"of {exploitability:.1e}"
        )
    if narrowed:
        path, error = played, error + max(narrowed.error, played.distance(path)) * scale
    return Solved(engine, path, strategy, engine.smoothing, error, exploitability, coarse)


@on_one_thread()
def solve(game: NetworkGame, theta0: Array, guess: Guess | None, tolerance: float) -> Solved:
    try:
        engine = engine_for(game, theta0)
    except Stalled as failure:
        raise explained(game, failure) from None
    is_smoothed, failures = bool(engine.smoothing), list[Stalled]()
    if guess is not None:
        with suppress(Stalled):
            engine.smoothing, fitter = NEAR_A_GUESS * is_smoothed, Fitter(engine, is_near=True)
            return polish(fitter, from_guess(fitter, guess), tolerance)
    # An equilibrium may cease to be one as the ramps narrow. The next is then sought where that happened.
    smoothing_at_start = float(is_smoothed)
    for _ in range(1 + RESTARTS * is_smoothed):
        for way_in in _ways_in(engine):
            engine.smoothing, fitter = smoothing_at_start, Fitter(engine)
            try:
                return polish(fitter, fitter.fit(way_in(fitter), rough_tolerance(engine)), tolerance)
            except Stalled as failure:
                failures.append(failure)
            if engine.smoothing < smoothing_at_start:
                break
        if not ROUGH <= engine.smoothing < smoothing_at_start:
            break
        smoothing_at_start = engine.smoothing / smoothing.NARROWING
    # Trouble that names a formula is the most use.
    raise explained(game, next((x for x in failures if isinstance(x, NotFinite)), failures[-1]))


def explained(game: NetworkGame, failure: Stalled) -> SolveError:
    if isinstance(failure, NotFinite):
        return SolveError(f"With {game.describe()}: {failure}")
    advice = "Try a shorter horizon or a weaker coupling, and pass that path as `guess` on the way back"
    if any(loop.purpose.startswith("flat") for loop in game.blueprint.choices) or game.survey.has_thresholds:
        advice += "; or add a small quadratic term to any linear cost, and smooth any threshold in θ"
    return SolveError(f"No equilibrium was found with {game.describe()}: {failure}. {advice}.")
