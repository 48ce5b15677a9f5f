"""The steps of a program: many formulas of a few shapes, as loops over tables.

All quantities live in numbered slots. A loop has one set of formulas, and a row in its tables for each member: the
slots that it reads, its constants, and the slots that it writes. So a program's code does not grow with its size.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import StrEnum, auto
from typing import Any, NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, Indices
from mfg2gen.formulas import values
from mfg2gen.formulas.graph import Formula, inputs_of
from mfg2gen.formulas.inputs import IN_SLOTS, Input, Role


class Purpose(StrEnum):
    """This is what the outputs of a loop are."""

    SUM = auto()
    COST = auto()
    """These are terms of a running cost that hold no control."""
    EFFORT = auto()
    """These are terms of a running cost that hold a control."""
    SMOOTHING = auto()
    """These are the convex terms that are added to linear costs."""
    RATE = auto()
    TERMINAL = auto()
    DISCOUNT = auto()
    POTENTIAL = auto()
    GRADIENT = auto()
    GAIN = auto()
    """This is what a unit of a control saves."""
    CHOICE = auto()
    """These are optimal controls, or what an iteration needs to find them."""
    BOUNDS = auto()
    JOINT = auto()
    """This is a term in several controls, with its gradient and its Hessian."""
    POOL = auto()
    """These are terms of a weighted sum of controls that has a cost of its own."""
    LEVEL = auto()
    """These are numbers that pass 0 at a kink."""
    TAX = auto()
    LINK_VALUES = auto()
    LINK_FLOWS = auto()
    LINK_POINT = auto()


class Loop(NamedTuple):
    purpose: Purpose
    outputs: tuple[Formula, ...]
    reads: Indices
    """These are the slots that the members read, of shape (members, columns).

    The next two tables have such a shape too.
    """
    constants: Array
    writes: Indices
    """This is the slot of each output."""
    adds: bool = True
    """This says whether it adds to the slots that it writes."""
    carried: int = 1
    """So many of the first outputs are differentiated."""
    run_reads: int = 0
    """Members that add their first output to one slot, one after the other, are a run. Within a run, so many of the
    first columns read the same slots."""

    @property
    def common(self) -> frozenset[int]:
        """These are the columns in which all members read the same slot, as they do a mean."""
        return frozenset(np.flatnonzero((self.reads == self.reads[:1]).all(axis=0)).tolist())

    @property
    def targets(self) -> Indices:
        """These are the slot that each member writes its first output to."""
        return self.writes[:, 0]

    def slots_read(self, roles: Iterable[Role], formulas: Iterable[Formula] | None = None) -> Indices:
        """Return, for each member, the slots of these roles that some formulas hold. By default all outputs count."""
        inputs = inputs_of(self.outputs if formulas is None else formulas)
        return self.reads[:, sorted(x.place for x in inputs if x.role in roles)]

    def point(self, slots: Any, known: Mapping[Input, Any]) -> dict[Input, Any]:
        """Return the inputs, of shape (members, ...), from slots of shape (slots, ...)."""
        point, trailing = dict(known), (None,) * (np.ndim(slots) - 1)
        for x in inputs_of(self.outputs):
            if x.role is Role.CONSTANT:
                point[x] = self.constants[(slice(None), x.place, *trailing)]
            elif x.role in IN_SLOTS:
                point[x] = slots[self.reads[:, x.place]]
        return point


class Clear(NamedTuple):
    slots: Indices


class Root(NamedTuple):
    """These are many equations, each in one unknown between its bounds.

    The body finds each residual, which increases.
    """

    unknown: Indices
    residual: Indices
    slope: Indices
    low: Indices
    high: Indices
    response: Indices
    """It is written at the end, and is 1 / slope, or 0 at a bound or a kink."""
    body: list["Step"]


class Descent(NamedTuple):
    """These are many convex problems, each in a few unknowns within bounds.

    The body finds the objective and its derivatives.
    """

    size: Indices
    objective: Indices
    hessian: Indices
    """These three have an entry for each problem, and the last is the first of size² slots."""
    unknown: Indices
    gradient: Indices
    low: Indices
    high: Indices
    body: list["Step"]


Step = Loop | Clear | Root | Descent


def every_step(steps: Sequence[Step]) -> Iterator[Step]:
    """Yield each step, and after it those in its body."""
    for step in steps:
        yield step
        if isinstance(step, Root | Descent):
            yield from every_step(step.body)


def loops_in(steps: Sequence[Step]) -> list[Loop]:
    return [step for step in every_step(steps) if isinstance(step, Loop)]


def run(steps: Sequence[Step], slots: Array, known: Mapping[Input, Any]) -> None:
    """Run steps that solve nothing in NumPy, on slots of shape (slots, points)."""
    for step in steps:
        if isinstance(step, Clear):
            slots[step.slots] = 0
            continue
        assert isinstance(step, Loop)
        found = values.of_every_part(step.outputs, step.point(slots, known))
        for output, targets in zip(step.outputs, step.writes.T, strict=True):
            if not step.adds:
                slots[targets] = 0
            with np.errstate(all="ignore"):
                np.add.at(slots, targets, np.broadcast_to(found[output], (len(targets), slots.shape[1])))
