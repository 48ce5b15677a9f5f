"""The result of one run on the simplex."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from mfg2gen.base.arrays import Array
from mfg2gen.base.doubts import warn
from mfg2gen.base.files import StrPath
from mfg2gen.base.inputs import number
from mfg2gen.errors import NeedsTwoStates, SolveError, unknown
from mfg2gen.output import netcdf, simplex_data, spreadsheet
from mfg2gen.records.results import GridResult, Path, Policy
from mfg2gen.records.settings import ON_THE_SIMPLEX, Settings
from mfg2gen.results.solution import Solution
from mfg2gen.solving.grids import simplex
from mfg2gen.solving.line.fields import inside
from mfg2gen.solving.simplex import fields

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

    from mfg2gen.solving.n_players.slices import Players

_TIGHTENING, _FINEST = 100, 1e-11  # Of the tolerance, for the error of `characteristics`.
_START = (0.55, 0.35, 0.1)  # By default, paths start from these shares in every order.


@dataclass(frozen=True, eq=False, repr=False)
class SimplexSolution(Solution):
    """Fields at the `nodes`, of shape (count, d), and the ascending times `t`.

    `fields["U"]` has the shape (len(t), count, d), and `fields["Psi"]` has (len(t), count).
    """

    def _again(self, purpose: str, **changes: Any) -> GridResult:
        result = simplex.again(self._solver(purpose).simplex, self, **changes)
        warn(doubt for doubt in result.warnings if doubt not in self.warnings)
        return result

    def _policy(self) -> Policy | None:
        return self._stored_policy if self._case is None else fields.policy(self._case.simplex, self)

    def _players(self) -> "Players":
        from mfg2gen.solving.n_players.slices import on_the_simplex

        chosen = Settings(ON_THE_SIMPLEX["players"], self.settings["n"], self.t, self.settings["dt"])
        return on_the_simplex(self._solver("play the game").simplex, chosen)

    def _field(self, name: str | None, *others: str) -> str:
        if name not in (None, *self.fields, *others):
            sources = [f"`{form.name}`" for form in ON_THE_SIMPLEX.values() if name in form.fields]
            hint = f" {name} comes from {' or '.join(sources)}." if sources else ""
            raise SolveError(unknown(f"field of `{self.formulation}`:", name, [*self.fields, *others]) + hint)
        return name or self.main_field

    def _at(self, t: Array) -> GridResult:
        """With these times, if it can be solved again."""
        if np.isclose(t[..., None], self.t, rtol=0, atol=1e-12 * self.settings["horizon"]).any(axis=-1).all():
            return self
        if self._case is not None:
            return self._again("interpolate", times=t.ravel())
        warn(["Between the stored times the solution is interpolated linearly, which may be coarse."])
        return self

    def interpolate(self, x: ArrayLike, t: ArrayLike, field: str | None = None) -> Array:
        """A field at any shares x, which has a number or an array for each state. Those broadcast with t."""
        name, (theta, times) = self._field(field), self.network.points_on_the_simplex(x, t)
        result = self._at(times)
        found = fields.interpolate(result, result.fields[name], theta, inside("t", times, result.t))
        return np.moveaxis(found, -1, 0) if name == "U" else found

    def U(self, theta: ArrayLike, t: ArrayLike) -> Array:
        """The state is the first axis of the result."""
        return self.interpolate(theta, t, "U")

    def Psi(self, theta: ArrayLike, t: ArrayLike) -> Array:
        return self.interpolate(theta, t, "Psi")

    def _needs_two_states(self, *_: Any, **__: Any) -> NoReturn:
        raise NeedsTwoStates(
            f"This method needs two states, and the game has {len(self.states)}. Use the solver's own `Theta` and `V` "
            "for the dual, and `plot` with `t` for other times."
        )

    Theta = V = legendre = animate = _needs_two_states

    def shocks(self, field: str | None = None) -> list[Array]:
        """For each time, points of shape (count, d) at which the differences of the values jump on this grid."""
        self._field(field)
        return [fields.shocks(self, now) for now in range(len(self.t))]

    def estimate_error(self) -> dict[str, Array]:
        chosen, purpose = self.settings, "estimate its error"
        if "order" in chosen:
            return fields.richardson(
                self, self._again(purpose, n=2 * chosen["n"], dt=chosen["dt"] and chosen["dt"] / 2)
            )
        tighter = self._again(purpose, tolerance=max(chosen["tolerance"] / _TIGHTENING, _FINEST))
        return {name: np.abs(values - tighter.fields[name]) for name, values in self.fields.items()}

    def plot(
        self,
        ax: "Axes | None" = None,
        kind: str = "values",
        field: Any = None,
        *,
        t: float | None = None,
        paths: Sequence[Any] | None = None,
        states: Sequence[Any] | None = None,
    ) -> "Axes":
        """Draw the "values", the "policy" or the "shocks" on a triangle, by default at the first time.

        Args:
            field: A state, for its value; a move (i, j), for its rate; or the name of a field.
            paths: Starting shares or paths to draw. By default a few, if the game has three states.
            states: The three whose face is drawn. By default the first.
        """
        from mfg2gen.output import ternary

        if kind not in ternary.KINDS:
            raise SolveError(unknown("kind of plot", kind, ternary.KINDS))
        time = self.t[:1] if t is None else np.array([number("`t`", t)])
        result = self._at(time)
        now, face = (
            int(np.argmin(np.abs(result.t - inside("t", time, result.t)))),
            ternary.face_of(self.network, states),
        )
        if paths is None and len(self.states) == 3 and self._case is not None and "order" in self.settings:
            paths = list(permutations(_START))
        starts = [self.network.shares(x) for x in paths or () if not isinstance(x, Path)]
        drawn = [*(x for x in paths or () if isinstance(x, Path)), *self._paths(starts)]
        policy = None
        if kind == "policy":
            policy = self._require_policy() if result is self else fields.policy(self._solver("").simplex, result)
        shocks = fields.shocks(result, now) if kind == "shocks" else None
        return ternary.solution(result, now, face, kind, field, policy, shocks, drawn, ax)

    def to_xarray(self) -> "xarray.Dataset":
        return simplex_data.of_solution(self, self._policy())

    def save(self, path: StrPath) -> None:
        if spreadsheet.is_wanted(path):
            spreadsheet.save_solution(self, simplex_data.columns(self, self._policy()), path)
        else:
            netcdf.write(self.to_xarray(), path)
