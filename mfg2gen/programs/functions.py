"""The compiled functions of a program, and the tables that each of its loops calls one with.

Numbers go in the tables, and terms are put in an order that does not depend on them. So loops that differ only in
their numbers share a function, and editing a number in a model compiles nothing.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple
from zlib import crc32

import numpy as np

from mfg2gen.base.arrays import Array, Indices
from mfg2gen.formulas.graph import Formula, rebuilt, variable
from mfg2gen.formulas.inputs import IN_SLOTS, Input, Role
from mfg2gen.programs.fusion import FUSED, fused
from mfg2gen.programs.program import Program, Section
from mfg2gen.programs.smoothing import as_computed
from mfg2gen.programs.steps import Loop, Purpose, Step, loops_in

STRUCTURAL = (0.0, 1.0)
"""Numbers of these sizes stay in the code, since they save instructions. So do exponents that are whole or halves."""


class Function(NamedTuple):
    """This is all that the code of a loop depends on."""

    purpose: Purpose
    outputs: tuple[Formula, ...]
    numbers: int
    """The table of constants starts with so many numbers that all members share."""
    constants: int
    reads: int
    """These two are the widths of each member's rows."""
    common: tuple[int, ...]
    adds: bool
    carried: int
    run_reads: int
    """These are as in Loop."""


class Call(NamedTuple):
    function: Function
    slots: Indices
    """These are, for each member, the slots that it reads and then those that it writes."""
    constants: Array


def _digest(*parts: object) -> int:
    """Return a hash that is the same on every machine. It is never 0."""
    return 1 + crc32(repr(parts).encode())


class Shapes:
    """This tells formulas apart by all but their numbers, and the places of their inputs of the `unplaced` roles."""

    def __init__(self, unplaced: frozenset[Role] = IN_SLOTS) -> None:
        self._unplaced, self.of = unplaced, cache(self._find)

    def _find(self, node: Formula) -> int:
        if node.operation == "number" or (not node.arguments and node.value.role is Role.CONSTANT):
            return 0
        if not node.arguments:
            return _digest(node.value.role.value, 0 if node.value.role in self._unplaced else node.value.place)
        parts = [self.of(part) for part in node.arguments]
        if has_a_fixed_exponent(node):
            parts[1] = _digest(node.arguments[1].value)
        return _digest(node.operation, *(sorted(parts) if node.operation in ("+", "*") else parts))

    def sorted(self, formula: Formula) -> Formula:
        """Return the formula with all its sums and products in order."""
        return rebuilt([formula], lambda node, parts: node.with_arguments(self.in_order(node.with_arguments(parts))))[0]

    def in_order(self, node: Formula) -> Sequence[Formula]:
        """Return the arguments of a node. Those of a sum or a product are sorted, with the numbers first."""
        if node.operation not in ("+", "*"):
            return node.arguments
        return sorted(node.arguments, key=lambda part: (len(part.roles - {Role.CONSTANT}), self.of(part)))


def has_a_fixed_exponent(node: Formula) -> bool:
    """Tell whether a node is a power that products and a square root compute."""
    exponent = node.arguments[1] if node.operation == "**" else node
    return exponent is not node and exponent.operation == "number" and (2 * exponent.value).is_integer()


def is_structural(value: float) -> bool:
    return abs(value) in STRUCTURAL or not math.isfinite(value)


def call_of(loop: Loop) -> Call:
    """Return the function that a loop needs, with its tables."""
    shapes, numbers, columns = Shapes(), list[float](), dict[int, int]()
    # The columns of a run stay first. The others are numbered as they are met.
    reads = {column: column for column in range(loop.run_reads)}

    def operand(node: Formula) -> Formula:
        """Return the operand of a number.

        Each number gets a place of its own, so that the code does not change when two cease to be equal.
        """
        if node.operation != "number":
            return shared(node)
        if is_structural(node.value):
            return node
        numbers.append(node.value)
        return variable(Input(Role.NUMBER, len(numbers) - 1))

    @cache
    def shared(node: Formula) -> Formula:
        if has_a_fixed_exponent(node):
            return Formula("**", operand(node.arguments[0]), node.arguments[1])
        if node.arguments:
            return node.with_arguments([operand(part) for part in shapes.in_order(node)])
        if node.value.role not in (Role.CONSTANT, *IN_SLOTS):
            return node
        met = columns if node.value.role is Role.CONSTANT else reads
        return variable(node.value._replace(place=met.setdefault(node.value.place, len(met))))

    is_fused = loop.purpose in FUSED.values()
    outputs = tuple(map(operand, loop.outputs if is_fused else as_computed(loop)))
    used = loop._replace(reads=loop.reads[:, list(reads)], constants=loop.constants[:, list(columns)])
    sizes = len(numbers), len(columns), len(reads), tuple(sorted(used.common))
    function = Function(loop.purpose, outputs, *sizes, loop.adds, loop.carried, loop.run_reads)
    return Call(function, np.hstack([used.reads, loop.writes]), np.append(numbers, used.constants))


class ProgramFunctions:
    """These are the sections of a program, with the fused ones, and the functions that their loops call."""

    def __init__(self, program: Program) -> None:
        self.sections: dict[Section, Sequence[Step]] = {**program.sections, **fused(program)}
        self._calls = {id(loop): call_of(loop) for steps in self.sections.values() for loop in loops_in(steps)}
        shapes = Shapes()

        def rank(function: Function) -> tuple[object, ...]:
            return function.purpose, [shapes.of(output) for output in function.outputs], *function[2:]

        distinct = sorted(dict.fromkeys(call.function for call in self._calls.values()), key=rank)
        self.numbered = {function: number for number, function in enumerate(distinct)}

    def call(self, loop: Loop) -> Call:
        """Return the call of one of the loops in `sections`."""
        return self._calls[id(loop)]
