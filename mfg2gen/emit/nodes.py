"""A game of few states at one node of the simplex: its program written out as formulas.

Their inputs are t, the parameters, the shares "s0", "s1", ..., and for each link its `drop` and perhaps its `control`.
"""

from collections.abc import Sequence

import numpy as np

from mfg2gen.formulas.graph import ONE, ZERO, Formula, number, power, product, total, variable
from mfg2gen.programs.program import Program, with_limits
from mfg2gen.programs.steps import SMOOTHING, Loop, Read, Step, every_step, holds_shares
from mfg2gen.programs.unroll import tidy, unroll

ANCHOR = "i"
"""The input for the share of each state but the last, where F is normalised."""


def share(state: int) -> Formula:
    return variable(f"{Read.SHARE}{state}")


def drop(link: int) -> Formula:
    """Uⁱ − Uʲ."""
    return variable(f"{Read.OTHER}{link}")


def control(link: int) -> Formula:
    return variable(f"m{link}")


class Node:
    def __init__(self, program: Program) -> None:
        self._blueprint, self._slots = program, {name: x.tolist() for name, x in program.slots.items()}
        self.d, self.links = len(program.network.states), program.network.links.tolist()
        self.links_of = [[k for k, (i, _) in enumerate(self.links) if i == state] for state in range(self.d)]
        self.iterates = program.iterates
        self._shares = self._at([share(state) for state in range(self.d)])
        self.couplings = self._after(self._shares, "couplings")["couplings"]
        self.terminal = self._after(self._shares, "terminal")["terminal"]
        (self.discount,) = self._after(self._shares, "discount")["discount"]
        self.gains, self.best = [ZERO] * len(self.links), [control(k) for k in range(len(self.links))]
        for state in range(self.d):
            self._choose(state)

    def _at(self, shares: Sequence[Formula]) -> dict[int, Formula]:
        slots = dict(zip(self._slots["shares"], shares, strict=True))
        self._run(self._blueprint.sections["sums"], slots)
        return slots

    def _run(self, steps: Sequence[Step], slots: dict[int, Formula]) -> None:
        limited = [x._replace(outputs=tuple(with_limits(x))) if isinstance(x, Loop) else x for x in steps]
        unroll(limited, slots, {SMOOTHING: ZERO})

    def _after(self, start: dict[int, Formula], *sections: str) -> dict[str, list[Formula]]:
        slots = dict(start)
        for name in sections:
            self._run(self._blueprint.sections[name], slots)
        return {name: [slots.get(slot, ZERO) for slot in own] for name, own in self._slots.items()}

    def _choose(self, state: int) -> None:
        """Each state has drops of its own, since those of a potential come from no one set of values."""
        slots, steps = dict(self._shares), self._blueprint.sections["choice"]
        slots |= {self._slots["values"][self.links[k][1]]: product(-ONE, drop(k)) for k in self.links_of[state]}
        self._run(steps[: self._blueprint.gain_steps] if self.iterates else list(every_step(steps)), slots)
        for link in self.links_of[state]:
            self.gains[link] = slots[self._slots["gains"][link]]
            self.best[link] = control(link) if self.iterates else slots[self._slots["controls"][link]]

    def play(self, controls: Sequence[Formula]) -> tuple[list[Formula], list[Formula]]:
        """The rate of each link, and for each state its effort + Σⱼ λᵢⱼ (Uʲ − Uⁱ)."""
        found = self._after(
            self._shares | dict(zip(self._slots["controls"], controls, strict=True)), "rates", "efforts"
        )
        rates = found["rates"]
        return rates, [
            total(effort, *(product(-ONE, rates[k], drop(k)) for k in links))
            for effort, links in zip(found["efforts"], self.links_of, strict=True)
        ]

    def optimum(self) -> tuple[list[Formula], list[Formula]]:
        """The same for the best controls. Beyond its bound, a quadratic cost saves curvature × (m − bound)² / 2."""
        controls, squares = list(self.best), [dict[Formula, list[Formula]]() for _ in range(self.d)]
        for loop in (loop for loop in self._blueprint.choices if not loop.purpose and not self.iterates):
            slots = dict(self._shares)
            places = self._blueprint.size + 3 * loop.writes[:, 3:] + np.arange(3)
            self._run([loop._replace(outputs=loop.outputs[2:], writes=places, adds=False)], slots)
            for link, own in zip(loop.writes[:, 3].tolist(), places.tolist(), strict=True):
                curvature, low, high = (slots[place] for place in own)
                if "m" not in loop.outputs[2].inputs and high is number(float("inf")):
                    controls[link] = ZERO if low is number(-float("inf")) else low
                    excess = total(self.best[link], product(-ONE, controls[link]))
                    squares[self.links[link][0]].setdefault(curvature, []).append(power(excess, 2))
        savings = [[product(number(-0.5), bend, total(*parts)) for bend, parts in own.items()] for own in squares]
        efforts = self.play(controls)[1]
        return self.play(self.best)[0], [total(x, *more) for x, more in zip(efforts, savings, strict=True)]

    def split_couplings(self) -> tuple[list[Formula], list[Formula]]:
        """Of each, the terms that F needs an integral for; and those in time alone, which it does not."""
        terms = [x.arguments if x.operation == "+" else [x] for x in self.couplings]
        timed = [[x for x in own if "t" in x.inputs and not holds_shares(x)] for own in terms]
        others = [tidy("+", [x for x in own if x not in alone]) for own, alone in zip(terms, timed, strict=True)]
        return others, [total(*alone) for alone in timed]

    def offset(self, timed: Sequence[Formula]) -> Formula:
        """What F has besides its integral and Σ θᵢ timedᵢ: at the anchor it is 0, or as it was given."""
        shares = [*[variable(ANCHOR)] * (self.d - 1), total(ONE, product(number(1 - self.d), variable(ANCHOR)))]
        given = self._after(self._at(shares), "potential")["potential"]
        return total(*given, *(product(-ONE, x, term) for x, term in zip(shares, timed, strict=True)))
