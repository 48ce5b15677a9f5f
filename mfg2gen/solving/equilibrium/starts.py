"""The ways to a first, rough equilibrium, in the order in which they are tried."""

from collections.abc import Callable, Iterator
from enum import Enum
from functools import partial
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.solving.equilibrium import descent, homotopy, lengthening, smoothing
from mfg2gen.solving.equilibrium.adaptation import ROUGH, Fitter, first_mesh, first_response
from mfg2gen.solving.equilibrium.alternation import relax
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.mesh import Trajectory

HOMOTOPIES = (1e-4, 1e-6, 1e-5)
"""These are the tolerances of the meshes on each homotopy.

A game that is nearly indifferent to some change needs a fine one.
"""

Guess = tuple[Array, Array] | Trajectory
"""These are times, and U and θ at those; or a path with a mesh of its own."""


class Start(Enum):
    """These are the ways to a first, rough equilibrium."""

    GUESS = "the guess"
    RESPONSE = "a best response"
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
    if is_long:
        yield lengthening
    if not game.untaxed:
        yield response
    elif game.analysis.rates_follow_shares:  # The taxes then feed on the values, and responses overshoot.
        yield from (descent, response)
    else:
        yield from (response, descent)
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


def from_guess(fitter: Fitter, guess: Guess) -> Trajectory:
    if isinstance(guess, Trajectory):
        return guess
    engine, (t, y) = fitter.engine, guess
    edges = first_mesh(engine)
    edges = fitter.respond(Trajectory.through(engine.tools, mesh.cut(edges, np.full(len(edges) - 1, 2)), t, y)).edges
    return Trajectory.through(engine.tools, edges, t, y)
