"""Following the solutions of some equations as a parameter changes: by that parameter, or by arclength.

Both methods yield each point that they reach, so that the caller may stop early. They raise Stalled when the step has
become too short. The caller may then leap over the obstacle, and start again.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

from mfg2gen.base import progress
from mfg2gen.numerics.failures import OutOfBudget, Stalled, TooManySteps

S = TypeVar("S")


class Steps(NamedTuple):
    """This is the rule for the length of the steps in the parameter, or in its logarithm."""

    first: float
    shortest: float
    longest: float = math.inf
    growth: float = 2.0
    """After a step that succeeds, the next is so many times as long."""
    shrinkage: float = 0.25
    """A step that fails is tried again with this part of its length."""
    shortest_of_the_way: float = 0.0
    """The shortest step is longer by this part of the way that lies behind."""
    are_logarithmic: bool = False
    most: int = 500


@dataclass(frozen=True)
class Point(Generic[S]):
    """This is a solution at one value of the parameter, with the solution before it."""

    parameter: float
    solution: S
    earlier: "Point[S] | None" = None

    @property
    def before(self) -> S:
        """This is the earlier solution, or this one if there is none."""
        return (self.earlier or self).solution

    def secant(self, parameter: float) -> float:
        """Return how far a line through the last two solutions must go on to reach a value, in units of their gap."""
        return (parameter - self.parameter) / (self.parameter - self.earlier.parameter) if self.earlier else 0.0


def _has_budget(failure: Stalled) -> bool:
    return not isinstance(failure, OutOfBudget)


def natural(
    correct: Callable[[float, Point[S]], S],
    point: Point[S],
    goal: float,
    steps: Steps,
    is_worth_a_retry: Callable[[Stalled], bool] = _has_budget,
) -> Iterator[Point[S]]:
    """Move the parameter to its goal. The method cannot turn back, and so it stalls at a fold.

    `correct` gets a value of the parameter and the last point. It returns the solution there, or raises Stalled.
    """
    place_of, value_at = (math.log, math.exp) if steps.are_logarithmic else (float, float)
    start, step = place_of(point.parameter), steps.first
    for _ in range(steps.most):
        progress.check_for_stop()
        if point.parameter == goal:
            return
        here = place_of(point.parameter)
        way = place_of(goal) - here
        is_last = step + steps.shortest > abs(way)
        parameter = goal if is_last else value_at(here + math.copysign(step, way))
        try:
            point = Point(parameter, correct(parameter, point), Point(point.parameter, point.solution))
        except Stalled as failure:
            step = steps.shrinkage * min(step, abs(way))
            if not is_worth_a_retry(failure) or step < steps.shortest + steps.shortest_of_the_way * abs(here - start):
                raise
            continue
        yield point
        step = min(steps.longest, steps.growth * step)
    raise Stalled(f"it took more than {steps.most} steps")


class Traceable(Protocol[S]):
    """This is a curve of solutions. Each of its points holds the tangent there."""

    def way_to_the_end(self, point: S) -> float:
        """Return how far the tangent may be followed before it leaves the region of interest."""

    def longest_step(self, point: S) -> float:
        """Return the longest step that would miss nothing."""

    def advance(self, point: S, length: float, is_last: bool) -> tuple[S, float]:
        """Go along the tangent and back to the curve, or raise Stalled. The cosine of the turn comes second."""


class Arcs(NamedTuple):
    """This is the rule for the length of the steps along a curve."""

    shortest: float
    most: int
    least_cosine: float
    """A step that turns more sharply than this is tried again shorter."""
    round_a_corner: float
    """A step that is no longer than this may turn by any angle."""
    straight_cosine: float
    growths: tuple[float, float]
    """The next step is longer by the first factor if the last one turned less than this, and else by the second."""


_SHORTENING = 3


def arclength(curve: Traceable[S], point: S, step: float, arcs: Arcs) -> Iterator[S]:
    """Follow a curve to its end. The parameter may turn back on the way."""
    for _ in range(arcs.most):
        progress.check_for_stop()
        if not (way := curve.way_to_the_end(point)):
            return
        length, is_last = min(step, way), way <= step
        try:
            following, cosine = curve.advance(point, length, is_last)
            if not is_last and cosine < arcs.least_cosine and length > arcs.round_a_corner:
                raise Stalled("the curve turns")
        except Stalled as failure:
            if (step := length / _SHORTENING) < arcs.shortest or not _has_budget(failure):
                raise
            continue
        yield (point := following)
        if is_last:
            return
        step = min(curve.longest_step(point), step * arcs.growths[0 if cosine > arcs.straight_cosine else 1])
    raise TooManySteps(f"it took more than {arcs.most} steps")
