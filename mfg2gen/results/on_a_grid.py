"""A result on a grid together with its game, if it still has one: what the methods of a solution share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.base.result_warnings import warn
from mfg2gen.errors import NeedsTwoStates, SolveError, unknown
from mfg2gen.records.results import Policy, SolutionData
from mfg2gen.results.records import Equilibrium
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.grids.choice import grid_for
from mfg2gen.solving.grids.grid import Grid
from mfg2gen.solving.line import fields


@dataclass(frozen=True, eq=False, repr=False)
class OnAGrid(SolutionData):
    _game: Game | None = None
    _stored_policy: Policy | None = None

    @property
    def _on(self) -> Grid:
        return grid_for(self.network, self._game)

    def _again(self, purpose: str, **changes: Any) -> Self:
        """Make another run, and pass on its warnings."""
        result = self._on.again(self, purpose, **changes)
        warn(result.warnings)
        return replace(self, **vars(result))

    def _at(self, t: Array) -> Self:
        """Return a solution that has these times, if it can be solved again."""
        slack = fields.ROUNDING * self.settings["horizon"]
        if np.isclose(t[..., None], self.t, rtol=0, atol=slack).any(axis=-1).all():
            return self
        if self._game is not None:
            return self._again("interpolate", times=t.ravel())
        warn(["Between the stored times the solution is interpolated linearly, which may be coarse."])
        return self

    def _interpolated(self, names: Sequence[str], x: Any, t: Any) -> list[Array]:
        x, times = self._on.points(self, x, t)
        solution = self._at(times)
        return [self._on.interpolate(solution, name, x, fields.inside("t", times, solution.t)) for name in names]

    def _policy(self) -> Policy | None:
        return self._stored_policy if self._game is None else self._on.policy(self)

    def _require_policy(self) -> Policy:
        if (policy := self._policy()) is None:
            raise SolveError("This solution was stored without its controls and rates. Solve the model again first.")
        return policy

    def _field(self, name: str | None, *others: str) -> str:
        if name not in (None, *self.fields, *others):
            sources = [f"`{form.name}`" for form in self._on.formulations.values() if name in form.fields]
            hint = f" {name} comes from {' or '.join(sources)}." if sources else ""
            raise SolveError(unknown(f"field of `{self.formulation}`:", name, [*self.fields, *others]) + hint)
        return name or self.main_field

    def _require_two_states(self) -> None:
        if len(self.states) > 2:
            raise NeedsTwoStates(
                f"This method needs two states, and the game has {len(self.states)}. Use the solver's own `Theta` and "
                "`V` for the dual, and `plot` with `t` for other times."
            )

    def _paths(self, starts: Sequence[Array]) -> list[Equilibrium]:
        from mfg2gen.solving.grids import following
        from mfg2gen.solving.simplex.view import Simplex

        if not starts:
            return []
        if self.main_field == "Z":
            raise SolveError(
                f"A path needs a grid over the shares, and `{self.formulation}` has none. Use `potential`."
            )
        game = self._on.require_game("follow the population").view(Simplex)
        solution = following.feedback(self._again("follow the population", times=following.times_for(game, self)))
        return [Equilibrium(**vars(following.follow(game, solution, theta0))) for theta0 in starts]
