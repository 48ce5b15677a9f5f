"""All the stationary equilibria of a small game that Newton's method finds from many starts at once."""

from itertools import chain, combinations, islice, repeat

import numpy as np

from mfg2gen.base.arrays import Array, Mask
from mfg2gen.solving.stationary.outcome import Outcome, checked
from mfg2gen.solving.stationary.system import SHARP, System

SEARCHED = 24
"""A game of up to so many states is searched."""

MAX_STARTS = 640
SAME = 1e-6
"""Points that are nearer than this, in units, are one."""

SAMPLES_OF_A_FAMILY = 3

_WORK = 4e6  # Starts times (2d)³.
_SMOOTHINGS = (1 / 4, 1 / 64)  # At which the search starts.
# A control keeps to its ramp only if the guess is good. It cannot fall off one that widens, so that shows the way.
_FIRST_NARROWINGS, _NARROWING = (1 / 1.01, 1.2, 1.6, 2), 3
_SINGULAR = 1e-6
_ALONG = 1e-3  # A step along a family, in units.
_OFF_A_POLE = 1e-3  # The starts are moved towards the centre by this part of the way.


def starts(system: System) -> Array:
    """Return shares at the corners, the centres of faces and at random; and values that answer them, in part."""
    d, random = system.d, np.random.default_rng(0)
    count = int(np.clip(_WORK / (2 * d) ** 2, 96, MAX_STARTS))
    faces = islice((face for size in (d, *range(1, d)) for face in combinations(range(d), size)), count // 4)
    shares = [np.isin(np.arange(d), face) / len(face) for face in faces]
    shares += [random.dirichlet(np.full(d, spread)) for spread in np.resize([0.2, 1, 5], count - len(shares))]
    inset = _OFF_A_POLE if system.game.analysis.has_poles else 0
    x = answered(
        system, np.hstack([np.zeros((count, d)), system.space.with_masses((1 - inset) * np.array(shares) + inset / d)])
    )
    system.set_scales(x)
    x[count // 4 :, :d] *= np.resize([1, 0.3, 0.03, 1, 0], count - count // 4)[:, None]
    return x


def answered(system: System, x: Array) -> Array:
    """Give points the values of a player who expects their shares for ever, by ever longer implicit steps back
    in time.
    """
    d, x = system.d, x.copy()
    with np.errstate(all="ignore"):
        for attempt in range(16):
            h, slopes = system.at(x, system.game.code.drift[:d]), system.slopes(x)[:, :d, :d]
            damping = 4.0 ** (4 - min(attempt, 8)) / system.game.horizon
            excess = np.nan_to_num(h - system.space.in_groups(h))
            change = np.linalg.solve(damping * np.eye(d) - np.nan_to_num(slopes), excess[..., None])[..., 0]
            x[:, :d] += change - system.space.in_groups(change)
    return x


def _first_of_each(scaled: Array) -> list[int]:
    kept = list[int]()
    for k, point in enumerate(scaled):
        if not kept or np.abs(scaled[kept] - point).max(axis=1).min() > SAME:
            kept.append(k)
    return kept


def distinct(system: System, x: Array) -> Array:
    return x[_first_of_each(x / system.units)]


def distinct_outcomes(system: System, found: list[Outcome]) -> list[Outcome]:
    """Drop the outcomes that repeat others.

    A state that is empty in one and not in another tells them apart, however small its share.
    """
    scaled = np.array([np.append(each.x / system.units, each.theta > 0) for each in found])
    return [found[k] for k in _first_of_each(scaled)]


def narrowed(system: System, x: Array) -> Array:
    """Follow some solutions to the smoothing SHARP. One is lost if it ceases to be an equilibrium on the way."""
    earlier, was, factors = x, system.smoothing, chain(_FIRST_NARROWINGS, repeat(_NARROWING))
    while (now := system.smoothing) > SHARP and len(x):
        system = system.smoothed(max(SHARP, now / next(factors)))
        guess = x + (x - earlier) * ((now - system.smoothing) / (was - now) if was != now else 0)
        guess[:, system.d :] = guess[:, system.d :].clip(0)
        following, has_converged = system.solve_from(guess, 12, is_near=True)
        earlier, x, was = x[has_converged], following[has_converged], now
    return x


def search(system: System) -> Array:
    """Return the distinct solutions that the starts lead to, at the smoothing SHARP."""
    found = []
    for smoothed in map(system.smoothed, _SMOOTHINGS) if system.smoothing else [system]:
        x, has_converged = smoothed.solve_from(starts(smoothed))
        found.append(narrowed(smoothed, distinct(system, x[has_converged])))
    return distinct(system, np.vstack(found))


def are_isolated(system: System, x: Array) -> Mask:
    """Mark the isolated points.

    A point is not if its matrix is singular, and a step along the null space leads to another solution.
    """
    matrices = system.jacobian(x)
    _, sizes, ways = np.linalg.svd(matrices / np.maximum(1, np.abs(matrices).max(axis=2, keepdims=True)))
    is_isolated = np.ones(len(x), bool)
    is_singular = sizes[:, -1] < _SINGULAR * sizes[:, 0] * (SHARP**0.5 if system.smoothing else 1)
    for side in (-1, 1) if is_singular.any() else ():
        singular = np.flatnonzero(is_singular & is_isolated)
        there = x[singular] + side * _ALONG * ways[singular, -1] * system.units
        there[:, system.d :] = there[:, system.d :].clip(0)
        there, has_converged = (
            system.solve_from(there, 40, is_near=True) if len(singular) else (there, np.zeros(0, bool))
        )
        for k, point in zip(singular[has_converged], there[has_converged], strict=True):
            distances = [np.abs((other.x - x[k]) / system.units).max() for other in checked(system, point[None])]
            is_isolated[k] = not any(_ALONG / 10 < distance < 10 * _ALONG for distance in distances)
    return is_isolated


def far_apart(family: list[Outcome]) -> list[Outcome]:
    """Choose a few points of some families: the cheapest, and then each as far in θ from the others as can be."""
    shares = np.array([each.theta for each in family])
    chosen = [int(np.argmin([each.theta @ each.costs for each in family]))] if family else []
    while 0 < len(chosen) < SAMPLES_OF_A_FAMILY:
        distances = np.abs(shares[:, None] - shares[chosen]).max(axis=2).min(axis=1)
        if distances.max() < _ALONG:
            break
        chosen.append(int(distances.argmax()))
    return [family[k] for k in chosen]
