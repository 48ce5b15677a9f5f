"""The branches of stationary equilibria along a parameter, and their bifurcations.

A bifurcation is where the number of stable eigenvalues changes. That shows a double eigenvalue as plainly as a single
one, which the sign of a determinant does not.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from mfg2gen.base.algebra import on_one_thread
from mfg2gen.base.arrays import Array
from mfg2gen.errors import SolveError
from mfg2gen.numerics.failures import Stalled
from mfg2gen.records.long_run import Bifurcation, Branch, BranchesData
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.stationary import points as stationary_points
from mfg2gen.solving.stationary import small
from mfg2gen.solving.stationary.arcs import CurvePoint, StationaryCurve
from mfg2gen.solving.stationary.outcome import checked
from mfg2gen.solving.stationary.points import ON_THE_AXIS
from mfg2gen.solving.stationary.system import DENSE, SHARP, Scales, System, refuse_time, stability

SEARCHED_AT = (0.0, 1.0, 0.53, 0.26, 0.77)
"""These are places in the range, at which all stationary equilibria are sought.

A closed curve between two of them is missed.
"""

MAX_BRANCHES = 60
ALL_COPIES = 6
"""In a game of more states than this, only one is followed of new branches that have the same shares in another
order.
"""

SMOOTHING = 2e-3
"""Linear costs and thresholds are smoothed by this much at most, while a branch is followed.

Each of its points is sharpened afterwards.
"""

_CHANGED, _LEAST_SMOOTHING = 0.05, 1e-7  # The smoothing may change a share by so much of itself, unless it is less.
_LOCATED = 1e-10  # Arclength.
_ON_THE_AXIS_WITH_A_DISCOUNT = 1e-10
_SAME = 1e-5
_JOINED = 2e-3
_FIRST_STEP = 4e-3  # Onto a new branch.
_NULL = 1e-5  # A singular value, relative to the game's own rate.
_STILL = 1e-6  # An eigenvalue that is this small at both ends of a step, relative to that rate, belongs to a symmetry.
_DIRECTIONS = 12
_ALONG_THE_OLD = 1e-6  # A direction with no more than this across the old branch leads to no new one.
_COPY = 1e-3  # Branches whose sorted shares agree to this are copies of each other.


class _Tracer:
    def __init__(self, curve: StationaryCurve) -> None:
        self.curve, self.system, self.d = curve, curve.system, curve.d
        self.branches: list[list[Array]] = []
        self.found: list[tuple[str, Array]] = []
        self.pending: list[tuple[Array, Array]] = []
        """These are branch points, each with the tangent of the branch that came to it."""
        self.lost: list[Array] = []

    def eigenvalues(self, z: Array) -> Array:
        return self.curve.at(z).eigenvalues(self.curve.x(z)) / self.system.scales.rate

    def count(self, eigenvalues: Array) -> int:
        """Count the stable ones."""
        return int((eigenvalues.real < -(_ON_THE_AXIS_WITH_A_DISCOUNT if self.system.discount else ON_THE_AXIS)).sum())

    def is_known(self, z: Array) -> bool:
        for points in map(np.array, self.branches):
            starts, chords = points[:-1], np.diff(points, axis=0)
            lengths = np.maximum(chords**2 @ self.curve.weights, 1e-300)
            shares = np.clip(((z - starts) * chords) @ self.curve.weights / lengths, 0, 1)
            gaps = (starts + shares[:, None] * chords - z) ** 2 @ self.curve.weights
            for k in np.flatnonzero(gaps <= 0.01 * lengths + _SAME**2):
                near = self.curve.between(points[k], points[k + 1], shares[k]) if gaps[k] > _SAME**2 else z
                if near is not None and self.curve.distance(near, z) < _SAME:
                    return True
        return False

    def _bisect(self, one: Array, other: Array, is_before: Callable[[Array], bool]) -> tuple[Array, Array]:
        while self.curve.distance(one, other) > _LOCATED:
            middle = self.curve.between(one, other, 0.5)
            if middle is None or self.curve.distance(middle, (one + other) / 2) > self.curve.distance(one, other) / 2:
                middle = (one + other) / 2  # At a branch point the matrix is singular, but the chord is by then exact.
            one, other = (middle, other) if is_before(middle) else (one, middle)
        return one, other

    def _events(self, start: CurvePoint, end: CurvePoint, first: Array, last: Array) -> Iterator[tuple[str, Array]]:
        """Yield the bifurcations between two points, whose eigenvalues are given."""
        has_turned, z, count = start.tangent[-1] * end.tangent[-1] < 0, start.z, self.count(first)
        is_still = max(np.abs(x.real).min() for x in (first, last)) < _STILL and self.system.discount > 0
        for _ in range(2 * self.d * (not is_still)):
            if count == self.count(last):
                break
            before, z = self._bisect(z, end.z, lambda z, count=count: self.count(self.eigenvalues(z)) == count)  # type: ignore[misc]
            sides = self.eigenvalues(before), self.eigenvalues(z)
            count, stable = self.count(sides[1]), max(sides, key=self.count)
            crossing = stable[self.count(stable) - 1]
            if crossing.real < -(_NULL**0.5) and not has_turned:  # It jumped, at a kink of the rates.
                continue
            kind = "hopf" if abs(crossing.imag) > _NULL**0.5 > -crossing.real else "fold" if has_turned else "branch"
            has_turned &= kind != "fold"
            yield kind, z
        if has_turned and abs(start.tangent[-1] - end.tangent[-1]) > _NULL:
            ahead = np.sign(start.tangent[-1])
            yield (
                "fold",
                self._bisect(start.z, end.z, lambda z: ahead * self.curve.tangent(z, start.tangent)[0][-1] > 0)[1],
            )

    def _is_new(self, z: Array) -> bool:
        return all(self.curve.distance(z, other) > 100 * _SAME for _, other in self.found)

    def trace(self, start: CurvePoint) -> tuple[list[Array], bool]:
        """Return the points after the start, and whether they came round to it.

        They end at any branch point that is known.
        """
        points, here, eigenvalues = list[Array](), start, self.eigenvalues(start.z)
        try:
            for there in self.curve.follow(start):
                passed = [z for kind, z in self.found if kind == "branch" and self._passes(here.z, there.z, z, 0.3)]
                if passed and self._joins(here, passed[0]):
                    return [*points, passed[0]], False
                following = self.eigenvalues(there.z)
                for kind, z in self._events(here, there, eigenvalues, following):
                    points.append(z)
                    if self._is_new(z):
                        self.found.append((kind, z))
                        if kind == "branch":
                            self.pending.append((z, there.tangent))
                if len(points) > 3 and self._passes(here.z, there.z, start.z, 0.1):
                    return [*points, start.z], True
                points.append(there.z)
                here, eigenvalues = there, following
        except Stalled:
            self.lost.append(here.z)
        return points, False

    def warnings(self) -> Iterator[str]:
        """Yield a warning for each branch that was lost. A branch that ends on another has not been lost."""
        for z in self.lost:
            if sum(min(self.curve.distance(z, x) for x in points) < _JOINED for points in self.branches) < 2:
                yield f"A branch could not be followed beyond {self.curve.value(z):.6g}."

    def _passes(self, one: Array, other: Array, z: Array, slack: float) -> bool:
        length = self.curve.distance(one, other)
        return (
            self.curve.distance(one, z) > 0
            and self.curve.distance(one, z) + self.curve.distance(z, other) < (1 + slack**2) * length
        )

    def _joins(self, here: CurvePoint, z: Array) -> bool:
        """Tell whether the branch runs into this branch point, rather than past it."""
        near = self.curve.between(here.z, z, 0.9)
        return near is not None and self.curve.distance(near, z) < 0.15 * self.curve.distance(here.z, z)

    def add_through(self, z: Array) -> None:
        if len(self.branches) < MAX_BRANCHES and not self.is_known(z):
            tangent = self.curve.any_tangent(z)
            tangent *= np.sign(tangent[-1]) or 1
            ahead, is_closed = self.trace(CurvePoint(z, tangent))
            behind = [] if is_closed else self.trace(CurvePoint(z, -tangent))[0]
            if ahead or behind:
                self.branches.append([*behind[::-1], z, *ahead])
            while self.pending:
                self._leave(*self.pending.pop(0))

    def _leave(self, z: Array, tangent: Array) -> None:
        """Follow the branches that start at a branch point. Symmetry sends them towards states, or between two."""
        curve, d, signatures = self.curve, self.d, list[Array]()
        _, sizes, ways = np.linalg.svd(curve.jacobian(z)[:, :-1])
        null = np.pad(ways[sizes <= max(_NULL, 10 * sizes[-1])], ((0, 0), (0, 1)))
        towards = null[:, d : 2 * d].T[:_DIRECTIONS] if len(null) > 1 else np.zeros((0, 1))
        mixtures = [*towards, *(towards + np.roll(towards, 1, axis=0)), *np.eye(len(null))]
        for way in (side * mixture @ null for mixture in mixtures for side in (1, -1)):
            way = way - curve.product(way, tangent) * tangent
            if (length := np.sqrt(curve.product(way, way))) < _ALONG_THE_OLD:
                continue
            first = curve.correct(z + _FIRST_STEP * way / length, way, 30)
            if first is None or curve.distance(first, z) > 20 * _FIRST_STEP or first[d : 2 * d].min() < 0:
                continue
            signature = np.sort(first[d : 2 * d]) - np.sort(z[d : 2 * d])
            is_copy = d > ALL_COPIES and any(np.abs(signature - x).max() < _COPY * np.abs(x).max() for x in signatures)
            if is_copy or not 0 <= first[-1] <= 1 or self.is_known(first) or len(self.branches) >= MAX_BRANCHES:
                continue
            signatures.append(signature)
            self.branches.append([z, first, *self.trace(CurvePoint(first, curve.tangent(first, first - z)[0]))[0]])

    def branch(self, points: list[Array]) -> Branch:
        steady_states, labels, values = [], [], []
        for z in points:
            x, label = self.curve.x(z)[None], stability(self.eigenvalues(z), ON_THE_AXIS)
            system = self.curve.at(z)
            for sharp in checked(system.smoothed(SHARP), small.narrowed(system, x)):
                steady_states.append(stationary_points.reported(system, sharp, True, [], with_spectrum=False))
                labels.append(label)
                values.append(self.curve.value(z))
        arrays = {
            name: np.array([getattr(x, name) for x in steady_states])
            for name in ("theta", "U", "rates", "controls", "mean_cost")
        }
        means = {name: np.array([x.means[name] for x in steady_states]) for name in steady_states[0].means}
        return Branch(np.array(values), stability=np.array(labels), means=means, **arrays)


def _smoothed(
    system: System, along: Callable[[System], StationaryCurve], starts: list[tuple[Array, float]]
) -> tuple[StationaryCurve, list[Array | None]]:
    """Move these equilibria onto the smoothed game. If that changes a share much, as it may a tiny one, smooth less."""
    d = system.d

    def corrected(curve: StationaryCurve, x: Array, place: float) -> Array | None:
        with suppress(np.linalg.LinAlgError):
            return curve.correct(np.append(x / system.units, place), np.eye(len(x) + 1)[-1], 30)
        return None

    while True:
        curve = along(system)
        found = [corrected(curve, *start) for start in starts]
        pairs = zip(found, starts, strict=True)
        is_faithful = all(
            z is not None and (np.abs(z[d:-1] - x[d:]) <= _CHANGED * x[d:])[x[d:] > 0].all() for z, (x, _) in pairs
        )
        if is_faithful or system.smoothing < _LEAST_SMOOTHING:
            return curve, found
        system = system.smoothed(system.smoothing / 4)


@on_one_thread()
def follow(games: Callable[[float], Game], name: str, low: float, high: float, shares: Array | None) -> BranchesData:
    """Follow all the branches.

    `games` gives the game at a value of the parameter, and `shares` the masses of any groups that never mix.
    """
    game = games((low + high) / 2)
    refuse_time(game, "`branches`")
    if game.d > DENSE:
        raise SolveError(
            f'`branches` takes up to {DENSE} states, and this game has {game.d}. Use sweep(vary, "stationary").'
        )
    starts, scales, failure, warnings = [], [], None, list[str]()
    space, stiffnesses = game.analysis.space(shares), []
    for place in SEARCHED_AT:
        own = System(games(low + place * (high - low)), space)
        stiffnesses.append(own.engine.stiffness)
        try:
            outcomes, isolated, _ = stationary_points.points(own)
        except SolveError as error:
            failure = error
            continue
        found, are_isolated = np.array([each.x for each in outcomes]), np.array(isolated)
        starts += [(x, place) for x in found[are_isolated]]
        scales.append((max(own.scales.value, np.ptp(found[:, : game.d], axis=1).max()), own.scales.rate))
        if not are_isolated.all():
            warnings.append(
                f"At {name} = {low + place * (high - low):.6g} some are not isolated, and those are not followed."
            )
    if not starts:
        raise failure or SolveError(f"The stationary equilibria are not isolated, and so form no curves along {name}.")
    system = System(game, space)
    warnings += stationary_points.warnings_about_masses(space) if shares is None else []
    if system.smoothing or np.any(stiffnesses):
        system = system.on(system.engine.with_stiffness(np.max(stiffnesses, axis=0)).smoothed(SMOOTHING))
    system.scales = Scales(np.max(scales, axis=0)[0], np.median(scales, axis=0)[1])
    with np.errstate(all="ignore"):
        curve, smoothed = _smoothed(system, lambda system: StationaryCurve(system, name, low, high), starts)
        tracer = _Tracer(curve)
        for z, (_, place) in zip(smoothed, starts, strict=True):
            if z is None:
                warnings.append(f"One at {name} = {low + place * (high - low):.6g} could not be followed.")
                continue
            with suppress(np.linalg.LinAlgError):
                tracer.add_through(z)
        branches = [tracer.branch(points) for points in tracer.branches]
    if len(branches) >= MAX_BRANCHES:
        warnings.append(f"Only the first {MAX_BRANCHES} branches were followed.")
    if system.smoothing and tracer.found:
        warnings.append(
            f"A bifurcation at which a rate jumps is located only to about {curve.system.smoothing:g} of the gains."
        )
    found_at = [Bifurcation(kind, tracer.curve.value(z), z[game.d : 2 * game.d].clip(0)) for kind, z in tracer.found]
    fixed = {other: value for other, value in game.parameters.items() if other != name}
    return BranchesData(
        name, branches, sorted(found_at, key=lambda x: x.value), game.network, fixed, dict(game.formulas),
        tuple(dict.fromkeys([*warnings, *tracer.warnings()])), "pseudo-arclength continuation", dict(system.counts),
    )  # fmt: skip
