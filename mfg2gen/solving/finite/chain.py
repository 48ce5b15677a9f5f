"""The game of N = n + 1 players as a Markov chain: K, the number in state 1, moves by one at a time.

    K → K − 1 at the rate K aₖ₋₁        K → K + 1 at the rate (N − K) bₖ

A player's rate depends on how many of the *others* are in state 1, hence the shifted index.
"""

import math

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.base.progress import progress
from mfg2gen.base.resources import refuse_unless_it_fits
from mfg2gen.records.results import Play
from mfg2gen.records.settings import Settings
from mfg2gen.solving.finite import slices
from mfg2gen.solving.setup.game import Game

_KEPT = 201
_DOUBLES_PER_RATE = 24  # While the slices are refined.
_MOST_MOVES = 200  # In one pass of uniformisation, so that exp(−mean) does not underflow.
_NEGLIGIBLE = 1e-17  # A probability below round-off.
_WHOLE = 1e-9  # A number of players that is this near to whole is not rounded.


def play(game: Game, settings: Settings, zeta0: float, paths: int, seed: int) -> Play:
    """The rates are held at their means over each of many slices of time; within a slice, all is exact."""
    players, kept = settings.n + 1, np.linspace(0, game.horizon, _KEPT)
    size = _DOUBLES_PER_RATE * slices.FIRST_SLICES * players + 2 * _KEPT * paths
    refuse_unless_it_fits(size, f"A game of {players} players with {paths} paths", "Lower `n` or `paths`.")
    edges, leaving, coming = slices.with_rates(game, settings, kept)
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
    return Play(kept, count / players, np.array(laws), np.array(histories) / players, tuple(filter(None, doubts)))


def _rounding(zeta0: float, start: int, players: int) -> str | None:
    if abs(zeta0 * players - start) <= _WHOLE * players:
        return None
    return (
        f"{players} players cannot start from the share {zeta0:g}, so {start} of them start in state 1, a share of "
        f"{start / players:.6g}. Near a tipping share that can decide the outcome. Choose n so that {zeta0:g} (n + 1) "
        "is whole."
    )


def _evolve(law: Array, down: Array, up: Array) -> Array:
    """Uniformisation over unit time: a Poisson number of steps of a chain that may also stay put."""
    fastest = float((down + up).max())
    if fastest == 0:
        return law
    parts = math.ceil(fastest / _MOST_MOVES)
    mean, down, up = fastest / parts, down / fastest, up / fastest
    for _ in range(parts):
        term, steps = law * math.exp(-mean), 0
        law, weight = term.copy(), math.exp(-mean)
        while steps < mean or weight > _NEGLIGIBLE:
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
