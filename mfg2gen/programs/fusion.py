"""The way from the values to the drift of each link, as one loop.

A model's program passes over the links once each for the gains, the controls, the rates and the efforts. Where every
control has a closed form, and moves only along its own link, a pass can keep all of those in registers.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, Indices
from mfg2gen.formulas.graph import ZERO, Formula, nodes, renamed, total, variable
from mfg2gen.formulas.inputs import IN_SLOTS, Input, Role
from mfg2gen.programs.program import Program, Section, Slots
from mfg2gen.programs.smoothing import as_computed
from mfg2gen.programs.steps import Loop, Purpose

MAX_KINDS, MAX_TERMS, MAX_OPERATIONS = 12, 16, 1400
"""These limit the kinds of link, the terms in one link's rate or gain, and all the operations.

Beyond these it would add more than a second to a build.
"""

FUSED = {
    Section.LINK_VALUES: Purpose.LINK_VALUES,
    Section.LINK_FLOWS: Purpose.LINK_FLOWS,
    Section.LINK_POINT: Purpose.LINK_POINT,
}
_KINDS_OF_SLOT, _NOT_OF_A_LINK = 3, -1  # The kind of a link's slot is its place in `_of_the_links`.


def _of_the_links(slots: Slots) -> tuple[Indices, ...]:
    return slots.gains, slots.controls, slots.rates


class Extra(NamedTuple):
    """These are the slots after the model's own. Each has one for each state."""

    h: Indices
    """This is h − ρU."""
    g: Indices
    theta: Indices
    """This is θ as it is. Formulas may see other shares."""

    @classmethod
    def of(cls, program: Program) -> "Extra":
        d = len(program.network.states)
        return cls(*program.size + np.arange(len(cls._fields) * d).reshape(-1, d))


class _Layer(NamedTuple):
    """These are members of one loop, with at most one for each link."""

    loop: Loop
    member: Indices
    """This is the member of each link, or −1."""


def fused(program: Program) -> dict[Section, list[Loop]]:
    """Return the fused sections, which are empty if the game cannot be fused.

    LINK_VALUES adds the efforts and the jumps to h, and LINK_FLOWS the flows to g. LINK_POINT does as the first in one
    lane alone, and writes the rates too. That is enough for scalar factors, and for a population at rest.
    """
    loops = list(_loops(program))
    is_small = sum(len(nodes(*loop.outputs)) for loop in loops) <= MAX_OPERATIONS
    return {section: [x for x in loops if is_small and x.purpose is purpose] for section, purpose in FUSED.items()}


def _loops(program: Program) -> Iterator[Loop]:
    link_of, slot_kind = np.full(program.size, -1), np.full(program.size, _NOT_OF_A_LINK)
    for k, own in reversed(list(enumerate(_of_the_links(program.slots)))):
        link_of[own], slot_kind[own] = np.arange(len(own)), k
    if program.iterates or not (layers := _layers(program, link_of)):
        return
    # Links are of one kind if they are in the same layers, and read slots of the same kinds there.
    traits = [slot_kind[program.slots.rates]]
    for loop, member in layers:
        traits += [member < 0, *np.where(member < 0, 0, slot_kind[loop.reads[member]].T)]
    kind = np.zeros(len(traits[0]), np.intp)
    for trait in (x for x in traits if (x != x[0]).any()):
        kind = np.unique(kind * (_KINDS_OF_SLOT + 1) + trait + 1, return_inverse=True)[1]
    for k in range(kind.max() + 1 if kind.max() < MAX_KINDS else 0):
        yield from _Kind(program, np.flatnonzero(kind == k), slot_kind).loops(layers)


def _layers(program: Program, link_of: Indices) -> list[_Layer]:
    """Return the layers in the order in which they run; or none, if one link reads what belongs to another."""
    layers, slots, each = [], program.slots, np.arange(len(program.network.links))
    if any((link_of[own] != each).any() for own in _of_the_links(slots)):
        return []
    for loop in program.loops(Section.CHOICE | Section.RATES | Section.EFFORTS):
        read, is_an_effort = link_of[loop.reads], loop.purpose in (Purpose.EFFORT, Purpose.SMOOTHING)
        link = read.max(axis=1, initial=-1) if is_an_effort else link_of[loop.targets]
        if len(loop.outputs) > 1 or (link < 0).any() or ((read >= 0) & (read != link[:, None])).any():
            return []
        if np.bincount(link).max() > MAX_TERMS:
            return []
        left = np.arange(len(link))
        while len(left):
            member = np.full(len(each), -1)
            member[link[left]] = left
            layers.append(_Layer(loop, member))
            left = left[member[link[left]] != left]
    return layers


class _Kind:
    """These are links that are members of the same layers."""

    def __init__(self, program: Program, links: Indices, slot_kind: Indices) -> None:
        self._program, self._links, self._slot_kind = program, links, slot_kind
        self._origins, self._targets = program.network.links[links].T
        self._columns: dict[tuple[Role, bytes], tuple[Formula, Array | Indices]] = {}

    def _input(self, role: Role, column: Array | Indices) -> Formula:
        """Return the input of a column. Equal columns are one input."""
        new = variable(Input(role, len(self._columns))), column
        return self._columns.setdefault((role, column.tobytes()), new)[0]

    def loops(self, layers: list[_Layer]) -> Iterator[Loop]:
        slots, extra, origins, targets = self._program.slots, Extra.of(self._program), self._origins, self._targets
        here, there = (self._input(Role.OTHER, slots.values[states]) for states in (origins, targets))
        known = dict.fromkeys(
            [*range(_KINDS_OF_SLOT), _NOT_OF_A_LINK], ZERO
        )  # What is written for no link is the effort.
        for loop, members in ((x.loop, x.member[self._links]) for x in layers if x.member[self._links[0]] >= 0):
            (output,), inputs = as_computed(loop), {}
            for name in sorted(x for x in output.inputs if x.role in (Role.CONSTANT, *IN_SLOTS)):
                column = (loop.constants if name.role is Role.CONSTANT else loop.reads)[members, name.place]
                kind = _NOT_OF_A_LINK if name.role is Role.CONSTANT else self._slot_kind[column[0]]
                inputs[name] = self._input(name.role, column) if kind == _NOT_OF_A_LINK else known[kind]
            kind = self._slot_kind[loop.writes[members[0], 0]]
            earlier = known[kind] if loop.adds else ZERO
            known[kind] = total(
                *(earlier.arguments if earlier.operation == "+" else [earlier]), renamed(output, inputs)
            )
        rate = known[self._slot_kind[slots.rates[self._links[0]]]]
        flow, jump = rate * self._input(Role.OTHER, extra.theta[origins]), -(rate * (here - there))
        paid = total(known[_NOT_OF_A_LINK], jump)
        yield self._loop(Purpose.LINK_VALUES, (paid,), extra.h[origins])
        yield self._loop(Purpose.LINK_FLOWS, (-flow, flow), extra.g[origins], extra.g[targets])
        yield self._loop(Purpose.LINK_POINT, (paid, rate), extra.h[origins], slots.rates[self._links])

    def _loop(self, purpose: Purpose, outputs: tuple[Formula, ...], *writes: Indices) -> Loop:
        """Return a loop with only the columns that it uses. Those of the origin come first."""
        used = frozenset().union(*(output.inputs for output in outputs))
        columns = {x.value: column for x, column in self._columns.values() if x.value in used}
        is_inner = self._origins[1:] == self._origins[:-1]
        varies = {name: bool((column[1:] != column[:-1])[is_inner].any()) for name, column in columns.items()}
        reads = sorted((name for name in columns if name.role is not Role.CONSTANT), key=varies.__getitem__)
        constants = [name for name in columns if name.role is Role.CONSTANT]
        names = {name: variable(name._replace(place=k)) for own in (reads, constants) for k, name in enumerate(own)}
        shape = -1, len(self._links)
        return Loop(
            purpose,
            tuple(renamed(output, names) for output in outputs),
            np.array([columns[name] for name in reads], np.intp).reshape(shape).T,
            np.array([columns[name] for name in constants], float).reshape(shape).T,
            np.column_stack(writes),
            carried=0,
            run_reads=sum(not varies[name] for name in reads),
        )
