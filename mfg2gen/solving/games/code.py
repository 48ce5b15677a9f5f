"""A model's program as the kernels read it."""

import threading
from collections.abc import Sequence
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from mfg2gen.base.arrays import Indices
from mfg2gen.kernels import declarations
from mfg2gen.kernels.declarations import (
    Equation,
    Instruction,
    Joint,
    Operation,
    Pattern,
    Scratch,
    Variable,
    address,
    field_names,
)
from mfg2gen.programs import aggregates
from mfg2gen.programs.functions import ProgramFunctions
from mfg2gen.programs.fusion import Extra
from mfg2gen.programs.program import Program, Section
from mfg2gen.programs.steps import Clear, Descent, Loop, Root, Step, every_step
from mfg2gen.solving.games import sparsity
from mfg2gen.solving.games.mesh import LANES, Tools

SECTIONS = {
    Section.SUMS: declarations.Section.SUMS,
    Section.COUPLINGS: declarations.Section.COUPLINGS,
    Section.CHOICE: declarations.Section.CHOICE,
    Section.RATES: declarations.Section.RATES,
    Section.EFFORTS: declarations.Section.EFFORTS,
    Section.LEVELS: declarations.Section.LEVELS,
    Section.POTENTIAL: declarations.Section.GIVEN_POTENTIAL,
    Section.TERMINAL: declarations.Section.AT_THE_END,
    Section.DISCOUNT: declarations.Section.DISCOUNT_RATE,
    Section.LINK_VALUES: declarations.Section.LINK_VALUES,
    Section.LINK_FLOWS: declarations.Section.LINK_FLOWS,
    Section.LINK_POINT: declarations.Section.LINK_POINT,
    Section.DRIFT: declarations.Section.DRIFT,
}
"""This is the number by which the kernels know each section."""

NEWTON_STATES = 64
"""Up to so many states, a dense Jacobian on an interval can be afforded. A game with more is called large."""


class Code:
    """This is a program with its compiled loops. It never changes, so threads can share it."""

    def __init__(self, program: Program, kernels: ModuleType, loops: ModuleType) -> None:
        self.program, self.kernels, self.run_loop = program, kernels, loops.RUN_LOOP
        self.tools = Tools(kernels)
        self._functions = ProgramFunctions(program)
        self.extra = Extra.of(program)
        self.drift = np.concatenate([self.extra.h, self.extra.g])
        """These are the slots of h − ρU, and then of g."""
        self.size, self.largest_joint = int(self.extra[-1][-1]) + 1, 0
        self._arrays: list[Any] = []
        self.of_this_thread = threading.local()
        """This holds scratch memory that is worth keeping from one call to the next."""
        sections = self._functions.sections
        self.aggregates = aggregates.of(program)
        steps = [
            self._instructions(name, sections.get(name, [])) for name in sorted(SECTIONS, key=SECTIONS.__getitem__)
        ]
        self.starts = np.cumsum([0, *map(len, steps)]).tolist()
        self.instructions = (Instruction * (self.starts[-1] + 1))(*(x for own in steps for x in own))
        origins, targets = program.network.links.T
        tables = {
            "origins": origins,
            "targets": targets,
            "rates": program.slots.rates,
            "terminal": program.slots.terminal,
        }
        self.tables = {name: self._kept(LANES * table) for name, table in tables.items()}

    @cached_property
    def ordering(self) -> sparsity.Ordering:
        return sparsity.ordering(len(self.program.network.states), self.program.network.links)

    @cached_property
    def cheap_blocks(self) -> sparsity.Blocks | None:
        d, links = len(self.program.network.states), self.program.network.links
        return sparsity.blocks(
            d, links, sparsity.FEW_PRODUCTS if d <= NEWTON_STATES else sparsity.CHEAP * (d + len(links))
        )

    @cached_property
    def any_blocks(self) -> sparsity.Blocks | None:
        network = self.program.network
        return self.cheap_blocks or sparsity.blocks(len(network.states), network.links, sparsity.AFFORDABLE)

    @cached_property
    def chain_layout(self) -> sparsity.Sparsity:
        return sparsity.chain_layout(len(self.program.network.states), self.program.network.links)

    @cached_property
    def chain_pattern(self) -> Any:
        """This is the struct of that layout, without any memory for the factors."""
        return Pattern(len(self.chain_layout.column), *map(address, self.chain_layout))

    def _kept(self, array: Any) -> Any:
        """Return its address."""
        self._arrays.append(np.array(array, order="C"))
        return address(self._arrays[-1])

    def _scratch(self, count: int) -> int:
        self.size += count
        return LANES * (self.size - count)

    def _instructions(self, section: Section, steps: Sequence[Step]) -> list[Any]:
        found = [self._instruction(step) for step in every_step(steps)]
        if self.aggregates and section in (Section.SUMS, Section.TERMINAL):
            slots = self.aggregates.running if section is Section.SUMS else self.aggregates.final
            found.insert(
                len(aggregates.sums_of(steps)), Instruction(Operation.HOLD, 0, len(slots), self._kept(LANES * slots))
            )
        return found

    def _instruction(self, step: Step) -> Any:
        if isinstance(step, Clear):
            return Instruction(Operation.CLEAR, 0, len(step.slots), self._kept(LANES * step.slots))
        if isinstance(step, Loop):
            call = self._functions.call(step)
            table, constants = self._kept((LANES * call.slots).astype(np.intc)), self._kept(call.constants)
            return Instruction(
                Operation.LOOP, self._functions.numbered[call.function], len(step.writes), table, constants
            )
        body, unknowns = len(list(every_step(step.body))), len(step.unknown)
        if isinstance(step, Root):
            table, scratch = self._kept(_rows(Equation, step)), self._scratch(Scratch.ROOT_SCRATCH * unknowns)
            return Instruction(Operation.ROOT, 0, unknowns, table, None, body, scratch)
        self.largest_joint = max(self.largest_joint, int(step.size.max()))
        table = self._kept(np.concatenate([_rows(Joint, step), _rows(Variable, step)]))
        scratch = self._scratch(Scratch.DESCENT_SCRATCH * unknowns)
        return Instruction(Operation.DESCENT, 0, len(step.size), table, None, body, scratch)


def _rows(struct: Any, step: Root | Descent) -> Indices:
    return np.column_stack(
        [getattr(step, name) * (1 if name == "size" else LANES) for name in field_names(struct)]
    ).ravel()
