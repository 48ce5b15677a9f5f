"""Slices of time, short enough for the players' rates to be held still over each."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mfg2gen.analysis.calendar import Calendar
from mfg2gen.base.arrays import Array
from mfg2gen.formulas.intervals import Interval
from mfg2gen.formulas.switches import epsilon_at
from mfg2gen.records import lattice
from mfg2gen.records.network import Network
from mfg2gen.records.results import SolutionData
from mfg2gen.records.settings import FORMULATIONS, ON_THE_SIMPLEX, Settings
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.grids import simplex
from mfg2gen.solving.line import schemes
from mfg2gen.solving.line.view import Line
from mfg2gen.solving.simplex.view import Simplex, respond

SLICE_ERROR = 1e-7
"""This is the error that holding a player's rates still over one slice may add to the chance of a move."""

FIRST_SLICES = 2000
"""A large grid has fewer, down to one between two of the times that are kept."""

WINDOW = 2**22
"""So many rates are in memory at a time, before their slices are cut."""

_REFINEMENTS, _MAX_PIECES = 6, 16
_MAX_RATES = 2e7  # Slices times nodes times moves, in all the windows.
_POINTS_AT_ONCE = 2**13
_SIMPSON_GAIN = 10  # At least, over the midpoint rule.


class Players(NamedTuple):
    network: Network
    settings: Settings
    calendar: Calendar
    solve: Callable[[Array], Array]
    """This gives the values at some times."""
    respond: Callable[[Array, Array], Array]
    """From some values and their times, this gives the rates: [time, link, node]."""


def players_of(game: Game, result: SolutionData) -> Players:
    """Return the players whose values a `players` run has found."""
    settings = Settings(FORMULATIONS["players"], result.settings["n"], result.t, result.settings["dt"])
    if game.model.has_two_states:
        return _on_the_line(game.view(Line), game.network, settings)
    return _on_the_simplex(game.view(Simplex), settings._replace(formulation=ON_THE_SIMPLEX["players"]))


def _on_the_line(game: Line, network: Network, settings: Settings) -> Players:
    def rates(w: Array, t: Array) -> Array:
        best = game.on_grid(settings.n).optimum(w, np.arange(settings.n + 1) / settings.n, t[:, None])
        return np.stack([best.a, best.b], axis=1)

    return Players(
        network,
        settings,
        game.calendar,
        lambda t: schemes.integrate(game, settings._replace(times=t)).fields["w"],
        rates,
    )


def _on_the_simplex(game: Simplex, settings: Settings) -> Players:
    engine, shares = game.engine(), game.seen(lattice.counts(game.d, settings.n) / settings.n, settings.n)

    def rates(U: Array, t: Array) -> Array:
        def at_once(part: slice) -> Array:
            times = t[part]
            points = U[part].reshape(-1, game.d), np.tile(shares, (len(times), 1)), times.repeat(len(shares))
            return (
                respond(engine, *points, engine.game.slots.rates)[0].reshape(len(times), len(shares), -1).swapaxes(1, 2)
            )

        step = max(1, _POINTS_AT_ONCE // len(shares))
        return np.concatenate([at_once(slice(k, k + step)) for k in range(0, len(t), step)])

    return Players(
        game.game.network,
        settings,
        game.calendar,
        lambda t: simplex.integrate(game, settings._replace(times=t))[0],
        rates,
    )


def with_rates(game: Players, kept: Array) -> Iterator[tuple[float, Array]]:
    """Yield the end of each slice, and the integrals of the rates over it: [link, node].

    Slices end on the model's dates, and are cut further where the rates change fast, as they do just before T.
    """
    size = len(game.network.links) * lattice.size(len(game.network.states), game.settings.n)
    pieces = int(np.clip(_MAX_RATES / size, len(kept) - 1, FIRST_SLICES)) // (len(kept) - 1)
    edges = np.unique([*np.linspace(kept[:-1], kept[1:], pieces, endpoint=False).ravel(), *game.calendar.knots])
    step = max(1, WINDOW // size)
    for first in range(0, len(edges) - 1, step):
        window = edges[first : first + step + 1]
        yield from _refined(
            game,
            window,
            min(2, _MAX_RATES / size / len(edges) * 4) * WINDOW / size if len(edges) > step else _MAX_RATES / size,
        )


def _refined(game: Players, edges: Array, most: float) -> Iterator[tuple[float, Array]]:
    for passes_left in reversed(range(_REFINEMENTS)):
        widths = np.diff(edges)
        early, middle, late = (rates * widths[:, None, None] for rates in _rates(game, edges))
        bend, change = np.abs(early - 2 * middle + late) / 6, np.abs(late - early)
        # The first term is the error of the mean rate. The second arises because the order of moves matters.
        error = (bend / _SIMPSON_GAIN + change * np.minimum(middle.sum(axis=1, keepdims=True), 1) / 12).max(axis=(1, 2))
        pieces = np.clip(np.ceil(np.cbrt(error / SLICE_ERROR)), 1, _MAX_PIECES).astype(int)
        if pieces.max() == 1 or pieces.sum() > most or not passes_left:
            break
        cuts = (edges[k] + widths[k] * np.arange(1, pieces[k]) / pieces[k] for k in np.flatnonzero(pieces > 1))
        edges = np.unique(np.concatenate([edges, *cuts]))
    return zip(edges[1:].tolist(), (early + 4 * middle + late) / 6, strict=True)


def _rates(game: Players, edges: Array) -> Iterator[Array]:
    """Return the rates at the start, the middle and the end of each slice."""
    times = np.stack([edges[:-1], (edges[:-1] + edges[1:]) / 2, edges[1:]])
    unique, index = np.unique(times, return_inverse=True)
    values = game.solve(unique)
    margin = np.minimum(epsilon_at(edges, Interval(0, game.calendar.knots[-1]))[1:], np.diff(edges) / 4)
    for now, place, side in zip(times, index.reshape(times.shape), (1, 0, -1), strict=True):
        yield game.respond(values[place], now + side * margin)
