"""Cutting the domain of some formulas into cells in which nothing can hide.

Within a cell no formula switches, and no part of one changes by more than a fraction of its largest size. So a small
pulse on a large trend is found too, and a method that looks at a few points of each cell sees all that there is.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, Mask, combinations, distances
from mfg2gen.errors import SolveError
from mfg2gen.formulas import intervals, values
from mfg2gen.formulas.boxes import Boxes
from mfg2gen.formulas.graph import Formula, degrees, inputs_of, nodes
from mfg2gen.formulas.inputs import Input
from mfg2gen.formulas.interval_rules import EVERYWHERE
from mfg2gen.formulas.intervals import Box, Interval
from mfg2gen.formulas.operations import Shape, shape_of
from mfg2gen.formulas.switches import Switch, TooManyCrossings, crossings, epsilon_at, switches

CHANGE = 0.5
"""This says how much of its largest size a part may change by, within a cell.

A wave gets 13 to 25 cells in a period.
"""

PLAIN_DEGREE = 4
"""A polynomial up to this degree has no feature that a few points would miss."""

SHORTEST = 1e-9
"""Cutting stops at this part of the domain, as it must near a pole."""

KNOTS_IN_A_PULSE = 8
"""So many cells together are about the width of a smooth pulse, or half of a wave."""

MAX_BOXES = 2**19
MIN_PROBES = 16

_EVEN_PROBES = (np.arange(MIN_PROBES) + 0.5) / MIN_PROBES

# A switch in two inputs runs along a curve, which boxes can only follow. They are cut to the first fraction of the
# domain; or, where they hold two curves or one that their corners do not show, to the second.
_ALONG_A_CURVE, _BETWEEN_CURVES = 2.0**-5, 2.0**-11
_MAX_BOXES_OF_ZERO = 2**11  # A part that is zero in this many boxes, whatever its bounds say, is zero.


class Features(NamedTuple):
    """These are the features of some formulas along one input."""

    knots: Array
    """These are the edges of the cells, ascending from one end of the domain to the other."""
    jumps: Array
    """These are the knots at which a formula may jump."""
    is_complete: bool = True
    """This is false if the formulas have too many features to find them all."""

    def require_complete(self) -> Array:
        """Return the knots in time."""
        if not self.is_complete:
            raise SolveError(
                f"The model changes too often between t = 0 and {self.knots[-1]:g} for any run to follow it. Replace "
                "its fastest season or schedule by its mean, or shorten the horizon."
            )
        return self.knots

    def narrow_place(self, cell: float) -> float | None:
        """Return a share, away from the ends, where a band or a smooth pulse lies within two cells of this width."""
        for knots, count in ((self.jumps, 1), (self.knots, KNOTS_IN_A_PULSE)) if len(self.knots) > 2 else ():
            knots = knots[(knots > 2 * cell) & (knots < 1 - 2 * cell)]
            if (is_narrow := knots[count:] - knots[:-count] < 2 * cell).any():
                k = is_narrow.argmax()
                return float(knots[k] + knots[k + count]) / 2
        return None

    def probes(self) -> Array:
        """Return a point in every cell."""
        if len(self.knots) == 2:
            return np.asarray(self.knots[0] + (self.knots[1] - self.knots[0]) * _EVEN_PROBES)
        edges = np.union1d(self.knots, np.linspace(self.knots[0], self.knots[-1], MIN_PROBES + 1))
        is_wide = np.diff(edges) > epsilon_at(edges[1:], Interval(edges[0], edges[-1]))
        return np.asarray((edges[1:] + edges[:-1])[is_wide] / 2)


def features(formulas: Sequence[Formula], name: Input, domain: Box, ignored: Box | None = None) -> Features:
    """Return the features along the input `name`. Those of parts that hold an `ignored` input are left out."""
    relevant = tuple(dict.fromkeys(formula for formula in formulas if name in formula.inputs))
    if max(degrees(relevant, name).values(), default=0) <= PLAIN_DEGREE:
        return Features(np.array(domain[name], float), np.zeros(0))
    used = inputs_of(relevant)
    sides = tuple((x, side) for x, side in domain.items() if x in used)
    return _features(relevant, name, sides, tuple((ignored or {}).items()))


_Sides = tuple[tuple[Input, Interval], ...]


@lru_cache(64)
def _features(formulas: tuple[Formula, ...], name: Input, sides: _Sides, ignored: _Sides) -> Features:
    domain = dict(sides)
    try:
        knots, jumps = _breaks(formulas, name, domain[name])
        parts, curves = _watched(formulas, name)
        groups = dict.fromkeys([*(part.inputs for part in parts), *(curve.level.inputs for curve in curves)])
        found, is_complete = [], True
        for group in (group for group in groups if group <= set(domain)):
            start = Boxes.between({x: _cells(_breaks(formulas, x, domain[x])[0]) for x in sorted(group)})
            search = _CellSearch(
                formulas,
                [part for part in parts if part.inputs == group],
                [curve for curve in curves if curve.level.inputs == group],
                domain | dict(ignored),
            )
            edges, finished = search.cuts(start, name)
            found.append(edges)
            is_complete &= finished
    except TooManyCrossings:
        return Features(np.array(domain[name]), np.zeros(0), is_complete=False)
    return Features(_merged(knots, np.concatenate([[], *found])), jumps, is_complete)


def _breaks(formulas: Sequence[Formula], name: Input, domain: Interval) -> tuple[Array, Array]:
    """Return the ends and the crossings of the switches in this input alone; and those of them that may be jumps."""
    own = [switch for switch in switches(formulas) if switch.level.inputs == {name}]
    _, steps = crossings([switch for switch in own if switch.jumps], name, domain, {})
    _, kinks = crossings([switch for switch in own if not switch.jumps], name, domain, {})
    jumps = _merged(np.array(domain, float), steps)
    return _merged(jumps, kinks), jumps[1:-1]


def _merged(knots: Array, more: Array) -> Array:
    """Return the knots, and those of `more` that are a few ε apart from them and from each other."""
    if not len(more := more[(more != knots[0]) & (more != knots[-1])]):
        return knots
    more = np.unique(more)
    apart = 4 * epsilon_at(more, Interval(knots[0], knots[-1]))
    is_new = (distances(more, knots) > apart) & (np.diff(more, prepend=-np.inf) > apart)
    return np.union1d(knots, more[is_new])


def _cells(knots: Array) -> Interval:
    """Return the cells without their edges, where a formula may jump."""
    margin = epsilon_at(knots, Interval(knots[0], knots[-1]))
    return Interval((knots + margin)[:-1], (knots - margin)[1:])


def _watched(formulas: Sequence[Formula], name: Input) -> tuple[list[Formula], list[Switch]]:
    """Return the smooth parts that can make a feature of their own, and the switches that run along curves."""
    degree, parts = degrees(formulas, name), []
    jumps_along_a_curve: dict[Formula, bool] = {}
    for node in nodes(*formulas):
        is_step = shape_of(node) is Shape.STEP and len(node.inputs) > 1
        jumps_along_a_curve[node] = is_step or any(jumps_along_a_curve[part] for part in node.arguments)
        is_smooth = node.operation == "cases" or (shape_of(node) is Shape.SMOOTH and node.operation != "+")
        if degree[node] <= PLAIN_DEGREE or not is_smooth or jumps_along_a_curve[node]:
            continue
        if node.operation == "*":  # A product has a feature of its own only if its factors vary together.
            varying = [part for part in node.arguments if name in part.inputs]
            if len(varying) > 1:
                parts.append(Formula("*", *varying))
        elif node.operation != "cases" or node.inputs == {name}:
            parts.append(node)
    curves = [switch for switch in switches(formulas) if name in switch.level.inputs and len(switch.level.inputs) > 1]
    return parts, curves


class _CellSearch:
    """This cuts boxes until some parts and switches, all of the same inputs, are resolved."""

    def __init__(self, formulas: Sequence[Formula], parts: list[Formula], curves: list[Switch], domain: Box) -> None:
        self.formulas, self.parts, self.curves, self.domain = formulas, parts, curves, domain
        self.largest = dict.fromkeys([*parts, *(curve.level for curve in curves)], 0.0)

    def cuts(self, boxes: Boxes, name: Input) -> tuple[Array, bool]:
        """Return the places at which the side `name` was cut, and whether that sufficed."""
        side, cuts = boxes.names.index(name), [np.zeros(0)]
        whole = np.array([[self.domain[x].high - self.domain[x].low] for x in boxes.names])
        while boxes.number:
            if boxes.number > MAX_BOXES:
                return np.concatenate(cuts), False
            shortest = self._shortest(boxes)
            boxes, shortest = boxes.only(shortest < 1), shortest[shortest < 1]
            if not boxes.number:
                break
            lengths = (boxes.high - boxes.low) / whole
            sides = boxes.best_sides(self._change, lengths)
            is_long = lengths[sides, np.arange(boxes.number)] > shortest
            pieces = boxes.only(is_long).cut(sides[is_long])
            cuts.append(np.setdiff1d(pieces.low[side], boxes.low[side]))
            boxes = pieces
        return np.concatenate(cuts), True

    def _shortest(self, boxes: Boxes) -> Array:
        """Return the fraction of the domain down to which each box is worth cutting. It is 1 if the box is resolved."""
        bounds = intervals.enclose_every_part([*self.formulas, *self.largest], {**self.domain, **boxes.intervals})
        reached = intervals.reached(self.formulas, bounds)
        centres = values.of_every_part(list(self.largest), boxes.centres)
        for part in self.largest:
            counts = reached.get(part, True) & np.isfinite(centres[part])
            self.largest[part] = max(self.largest[part], np.max(np.abs(centres[part]), where=counts, initial=0))

        shortest = self._for_curves(boxes, bounds)
        for part in list(self.parts):
            with np.errstate(invalid="ignore"):
                is_rough = reached.get(part, True) & (
                    bounds[part].high - bounds[part].low > CHANGE * self.largest[part]
                )
            if self.largest[part] == 0 and is_rough.sum() > _MAX_BOXES_OF_ZERO:
                self.parts.remove(part)
            else:
                shortest[is_rough] = SHORTEST
        return shortest

    def _for_curves(self, boxes: Boxes, bounds: Mapping[Formula, Interval]) -> Array:
        held, is_unresolved = np.zeros(boxes.number), np.zeros(boxes.number, bool)
        for curve in self.curves:
            passes: Mask = curve.may_pass(bounds[curve.level])
            spread = np.ptp(curve.side(boxes.corners), axis=0)
            held += passes * (np.maximum(spread, 1) if curve.repeats else 1)
            is_unresolved |= passes & (spread == 0)
        return np.select([is_unresolved | (held > 1), held > 0], [_BETWEEN_CURVES, _ALONG_A_CURVE], 1.0)

    def _change(self, boxes: Boxes) -> Any:
        """Return how much the parts change within each box, each by comparison with its largest size."""
        bounds = intervals.enclose_every_part(list(self.largest), boxes.intervals)
        with np.errstate(all="ignore"):
            changes = [(bounds[part].high - bounds[part].low) / size for part, size in self.largest.items()]
        return np.minimum(np.nan_to_num(changes), 2).sum(axis=0)


def probes(
    formulas: Sequence[Formula],
    domain: Box,
    ignored: Iterable[Input] = (),
    most: int | None = None,
    along: Sequence[Input] | None = None,
) -> dict[Input, Array]:
    """Return a point in every cell of some formulas, as a flat array for each input; or a seeded choice of `most`.

    The points vary `along` some inputs, by default all of the domain. One that no formula holds is at its middle. The
    features of parts that hold an `ignored` input are left out.
    """
    used, along, free = (
        inputs_of(formulas),
        list(domain) if along is None else along,
        dict.fromkeys(ignored, EVERYWHERE),
    )
    axes = [
        features(formulas, x, domain, free).probes() if x in used else np.array([sum(domain[x]) / 2]) for x in along
    ]
    if most is None or math.prod(map(len, axes)) <= most:
        return dict(zip(along, combinations(axes), strict=True))
    random = np.random.default_rng(0)
    return {
        x: random.permutation(np.resize(random.permutation(axis), most)) for x, axis in zip(along, axes, strict=True)
    }
