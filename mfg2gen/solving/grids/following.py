"""The population's path under the policy of a solution on a grid."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, Indices
from mfg2gen.errors import SolveError
from mfg2gen.numerics.failures import Stalled
from mfg2gen.programs.program import POLICY
from mfg2gen.records import lattice
from mfg2gen.records.results import Path, SolutionData
from mfg2gen.solving.equilibrium import verification
from mfg2gen.solving.equilibrium.solver import explained
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.mesh import Trajectory
from mfg2gen.solving.simplex import fields
from mfg2gen.solving.simplex.view import Simplex, respond

SNAPSHOTS = (21, 401)
"""These are the fewest and the most snapshots.

Between them the solution is linear in time, so their number grows with n.
"""

STEP_ERROR = 1e-3
"""A step may err by this part of a cell."""

_DOUBLES = 2**25
_SHORTEST_STEP = 0.05  # Of the horizon, over n. On a shock, or where a control jumps, no step is short enough.
_COURANT = 0.5
_STILL = 1e-9  # Moves in the whole horizon.
_MOST_CELLS = 2000  # A finer grid needs no shorter steps.
_TOLERANCE = 1e-9
_MAX_INTERVALS = 2000


class Feedback(NamedTuple):
    """This is a solution at many times."""

    result: SolutionData
    values: Callable[[Array, Array], Array]
    """This gives what `respond` takes, at some shares and times."""
    has_values: bool
    """This says whether those are U itself, and not only good for its differences."""
    Psi: Callable[[Array, Array], Array] | None


def times_for(game: Simplex, result: SolutionData) -> Array:
    """Return those at which to solve again."""
    size = sum(values[0].size for values in result.fields.values())
    wanted = max(2 * result.settings["n"], result.statistics["steps"]) if result.has_grid_error else 0
    count = np.clip(min(wanted, _DOUBLES // size), *SNAPSHOTS)
    dates = game.calendar.dates
    return np.union1d(np.linspace(0, game.horizon, count), dates if len(dates) <= count else [])


def feedback(result: SolutionData) -> Feedback:
    """Return the feedback of a solution on the line or on the simplex."""
    own, n = result.fields, result.settings["n"]

    def between_nodes(values: Array) -> Callable[[Array, Array], Array]:
        return lambda theta, t: fields.interpolate(result, values, theta, t)

    Psi = between_nodes(own[name]) if (name := "Psi" if "Psi" in own else "Upsilon") in own else None
    if "Psi" not in own:
        U = (
            own["U"]
            if "U" in own
            else np.stack([own["U1"], own["U2"]] if "U1" in own else [own["w"], 0 * own["w"]], -1)
        )
        return Feedback(result, between_nodes(U), "U" in own or "U1" in own, Psi)
    beside = fields.neighbours(fields.counts_of(result))

    def slopes(theta: Array, t: Array) -> Array:
        corners, weights = lattice.cells(theta, n)
        row = np.interp(t, result.t, np.arange(len(result.t)))[:, None, None, None]
        early, late = (own["Psi"][end(row).astype(int), beside[corners]] for end in (np.floor, np.ceil))
        found = np.einsum("pc,pcij->pij", weights, early + row % 1 * (late - early))
        return np.asarray(n * (found - np.einsum("pii->pi", found)[..., None]))

    return Feedback(result, slopes, False, Psi)


def _policy(game: Simplex, engine: Engine, solution: Feedback, theta: Array, t: Array, wanted: Indices) -> Array:
    U, n = solution.values(theta, t), solution.result.settings["n"]
    if not np.isfinite(U).all():
        raise SolveError(f"The solution is not known where the path is at t = {t[0]:.6g}. Use `players`.")
    return respond(engine, U, game.seen(theta, n if solution.result.has_grid_error else None), t, wanted)[0]


def _forwards(game: Simplex, engine: Engine, solution: Feedback, theta0: Array) -> tuple[Array, Array]:
    """Follow the shares by Heun's method, with steps that end on each date and snapshot."""
    (origins, targets), cells = game.game.network.links.T, min(solution.result.settings["n"], _MOST_CELLS)
    spans = game.calendar.spans[::-1]

    def drift(theta: Array, t: float) -> tuple[Array, float]:
        rates = _policy(game, engine, solution, theta[None], np.array([t]), game.game.slots.rates)[0]
        flows = rates * theta[origins]
        change = np.bincount(targets, flows, game.d) - np.bincount(origins, flows, game.d)
        return change.astype(float), float(np.bincount(origins, rates).max() + _STILL / game.horizon)

    times, shares, step = [0.0], [theta0], game.horizon
    for end in np.union1d(game.calendar.knots, solution.result.t)[1:].tolist():
        _, earliest, latest = spans[np.searchsorted(game.calendar.knots, end) - 1]
        while (t := times[-1]) < end:
            first, rate = drift(shares[-1], min(max(t, earliest), latest))
            while True:
                length = min(step, _COURANT / rate, end - t)
                second = drift((shares[-1] + length * first).clip(0), min(max(t + length, earliest), latest))[0]
                error = np.abs(second - first).max() * length / 2 * cells / STEP_ERROR
                shortest = _SHORTEST_STEP * min(game.horizon, 10 / rate) / cells
                step = max(shortest, length * min(4, 0.8 / np.sqrt(error + np.finfo(float).tiny)), step * (error < 0.5))
                if error <= 1 or length <= shortest:
                    break
            theta = (shares[-1] + length * (first + second) / 2).clip(0)
            times.append(end if length == end - t else t + length)
            shares.append(theta / theta.sum())
    return np.array(times), np.array(shares)


def follow(simplex: Simplex, solution: Feedback, theta0: Array) -> Path:
    """Return the path that a solution's policy brings about.

    Its exploitability shows how far the grid is from an equilibrium.
    """
    game, d, engine = simplex.game, simplex.d, simplex.engine()
    t, theta = _forwards(simplex, engine, solution, theta0)
    edges = np.union1d(simplex.calendar.knots, np.append(t[:: 1 + len(t) // _MAX_INTERVALS], t[-1]))
    path = Trajectory.through(engine.tools, edges, t, np.hstack([0 * theta, theta]))
    played = _policy(simplex, engine, solution, mesh.by_point(path.theta), path.times.ravel(), game.slots.controls)
    engine = engine.seeing(*simplex.seen(np.array([0.0, 1.0]), None))
    try:
        kept = engine.integrate(path.copy(), False, _TOLERANCE, mesh.in_lanes(played))
        gain = verification.exploitability(engine, kept)
    except Stalled as failure:
        raise explained(game, failure) from None
    U = solution.values(theta, t) if solution.has_values else kept.at(t)[:, :d]
    inside, listed = t.clip(*simplex.calendar.inside), game.network.listed
    controls = _policy(simplex, engine, solution, theta, inside, game.slots.controls)
    rates, means = (
        engine.at_points(POLICY, inside, np.hstack([U, theta]), wanted, controls)
        for wanted in (game.slots.rates, game.slots.means)
    )
    return Path(
        t=t,
        theta=theta,
        U=U,
        rates=rates[:, listed],
        controls=controls[:, listed],
        cost=float(theta0 @ U[0]),
        potential=None if solution.Psi is None else float(solution.Psi(theta[:1], t[:1])[0]),
        exploitability=gain,
        network=game.network,
        means=dict(zip(game.network.means, means.T.copy(), strict=True)),
        parameters=dict(game.parameters),
        formulas=dict(game.formulas),
        warnings=solution.result.warnings,
        method=f"Heun's method, under the policy of `{solution.result.formulation}`",
        statistics={"steps": len(t) - 1},
    )
