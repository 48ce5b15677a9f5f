"""The few numbers through which the players of some games meet, such as the mean wealth."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, Indices
from mfg2gen.formulas.derivatives import differentiate
from mfg2gen.formulas.inputs import OF_THE_SHARES, Input
from mfg2gen.formulas.values import evaluate
from mfg2gen.programs import steps
from mfg2gen.programs.program import RUNNING, Program, Section
from mfg2gen.programs.steps import Loop, Purpose, Step, loops_in

MOST = 7
"""A game that reads more sums and shares than this, in its running formulas or in its terminal cost, has none."""


class Aggregates(NamedTuple):
    """These are the slots of all the sums and shares that the formulas read, other than the sums themselves."""

    running: Indices
    final: Indices
    """These are those of the terminal cost."""


def sums_of(section: Sequence[Step]) -> Sequence[Step]:
    """Return the first steps of a section, which find its sums."""
    last = max((k for k, x in enumerate(section) if isinstance(x, Loop) and x.purpose is Purpose.SUM), default=-1)
    return section[: last + 1]


def of(program: Program) -> Aggregates | None:
    """Return the aggregates of a game, or None if its players meet through many numbers."""

    def read(loops: list[Loop]) -> Indices:
        return np.unique(np.concatenate([np.zeros(0, np.intp), *(x.slots_read(OF_THE_SHARES).ravel() for x in loops)]))

    terminal = program.sections[Section.TERMINAL]
    found = read(program.loops(RUNNING & ~Section.SUMS)), read(loops_in(terminal[len(sums_of(terminal)) :]))
    return Aggregates(*found) if max(map(len, found)) <= MOST else None


def gradients(program: Program, section: Section, wanted: Indices, shares: Array, known: Mapping[Input, Any]) -> Array:
    """Return the gradient by θ of some aggregates of a section, in the shape (aggregates, d)."""
    own, slots = sums_of(program.sections[section]), np.zeros((program.size, 1))
    slots[program.slots.shares, 0] = shares
    steps.run(own, slots, known)
    found = np.zeros((len(wanted), program.size))
    found[np.arange(len(wanted)), wanted] = 1
    for loop in reversed(loops_in(own)):
        (term,), point = loop.outputs, loop.point(slots, known)
        for x in (x for x in sorted(term.inputs) if x.role in OF_THE_SHARES):
            slope = np.nan_to_num(evaluate(differentiate(term, x), point), posinf=0, neginf=0)[:, 0]
            for row in found:
                row += np.bincount(loop.reads[:, x.place], row[loop.targets] * slope, program.size)
    return found[:, program.slots.shares]
