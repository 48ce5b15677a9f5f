"""The result of one run."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mfg2gen.base.arrays import Array, Indices
from mfg2gen.base.doubts import warn
from mfg2gen.base.files import StrPath
from mfg2gen.base.inputs import real_array, whole
from mfg2gen.errors import SolveError, unknown
from mfg2gen.output import datasets, netcdf, spreadsheet, summaries
from mfg2gen.records.results import GridResult, Policy
from mfg2gen.records.settings import FORMULATIONS, Settings
from mfg2gen.results.records import Equilibrium, FiniteGame
from mfg2gen.results.subject import Subject, without_a_solver
from mfg2gen.solving.cases import Case
from mfg2gen.solving.line import fields

if TYPE_CHECKING:
    import xarray
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes

    from mfg2gen.solving.n_players.slices import Players


@dataclass(frozen=True, eq=False, repr=False)
class Solution(GridResult):
    """Fields on a grid, at the ascending times `t`.

    The grid is the attribute `zeta` or `upsilon`. Each field is an attribute too, of shape (len(t), n + 1).
    """

    _case: Case | None = None
    _stored_policy: Policy | None = None

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_") or "fields" not in self.__dict__:
            raise AttributeError(name)
        arrays = {self.grid_name: self.grid, **self.fields}
        if name not in arrays:
            raise AttributeError(
                f"A `{self.formulation}` solution has no {name!r}. Its arrays are t, {', '.join(arrays)}."
            )
        return arrays[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), self.grid_name, *self.fields]

    def __repr__(self) -> str:
        doubts = f", {len(self.warnings)} warning(s)" if self.warnings else ""
        values = summaries.assignments(self.parameters | self.settings)
        return f"<Solution of `{self.formulation}`: {', '.join(self.fields)} at {len(self.t)} times, {values}{doubts}>"

    def _repr_html_(self) -> str:
        return summaries.solution(self).html()

    def __copy__(self) -> "Solution":
        return replace(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Solution":
        """It shares the solver, which nothing changes."""
        return replace(self, **{name: copy.deepcopy(x, memo) for name, x in vars(self).items() if name != "_case"})

    def __getstate__(self) -> dict[str, Any]:
        """A pickled solution is like one read from a file: the numbers, without the compiled solver."""
        policy = self._policy()
        return vars(self) | {"_case": None, "_stored_policy": policy and tuple(policy)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(
            {"grid" if name == "_grid" else name: value for name, value in state.items() if name != "_game"}
        )
        if state.get("_stored_policy"):
            vars(self)["_stored_policy"] = Policy(*state["_stored_policy"])

    @property
    def _subject(self) -> Subject:
        return Subject(self, None if self._case is None else self._case.line, self._stored_policy)

    def _solver(self, purpose: str) -> Case:
        if self._case is None:
            raise without_a_solver(purpose)
        return self._case

    def _again(self, purpose: str, **changes: Any) -> GridResult:
        return self._subject.again(purpose, **changes).result

    def _policy(self) -> Policy | None:
        return self._subject.policy()

    def _require_policy(self) -> Policy:
        if (policy := self._policy()) is None:
            raise SolveError("This solution was stored without its controls and rates. Solve the model again first.")
        return policy

    def _field(self, name: str | None, *others: str) -> str:
        if name is None:
            return self.main_field
        if name not in (*self.fields, *others):
            sources = [f"`{f.name}`" for f in FORMULATIONS.values() if name in f.fields]
            hint = f" {name} comes from {' or '.join(sources)}." if sources else ""
            raise SolveError(unknown(f"field of `{self.formulation}`:", name, [*self.fields, *others]) + hint)
        return name

    @property
    def controls(self) -> Array:
        """α* at each time and node. The last axis is the move, or on the line the state."""
        return self._require_policy().controls

    @property
    def rates(self) -> Array:
        """The rates, likewise."""
        return self._require_policy().rates

    def interpolate(self, x: ArrayLike, t: ArrayLike, field: str | None = None) -> Array:
        """A field (w or Z by default) at any points x of ζ or υ, and times t, which broadcast together.

        It is linear between nodes. Times that were not kept are solved for; a stored solution is linear
        in t instead, and warns.
        """
        return self._subject.interpolate([self._field(field)], real_array(self.grid_name, x), real_array("t", t))[0]

    def U(self, theta: ArrayLike, t: ArrayLike) -> Array:
        """The paper's (U¹, U²) at θ = (θ₁, θ₂)."""
        names = [self._field("U1"), self._field("U2")]
        shares, times = self.network.points_on_the_simplex(theta, t)
        return np.stack(self._subject.interpolate(names, shares[..., 0], times))

    def Psi(self, theta: ArrayLike, t: ArrayLike) -> Array:
        """The paper's Ψ(θ, t) = Υ(θ₁, t)."""
        shares, times = self.network.points_on_the_simplex(theta, t)
        return self.interpolate(shares[..., 0], times, "Upsilon")

    def Theta(self, upsilon: ArrayLike, t: ArrayLike) -> Array:
        """The paper's (Θ¹, Θ²) = (Z, 1 − Z) at υ = (υ¹, υ²)."""
        values, times = self.network.points("upsilon", upsilon, t)
        Z = self.interpolate(values[..., 0] - values[..., 1], times, "Z")
        return np.stack([Z, 1 - Z])

    def V(self, upsilon: ArrayLike, t: ArrayLike) -> Array:
        """The paper's V(υ, t) = Φ(υ¹ − υ², t) + υ²."""
        values, times = self.network.points("upsilon", upsilon, t)
        return self.interpolate(values[..., 0] - values[..., 1], times, "Phi") + values[..., 1]

    def legendre(self, points: ArrayLike) -> Array:
        """The Legendre transform of Υ at the points υ, or of Φ at the points ζ. Shape (len(t), len(points))."""
        self._field("Phi" if "Z" in self.fields else "Upsilon")
        return fields.legendre(self, real_array("points", points).ravel())

    def shocks(self, field: str | None = None) -> list[Array]:
        """For each time, the places at which w (or Z) jumps on this grid.

        A weak shock is spread over many cells. It counts if a coarser run shows that it sharpens with the grid.
        """
        return self._subject.shocks(self._field(field))

    def estimate_error(self) -> dict[str, Array]:
        """The error of each field at each node, from a second run on a grid twice as fine, or to a finer tolerance."""
        return self._subject.error()

    def path(self, theta0: Any) -> Equilibrium:
        """The population from the shares `theta0`, as it follows this solution's policy.

        Its U is that of the grid, if that has one, and otherwise the cost of that policy along the path.
        """
        return self._paths([self.network.shares(theta0)])[0]

    def _paths(self, starts: Sequence[Array]) -> list[Equilibrium]:
        from mfg2gen.solving.grids import following

        if not starts:
            return []
        if self.main_field == "Z":
            raise SolveError(
                f"A path needs a grid over the shares, and `{self.formulation}` has none. Use `potential`."
            )
        game = self._solver("follow the population").simplex
        solution = following.feedback(self._again("follow the population", times=following.times_for(game, self)))
        return [Equilibrium(**vars(following.follow(game, solution, theta0))) for theta0 in starts]

    def finite_game(self, theta0: Any = None, paths: int = 0, seed: int = 0, *, zeta0: Any = None) -> FiniteGame:
        """From a `players` solution: the law of the shares from the nearest start to `theta0`, and sample paths.

        `zeta0` is another name for the start.
        """
        from mfg2gen.solving.n_players import chain

        if self.formulation != "players":
            raise SolveError(f'The finite game needs solve("players"), and this is a `{self.formulation}` solution.')
        if (theta0 is None) == (zeta0 is None):
            raise SolveError("Give the starting shares once, as in finite_game([0.9, 0.1]).")
        shares = self.network.shares(zeta0 if theta0 is None else theta0)
        played = chain.play(self._players(), shares, whole("paths", paths, 0), whole("seed", seed, 0))
        warn(played.warnings)
        game = FiniteGame(**vars(played), _find_gain=partial(self._gain, chain.start_of(shares, played.players)))
        if len(self.states) > 2:  # Two states would have to compile more kernels for it.
            try:
                game.exploitability  # noqa: B018
            except SolveError as failure:
                warn([f"What a player gains by deviating is not known. {failure}"])
        return game

    def _players(self) -> "Players":
        from mfg2gen.solving.n_players.slices import on_the_line

        chosen = Settings(FORMULATIONS["players"], self.settings["n"], self.t, self.settings["dt"])
        return on_the_line(self._solver("play the game").line, self.network, chosen)

    def _gain(self, start: Indices) -> float:
        from mfg2gen.solving.n_players import deviation

        return deviation.gain(self._solver("play the game").simplex, start, self.path(start / start.sum()))

    def plot(self, ax: "Axes | None" = None, kind: str = "profiles", field: str | None = None) -> "Axes":
        """Draw "profiles" over time, a "map" over (ζ, t), or the "fold" of w beside this solution.

        The profiles may also be those of the "controls" or the "rates".
        """
        from mfg2gen.results import pictures

        return pictures.plot(self._subject, ax, kind, self._field(field, *Policy._fields))

    def animate(self, path: StrPath | None = None, field: str | None = None, frames: int = 60) -> "FuncAnimation":
        """The profile as time runs back from T. With `path`, write it: .gif, .html, or .mp4 if ffmpeg is there."""
        from mfg2gen.results import pictures

        return pictures.animate(self._subject, path, self._field(field, *Policy._fields), whole("frames", frames, 2))

    def to_xarray(self) -> "xarray.Dataset":
        return datasets.of_solution(self, self._policy())

    def save(self, path: StrPath) -> None:
        """Write a NetCDF file (.nc), which `load_solution` reads back, or a table (.csv)."""
        if spreadsheet.is_wanted(path):
            spreadsheet.save_solution(self, spreadsheet.on_the_line(self, self._policy()), path)
        else:
            netcdf.write(self.to_xarray(), path)
