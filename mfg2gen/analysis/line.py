"""The view of a game of two states on its line θ = (ζ, 1 − ζ), where its features can be found exactly."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.base.lazy import cached_property
from mfg2gen.formulas import features, signs, switches
from mfg2gen.formulas.features import Features
from mfg2gen.formulas.graph import OVERFLOWING_POWER, Formula, degrees, nodes
from mfg2gen.formulas.inputs import CONTROL, TIME, ZETA, Input
from mfg2gen.formulas.intervals import Interval
from mfg2gen.formulas.values import bind, evaluate
from mfg2gen.programs.parameters import ParameterBlock

STATES = (1, 2)

STRONG_POLE = 1e6
"""A potential that is this much larger at ζ = 0 than in the middle is not made zero there: that would cost digits."""

ANY_GAINS = np.array([0, *(sign * 10 ** (k / 2) for k in sorted(range(-24, 25), key=abs) for sign in (1, -1))])
"""These are values of w for a model in any units: zero, and then ever further from 1."""

BOUNDED = ", if tame"
"""After a name, this marks the formula without its guards against high powers.

It is far quicker to read, while none is high.
"""

_SLOPES = ("terminal_slope", "coupling_slope")
_ANY_CONTROL = {CONTROL: Interval(-np.inf, np.inf)}


MOVE_PARTS = ("effort", "coupling", "gearing", "base", "low", "high")
"""The move out of a state has the cost effort(m) + coupling, and the rate gearing × m + base."""


class LineFormulas:
    """These are the formulas of a game of two states on its line, in ZETA, TIME and CONTROL, with the parameters put
    in.

    It has the parts of each move, such as "effort_1". It also has "terminal_gain", the derivatives "terminal_slope" of
    w_T and "coupling_slope" of f₁ − f₂, and "given_potential" if there is one.
    """

    def __init__(self, formulas: Mapping[str, Formula], parameters: ParameterBlock, horizon: float) -> None:
        self._formulas, self.horizon = formulas, horizon
        self._known = parameters.inputs()
        self._bound: dict[str, Formula] = {}
        self.domain = {ZETA: Interval(0.0, 1.0), TIME: Interval(0.0, horizon)}

    def __contains__(self, name: str) -> bool:
        return name in self._formulas

    def __getitem__(self, name: str) -> Formula:
        if name not in self._bound:
            known = self._known | {TIME: self.horizon} if name.startswith("terminal") else self._known
            is_bounded = name + BOUNDED in self and _has_bounded_exponents(self._formulas[name + BOUNDED], known)
            self._bound[name] = bind(self._formulas[name + BOUNDED if is_bounded else name], known)
        return self._bound[name]

    @cached_property
    def of_the_control(self) -> list[Formula]:
        """These are all the formulas that the optimal rates depend on."""
        return [self[f"{part}_{i}"] for i in STATES for part in ("effort", "gearing", "base", "low", "high")]

    @cached_property
    def running(self) -> list[Formula]:
        """These are all the formulas that make the costs and the rates."""
        others = (self[name] for name in ("coupling_1", "coupling_2", "given_potential") if name in self)
        return [*self.of_the_control, *others]

    @cached_property
    def is_plain(self) -> bool:
        """This says whether the costs and rates are polynomials of low degree in ζ, for any parameters.

        Those hide nothing.
        """
        return _are_plain(*(formula for name, formula in self._formulas.items() if not name.startswith(_SLOPES)))

    @cached_property
    def in_time(self) -> Features:
        return self.features(self.running, TIME)

    @cached_property
    def in_share(self) -> Features:
        return self.features(self.running, ZETA)

    @cached_property
    def in_terminal_share(self) -> Features:
        return self.features([self["terminal_gain"]], ZETA)

    def features(self, formulas: list[Formula], name: Input) -> Features:
        return features.features(formulas, name, self.domain, _ANY_CONTROL)

    def probes(
        self, formulas: list[Formula], names: tuple[Input, ...] = (ZETA, TIME), most: int | None = None
    ) -> dict[Input, Array]:
        """Return a point in every cell of the formulas, or a seeded choice of `most` of those."""
        return features.probes(formulas, self.domain, _ANY_CONTROL, most, names)

    def jumps_in_share(self, formula: Formula) -> tuple[dict[Input, Array], Array]:
        """Return where the formula jumps as ζ grows, and how far it rises there."""
        if not switches.switches([formula]):
            return {ZETA: np.zeros(0), TIME: np.zeros(0)}, np.zeros(0)
        return switches.jumps(formula, ZETA, self.domain[ZETA], self.probes([formula], (TIME,)), poles=True)

    def narrow_feature(self, cell: float) -> float | None:
        return self.features([*self.running, self["terminal_gain"]], ZETA).narrow_place(cell)

    def share_switches(self, formulas: list[Formula]) -> dict[Input, Array]:
        """Return the points, on a line through each cell of time, at which one of the formulas may jump as ζ grows."""
        steps = [s for s in switches.switches(formulas) if s.jumps and ZETA in s.level.inputs <= set(self.domain)]
        if not steps:
            return {ZETA: np.zeros(0), TIME: np.zeros(0)}
        lines = self.probes(formulas, (TIME,))
        line, shares = switches.crossings(steps, ZETA, self.domain[ZETA], lines)
        inside = (shares > 0) & (shares < 1)
        return {ZETA: shares[inside], TIME: lines[TIME][line[inside]]}

    def terminal_direction(self) -> tuple[int, float]:
        """Return 1 if w_T strictly increases, and −1 if it strictly decreases.

        Otherwise 0, and a share where it does not.
        """
        gain = self["terminal_gain"]
        shares = self.in_terminal_share.probes()
        with np.errstate(invalid="ignore"):
            rises = np.diff(evaluate(gain, {ZETA: shares}))
        direction = int(np.sign(np.nansum(rises)))
        places, steps = self.jumps_in_share(gain)
        against = [*shares[1:][~(direction * rises >= 0) | (direction == 0)], *places[ZETA][direction * steps < 0]]
        slope = direction * self["terminal_slope"]
        against += shares[1:][(rises == 0) & (evaluate(slope, {ZETA: shares[1:]}) == 0)].tolist()
        against += [
            point[ZETA]
            for point in [signs.is_nonnegative(slope, {ZETA: np.array([0.0, 1.0])}).counter_example]
            if point
        ]
        return (0, float(against[0])) if against else (direction, np.nan)

    @cached_property
    def is_monotone(self) -> bool:
        """This says whether the game is proved monotone in the sense of Lasry and Lions, so that its equilibrium is
        unique.
        """
        names = (f"{part}_{i}" for i in STATES for part in ("effort", "gearing", "base"))
        if any(ZETA in self._formulas[name].inputs and ZETA in self[name].inputs for name in names):
            return False
        if not all(signs.is_proved_nonnegative(self[x], self.domain) for x in _SLOPES):
            return False
        gains = () if self.is_plain else (self["terminal_gain"], self["coupling_1"] - self["coupling_2"])
        return all((self.jumps_in_share(gain)[1] > 0).all() for gain in gains)


def _has_bounded_exponents(formula: Formula, known: Mapping[Input, float]) -> bool:
    exponents = (bind(part.arguments[1], known) for part in nodes(formula) if part.operation == "**")
    return all(abs(x.value) <= OVERFLOWING_POWER for x in exponents if x.operation == "number")


@lru_cache(32)
def _are_plain(*formulas: Formula) -> bool:
    return max(degrees(formulas, ZETA).values()) <= features.PLAIN_DEGREE
