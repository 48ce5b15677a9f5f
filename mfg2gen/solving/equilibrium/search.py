"""All the equilibria that can be found from one start.

The signs of their determinants add up to 1. So any other sum proves that one is missing, though a pair may be missing
unseen. The search goes on in rounds until the sum is right and a whole round has found nothing new.
"""

from contextlib import suppress
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from mfg2gen.base.algebra import on_one_thread
from mfg2gen.base.arrays import Array
from mfg2gen.base.result_warnings import Kind, KnownWarning
from mfg2gen.numerics.failures import Stalled
from mfg2gen.records.results import CONSISTENT, PARTIAL, UNIQUE
from mfg2gen.solving.equilibrium import cells, solver
from mfg2gen.solving.equilibrium.adaptation import ROUGH, Fitter, first_mesh
from mfg2gen.solving.equilibrium.newton import Linearised
from mfg2gen.solving.equilibrium.solver import NEAR_A_GUESS, Solved
from mfg2gen.solving.equilibrium.watershed import watershed
from mfg2gen.solving.games.engine import Engine, fits_newton
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.games.mesh import Trajectory

MAX_EQUILIBRIA = 200
MAX_ROUNDS = 8
WORK = 6e6
"""This is the budget of a search, in the engine's work times its size. It takes about ten seconds."""

SOLVES = 8
"""A search may always do the work of so many single equilibria."""

_ONE_SOLVE = 4000  # The least that one is taken to need. From a symmetric start, the first needs far less than others.

SAME = 2e-5
"""Paths that are nearer than this are one."""

_TOLERANCE = 1e-6
_ONE_GUESS, _ONE_MESH = 1 / 16, 1 / 16  # The share of the budget for one guess, and the share of that for its mesh.
_MIN_GUESSES, _MAX_GUESSES = 4, 24  # Of each kind, in a round.
_MAX_FACES, _FEW_STATES = 120, 16
_MOST_TURNS = 4  # Of a random guess.


class _Exhausted(Exception):
    """The search has spent its budget."""


class Findings(NamedTuple):
    paths: list[Solved]
    completeness: str
    warnings: tuple[KnownWarning, ...] = ()


class _Search:
    def __init__(self, engine: Engine, budget: float) -> None:
        self.engine, self.random, self.budget = engine, np.random.default_rng(0), engine.work.done + budget
        self.space = engine.game.analysis.space(engine.theta0)
        self.found: list[Trajectory] = []
        self.indices: list[int] = []
        self.guesses = self.fruitless = 0
        """This says how many it has tried, and how many since the last that found something new."""
        self._allowance = _ONE_GUESS * budget
        self._paired: set[tuple[int, int]] = set()
        self._bisected: set[tuple[int, int]] = set()

    def _is_new(self, path: Trajectory, apart: float) -> bool:
        final = path.ends[-1, path.d :]
        return not any(np.abs(x.ends[-1, x.d :] - final).max() < apart and path.distance(x) < apart for x in self.found)

    def _attempt(self, share: float = 1.0) -> Engine:
        """Return an engine for one guess, which may take only a part of the budget."""
        if self.engine.work.done > self.budget:
            raise _Exhausted
        return self.engine.for_an_attempt(share * self._allowance)

    def follow(self, guess: Trajectory, is_near: bool = True) -> None:
        fitter = Fitter(engine := self._attempt(), is_near)
        self.guesses, self.fruitless = self.guesses + 1, self.fruitless + 1
        with suppress(Stalled):
            path = fitter.solve_on_mesh(guess, ROUGH)
            if len(self.found) < MAX_EQUILIBRIA and self._is_new(path, 10 * SAME):
                fitter.keep_near()
                engine.work.limit += self._allowance
                if self._is_new(path := fitter.fit(path, _TOLERANCE), SAME):
                    self.indices.append(index_of(engine, path))
                    self.found.append(path)
                    self.fruitless = 0

    def expecting(self, t: Array, shares: Array) -> list[Trajectory]:
        """Return the path with these shares, and the values that they imply. Without any, the guess has failed."""
        engine, y = self.engine, np.hstack([0 * shares, shares])
        edges = np.union1d(self.found[0].edges if self.found else first_mesh(engine), t[:-1])
        with suppress(Stalled):  # The response to a belief that is far out may run into a pole.
            belief = Trajectory.through(engine.tools, np.union1d(first_mesh(engine), t[:-1]), t, y)
            edges = Fitter(self._attempt(_ONE_MESH)).respond(belief).edges
        with suppress(Stalled):
            return [self._attempt().integrate(Trajectory.through(engine.tools, edges, t, y), False, ROUGH**2)]
        self.guesses, self.fruitless = self.guesses + 1, self.fruitless + 1
        return []

    def towards(self, targets: Array) -> list[Trajectory]:
        """Return shares that go from one target to the next, at random times."""
        horizon, count = self.engine.game.horizon, len(targets)
        t = np.sort(self.random.uniform(0, horizon, count)) if count > 1 else np.array([horizon / 4])
        return self.expecting(np.concatenate([[0], t]), np.vstack([self.engine.theta0, targets]))

    def first_round(self, count: int) -> None:
        """Try the first guesses.

        Players' own responses lead to the equilibria in which one state prevails. Newton's method finds the rest.
        """
        d = self.engine.d
        for state in self.random.permutation(d)[:count]:
            for guess in self.towards(0.9 * np.eye(1, d, state) + 0.1 / d):
                self.follow(guess, is_near=False)
        for t, y in cells.guesses(self.engine, self.found[0]) if self.found else ():
            self.follow(
                Trajectory.through(
                    self.engine.tools, np.union1d(self.engine.game.calendar.knots, t[:: len(t) // 8]), t, y
                )
            )
        faces = (face for size in range(2, d + 1) for face in combinations(range(d), size))
        for face in islice(faces, _MAX_FACES * (d <= _FEW_STATES)):
            self._toward_a_draw(np.isin(np.arange(d), face) / len(face))

    def _toward_a_draw(self, shares: Array) -> None:
        """Try a belief in which some states draw.

        The response to this belief magnifies any lead, so the values of those who draw are made equal.
        """
        for guess in self.towards(shares[None]):
            guess.U[:, shares > 0] = guess.U[:, shares > 0].mean(axis=1, keepdims=True)
            self.follow(guess)

    def next_round(self, count: int) -> None:
        """Try guesses near those that were found.

        Between two equilibria there is often a third, and near one another that swings more often.
        """
        pairs = [pair for pair in combinations(range(len(self.found)), 2) if pair not in self._paired]
        for k in self.random.permutation(len(pairs))[:count]:
            self._paired.add(pairs[k])
            self.follow(self.found[pairs[k][0]].beyond(self.found[pairs[k][1]], -0.5))
        self._find_watersheds(count)
        for k in range(count):
            concentration = self.random.choice([0.3, 1, 5])
            for guess in self.towards(self.space.sample(self.random, concentration, 1 + k % _MOST_TURNS)):
                self.follow(guess)

    def _find_watersheds(self, count: int) -> None:
        """Seek an equilibrium where the basins of two others meet, while the indices show that one is missing."""
        for pair in list(combinations(np.flatnonzero(np.equal(self.indices, 1)).tolist(), 2)):
            if sum(self.indices) <= 1 or not count:
                return
            if pair not in self._bisected:
                self._bisected.add(pair)
                count, guess = count - 1, None
                with suppress(Stalled):
                    guess = watershed(self._attempt(), self.found[pair[0]], self.found[pair[1]])
                if guess is not None:
                    self.follow(guess)


def index_of(engine: Engine, path: Trajectory) -> int:
    """Return the sign of the determinant at an equilibrium, or 0 if the game is too large to tell."""
    return Linearised(engine, path).index() if fits_newton(path.d, len(path.y)) else 0


def is_unique(solved: Solved) -> bool:
    """Tell whether it is proved that the game has no other equilibrium."""
    claim = solved.engine.game.monotonicity
    return claim.holds and (claim.is_strict or not solved.engine.smoothing)


@on_one_thread()
def find(game: Game, theta0: Array, tolerance: float) -> Findings:
    first = solver.solve(game, theta0, None, tolerance)
    if is_unique(first):
        return Findings([first], UNIQUE)
    smoothing = NEAR_A_GUESS if first.engine.smoothing else 0.0
    engine = solver.engine_for(game, theta0).smoothed(smoothing)
    search = _Search(engine, max(WORK / engine.size, SOLVES * max(first.engine.work.done, _ONE_SOLVE)))
    count, is_quiet = int(np.clip(_MAX_GUESSES * 16 / game.d**2, _MIN_GUESSES, _MAX_GUESSES)), False
    with suppress(_Exhausted):
        search.follow(first.coarse)
        search.first_round(max(count, min(game.d, _FEW_STATES)))
        is_quiet = len(search.found) <= 1
        for _ in range(MAX_ROUNDS):
            before = len(search.found)
            search.next_round(count)
            is_quiet = len(search.found) == before
            if (
                len(search.found) >= MAX_EQUILIBRIA
                or (is_quiet and sum(search.indices) == 1)
                or not all(search.indices)
            ):
                break
    # If the budget ended within a round, as many guesses as make one must have found nothing new.
    is_quiet = search.fruitless >= (1 if is_quiet else 2) * count

    paths, indices, failures = [first], [index_of(first.engine, first.coarse)], 0
    for path in search.found:
        try:
            if not smoothing and path.distance(first.path) < SAME:
                continue
            solved = solver.refine(Fitter(engine.for_an_attempt(np.inf), is_near=True), path, tolerance)
            if not solved.is_sound(tolerance):
                failures += 1
            elif all(solved.path.distance(other.path) > SAME for other in paths):
                indices.append(index_of(solved.engine, solved.coarse))
                paths.append(solved)
        except Stalled:
            failures += 1
    if sum(indices) == 1 and all(indices) and is_quiet:
        return Findings(paths, CONSISTENT)
    return Findings(paths, PARTIAL, (Kind.INCOMPLETE_SEARCH.warning(_reason(search, indices, failures)),))


def _reason(search: _Search, indices: list[int], failures: int) -> str:
    lost = f", and {failures} more could not be refined" if failures else ""
    if not all(indices):
        return f"the game is not proved monotone, and is too large for more than a few guesses{lost}."
    if sum(indices) != 1:
        return f"the indices of the {len(indices)} that it found add up to {sum(indices)}, so one is missing{lost}."
    return (
        f"its budget ran out after {search.guesses} guesses. They led to {len(indices)}, and the last "
        f"{search.fruitless} found nothing new{lost}."
    )
