"""The game of N = n + 1 players as a Markov chain: K, the number in state 1, moves by one at a time.

    K → K − 1 at the rate K aₖ₋₁        K → K + 1 at the rate (N − K) bₖ

A player's rate depends on how many of the *others* are in state 1, hence the shifted index.
"""

import math

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.base.progress import progress
from mfg2gen.formulas.intervals import Interval
from mfg2gen.formulas.switches import hair
from mfg2gen.results.records import FiniteGame
from mfg2gen.solving.line import schemes
from mfg2gen.solving.settings import Settings, refuse_unless_it_fits
from mfg2gen.solving.setup.game import Instance

SLICE_ERROR = 1e-7
"""The error that holding a player's rates still over one slice may add to the chance of a move."""

_KEPT, _FIRST_SLICES = 201, 2000
_REFINEMENTS, _MAX_PIECES = 6, 16
_MAX_RATES = 2e7  # Slices times nodes.
_WHOLE = 1e-9  # A number of players that is this near to whole is not rounded.


def play(game: Instance, settings: Settings, zeta0: float, paths: int, seed: int) -> FiniteGame:
    """The rates are held at their means over each of many slices of time; within a slice, all is exact."""
    players, kept = settings.n + 1, np.linspace(0, game.horizon, _KEPT)
    size = 8.0 * (24 * _FIRST_SLICES * players + 2 * _KEPT * paths)
    refuse_unless_it_fits(size, f"A game of {players} players with {paths} paths", "Lower `n` or `paths`.")
    edges, leaving, coming = _slices(game, settings, kept)
    random, count, start = np.random.default_rng(seed), np.arange(players + 1), round(zeta0 * players)

    law, samples = 1.0 * (count == start), np.full(paths, start)
    laws, histories = [law], [samples.copy()]
    with progress("finite game", len(leaving)) as report:
        for j, (a, b, is_kept) in enumerate(zip(leaving, coming, np.isin(edges[1:], kept), strict=True), 1):
            down, up = count * np.append(0, a), (players - count) * np.append(b, 0)
            law = _evolve(law, down, up)
            _jump(samples, down, up, random)
            if is_kept:
                laws.append(law)
                histories.append(samples.copy())
            report(j)
    doubts = [game.calendar.doubt_about(settings.dt, 0) if settings.dt else None, _rounding(zeta0, start, players)]
    return FiniteGame(kept, count / players, np.array(laws), np.array(histories) / players, tuple(filter(None, doubts)))


def _rounding(zeta0: float, start: int, players: int) -> str | None:
    if abs(zeta0 * players - start) <= _WHOLE * players:
        return None
    return (
        f"{players} players cannot start from the share {zeta0:g}, so {start} of them start in state 1, a share of "
        f"{start / players:.6g}. Near a tipping share that can decide the outcome. Choose n so that {zeta0:g} (n + 1) "
        "is whole."
    )


def _slices(game: Instance, settings: Settings, kept: Array) -> tuple[Array, Array, Array]:
    """The edges of the slices, and for each the integrals of a and of b at every node.

    Slices end on the model's dates, and are cut further where the rates change fast, as they do just before T.
    """
    parts = np.linspace(kept[:-1], kept[1:], _FIRST_SLICES // (_KEPT - 1), endpoint=False)
    edges = np.unique([*parts.ravel(), *game.calendar.knots])
    for passes_left in reversed(range(_REFINEMENTS)):
        widths = np.diff(edges)
        early, middle, late = _rates(game, settings, edges) * widths[:, None]
        bend, change = np.abs(early - 2 * middle + late) / 6, np.abs(late - early)
        # The first term is the error of the midpoint rule. The second arises because the order of moves matters.
        error = (bend / 10 + change * np.minimum(middle.sum(axis=0), 1) / 12).max(axis=(0, 2))
        pieces = np.clip(np.ceil(np.cbrt(error / SLICE_ERROR)), 1, _MAX_PIECES).astype(int)
        if pieces.max() == 1 or pieces.sum() * settings.n > _MAX_RATES or not passes_left:
            break
        cuts = (edges[k] + widths[k] * np.arange(1, pieces[k]) / pieces[k] for k in np.flatnonzero(pieces > 1))
        edges = np.unique(np.concatenate([edges, *cuts]))
    leaving, coming = (early + 4 * middle + late) / 6
    return edges, leaving, coming


def _rates(game: Instance, settings: Settings, edges: Array) -> Array:
    """[start, middle or end of the slice; a or b; slice; node]"""
    times = np.stack([edges[:-1], (edges[:-1] + edges[1:]) / 2, edges[1:]])
    unique, index = np.unique(times, return_inverse=True)
    zeta, fields, *_ = schemes.integrate(game, settings._replace(times=unique))
    margin = np.minimum(hair(edges, Interval(0, game.horizon))[1:], np.diff(edges) / 4)
    rates = np.empty((3, 2, len(margin), len(zeta)))
    for rate, now, place, side in zip(rates, times, index.reshape(times.shape), (1, 0, -1), strict=True):
        best = game.on_grid(settings.n).optimum(fields["w"][place], zeta, (now + side * margin)[:, None])
        rate[:] = best.a, best.b
    return rates


def _evolve(law: Array, down: Array, up: Array) -> Array:
    """Uniformisation over unit time: a Poisson number of steps of a chain that may also stay put."""
    fastest = float((down + up).max())
    if fastest == 0:
        return law
    parts = math.ceil(fastest / 200)  # So that exp(−mean) does not underflow.
    mean, down, up = fastest / parts, down / fastest, up / fastest
    for _ in range(parts):
        term, steps = law * math.exp(-mean), 0
        law, weight = term.copy(), math.exp(-mean)
        while steps < mean or weight > 1e-17:
            steps += 1
            moved = term * (1 - down - up)
            moved[:-1] += (term * down)[1:]
            moved[1:] += (term * up)[:-1]
            term, weight = moved * (mean / steps), weight * mean / steps
            law += term
    return law


def _jump(samples: np.ndarray, down: Array, up: Array, random: np.random.Generator) -> None:
    """Gillespie's method over unit time, for all samples at once."""
    active, left = np.arange(len(samples)), np.ones(len(samples))
    while len(active):
        rate = (down + up)[samples[active]]
        with np.errstate(divide="ignore"):
            left = left - random.exponential(size=len(active)) / rate
        active, rate, left = active[left > 0], rate[left > 0], left[left > 0]
        samples[active] += np.where(random.random(len(active)) * rate < up[samples[active]], 1, -1)
