"""A result on a grid together with its game, if it still has one: all that can be found out by solving again."""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.base.doubts import warn
from mfg2gen.errors import SolveError
from mfg2gen.records.results import GridResult, Policy
from mfg2gen.solving.grids import line
from mfg2gen.solving.line import fields, fronts
from mfg2gen.solving.line.view import Line
from mfg2gen.solving.stepping.options import FINEST_TOLERANCE

_TIGHTENING = 100  # Of the tolerance, for the error of `characteristics`.


def without_a_solver(purpose: str) -> SolveError:
    return SolveError(f"A stored solution has no solver with which to {purpose}. Solve the model again first.")


class Subject(NamedTuple):
    result: GridResult
    game: Line | None
    stored_policy: Policy | None = None

    def require_game(self, purpose: str) -> Line:
        if self.game is None:
            raise without_a_solver(purpose)
        return self.game

    def again(self, purpose: str, **changes: Any) -> "Subject":
        """Another run, whose warnings are passed on."""
        result = line.again(self.require_game(purpose), self.result, **changes)
        warn(result.warnings)
        return Subject(result, self.game)

    def policy(self) -> Policy | None:
        """None only for a solution that was stored without it."""
        return self.stored_policy if self.game is None else line.policy(self.game, self.result)

    def values(self, name: str) -> Array:
        """A field, the controls, or the rates."""
        if name in self.result.fields:
            return self.result.fields[name]
        if (policy := self.policy()) is None:
            raise SolveError(f"This solution was stored without its {name}. Solve the model again first.")
        return np.asarray(getattr(policy, name))

    def interpolate(self, names: list[str], x: Array, t: Array) -> list[Array]:
        """With one more run at most."""
        result = self.result
        x, tolerance = fields.inside(result.grid_name, x, result.grid), fields.ROUNDING * result.settings["horizon"]
        if not np.isclose(t[..., None], result.t, rtol=0, atol=tolerance).any(axis=-1).all():
            if self.game is None:
                warn(["Between the stored times the solution is interpolated linearly, which may be coarse."])
            else:
                result = self.again("interpolate", times=t.ravel()).result
        t = fields.inside("t", t, result.t)
        return [fields.bilinear(result.grid, result.t, result.fields[name], x, t) for name in names]

    def shocks(self, name: str) -> list[Array]:
        result, game = self.result, self.game

        @cache
        def coarser() -> Array:
            return line.again(self.require_game("find weak shocks"), result, n=result.settings["n"] // 2).fields[name]

        def coarser_at(now: int) -> Array:
            return np.asarray(coarser()[now])

        can_confirm = game is not None and "order" in result.settings
        return [
            fronts.shocks(result.grid, values, name == "w", partial(coarser_at, now) if can_confirm else None)
            for now, values in enumerate(result.fields[name])
        ]

    def error(self) -> dict[str, Array]:
        result, chosen, purpose = self.result, self.result.settings, "estimate its error"
        if "order" in chosen:
            finer = self.again(purpose, n=2 * chosen["n"], dt=chosen["dt"] and chosen["dt"] / 2)
            return fields.richardson(result, finer.result)
        tighter = self.again(purpose, tolerance=max(chosen["tolerance"] / _TIGHTENING, FINEST_TOLERANCE)).result
        return {name: np.abs(values - tighter.fields[name]) for name, values in result.fields.items()}
