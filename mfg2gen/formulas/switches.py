"""Where a formula changes its form: at a jump, at a kink, or at the edge of a function's domain."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, Indices, Mask
from mfg2gen.formulas.boxes import Boxes
from mfg2gen.formulas.graph import COMPARISONS, Formula, degrees, is_counting_number, nodes
from mfg2gen.formulas.inputs import Input
from mfg2gen.formulas.intervals import Interval, enclose
from mfg2gen.formulas.operations import OPERATIONS
from mfg2gen.formulas.values import evaluate, size

EPSILON = 1e-11
"""This is a relative distance from a crossing at which round-off no longer decides the side."""

MAX_CELLS = 2**18
"""One search may hold so many cells. Beyond this, only those with a change of sign are kept."""

ROUND_OFF = 1e-9
"""A jump that is smaller than this, relative to the terms that make the value, is none."""

_PIECES, _FEW = 16, 4  # A pass over a few cells costs little more if each is cut twice.
_PRECISION = 1e-3  # In units of ε.
_WIDE = (
    1000  # In units of ε. Over this distance a continuous formula changes much more than over one, and a jump does not.
)


class TooManyCrossings(Exception):
    pass


class Switch(NamedTuple):
    """The form changes where `level` passes 0, or if `repeats`, any whole number."""

    level: Formula
    jumps: bool
    repeats: bool = False
    is_kink: bool = False
    """This says whether the formula goes on beyond it, with another slope."""

    def may_pass(self, bounds: Interval) -> Mask:
        passes = np.floor(bounds.high) >= bounds.low if self.repeats else (bounds.low <= 0) & (bounds.high >= 0)
        return np.asarray(passes & (bounds.low < bounds.high))

    def side(self, point: Mapping[Input, Any]) -> Array:
        return np.asarray((np.floor if self.repeats else np.sign)(evaluate(self.level, point)))


def switches(formulas: Sequence[Formula]) -> list[Switch]:
    return list(_distinct_switches(*formulas))


@lru_cache(64)
def _distinct_switches(*formulas: Formula) -> tuple[Switch, ...]:
    return tuple(dict.fromkeys(switch for switch in _switches(formulas) if switch.level.inputs))


def _switches(formulas: Sequence[Formula]) -> Iterator[Switch]:
    compared: set[frozenset[Formula]] = set()
    for node in nodes(*formulas):
        operation, parts = node.operation, node.arguments
        if operation in COMPARISONS and frozenset(parts) not in compared:
            compared.add(frozenset(parts))
            yield Switch(parts[0] - parts[1], jumps=True)
        elif operation in ("sign", "heaviside", "atan2", "floor", "ceil"):
            yield Switch(parts[0], jumps=True, repeats=operation in ("floor", "ceil"))
        elif operation in ("max", "min"):
            for k in range(1, len(parts)):
                yield Switch(
                    Formula(operation, *parts[:k]) - parts[k] if k > 1 else parts[0] - parts[1], False, is_kink=True
                )
        elif operation == "abs" or (operation == "**" and not is_counting_number(parts[1])):
            yield Switch(parts[0], jumps=False, is_kink=operation == "abs")
        elif parts:
            yield from (Switch(parts[-1] - edge, jumps=False) for edge in OPERATIONS[operation].edges)


def epsilon_at(x: Any, domain: Interval) -> Array:
    return np.asarray(EPSILON * np.maximum(np.abs(x), np.minimum(domain.high - domain.low, 1)))


def crossings(
    among: Sequence[Switch], name: Input, domain: Interval, lines: Mapping[Input, Array]
) -> tuple[Indices, Array]:
    """Return where any of the switches passes as the input `name` runs through its domain, along each line.

    `lines` has a flat array for each other input. The result is the line of each crossing, and its place.
    """
    count = max(map(len, lines.values()), default=1)
    found = [(np.zeros(0, np.intp), np.zeros(0))]
    for switch in among:
        if switch.level.inputs == {name}:  # It crosses every line at the same places.
            places = _places(switch._replace(jumps=False, is_kink=False), name, Interval(*map(float, domain)))
            found.append((np.repeat(np.arange(count), len(places)), np.tile(places, count)))
        elif name in switch.level.inputs:
            found.append(_crossings(switch, name, domain, lines, count))
    if len(found) <= 2:
        return found[-1]
    return np.concatenate([line for line, _ in found]), np.concatenate([places for _, places in found])


@lru_cache(256)
def _places(switch: Switch, name: Input, domain: Interval) -> Array:
    return _crossings(switch, name, domain, {}, 1)[1]


def _crossings(
    switch: Switch, name: Input, domain: Interval, lines: Mapping[Input, Array], count: int
) -> tuple[Indices, Array]:
    if switch.repeats or degrees([switch.level], name)[switch.level] > 1:
        return _close_in(switch, name, domain, lines, count)
    with np.errstate(all="ignore"):
        at_zero, place = evaluate(switch.level, {**lines, name: np.zeros(count)}), np.full(count, domain.high)
        for _ in range(2):  # The second secant is as short as the root is near, and so keeps its digits.
            place = np.where(place == 0, 1, place)
            place = place * at_zero / (at_zero - evaluate(switch.level, {**lines, name: place}))
        (line,) = np.nonzero(np.abs(place - np.clip(place, *domain)) <= epsilon_at(np.clip(place, *domain), domain))
    return line, np.clip(place[line], *domain)


def _close_in(
    switch: Switch, name: Input, domain: Interval, lines: Mapping[Input, Array], count: int
) -> tuple[Indices, Array]:
    """Cut up every cell whose bounds allow a crossing. No crossing can hide, however near to another."""
    line, cells = np.arange(count), Boxes((name,), np.full((1, count), domain.low), np.full((1, count), domain.high))
    while True:
        others = {other: values[line] for other, values in lines.items()}
        box = {other: Interval(values, values) for other, values in others.items()} | cells.intervals
        kept = switch.may_pass(enclose(switch.level, box))
        if kept.sum() * _PIECES > MAX_CELLS + count * _PIECES:
            before, after = switch.side(others | cells.corners)
            kept &= np.abs(after - before) > 0
            if kept.sum() > MAX_CELLS + count:
                raise TooManyCrossings
        line, cells = line[kept], cells.only(kept)
        (low,), (high,) = cells.low, cells.high
        if (high - low <= _PRECISION * epsilon_at(low, domain)).all():
            break
        pieces = _PIECES**2 if len(line) <= _FEW else _PIECES
        line, cells = np.repeat(line, pieces), cells.cut(np.zeros(len(line), np.intp), pieces)
    # Cells that touch are one crossing.
    starts = np.flatnonzero((np.diff(line, prepend=-1) != 0) | (low - np.roll(high, 1) > epsilon_at(low, domain)))
    return line[starts], (low[starts] + high[np.roll(starts, -1) - 1]) / 2


def jumps(
    formula: Formula, name: Input, domain: Interval, lines: Mapping[Input, Array], poles: bool = False
) -> tuple[dict[Input, Array], Array]:
    """Return the points on the lines at which the formula jumps as `name` grows, and how far it rises at each.

    With `poles`, a change of sign through infinity counts too.
    """
    line, place = crossings([s for s in switches([formula]) if s.jumps or poles], name, domain, lines)
    point = {other: values[line] for other, values in lines.items()}
    if not len(place):
        return point | {name: place}, place
    offsets = np.array([[-_WIDE], [-1], [1], [_WIDE]]) * epsilon_at(place, domain)
    around = point | {name: np.clip(place + offsets, *domain)}
    far_before, before, after, far_after = evaluate(formula, around)
    with np.errstate(invalid="ignore"):
        rise = after - before
        is_jump = (2 * np.abs(rise) > np.abs(far_after - far_before)) & (
            np.abs(rise) > ROUND_OFF * size(formula, around).max(axis=0)
        )
    return {other: values[is_jump] for other, values in (point | {name: place}).items()}, rise[is_jump]
