"""What a solution asks of its grid. The line and the simplex each answer in their own way."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from mfg2gen.analysis.analysis import Analysis
from mfg2gen.base.arrays import Array
from mfg2gen.errors import SolveError
from mfg2gen.records.results import Policy, SolutionData
from mfg2gen.records.settings import Formulation, Settings
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.stepping.options import FINEST_TOLERANCE

_TIGHTENING = 100  # Of the tolerance, for the error of `characteristics`.


class Grid(ABC):
    """This is what a solution needs of its grid.

    It has a game unless its solution was read from a file. Methods that solve or evaluate formulas need one.
    """

    formulations: ClassVar[Mapping[str, Formulation]]

    def __init__(self, game: Game | None) -> None:
        self.game = game

    def require_game(self, purpose: str = "do this") -> Game:
        if self.game is None:
            raise SolveError(f"A stored solution has no solver with which to {purpose}. Solve the model again first.")
        return self.game

    @abstractmethod
    def settings(self, formulation: str | None, horizon: float, **options: Any) -> Settings:
        """Check a formulation and the options of `solve`, with times up to this horizon, and fill in the defaults."""

    @abstractmethod
    def solve(self, formulation: str | None, **options: Any) -> SolutionData:
        """Make one run. If it shows that the game has no potential, the default formulation changes."""

    @abstractmethod
    def policy(self, result: SolutionData) -> Policy:
        """Return the controls and the rates at each time and node."""

    @abstractmethod
    def points(self, result: SolutionData, x: Any, t: Any) -> tuple[Array, Array]:
        """Check the places and the times at which a user wants a field."""

    @abstractmethod
    def interpolate(self, result: SolutionData, field: str, x: Array, t: Array) -> Array:
        """Return a field at points that have been checked, linear between the nodes and between the times."""

    @abstractmethod
    def shocks(self, result: SolutionData, field: str) -> list[Array]:
        """Return, for each time, the places at which a field jumps."""

    @abstractmethod
    def richardson(self, coarse: SolutionData, fine: SolutionData) -> dict[str, Array]:
        """Estimate the error of each field from a run on a grid twice as fine."""

    def again(self, result: SolutionData, purpose: str, **changes: Any) -> SolutionData:
        """Repeat the run that gave a result, with some options changed."""
        self.require_game(purpose)
        options = {name: value for name, value in result.settings.items() if name not in ("horizon", "Z_limits")}
        return self.solve(result.formulation, **(options | {"times": result.t} | changes))

    def finer(self, result: SolutionData) -> dict[str, Any]:
        """Return the changes that make a run more accurate, so that its error shows."""
        chosen = result.settings
        if result.has_grid_error:
            return {"n": 2 * chosen["n"], "dt": chosen["dt"] and chosen["dt"] / 2}
        return {"tolerance": max(chosen["tolerance"] / _TIGHTENING, FINEST_TOLERANCE)}

    def error(self, result: SolutionData, finer: SolutionData) -> dict[str, Array]:
        """Estimate the error of each field from a run with those changes."""
        if result.has_grid_error:
            return self.richardson(result, finer)
        return {name: np.abs(values - finer.fields[name]) for name, values in result.fields.items()}

    def result(
        self,
        chosen: Settings,
        grid: Array,
        fields: dict[str, Any],
        warnings: list[str],
        statistics: dict[str, int],
        **settings: Any,
    ) -> SolutionData:
        """Make the record of a run."""
        game, has_steps = self.require_game(), bool(chosen.formulation.orders)
        own = {"dt": chosen.dt, "order": chosen.order} if has_steps else {"tolerance": chosen.tolerance}
        return SolutionData(
            formulation=chosen.formulation.name,
            t=chosen.times,
            grid=grid,
            fields=fields,
            parameters=dict(game.parameters),
            settings={"horizon": game.horizon, "n": chosen.n, **own, **settings},
            formulas=dict(game.formulas),
            warnings=tuple(warnings),
            statistics=statistics,
            network=game.network,
        )


def between_nodes(analysis: Analysis, chosen: Settings) -> list[str]:
    """Return the warning of a scheme that sees the formulas only at its nodes, if a feature in θ falls between them."""
    if (share := analysis.narrow_feature(1 / chosen.n)) is None:
        return []
    return [
        f"The model has a feature near a share of {share:.4g} that is narrower than two cells, and "
        f"`{chosen.formulation.name}` sees only the nodes. Raise `n`, or use `characteristics`."
    ]
