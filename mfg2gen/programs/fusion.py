"""The way from the values to the drift of each link, as one loop.

A model's program passes over the links once each for the gains, the controls, the rates and the efforts. Where every
control has a closed form, and moves only along its own link, a sweep can keep all of those in registers.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, Indices
from mfg2gen.formulas.graph import ZERO, Formula, nodes, renamed, total, variable
from mfg2gen.programs.program import Program, as_computed
from mfg2gen.programs.steps import READS, Loop, Read

MAX_KINDS, MAX_TERMS, MAX_OPERATIONS = 12, 16, 1000
"""Of links, in one link's rate or gain, and in all. Beyond these it would add more than a second to a build."""

PURPOSES = ("link_values", "link_flows")

_OWN, _NO_ROLE = ("gains", "controls", "rates"), -1  # The role of a link's slot is its place in this list.


class Extra(NamedTuple):
    """The slots after the model's own. Each has one for each state."""

    h: Indices
    """Less ρU."""
    g: Indices
    leaving: Indices
    """The sum of the rates out of the state."""
    theta: Indices
    """As it is. Formulas may see other shares."""

    @classmethod
    def of(cls, program: Program) -> "Extra":
        d = len(program.network.states)
        return cls(*program.size + np.arange(len(cls._fields) * d).reshape(-1, d))


class _Layer(NamedTuple):
    """Members of one loop, with at most one for each link."""

    loop: Loop
    member: Indices
    """Of each link, or −1."""


def fused(program: Program) -> dict[str, list[Loop]]:
    """The loops of each purpose; or none.

    "link_values" adds the efforts and the jumps to h, and "link_flows" the flows to g. Both add the rates to `leaving`.
    """
    loops = list(_loops(program))
    is_small = sum(len(nodes(*loop.outputs)) for loop in loops) <= MAX_OPERATIONS
    return {purpose: [loop for loop in loops if is_small and loop.purpose == purpose] for purpose in PURPOSES}


def _loops(program: Program) -> Iterator[Loop]:
    link_of, role_of = np.full(program.size, -1), np.full(program.size, _NO_ROLE)
    for role, name in reversed(list(enumerate(_OWN))):
        link_of[program.slots[name]], role_of[program.slots[name]] = np.arange(len(program.slots[name])), role
    if program.iterates or not (layers := _layers(program, link_of)):
        return
    # Links are of one kind if they are in the same layers, and read slots of the same roles there.
    traits = [role_of[program.slots["rates"]]]
    for loop, member in layers:
        traits += [member < 0, *np.where(member < 0, 0, role_of[loop.reads[member]].T)]
    kind = np.zeros(len(traits[0]), np.intp)
    for trait in (x for x in traits if (x != x[0]).any()):
        kind = np.unique(kind * (len(_OWN) + 1) + trait + 1, return_inverse=True)[1]
    for k in range(kind.max() + 1 if kind.max() < MAX_KINDS else 0):
        yield from _Kind(program, np.flatnonzero(kind == k), role_of).loops(layers)


def _layers(program: Program, link_of: Indices) -> list[_Layer]:
    """In the order in which they run; or none, if one link reads what belongs to another."""
    layers, slots, each = [], program.slots, np.arange(len(program.network.links))
    if any((link_of[slots[name]] != each).any() for name in _OWN):
        return []
    for loop in program.loops("choice", "rates", "efforts"):
        read, is_an_effort = link_of[loop.reads], loop.purpose in ("effort", "smoothing")
        link = read.max(axis=1, initial=-1) if is_an_effort else link_of[loop.writes[:, 0]]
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
    """Links that are members of the same layers."""

    def __init__(self, program: Program, links: Indices, role_of: Indices) -> None:
        self._blueprint, self._links, self._role_of = program, links, role_of
        self._origins, self._targets = program.network.links[links].T
        self._columns: dict[tuple[str, bytes], tuple[Formula, Array | Indices]] = {}

    def _input(self, letter: str, column: Array | Indices) -> Formula:
        """Equal columns are one input."""
        new = variable(f"{letter}{len(self._columns)}"), column
        return self._columns.setdefault((letter, column.tobytes()), new)[0]

    def loops(self, layers: list[_Layer]) -> Iterator[Loop]:
        slots, extra, origins, targets = self._blueprint.slots, Extra.of(self._blueprint), self._origins, self._targets
        here, there = (self._input(Read.OTHER, slots["values"][states]) for states in (origins, targets))
        known = dict.fromkeys([*range(len(_OWN)), _NO_ROLE], ZERO)  # What is written without a role is the effort.
        for loop, members in ((x.loop, x.member[self._links]) for x in layers if x.member[self._links[0]] >= 0):
            (output,), inputs = as_computed(loop), {}
            for name in sorted(x for x in output.inputs if x[0] in ("c", *READS)):
                column = (loop.constants if name[0] == "c" else loop.reads)[members, int(name[1:])]
                role = _NO_ROLE if name[0] == "c" else self._role_of[column[0]]
                inputs[name] = self._input(name[0], column) if role == _NO_ROLE else known[role]
            role = self._role_of[loop.writes[members[0], 0]]
            known[role] = total(known[role] if loop.adds else ZERO, renamed(output, inputs))
        rate = known[self._role_of[slots["rates"][self._links[0]]]]
        flow, leaving = rate * self._input(Read.OTHER, extra.theta[origins]), extra.leaving[origins]
        yield self._loop(
            PURPOSES[0], (total(known[_NO_ROLE], -(rate * (here - there))), rate), extra.h[origins], leaving
        )
        yield self._loop(PURPOSES[1], (-flow, rate, flow), extra.g[origins], leaving, extra.g[targets])

    def _loop(self, purpose: str, outputs: tuple[Formula, ...], *writes: Indices) -> Loop:
        """With only the columns that it uses. Those of the origin come first."""
        used = frozenset().union(*(output.inputs for output in outputs))
        columns = {x.value: column for x, column in self._columns.values() if x.value in used}
        is_inner = self._origins[1:] == self._origins[:-1]
        varies = {name: bool((column[1:] != column[:-1])[is_inner].any()) for name, column in columns.items()}
        reads = sorted((name for name in columns if name[0] != "c"), key=varies.__getitem__)
        constants = [name for name in columns if name[0] == "c"]
        names = {name: variable(f"{name[0]}{k}") for own in (reads, constants) for k, name in enumerate(own)}
        shape = -1, len(self._links)
        return Loop(
            purpose,
            tuple(renamed(output, names) for output in outputs),
            np.array([columns[name] for name in reads], np.intp).reshape(shape).T,
            np.array([columns[name] for name in constants], float).reshape(shape).T,
            np.column_stack(writes),
            carried=0,
            run_reads=sum(not varies[name] for name in reads),
            run_outputs=2,
        )
