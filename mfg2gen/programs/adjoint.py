"""The planner's game: state i also pays the tax Σₖ θₖ ∂hₖ/∂θᵢ, and Σₖ θₖ ∂U_Tᵏ/∂θᵢ at the end.

Of its equilibria, that of least cost is the optimum. By the envelope theorem the controls are held in the derivatives.
They are found by running the model's loops backwards, so they take about as long as the loops themselves.
"""

from collections.abc import Callable, Sequence

import numpy as np

from mfg2gen.base.arrays import Indices
from mfg2gen.formulas.derivatives import differentiate
from mfg2gen.formulas.graph import ZERO, Formula, product, variable
from mfg2gen.programs import levels
from mfg2gen.programs.program import Program
from mfg2gen.programs.steps import Clear, Loop, Read, Step, holds_shares, loops_in

Weight = Callable[[Loop], tuple[Formula, list[Indices]]]
"""For each member of a loop, what a unit of its output is worth: a formula, and the further slots that it reads."""


def _reading(loop: Loop, letters: str) -> list[Formula]:
    return [variable(f"{letter}{loop.reads.shape[1] + k}") for k, letter in enumerate(letters)]


class _Reversal:
    def __init__(self, game: Program) -> None:
        self.game, self.size = game, game.size

    def new(self, count: int) -> Indices:
        self.size += count
        return np.arange(self.size - count, self.size)

    def by_share(self, name: str) -> Weight:
        """For loops that write a slot of each state."""
        slots = self.game.slots
        return lambda loop: (_reading(loop, Read.SHARE)[0], [slots["shares"][loop.writes[:, 0] - slots[name][0]]])

    def by_flow(self, loop: Loop) -> tuple[Formula, list[Indices]]:
        slots, link_of = self.game.slots, np.zeros(self.game.size, np.intp)
        link_of[slots["rates"]] = np.arange(len(slots["rates"]))
        origins, targets = self.game.network.links[link_of[loop.writes[:, 0]]].T
        share, here, there = _reading(loop, Read.SHARE + 2 * Read.OTHER)
        return share * (there - here), [slots["shares"][origins], slots["values"][origins], slots["values"][targets]]

    def taxes(self, name: str, seeds: Sequence[tuple[Loop, Weight]], inner: Sequence[Loop], letter: str) -> list[Step]:
        """Steps that add the taxes to the slots `name`. The `inner` loops make what the seeds read, in their order."""
        slots, inner = self.game.slots, [loop for loop in inner if holds_shares(loop.outputs[0])]
        # Where the worth of a unit of each slot is added up. That of a share is its tax.
        worth = np.full(self.game.size, -1)
        worth[slots["shares"]] = slots[name]
        between = np.unique(np.concatenate([np.zeros(0, np.intp), *(loop.writes[:, 0] for loop in inner)]))
        worth[between] = self.new(len(between))

        def backwards(loop: Loop, weight: Weight) -> list[Step]:
            (term,), (factor, more), found = loop.outputs, weight(loop), list[Step]()
            reads = np.column_stack([loop.reads, *more])
            for column in sorted(x for x in term.inputs if x[0] in (Read.SHARE, Read.SUM, Read.OTHER)):
                targets, tax = worth[loop.reads[:, int(column[1:])]], product(factor, differentiate(term, column))
                if (counts := targets >= 0).any() and tax is not ZERO:
                    found.append(Loop("tax", (tax,), reads[counts], loop.constants[counts], targets[counts, None]))
            return found

        def by_worth(loop: Loop) -> tuple[Formula, list[Indices]]:
            return _reading(loop, letter)[0], [worth[loop.writes[:, 0]]]

        if not (first := [step for loop, weight in seeds for step in backwards(loop, weight)]):
            return []
        return [Clear(worth[between]), *first, *(step for loop in inner[::-1] for step in backwards(loop, by_worth))]


def planners_game(game: Program) -> Program:
    reversal, sums = _Reversal(game), game.loops("sums")

    def seeds(section: str, purpose: str, weight: Weight) -> list[tuple[Loop, Weight]]:
        return [(loop, weight) for loop in game.loops(section) if loop.purpose == purpose]

    of_controls = [*seeds("efforts", "effort", reversal.by_share("efforts")), *seeds("rates", "rate", reversal.by_flow)]
    pools, final_sums = (
        [x for x in game.loops(name) if x.purpose == kind] for name, kind in (("efforts", "pool"), ("terminal", "sum"))
    )
    taxes = {
        "couplings": reversal.taxes(
            "couplings", seeds("couplings", "cost", reversal.by_share("couplings")), sums, Read.SUM
        ),
        "efforts": reversal.taxes("efforts", of_controls, [*sums, *pools], Read.OTHER),
        "terminal": reversal.taxes(
            "terminal", seeds("terminal", "terminal", reversal.by_share("terminal")), final_sums, Read.SUM
        ),
    }
    # A kink in a cost is a jump in its tax.
    more = levels.with_slots(levels.in_the_shares(loops_in([*taxes["couplings"], *taxes["efforts"]])), reversal.new)
    sections = {
        name: [*steps, *(more if name == "levels" else taxes.get(name, []))] for name, steps in game.sections.items()
    }
    slots = game.slots | {"levels": np.concatenate([game.slots["levels"], *(loop.writes.ravel() for loop in more)])}
    slots["gradient"] = slots["gradient"][:0]  # A given potential is not that of this game.
    return game._replace(size=reversal.size, slots=slots, sections=sections)
