"""How accurate a small share must be.

A share has a relative error down to its floor, and below that an absolute one. The floor lies as low as the share can
move the answer. That is low for the first cases of an epidemic, which multiply, and near a pole. It is not low for
the far tail of a distribution of wealth, which adds next to nothing to a mean.
"""

import math
from collections.abc import Sequence

import numpy as np

from mfg2gen.base.arrays import Array, Mask
from mfg2gen.programs.program import DRIFT, POLICY, Section
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.code import NEWTON_STATES
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.games.mesh import LANES, Trajectory

MARGIN = 1e-2
"""The floor is this fraction of the least share that matters at the start.

In a large game it lies as far above that. The errors of its many shares do not add up, and a long thin tail would take
most of the mesh.
"""

LOWEST = 1e-250
"""No floor is lower, since the doubles end soon after."""

UNSEEN_GROWTH = 2.0
"""Shares below their floor may grow by so many factors of e before the floor is lowered."""

_GENERIC = (5**0.5 - 1) / 2  # A control at which no rate vanishes by chance.
_SAMPLES = 16  # Of the times at which some share is below its floor.
_THIN = 6  # Intervals.
_DENSE = 300  # Shares, up to which their growth is an eigenvalue.


def _least_delicate(game: Game, theta0: Array) -> tuple[float, bool]:
    """Return the least delicate share at the start, and whether it is so small that the formulas must be asked."""
    least = float(theta0[game.analysis.delicate & (theta0 > 0)].min(initial=1 / game.d))
    return least, least < MARGIN / game.d


def first_floors(game: Game, theta0: Array) -> Array:
    """Return the floors. Those of the shares that drive a rate, or have a pole, suit the start."""
    least, is_tiny = _least_delicate(game, theta0)
    if is_tiny:
        least = float(np.clip(_least_that_matters(Engine(game, theta0)), least, 1 / game.d))
    floor = MARGIN * least if game.d <= NEWTON_STATES else min(least / MARGIN, 0.5 / game.d)
    return np.where(game.analysis.delicate, max(floor, LOWEST), 1 / game.d)


def first_floors_of_all(games: Sequence[Game], theta0: Array) -> list[Array]:
    """Return the floors of some games of one model. They differ only if a share is tiny."""
    if _least_delicate(games[0], theta0)[1]:
        return [first_floors(game, theta0) for game in games]
    return [first_floors(games[0], theta0)] * len(games)


def _least_that_matters(engine: Engine) -> float:
    """Return the amount that, added to each starting share, would change some rate or cost by as much as it is."""
    game, d = engine.game, engine.d
    y, way = np.zeros((1, 2 * d, LANES)), np.zeros((1, 2 * d + 1, LANES))
    y[0, d:], way[0, d:-1] = engine.theta0[:, None], np.random.default_rng(0).uniform(0.5, 1, (d, LANES))
    times, controls = game.horizon * mesh.NODES[None], np.full((1, engine.record.links, LANES), _GENERIC)
    least = np.inf
    slots = game.slots
    for wanted, is_a_cost in (
        (slots.rates, False),
        (slots.efforts, False),
        (slots.couplings, True),
        (slots.terminal, True),
    ):
        values, slopes = engine.differentiate(DRIFT | Section.TERMINAL, times, y, wanted, way, controls)
        sizes, slopes = np.abs(values[0]), np.abs(slopes[0, 0])
        if is_a_cost:  # A cost that is small against the others hardly matters.
            sizes = sizes + engine.theta0 @ np.nan_to_num(sizes)
        matters = (sizes > 0) & (slopes > 0)
        with np.errstate(all="ignore"):
            least = np.fmin.reduce(sizes[matters] / slopes[matters], initial=least)
    return float(least)


def growth_rates(engine: Engine, t: Array, y: Array, is_small: Mask) -> Array:
    """Return the rate at which the marked shares would grow, at each point (U, θ), while they are next to nothing.

    Of too many for an eigenvalue, it is the rate at which their sum grows from an even start.
    """
    d, chosen, found = engine.d, np.flatnonzero(is_small.any(axis=0)), list[float]()
    is_dense, wanted = len(chosen) <= _DENSE, engine.game.code.drift[d + chosen]
    way_of = np.arange(len(chosen)) if is_dense else np.zeros(len(chosen), np.intp)
    masks = mesh.in_lanes(is_small[:, chosen].astype(float)) > 0
    for times, points, marks in zip(mesh.in_lanes(t[:, None]), mesh.in_lanes(y), masks, strict=True):
        ways = np.zeros((way_of[-1] + 1, 2 * d + 1, LANES))
        ways[way_of, d + chosen] = marks
        controls = engine.evaluate(DRIFT, times, points[None], engine.game.slots.controls)
        changes = engine.differentiate(DRIFT, times, points[None], wanted, ways, controls)[1][0]
        count = min(LANES, len(t) - len(found))
        matrices = np.where(marks & np.isfinite(changes), changes, 0).transpose(2, 0, 1)[:count]
        if is_dense:  # A share that is not small gets an eigenvalue below all the others.
            lowest = -np.abs(matrices).sum(axis=(1, 2))[:, None]
            matrices[:, way_of, way_of] += np.where(marks.T[:count], 0, lowest)
            found += np.linalg.eigvals(matrices).real.max(axis=1).tolist()
        else:
            found += (matrices.sum(axis=(1, 2)) / marks.sum(axis=0)[:count]).tolist()
    return np.array(found)


def _recruiting(engine: Engine, path: Trajectory, is_small: Mask) -> Array:
    """Return, at each node, the flow into the small shares that a unit of the driving ones draws from the others."""
    game, d, way = engine.game, engine.d, np.zeros((1, 2 * engine.d + 1, LANES))
    way[0, d:-1][game.analysis.delicate] = 1 / game.analysis.delicate.sum()
    controls = engine.evaluate(POLICY, path.times, path.y, game.slots.controls)
    slopes = engine.differentiate(POLICY, path.times, path.y, game.slots.rates, way, controls)[1][:, 0]
    origins, targets = game.network.links.T
    counts = is_small[:, targets] & ~is_small[:, origins] & np.isfinite(slopes)
    return np.asarray(np.where(counts, np.abs(slopes * path.theta[:, origins]), 0).sum(axis=1))


def _thinned(path: Trajectory) -> Trajectory:
    """Return the path of a large game at fewer nodes, which are enough to tell what lasts for a while."""
    if path.d <= NEWTON_STATES or len(path.y) <= _THIN:
        return path
    return path.on(np.append(path.edges[: -1 : math.ceil(len(path.y) / _THIN)], path.edges[-1]))


def grows_unseen(engine: Engine, path: Trajectory) -> bool:
    """Tell whether shares below their floor can grow again, as between two waves of an epidemic.

    The path itself need not show that growth, since a wide interval damps it.
    """
    delicate = engine.game.analysis.delicate
    if not engine.game.analysis.rates_follow_shares or not delicate.any():
        return False
    path = _thinned(path)
    is_small = np.abs(path.theta) < engine.floors[delicate].max()
    if not is_small[:, delicate].any():
        return False
    is_small &= np.asarray(path.theta.any(axis=(0, 2)))[:, None]
    durations = path.widths[:, None] * mesh.WEIGHTS * is_small[:, delicate].any(axis=1)
    if (durations * _recruiting(engine, path, is_small)).sum() <= UNSEEN_GROWTH:
        return False
    # The samples lie evenly over the time that is spent below the floor, and the last is at its end.
    spent = durations.cumsum()
    places, counts = np.unique(np.searchsorted(spent, np.linspace(0, spent[-1], _SAMPLES + 1)[1:]), return_counts=True)
    n, lane = np.divmod(places, LANES)
    rates = growth_rates(engine, path.times[n, lane], path.y[n, :, lane], is_small[n, :, lane])
    return bool(np.maximum(rates, 0) @ counts * spent[-1] / _SAMPLES > UNSEEN_GROWTH)


def lower_floors(engine: Engine, path: Trajectory) -> bool:
    """Lower the floors if shares below them can grow again, and tell whether that was done."""
    delicate = engine.game.analysis.delicate
    if (floor := engine.floors[delicate].max(initial=0)) <= LOWEST or not grows_unseen(engine, path):
        return False
    engine.floors[delicate] = max(floor**2, LOWEST)
    return True


def warnings(engine: Engine, path: Trajectory) -> list[str]:
    """Say so if a share that could grow again has fallen out of the range of doubles."""
    if engine.floors.min() > LOWEST or not grows_unseen(engine, path):
        return []
    n, state, _ = np.argwhere((np.abs(path.theta) < engine.floors[:, None]) & (engine.floors <= LOWEST)[:, None])[0]
    return [
        f"From about t = {path.edges[n]:.6g} the share of {engine.game.network.state(state)} is below {LOWEST:g}, and "
        "is as good as extinct here, though by the equations it would grow again. To keep it alive, add a small "
        "constant to the rate that feeds it."
    ]
