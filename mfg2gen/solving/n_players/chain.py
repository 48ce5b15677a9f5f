"""The game of N = n + 1 players as a Markov chain in K, the number in each state. One moves at a time.

    K → K + eⱼ − eᵢ at the rate Kᵢ λᵢⱼ(K − eᵢ)

A player's rate depends on where the *others* are, hence the shifted node.
"""

import itertools
import math

import numpy as np

from mfg2gen.base.arrays import Array, Indices
from mfg2gen.base.progress import progress
from mfg2gen.base.resources import refuse_unless_it_fits
from mfg2gen.records import lattice
from mfg2gen.records.labels import name_of_state
from mfg2gen.records.network import Network
from mfg2gen.records.results import FiniteGameData
from mfg2gen.solving.n_players import slices
from mfg2gen.solving.n_players.slices import Players

_KEPT = 201
_DOUBLES_PER_RATE = 12  # While the slices are refined.
_MOST_MOVES = 200  # In one pass of uniformisation, so that exp(−mean) does not underflow.
_NEGLIGIBLE = 1e-17  # A probability below round-off.
_WHOLE = 1e-9  # A number of players that is this near to whole is not rounded.


def start_of(theta0: Array, players: int) -> Indices:
    first = round(theta0[0] * players)
    return np.array([first, players - first]) if len(theta0) == 2 else lattice.nearest(theta0, players)


def play(game: Players, theta0: Array, paths: int, seed: int) -> FiniteGameData:
    """Play the finite game.

    The rates are held at their means over each of many slices of time; within a slice, all is exact.
    """
    network, players, kept = game.network, game.settings.n + 1, np.linspace(0, game.calendar.knots[-1], _KEPT)
    d, links = len(network.states), network.links.tolist()
    size = lattice.size(d, players)
    doubles = _DOUBLES_PER_RATE * max(slices.WINDOW, len(links) * size) + _KEPT * (2 * size + 2 * d * paths)
    refuse_unless_it_fits(doubles, f"A game of {players} players with {paths} paths", "Lower `n` or `paths`.")
    counts, start, random = lattice.counts(d, players), start_of(theta0, players), np.random.default_rng(seed)
    movers = counts.T[network.links[:, 0]]
    others = np.array([lattice.index_of((counts - np.eye(d, dtype=np.intp)[i]).clip(0)) for i, _ in links]) * (
        movers > 0
    )
    targets = np.array([lattice.after_move(counts, i, j) for i, j in links])

    law, samples = 1.0 * (np.arange(size) == lattice.index_of(start)), np.full(paths, lattice.index_of(start))
    laws, histories = [law], [samples.copy()]
    stretches = slices.with_rates(game, kept)
    first = next(stretches)  # It solves the game, with progress of its own.
    with progress("finite game", kept[-1]) as report:
        count = 0
        for end, rates in itertools.chain([first], stretches):
            rates = movers * np.take_along_axis(rates, others, axis=1)
            law, count = _evolve(law, rates, targets), count + 1
            _jump(samples, rates[::-1].cumsum(axis=0), targets[::-1], random)
            if end == kept[len(laws)]:
                laws.append(law)
                histories.append(samples.copy())
            report(end)
    dt, shares = game.settings.dt, counts / players if d > 2 else counts[:, 0] / players
    warnings = [game.calendar.warning_about(dt, 0) if dt else None, _rounding(network, theta0, start)]
    found = np.array(laws), shares[np.array(histories)], tuple(filter(None, warnings))
    return FiniteGameData(kept, shares, *found, network, "uniformisation", {"slices": count})


def _rounding(network: Network, theta0: Array, start: Indices) -> str | None:
    players = int(start.sum())
    if np.abs(theta0 * players - start).max() <= _WHOLE * players:
        return None
    if len(start) == 2:
        return (
            f"{players} players cannot start from the share {theta0[0]:g}, so {start[0]} of them start in state 1, a "
            f"share of {start[0] / players:.6g}. Near a tipping share that can decide the outcome. Choose n so that "
            f"{theta0[0]:g} (n + 1) is whole."
        )
    placed = ", ".join(f"{k} in {name_of_state(state)}" for k, state in zip(start, network.states, strict=True))
    return (
        f"{players} players cannot start from just these shares, so they start with {placed}. Near a tipping point "
        "that can decide the outcome. Choose n so that each share times n + 1 is whole."
    )


def _evolve(law: Array, rates: Array, targets: Indices) -> Array:
    """Evolve the law over unit time by uniformisation: a Poisson number of steps of a chain that may also stay put."""
    leaving = rates.sum(axis=0)
    if (fastest := float(leaving.max())) == 0:
        return law
    parts = math.ceil(fastest / _MOST_MOVES)
    mean, moves, stays, places = fastest / parts, rates / fastest, 1 - leaving / fastest, targets.ravel()
    for _ in range(parts):
        term, steps = law * math.exp(-mean), 0
        law, weight = term.copy(), math.exp(-mean)
        while steps < mean or weight > _NEGLIGIBLE:
            steps += 1
            moved = term * stays + np.bincount(places, (term * moves).ravel(), len(law))
            term, weight = moved * (mean / steps), weight * mean / steps
            law += term
    return law


def _jump(samples: Indices, sums: Array, targets: Indices, random: np.random.Generator) -> None:
    """Move all the samples over unit time by Gillespie's method. `sums` are the running sums of the moves' rates."""
    active, left = np.arange(len(samples)), np.ones(len(samples))
    while len(active):
        rate = sums[-1, samples[active]]
        with np.errstate(divide="ignore"):
            left = left - random.exponential(size=len(active)) / rate
        active, rate, left = active[left > 0], rate[left > 0], left[left > 0]
        move = (random.random(len(active)) * rate >= sums[:-1, samples[active]]).sum(axis=0)
        samples[active] = targets[move, samples[active]]
