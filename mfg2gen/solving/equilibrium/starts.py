"""The ways to a first, rough equilibrium, in the order in which they are tried."""

from collections import Counter
from collections.abc import Callable, Iterator
from enum import Enum
from functools import partial
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, distances
from mfg2gen.solving.equilibrium import descent, homotopy, lengthening, smoothing
from mfg2gen.solving.equilibrium.adaptation import ROUGH, Fitter, Method, first_mesh, first_response, methods_for
from mfg2gen.solving.equilibrium.alternation import relax
from mfg2gen.solving.equilibrium.economy import Economy, clear
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.mesh import Trajectory

HOMOTOPIES = (1e-4, 1e-6, 1e-5)
"""These are the tolerances of the meshes on each homotopy.

A game that is nearly indifferent to some change needs a fine one.
"""

_CROWDING = 0.3  # An edge of a guess gives way to a knot within this share of an interval.


class Samples(NamedTuple):
    """These are times, and U and θ at those, with the edges of a mesh that suits them if any is known."""

    t: Array
    y: Array
    edges: Array | None = None


Guess = Samples | Trajectory


class Start(Enum):
    """These are the ways to a first, rough equilibrium."""

    GUESS = "the guess"
    RESPONSE = "a best response"
    REST = "a stationary equilibrium"
    RELAXATION = "damped responses"
    LENGTHENING = "ever longer horizons"
    DESCENT = "a descent of the social cost"
    HOMOTOPY = "a homotopy in the coupling"
    SEARCH = "a guess of the search"


class WayIn(NamedTuple):
    start: Start
    reach: Callable[[Fitter], Trajectory]


def rough_tolerance(engine: Engine) -> float:
    return smoothing.mesh_tolerance(engine.smoothing, 0) if engine.smoothing else ROUGH


def _cautiously(fitter: Fitter) -> Trajectory:
    """Start where beliefs lead that take only a small step towards each response."""
    fitter.keep_near()
    return relax(fitter.engine, first_response(fitter), fitter.respond)


def _from_rest(fitter: Fitter) -> Trajectory:
    """Start from the belief that the aggregates are at once where they would rest, with the formulas at half time."""
    engine = fitter.engine
    start = np.concatenate([np.zeros(engine.d), engine.theta0])
    economy = Economy(engine, engine.game.analysis.space(engine.theta0), start, Counter(), engine.game.horizon / 2)
    clear(economy, ROUGH)
    return first_response(fitter, economy.theta)


def _by_lengthening(fitter: Fitter) -> Trajectory:
    fitter.keep_near()
    return lengthening.from_a_short_horizon(fitter.engine, rough_tolerance(fitter.engine))


def _by_descent(fitter: Fitter) -> Trajectory:
    return descent.by_descent(fitter, rough_tolerance(fitter.engine))


def quick_ways_in(engine: Engine) -> Iterator[WayIn]:
    """Yield the ways that follow no homotopy. A horizon that stands for an infinite one is known to be long."""
    game, lengthening = engine.game, WayIn(Start.LENGTHENING, _by_lengthening)
    response, descent = WayIn(Start.RESPONSE, first_response), WayIn(Start.DESCENT, _by_descent)
    is_long = game.final_values is not None
    # Over a long horizon, the response to aggregates that are far from rest is wild, as when saving has no bound.
    rests = Method.AGGREGATES in methods_for(engine)
    if rests and (is_long or game.analysis.discount * game.horizon >= 1):
        rests = False
        yield WayIn(Start.REST, _from_rest)
    if is_long:
        yield lengthening
    if not game.untaxed:
        yield response
    elif game.analysis.rates_follow_shares:  # The taxes then feed on the values, and responses overshoot.
        yield from (descent, response)
    else:
        yield from (response, descent)
    if rests:
        yield WayIn(Start.REST, _from_rest)
    if not is_long and not game.analysis.is_timed:
        yield lengthening
    if not game.untaxed:
        yield WayIn(Start.RELAXATION, _cautiously)


def all_ways_in(engine: Engine) -> Iterator[WayIn]:
    """Yield all the ways. Chance keeps a homotopy off the singular points of a symmetric game."""
    yield from quick_ways_in(engine)
    random, space = np.random.default_rng(0), engine.game.analysis.space(engine.theta0)
    for weight, tolerance in zip(np.linspace(0.1, 1, len(HOMOTOPIES)), HOMOTOPIES, strict=True):
        anchor = (1 - weight) * engine.theta0 + weight * space.sample(random, 4.0)
        yield WayIn(Start.HOMOTOPY, partial(homotopy.from_no_coupling, anchor=anchor, tolerance=tolerance))


def _plain_mesh(engine: Engine) -> Array:
    edges = first_mesh(engine)
    return mesh.cut(edges, np.full(len(edges) - 1, 2))


def on_its_mesh(engine: Engine, guess: Guess) -> Trajectory:
    """Return a guess on its own mesh, with this game's knots in the place of the nearest edges; or on a plain one."""
    if isinstance(guess, Trajectory):
        return guess
    edges, knots = _plain_mesh(engine), engine.game.calendar.knots
    if guess.edges is not None:
        gaps = np.diff(guess.edges)
        is_apart = distances(guess.edges[1:-1], knots) > _CROWDING * np.minimum(gaps[1:], gaps[:-1])
        edges = mesh.union(guess.edges[1:-1][is_apart], knots)
    return Trajectory.through(engine.tools, edges, guess.t, guess.y)


def from_guess(fitter: Fitter, guess: Guess) -> Trajectory:
    path = on_its_mesh(fitter.engine, guess)
    if isinstance(guess, Trajectory) or (guess.edges is not None and not fitter.engine.smoothing):
        return path
    edges = fitter.respond(on_its_mesh(fitter.engine, guess._replace(edges=None))).edges
    return Trajectory.through(path.tools, edges, guess.t, guess.y)
