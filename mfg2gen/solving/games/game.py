"""One game: a compiled model, with values for its parameters and its horizon."""

import copy

import numpy as np

from mfg2gen.analysis import assumptions, structure, unresolved
from mfg2gen.analysis.analysis import Analysis
from mfg2gen.analysis.sample import BrokenAssumption
from mfg2gen.base.arrays import Array
from mfg2gen.base.inputs import described
from mfg2gen.base.lazy import cached_property
from mfg2gen.errors import SolveError
from mfg2gen.formulas.intervals import Interval
from mfg2gen.formulas.switches import hair
from mfg2gen.programs.parameters import ParameterBlock
from mfg2gen.solving.games.code import Code


class Game:
    """Whatever is dear to find out is found on first use, and kept."""

    def __init__(self, code: Code, formulas: dict[str, str], parameters: ParameterBlock, horizon: float) -> None:
        self.code, self.formulas, self.parameters, self.horizon = code, formulas, parameters, horizon
        self.program, self.network = code.program, code.program.network
        self.d, self.slots = len(self.network.states), code.program.slots
        self.analysis = Analysis(code.program, parameters, horizon)
        self.final_values: Array | None = None
        """In the place of the model's terminal cost."""
        self.start = 0.0
        """The model's time at which this game's is 0."""
        self.untaxed: Game | None = None
        """If this is a planner's game, the players' own."""

    def from_time(self, start: float) -> "Game":
        """What is left of the game."""
        game = copy.copy(self)
        game.start, game.horizon = start, self.horizon - start
        margin = hair(start, Interval(0.0, self.horizon))
        game.dates, later = (x[x > start + margin] - start for x in (self.dates, self.knots))
        game.knots = np.union1d(later, [0, game.horizon])
        return game

    def ending(self, horizon: float, values: Array | None) -> "Game":
        game = Game(self.code, self.formulas, self.parameters, horizon)
        game.final_values, game.untaxed = values, self.untaxed and self.untaxed.ending(horizon, values)
        return game

    def describe(self, with_horizon: bool = True) -> str:
        return described(self.parameters, self.horizon if with_horizon else None)

    def inspect(self, *visited: Array) -> None:
        """Test the model's assumptions again: at these values, and perhaps at the points of a path."""
        try:
            assumptions.inspect(self.analysis, (visited[0], visited[1]) if visited else None)
        except BrokenAssumption as error:
            raise SolveError(f"With {self.describe()}: {error}") from None

    @cached_property
    def knots(self) -> Array:
        """Times that must be edges of any mesh."""
        return self.analysis.in_time.require_complete()

    @cached_property
    def dates(self) -> Array:
        """Those of them at which a formula may jump."""
        return self.analysis.in_time.jumps

    @cached_property
    def hiding_places(self) -> unresolved.Places:
        return unresolved.places(self.analysis)

    @cached_property
    def monotonicity(self) -> structure.Claim:
        return structure.monotonicity(self.analysis)
