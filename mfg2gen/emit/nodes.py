"""A game of few states at one node of the simplex: its program written out as formulas.

Their inputs are t, the parameters, the shares, and for each link its `drop` and perhaps its `control`.
"""

from collections.abc import Sequence

import numpy as np

from mfg2gen.base.arrays import Indices
from mfg2gen.formulas.graph import ONE, ZERO, Formula, number, power, product, total, variable
from mfg2gen.formulas.inputs import CONTROL, SMOOTHING, TIME, Input, Role
from mfg2gen.programs.program import Program, Section, Tie
from mfg2gen.programs.smoothing import with_limits
from mfg2gen.programs.steps import Loop, Step, every_step
from mfg2gen.programs.unroll import tidy, unroll


def share(state: int) -> Formula:
    return variable(Input(Role.SHARE, state))


def drop(link: int) -> Formula:
    """Return Uⁱ − Uʲ."""
    return variable(Input(Role.OTHER, link))


def control(link: int) -> Formula:
    return variable(Input(Role.CONTROL, link))


class Node:
    def __init__(self, program: Program) -> None:
        self._program, self._slots = program, program.slots
        self.d, self.links = len(program.network.states), program.network.links.tolist()
        self.links_of = [[k for k, (i, _) in enumerate(self.links) if i == state] for state in range(self.d)]
        self.iterates = program.iterates
        self._shares = self._at([share(state) for state in range(self.d)])
        self.couplings = self._after(self._shares, Section.COUPLINGS, self._slots.couplings)
        self.terminal = self._after(self._shares, Section.TERMINAL, self._slots.terminal)
        (self.discount,) = self._after(self._shares, Section.DISCOUNT, self._slots.discount)
        self.gains, self.best = [ZERO] * len(self.links), [control(k) for k in range(len(self.links))]
        for state in range(self.d):
            self._choose(state)

    def _at(self, shares: Sequence[Formula]) -> dict[int, Formula]:
        slots = dict(zip(self._slots.shares, shares, strict=True))
        self._run(self._program.sections[Section.SUMS], slots)
        return slots

    def _run(self, steps: Sequence[Step], slots: dict[int, Formula]) -> None:
        limited = [x._replace(outputs=tuple(with_limits(x))) if isinstance(x, Loop) else x for x in steps]
        unroll(limited, slots, {SMOOTHING: ZERO})

    def _after(self, start: dict[int, Formula], section: Section, wanted: Indices) -> list[Formula]:
        """Return the formulas of some slots, once a section has run."""
        slots = dict(start)
        self._run(self._program.sections[section], slots)
        return [slots.get(slot, ZERO) for slot in wanted]

    def _choose(self, state: int) -> None:
        """Return the optimal controls.

        Each state has drops of its own, since those of a potential come from no one set of values.
        """
        slots, steps = dict(self._shares), self._program.sections[Section.CHOICE]
        slots |= {self._slots.values[self.links[k][1]]: product(-ONE, drop(k)) for k in self.links_of[state]}
        self._run(self._program.gain_steps if self.iterates else list(every_step(steps)), slots)
        for link in self.links_of[state]:
            self.gains[link] = slots[self._slots.gains[link]]
            self.best[link] = control(link) if self.iterates else slots[self._slots.controls[link]]

    def play(self, controls: Sequence[Formula]) -> tuple[list[Formula], list[Formula]]:
        """Return the rate of each link, and for each state its effort + Σⱼ λᵢⱼ (Uʲ − Uⁱ)."""
        given = self._shares | dict(zip(self._slots.controls, controls, strict=True))
        rates, efforts = (
            self._after(given, Section.RATES, self._slots.rates),
            self._after(given, Section.EFFORTS, self._slots.efforts),
        )
        return rates, [
            total(effort, *(product(-ONE, rates[k], drop(k)) for k in links))
            for effort, links in zip(efforts, self.links_of, strict=True)
        ]

    def optimum(self) -> tuple[list[Formula], list[Formula]]:
        """Return the same for the best controls.

        Beyond its bound, a quadratic cost saves curvature × (m − bound)² / 2.
        """
        controls, squares = list(self.best), [dict[Formula, list[Formula]]() for _ in range(self.d)]
        alone = (x for x in self._program.problems if x.tie is Tie.ALONE and not x.may_be_linear)
        for problems in () if self.iterates else alone:
            slots, places = dict(self._shares), self._program.size + 3 * problems.link[:, None] + np.arange(3)
            outputs = problems.curvature, *problems.bounds
            self._run([problems.loop._replace(outputs=outputs, writes=places, adds=False)], slots)
            for link, own in zip(problems.link.tolist(), places.tolist(), strict=True):
                curvature, low, high = (slots[place] for place in own)
                if CONTROL not in problems.curvature.inputs and high is number(float("inf")):
                    controls[link] = ZERO if low is number(-float("inf")) else low
                    excess = total(self.best[link], product(-ONE, controls[link]))
                    squares[self.links[link][0]].setdefault(curvature, []).append(power(excess, 2))
        savings = [[product(number(-0.5), bend, total(*parts)) for bend, parts in own.items()] for own in squares]
        efforts = self.play(controls)[1]
        return self.play(self.best)[0], [total(x, *more) for x, more in zip(efforts, savings, strict=True)]

    def split_couplings(self) -> tuple[list[Formula], list[Formula]]:
        """Split each coupling into the terms that F needs an integral for, and those in time alone, which it
        does not.
        """
        terms = [x.arguments if x.operation == "+" else [x] for x in self.couplings]
        timed = [[x for x in own if TIME in x.inputs and not x.holds_shares] for own in terms]
        others = [tidy("+", [x for x in own if x not in alone]) for own, alone in zip(terms, timed, strict=True)]
        return others, [total(*alone) for alone in timed]

    def offset(self, timed: Sequence[Formula]) -> Formula:
        """Return what F has besides its integral and Σ θᵢ timedᵢ: at the anchor it is 0, or as it was given."""
        anchor = variable(Input(Role.PARAMETER, self._program.parameters))  # The share of each state but the last.
        shares = [*[anchor] * (self.d - 1), ONE + (1 - self.d) * anchor]
        given = self._after(self._at(shares), Section.POTENTIAL, self._slots.potential)
        return total(*given, *(product(-ONE, x, term) for x, term in zip(shares, timed, strict=True)))
