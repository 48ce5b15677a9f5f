"""One game: a compiled model, with values for its parameters and its horizon."""

import copy
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from mfg2gen.analysis.analysis import Analysis, Formulas
from mfg2gen.analysis.calendar import Calendar
from mfg2gen.base.arrays import Array
from mfg2gen.base.inputs import described
from mfg2gen.base.lazy import cached_property
from mfg2gen.errors import SolveError
from mfg2gen.formulas.inputs import TIME, ZETA
from mfg2gen.programs.parameters import ParameterBlock
from mfg2gen.programs.program import Program, Slots
from mfg2gen.programs.smoothing import FULLEST, POLE_INSET
from mfg2gen.solving.games.model import CompiledModel

if TYPE_CHECKING:
    from mfg2gen.analysis.doubts import Doubts
    from mfg2gen.analysis.structure import Claim
    from mfg2gen.analysis.unresolved import Places
    from mfg2gen.solving.games.code import Code

View = TypeVar("View")


class Game:
    """This is a model with its parameters and its horizon, from which every method starts.

    Whatever takes time to find out is found on first use, and kept.
    """

    final_values: Array | None = None
    """These are values that stand in the place of the model's terminal cost."""
    start = 0.0
    """This is the model's time at which this game's is 0."""
    untaxed: "Game | None" = None
    """This is the players' own game, if this is their planner's."""

    def __init__(self, model: CompiledModel, parameters: ParameterBlock, horizon: float) -> None:
        self.model, self.parameters, self.horizon = model, parameters, horizon
        self.network, self.d, self.formulas = model.network, len(model.network.states), model.source.formulas
        self.is_endless = horizon == math.inf
        self._views: dict[Any, Any] = {}

    def describe(self, with_horizon: bool = True) -> str:
        """Name the game for a message."""
        return described(self.parameters, self.horizon if with_horizon else None)

    def view(self, kind: "Callable[[Game], View]") -> View:
        """Return the game as one kind of grid sees it."""
        if kind not in self._views:
            self._views[kind] = kind(self)
        found: View = self._views[kind]
        return found

    # What its formulas show

    @cached_property
    def analysis(self) -> Analysis:
        if self.is_endless:
            raise SolveError(
                "The horizon must be finite. Only `equilibrium`, `equilibria` and `optimum` take math.inf."
            )
        model = self.model
        formulas = Formulas(model.planners_code.program, {}, model.planners_findings) if self.untaxed else model
        return Analysis(formulas, self.parameters, self.horizon)

    @cached_property
    def rates_jump(self) -> bool:
        """This says whether an optimal rate can jump as the gain varies.

        Finding it out tests the assumptions, if need be.
        """
        source, model = self.model.source, self.model
        has_moved = any(self.parameters[name] != model.defaults[name] for name in source.constraining)
        if has_moved or (source.is_constrained_in_time and self.horizon != model.horizon):
            return self._inspect(None)
        return source.rates_jump

    @cached_property
    def doubts(self) -> "Doubts":
        """These are the assumptions that bounds do not prove."""
        from mfg2gen.analysis import doubts

        return doubts.of((self.untaxed or self).analysis)

    def confirm(self, shares: Array, times: Array) -> None:
        """Test the assumptions at the points that a run took, if they depend on the point."""
        own = self.untaxed or self
        if own.analysis.constraining & {TIME, ZETA} and own.doubts.depend_on_the_path:
            limits = (POLE_INSET, FULLEST) if own.analysis.has_poles else (0, 1)
            own._inspect((shares.clip(*limits), times + self.start))

    def _inspect(self, visited: tuple[Array, Array] | None) -> bool:
        from mfg2gen.analysis import assumptions
        from mfg2gen.analysis.sample import BrokenAssumption

        try:
            return assumptions.inspect(self.analysis, self.doubts, visited)
        except BrokenAssumption as error:
            raise SolveError(f"With {self.describe()}: {error}") from None

    @cached_property
    def calendar(self) -> Calendar:
        """These are the dates and the features in time, which a planner's game shares with the players' own."""
        return (self.untaxed or self).analysis.calendar

    @cached_property
    def unresolved_parts(self) -> "Places":
        """These are the parts of the formulas that may have a feature between the nodes of a path."""
        from mfg2gen.analysis import unresolved

        return self.analysis.findings.get(unresolved.places, lambda: unresolved.places(self.analysis))

    @cached_property
    def monotonicity(self) -> "Claim":
        from mfg2gen.analysis import structure

        return structure.monotonicity(self.analysis)

    # Its kernels

    @cached_property
    def code(self) -> "Code":
        """These are the kernels for any number of states. They are given out only if the game meets the assumptions."""
        if self.untaxed:
            return self.model.planners_code
        self.rates_jump  # noqa: B018
        return self.model.code

    @property
    def program(self) -> Program:
        return self.analysis.program

    @property
    def slots(self) -> Slots:
        return self.analysis.program.slots

    # Other games

    @property
    def finite(self) -> "Game":
        """This is the game itself; or if its horizon is infinite, the game with the model's own horizon."""
        return self._with_the_models_horizon if self.is_endless else self

    @cached_property
    def _with_the_models_horizon(self) -> "Game":
        return Game(self.model, self.parameters, self.model.horizon)

    def planners(self) -> "Game":
        """Return the game in which everyone also pays for what they cost the others."""
        taxed = Game(self.model, self.parameters, self.horizon)
        taxed.untaxed, taxed.rates_jump = self, self.rates_jump
        return taxed

    def ending(self, horizon: float, values: Array | None) -> "Game":
        """Return the game over another horizon, with these final values. Its formulas must not depend on time."""
        game = Game(self.model, self.parameters, horizon)
        game.final_values, game.untaxed = values, self.untaxed and self.untaxed.ending(horizon, values)
        game.rates_jump = self.rates_jump
        return game

    def from_time(self, start: float) -> "Game":
        """Return what is left of the game at this time."""
        self.analysis, self.code  # noqa: B018, since the copy shares them.
        game = copy.copy(self)
        game.start, game.horizon, game.calendar = start, self.horizon - start, self.calendar.from_time(start)
        return game
