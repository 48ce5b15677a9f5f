"""The planner's game: state i also pays the tax Σₖ θₖ ∂hₖ/∂θᵢ, and Σₖ θₖ ∂U_Tᵏ/∂θᵢ at the end.

Of its equilibria, that of least cost is the optimum. By the envelope theorem the controls are held in the derivatives.
They are found by running the model's loops backwards, so they take about as long as the loops themselves.
"""

from collections.abc import Callable, Sequence

import numpy as np

from mfg2gen.base.arrays import Indices
from mfg2gen.formulas.derivatives import differentiate
from mfg2gen.formulas.graph import ZERO, Formula, product, variable
from mfg2gen.formulas.inputs import DIFFERENTIATED, Input, Role
from mfg2gen.programs import levels
from mfg2gen.programs.program import Program, Section
from mfg2gen.programs.steps import Clear, Loop, Purpose, Step, loops_in

Weight = Callable[[Loop], tuple[Formula, list[Indices]]]
"""This says for each member of a loop what a unit of its output is worth: a formula, and the further slots it reads."""


def _reading(loop: Loop, *roles: Role) -> list[Formula]:
    """Return inputs for further columns, after those that the loop reads."""
    return [variable(Input(role, loop.reads.shape[1] + k)) for k, role in enumerate(roles)]


class _Reversal:
    def __init__(self, game: Program) -> None:
        self.game, self.size = game, game.size

    def new(self, count: int) -> Indices:
        self.size += count
        return np.arange(self.size - count, self.size)

    def by_share(self, written: Indices) -> Weight:
        """Return the derivatives by each share, of loops that write a slot of each state."""
        slots = self.game.slots
        return lambda loop: (_reading(loop, Role.SHARE)[0], [slots.shares[loop.targets - written[0]]])

    def by_flow(self, loop: Loop) -> tuple[Formula, list[Indices]]:
        slots, link_of = self.game.slots, np.zeros(self.game.size, np.intp)
        link_of[slots.rates] = np.arange(len(slots.rates))
        origins, targets = self.game.network.links[link_of[loop.targets]].T
        share, here, there = _reading(loop, Role.SHARE, Role.OTHER, Role.OTHER)
        return share * (there - here), [slots.shares[origins], slots.values[origins], slots.values[targets]]

    def taxes(
        self, costs: Indices, seeds: Sequence[tuple[Loop, Weight]], inner: Sequence[Loop], role: Role
    ) -> list[Step]:
        """Return steps that add the taxes to the `costs`. The `inner` loops make what the seeds read, in order."""
        slots, inner = self.game.slots, [loop for loop in inner if loop.outputs[0].holds_shares]
        # Where the worth of a unit of each slot is added up. That of a share is its tax.
        worth = np.full(self.game.size, -1)
        worth[slots.shares] = costs
        between = np.unique(np.concatenate([np.zeros(0, np.intp), *(loop.targets for loop in inner)]))
        worth[between] = self.new(len(between))

        def backwards(loop: Loop, weight: Weight) -> list[Step]:
            (term,), (factor, more), found = loop.outputs, weight(loop), list[Step]()
            reads = np.column_stack([loop.reads, *more])
            for column in sorted(x for x in term.inputs if x.role in DIFFERENTIATED):
                targets, tax = worth[loop.reads[:, column.place]], product(factor, differentiate(term, column))
                if (counts := targets >= 0).any() and tax is not ZERO:
                    found.append(
                        Loop(Purpose.TAX, (tax,), reads[counts], loop.constants[counts], targets[counts, None])
                    )
            return found

        def by_worth(loop: Loop) -> tuple[Formula, list[Indices]]:
            return _reading(loop, role)[0], [worth[loop.targets]]

        if not (first := [step for loop, weight in seeds for step in backwards(loop, weight)]):
            return []
        return [Clear(worth[between]), *first, *(step for loop in inner[::-1] for step in backwards(loop, by_worth))]


def planners_game(game: Program) -> Program:
    """Return the program in which every cost has its tax."""
    reversal, slots, sums = _Reversal(game), game.slots, game.loops(Section.SUMS)

    def seeds(section: Section, purpose: Purpose, weight: Weight) -> list[tuple[Loop, Weight]]:
        return [(loop, weight) for loop in game.loops(section, purpose)]

    running = seeds(Section.COUPLINGS, Purpose.COST, reversal.by_share(slots.couplings))
    of_controls = seeds(Section.EFFORTS, Purpose.EFFORT, reversal.by_share(slots.efforts))
    of_controls += seeds(Section.RATES, Purpose.RATE, reversal.by_flow)
    final = seeds(Section.TERMINAL, Purpose.TERMINAL, reversal.by_share(slots.terminal))
    pools, final_sums = game.loops(Section.EFFORTS, Purpose.POOL), game.loops(Section.TERMINAL, Purpose.SUM)
    more = {
        Section.COUPLINGS: reversal.taxes(slots.couplings, running, sums, Role.SUM),
        Section.EFFORTS: reversal.taxes(slots.efforts, of_controls, [*sums, *pools], Role.OTHER),
        Section.TERMINAL: reversal.taxes(slots.terminal, final, final_sums, Role.SUM),
    }
    # A kink in a cost is a jump in its tax.
    kinks = levels.in_the_shares(loops_in([*more[Section.COUPLINGS], *more[Section.EFFORTS]]))
    kinks = levels.with_slots(kinks, reversal.new)
    more[Section.LEVELS] = list(kinks)
    slots = slots._replace(
        levels=np.concatenate([slots.levels, *(loop.writes.ravel() for loop in kinks)]),
        gradient=slots.gradient[:0],  # A given potential is not that of this game.
    )
    sections = {section: [*steps, *more.get(section, [])] for section, steps in game.sections.items()}
    return game._replace(size=reversal.size, slots=slots, sections=sections)
