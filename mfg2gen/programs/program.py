"""A game of any number of states as a program: what is emitted, solved and examined."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mfg2gen.base.arrays import Indices
from mfg2gen.formulas.graph import Formula, inputs_of, is_counting_number, nodes, number, rebuilt, renamed, variable
from mfg2gen.formulas.operations import OPERATIONS, Shape, shape_of
from mfg2gen.formulas.ramps import Ramped, ramped
from mfg2gen.programs import steps
from mfg2gen.programs.steps import SMOOTHING, Descent, Loop, Read, Root, Step, holds, holds_shares, loops_in
from mfg2gen.records.network import Network

RAMP = 0.1
"""The width of a threshold in the shares at full smoothing, beside the size of what it compares."""

POLE_INSET = 1e-100
"""A formula that may be infinite where a share is 0 sees at least this."""

SHARE_LIMITS = ("e_least", "e_most")
"""The inputs between which it sees them."""

_TINY = number(2.3e-308)


def signature(loop: Loop) -> Hashable:
    """All that its code depends on."""
    widths = (table.shape[1] for table in (loop.reads, loop.constants, loop.writes))
    return loop.purpose, loop.outputs, loop.adds, loop.carried, loop.common, loop.run_reads, *widths


def is_threshold(part: Formula) -> bool:
    """Whether it jumps as the shares move. Such a step is smoothed, and one in time or in a control is not."""
    is_a_step = shape_of(part) is Shape.STEP and part.operation not in ("==", "!=")
    return is_a_step and holds_shares(part) and not holds(part, Read.OTHER)


def with_ramps(formulas: Sequence[Formula]) -> Ramped:
    return ramped(formulas, number(RAMP) * variable(SMOOTHING), is_threshold)


def with_limits(loop: Loop) -> list[Formula]:
    """Its outputs, with μ log μ at its limit where μ = 0."""

    def rule(node: Formula, parts: list[Formula]) -> Formula:
        if node.operation == "log" and loop.purpose in ("effort", "tax") and holds(node, Read.OTHER):
            parts = [Formula("max", _TINY, *parts)]
        return node.with_arguments(parts)

    return rebuilt(loop.outputs, rule)


def may_have_a_pole(part: Formula) -> bool:
    """Whether it is undefined for some shares, be they outside [0, 1]."""
    if part.operation == "**":
        return holds_shares(part.arguments[0]) and not is_counting_number(part.arguments[1])
    return bool(part.arguments and OPERATIONS[part.operation].edges) and holds_shares(part)


def as_computed(loop: Loop) -> list[Formula]:
    """With ramps for its thresholds, shares held off their poles, and μ log μ at its limit where μ = 0."""
    outputs = with_limits(loop) if loop.purpose == "level" else with_ramps(with_limits(loop)).formulas
    at_risk = inputs_of(part for part in nodes(*loop.outputs) if may_have_a_pole(part))
    least, most = map(variable, SHARE_LIMITS)
    held = {x: Formula("min", most, Formula("max", least, variable(x))) for x in at_risk if x[0] == Read.SHARE}
    return [renamed(output, held) for output in outputs]


def distinct(loops: Iterable[Loop]) -> list[Loop]:
    """One for each function that they need, in their order."""
    return list({signature(loop): loop for loop in loops}.values())


class Program(NamedTuple):
    network: Network
    size: int
    """The number of slots."""
    slots: dict[str, Indices]
    """For each state: "values", "shares", "couplings", "efforts", "terminal", and "gradient" of a given potential.
    For each link: "gains", "controls" and "rates". And "means", "levels", "discount", and the given "potential"."""
    sections: dict[str, list[Step]]
    """Each needs only the values, the shares, and those before it:

    "sums" finds the means, and the other sums that formulas share; "couplings" the part of each cost that is free of
    controls; "choice" the optimal controls; "rates" and "efforts" the rates and the rest of each cost, for any
    controls; and "levels" numbers that pass 0 wherever one of those has a kink. "potential" needs only the sums.
    "terminal" and "discount" stand alone.
    """
    choices: list[Loop]
    """The problems in one unknown, "m": the outputs are its cost, slope, curvature, low and high bound. These loops are
    only read. Their purpose is "joint", or says whether the cost may be "flat" and whether it is "pooled".
    What they write are the unknown, its gain, its stiffness, and its link, or −1 − state for a pool."""
    driven: Indices
    """The unknowns that have a gain, or share a cost with others."""

    @property
    def stiffness(self) -> Indices:
        """The slots of all the unknowns' stiffnesses."""
        return np.concatenate([loop.writes[:, 2] for loop in self.choices])

    @property
    def iterates(self) -> bool:
        """Whether some control has no closed form."""
        return any(isinstance(step, Root | Descent) for step in self.sections["choice"])

    @property
    def gain_steps(self) -> int:
        """So many of the first steps of "choice" find the gains."""
        return 1 + sum(loop.purpose == "gain" for loop in self.loops("choice"))

    def loops(self, *sections: str) -> list[Loop]:
        return [loop for name in sections for loop in loops_in(self.sections[name])]

    def parts(self, *sections: str) -> list[Formula]:
        return [part for loop in self.loops(*sections) for part in nodes(*loop.outputs)]

    def dump(self) -> dict[str, Any]:
        return {**steps.dump(self._replace(network=None)._asdict()), "network": self.network.dump()}  # type: ignore[arg-type]

    @classmethod
    def restore(cls, data: dict[str, Any]) -> "Program":
        return cls(**steps.restore(data) | {"network": Network.restore(data["network"])})
