"""The game of N = n + 1 players as a Markov chain: K, the number in state 1, moves by one at a time.

    K → K − 1 at the rate K aₖ₋₁        K → K + 1 at the rate (N − K) bₖ

A player's rate depends on how many of the *others* are in state 1, hence the shifted index.
"""

import math

import numpy as np

from mfg2gen.arrays import Array
from mfg2gen.progress import progress
from mfg2gen.results.records import FiniteGame
from mfg2gen.solving import schemes
from mfg2gen.solving.instance import Instance
from mfg2gen.solving.settings import Settings, refuse_unless_it_fits

_SLICES, _KEPT_EVERY = 2000, 10


def play(game: Instance, settings: Settings, zeta0: float, paths: int, seed: int) -> FiniteGame:
    """The rates are held at their mid-values over each of 2000 slices of time; within a slice, all is exact."""
    players, width = settings.n + 1, game.horizon / _SLICES
    kept = _SLICES // _KEPT_EVERY + 1
    size = 8.0 * (4 * _SLICES * players + 2 * kept * paths)
    refuse_unless_it_fits(size, f"A game of {players} players with {paths} paths", "Lower `n` or `paths`.")
    middles = (np.arange(_SLICES) + 0.5) * width
    zeta, fields, _ = schemes.integrate(game, settings._replace(times=middles))
    functions, random = game.on_grid(settings.n), np.random.default_rng(seed)

    count = np.arange(players + 1)
    law, samples = 1.0 * (count == round(zeta0 * players)), np.full(paths, round(zeta0 * players))
    laws, histories = [law], [samples.copy()]
    with progress("finite game", _SLICES) as report:
        for j, (t, w) in enumerate(zip(middles, fields["w"], strict=True), 1):
            best = functions.optimum(w, zeta, t)
            down, up = count * np.append(0, best.a), (players - count) * np.append(best.b, 0)
            law = _evolve(law, down * width, up * width)
            _jump(samples, down * width, up * width, random)
            if j % _KEPT_EVERY == 0:
                laws.append(law)
                histories.append(samples.copy())
            report(j)
    return FiniteGame(
        np.linspace(0, game.horizon, kept), count / players, np.array(laws), np.array(histories) / players
    )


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
