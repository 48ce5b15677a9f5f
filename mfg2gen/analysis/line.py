"""A game's formulas as plain data, at given parameters and horizon, and what is read off them."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, combinations
from mfg2gen.base.lazy import cached_property
from mfg2gen.formulas import features, signs, switches
from mfg2gen.formulas.features import Features
from mfg2gen.formulas.graph import WILD_POWER, Formula, degrees, inputs_of, nodes, number
from mfg2gen.formulas.inputs import CONTROL, TIME, ZETA, Input
from mfg2gen.formulas.intervals import Interval
from mfg2gen.formulas.values import bind, evaluate
from mfg2gen.programs.parameters import ParameterBlock

STATES = (1, 2)

STRONG_POLE = 1e6
"""A potential that is this much larger at ζ = 0 than in the middle is not made zero there: that would cost digits."""

ANY_GAINS = np.array([0, *(sign * 10 ** (k / 2) for k in sorted(range(-24, 25), key=abs) for sign in (1, -1))])
"""Values of w for a model in any units: zero, and then ever further from 1."""

TAME = ", if tame"
"""After a name: the formula without its guards against high powers. It is far quicker to read, while none is high."""

_SLOPES = ("terminal_slope", "coupling_slope")
_ANY_CONTROL = {CONTROL: Interval(-np.inf, np.inf)}


class MoveFormulas(NamedTuple):
    """The move out of a state. Its cost is effort(m) + coupling, and its rate gearing × m + base."""

    effort: Formula
    slope: Formula
    curvature: Formula
    coupling: Formula
    gearing: Formula
    base: Formula
    low: Formula
    high: Formula


class LineFormulas:
    """The inputs of its formulas are ZETA, TIME and the control CONTROL. The parameters, "p0", "p1", ..., are put in.

    Besides the parts of each move, such as "effort_1", it has "discount", "terminal_gain", and where there are such,
    "terminal_slope", "coupling_slope" (those of w_T and of f₁ − f₂) and "given_potential".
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
            is_tame = name + TAME in self and _has_tame_exponents(self._formulas[name + TAME], known)
            self._bound[name] = bind(self._formulas[name + TAME * is_tame], known)
        return self._bound[name]

    def move(self, i: int) -> MoveFormulas:
        return MoveFormulas(*(self[f"{part}_{i}"] for part in MoveFormulas._fields))

    @cached_property
    def of_the_control(self) -> list[Formula]:
        """All that the optimal rates depend on."""
        return [self[f"{part}_{i}"] for i in STATES for part in ("effort", "gearing", "base", "low", "high")]

    @cached_property
    def running(self) -> list[Formula]:
        """All that makes the costs and the rates."""
        others = (self[name] for name in ("coupling_1", "coupling_2", "given_potential") if name in self)
        return [*self.of_the_control, *others]

    @cached_property
    def is_plain(self) -> bool:
        """Whether the costs and rates are polynomials of low degree in ζ, for any parameters. Those hide nothing."""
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
        """Flat arrays that hold a point of every cell of the formulas; or a seeded choice of `most` of those.

        An input that none of the formulas has is at its middle.
        """
        used = inputs_of(formulas)
        axes = [
            self.features(formulas, x).probes() if x in used else np.array([sum(self.domain[x]) / 2]) for x in names
        ]
        points = combinations(axes)
        if most is not None and points.shape[1] > most:
            points = np.random.default_rng(0).choice(points, most, replace=False, axis=1)
        return dict(zip(names, points, strict=True))

    def sign(self, formula: Formula, controls: Array | None = None) -> signs.Verdict:
        """Whether the formula is ever negative. `controls` spans the control's range, if the formula has it."""
        edges = {name: np.array(span) for name, span in self.domain.items()}
        verdict = signs.is_nonnegative(formula, edges if controls is None else edges | {CONTROL: controls})
        if verdict.is_proved or verdict.counter_example:
            return verdict
        probes = self.probes([formula])  # It runs too near to zero for its bounds to tell.
        for control in [0.0] if controls is None else (controls[1:] + controls[:-1]) / 2:
            if found := signs.first_negative(formula, probes | {CONTROL: control}):
                return signs.Verdict(False, found)
        return verdict

    def jumps_in_share(self, formula: Formula) -> tuple[dict[Input, Array], Array]:
        """Where the formula jumps as ζ grows, and how far it rises there."""
        if not switches.switches([formula]):
            return {ZETA: np.zeros(0), TIME: np.zeros(0)}, np.zeros(0)
        return switches.jumps(formula, ZETA, self.domain[ZETA], self.probes([formula], (TIME,)), poles=True)

    def narrow_feature(self, cell: float) -> float | None:
        return self.features([*self.running, self["terminal_gain"]], ZETA).narrow_place(cell)

    def share_switches(self, formulas: list[Formula]) -> dict[Input, Array]:
        """The points, on a line through each cell of time, at which one of the formulas may jump as ζ grows."""
        steps = [s for s in switches.switches(formulas) if s.jumps and ZETA in s.level.inputs <= set(self.domain)]
        if not steps:
            return {ZETA: np.zeros(0), TIME: np.zeros(0)}
        lines = self.probes(formulas, (TIME,))
        line, shares = switches.crossings(steps, ZETA, self.domain[ZETA], lines)
        inside = (shares > 0) & (shares < 1)
        return {ZETA: shares[inside], TIME: lines[TIME][line[inside]]}

    def terminal_direction(self) -> tuple[int, float]:
        """1 if w_T strictly increases, and −1 if it strictly decreases. Otherwise 0, and a share where it does not."""
        gain = self["terminal_gain"]
        shares = self.in_terminal_share.probes()
        with np.errstate(invalid="ignore"):
            rises = np.diff(evaluate(gain, {ZETA: shares}))
        direction = int(np.sign(np.nansum(rises)))
        places, steps = self.jumps_in_share(gain)
        against = [*shares[1:][~(direction * rises >= 0) | (direction == 0)], *places[ZETA][direction * steps < 0]]
        if "terminal_slope" in self:
            slope = number(direction) * self["terminal_slope"]
            against += shares[1:][(rises == 0) & (evaluate(slope, {ZETA: shares[1:]}) == 0)].tolist()
            against += [point[ZETA] for point in [self.sign(slope).counter_example] if point]
        return (0, float(against[0])) if against else (direction, np.nan)

    @cached_property
    def is_monotone(self) -> bool:
        """Whether the game is proved monotone in the sense of Lasry and Lions, so that its equilibrium is unique."""
        names = (f"{part}_{i}" for i in STATES for part in ("effort", "gearing", "base"))
        if any(ZETA in self._formulas[name].inputs and ZETA in self[name].inputs for name in names):
            return False
        if not all(signs.is_proved_nonnegative(self[x], self.domain) for x in _SLOPES):
            return False
        gains = () if self.is_plain else (self["terminal_gain"], self["coupling_1"] - self["coupling_2"])
        return all((self.jumps_in_share(gain)[1] > 0).all() for gain in gains)


def _has_tame_exponents(formula: Formula, known: Mapping[Input, float]) -> bool:
    exponents = (bind(part.arguments[1], known) for part in nodes(formula) if part.operation == "**")
    return all(abs(x.value) <= WILD_POWER for x in exponents if x.operation == "number")


@lru_cache(32)
def _are_plain(*formulas: Formula) -> bool:
    return max(degrees(formulas, ZETA).values()) <= features.PLAIN_DEGREE
