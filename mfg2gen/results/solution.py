"""The result of one run on a grid."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mfg2gen.base.arrays import Array, Indices
from mfg2gen.base.files import StrPath
from mfg2gen.base.inputs import real_array, whole
from mfg2gen.base.result_warnings import warn
from mfg2gen.errors import SolveError
from mfg2gen.output import summaries
from mfg2gen.output.files import contents
from mfg2gen.output.files.schema import Contents
from mfg2gen.output.summary import Summary
from mfg2gen.records.results import Policy
from mfg2gen.results.arguments import ByState, Numbers, Shares
from mfg2gen.results.on_a_grid import OnAGrid
from mfg2gen.results.records import Equilibrium, FiniteGame, Stored
from mfg2gen.solving.line import fields

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Solution(OnAGrid, Stored):
    """These are the values of a game on a grid over the shares, at several times. `Solver.solve` returns one.

    With two states the grid is the attribute `zeta`, or `upsilon` for the dual forms. Each field is an attribute too,
    such as `w`, of shape (len(t), n + 1). With three to five states the grid is `nodes`, of shape (count, d). Then
    `fields["U"]` has the shape (len(t), count, d), and `fields["Psi"]` has the shape (len(t), count).

    Some methods solve again. A solution that was read from a file or a pickle cannot, and says so.

    Attributes:
        formulation: The name of the method that found it.
        method: The same, as other results call it.
        t: The times that were kept, in ascending order.
        grid: The nodes.
        grid_name: The name of the grid: "zeta", "upsilon" or "nodes".
        main_field: The name of the field that methods take by default.
        fields: The arrays, by name.
        parameters: The values of the parameters, by name.
        settings: The horizon, and the options of the run.
        statistics: What the run cost: the number of "steps" in time, or for characteristics of "paths" or "points".
        network: The states and the moves together.
        formulas: The model's formulas, as text.
        warnings: The text of each warning about the result.
        states: The labels of the states.
        moves: The pairs of states that can happen.
    """

    @property
    def method(self) -> str:
        """This names the method that found it, which is its formulation."""
        return self.formulation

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
        warnings = f", {len(self.warnings)} warning(s)" if self.warnings else ""
        values = summaries.assignments(self.parameters | self.settings)
        return (
            f"<Solution of `{self.formulation}`: {', '.join(self.fields)} at {len(self.t)} times, {values}{warnings}>"
        )

    def _summary(self) -> Summary:
        return summaries.solution(self)

    def _contents(self) -> Contents:
        return contents.of_solution(self, self._policy())

    def __copy__(self) -> Solution:
        return replace(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> Solution:
        """Copy the numbers, and share the game, which nothing changes."""
        return replace(self, **{name: copy.deepcopy(x, memo) for name, x in vars(self).items() if name != "_game"})

    def __getstate__(self) -> dict[str, Any]:
        """Keep what a file keeps: the numbers, without the compiled solver."""
        policy = self._policy()
        return vars(self) | {"_game": None, "_stored_policy": policy and tuple(policy)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Read a pickle of any release. Earlier ones have other names for the grid and the game."""
        vars(self).update({"grid" if name == "_grid" else name: x for name, x in state.items() if name != "_case"})
        if state.get("_stored_policy"):
            vars(self)["_stored_policy"] = Policy(*state["_stored_policy"])

    # Numbers

    @property
    def controls(self) -> Array:
        """These are the optimal controls at each time and node. The last axis is the move, or on the line the state."""
        return self._require_policy().controls

    @property
    def rates(self) -> Array:
        """These are the optimal rates, in the shape of `controls`."""
        return self._require_policy().rates

    def interpolate(self, x: Numbers | ByState, t: Numbers, field: str | None = None) -> Array:
        """Evaluate a field between the nodes, where it is taken to be linear.

        Times that were not kept are solved for. A stored solution is linear in time instead, and warns.

        Args:
            x: For two states, values of ζ or υ. For more, the shares, with a number or an array for each state.
            t: Times, which broadcast with `x`.
            field: Its name. By default it is w, Z, U or Psi, whichever comes first.

        Returns:
            The values, in the broadcast shape. The field U of more than two states has a first axis for the state.
        """
        return self._interpolated([self._field(field)], x, t)[0]

    def U(self, theta: ByState, t: Numbers) -> Array:
        """Evaluate the players' values, as `interpolate` does.

        Args:
            theta: The shares, with a number or an array for each state.
            t: Times, which broadcast with those.

        Returns:
            The values, with a first axis for the state.
        """
        if len(self.states) > 2:
            return self.interpolate(theta, t, "U")
        names, (shares, times) = [self._field("U1"), self._field("U2")], self.network.points_on_the_simplex(theta, t)
        return np.stack(self._interpolated(names, shares[..., 0], times))

    def Psi(self, theta: ByState, t: Numbers) -> Array:
        """Evaluate the potential of the values, as `interpolate` does. For two states Ψ(θ, t) is Υ(θ₁, t).

        Args:
            theta: The shares, with a number or an array for each state.
            t: Times, which broadcast with those.

        Returns:
            Ψ, in the broadcast shape.
        """
        if len(self.states) > 2:
            return self.interpolate(theta, t, "Psi")
        shares, times = self.network.points_on_the_simplex(theta, t)
        return self.interpolate(shares[..., 0], times, "Upsilon")

    def Theta(self, upsilon: ByState, t: Numbers) -> Array:
        """Evaluate the inverse of U, from a dual form of two states.

        Args:
            upsilon: The values (υ¹, υ²), each a number or an array.
            t: Times, which broadcast with those.

        Returns:
            (Θ¹, Θ²) = (Z, 1 − Z), along the first axis.
        """
        self._require_two_states()
        values, times = self.network.points("upsilon", upsilon, t)
        Z = self.interpolate(values[..., 0] - values[..., 1], times, "Z")
        return np.stack([Z, 1 - Z])

    def V(self, upsilon: ByState, t: Numbers) -> Array:
        """Evaluate the potential of Θ, from a `dual_potential` solution.

        Args:
            upsilon: The values (υ¹, υ²), each a number or an array.
            t: Times, which broadcast with those.

        Returns:
            V(υ, t) = Φ(υ¹ − υ², t) + υ², in the broadcast shape.
        """
        self._require_two_states()
        values, times = self.network.points("upsilon", upsilon, t)
        return self.interpolate(values[..., 0] - values[..., 1], times, "Phi") + values[..., 1]

    def legendre(self, points: Numbers) -> Array:
        """Take the Legendre transform of the potential of two states.

        Args:
            points: Values of υ if the solution has Υ, or of ζ if it has Φ.

        Returns:
            The transform, of shape (len(t), len(points)).
        """
        self._require_two_states()
        self._field("Phi" if "Z" in self.fields else "Upsilon")
        return fields.legendre(self, real_array("points", points).ravel())

    def shocks(self, field: str | None = None) -> list[Array]:
        """Find where the solution jumps on this grid.

        Args:
            field: For two states, the field to search. By default it is w or Z.

        Returns:
            An array for each time. For two states it has places on the line. For more it has the shape (count, d), with
            shares at which the differences of the values jump.
        """
        return self._on.shocks(self, self._field(field))

    def estimate_error(self) -> dict[str, Array]:
        """Estimate the error from a second run, on a grid twice as fine or to a finer tolerance.

        Returns:
            The size of the error at each time and node, by the name of the field.
        """
        return self._on.error(self, self._again("estimate its error", **self._on.finer(self)))

    # The population

    def path(self, theta0: Shares) -> Equilibrium:
        """Follow the population under this solution's policy.

        Args:
            theta0: The starting shares.

        Returns:
            The path. Its U is that of the grid, if the grid has one, and otherwise the cost of the policy along the
            path. Its exploitability shows how far the grid is from an equilibrium.
        """
        return self._paths([self.network.shares(theta0)])[0]

    def finite_game(
        self, theta0: Shares | None = None, paths: int = 0, seed: int = 0, *, zeta0: float | None = None
    ) -> FiniteGame:
        """Play the game of n + 1 players, whose values a `players` solution holds.

        Args:
            theta0: The starting shares. They are rounded to whole players, with a warning.
            paths: How many sample paths to draw.
            seed: The seed of those.
            zeta0: Another name for the start.

        Returns:
            The law of the shares over time, and the sample paths.
        """
        from mfg2gen.solving.n_players import chain, slices

        if self.formulation != "players":
            raise SolveError(f'The finite game needs solve("players"), and this is a `{self.formulation}` solution.')
        if (theta0 is None) == (zeta0 is None):
            raise SolveError("Give the starting shares once, as in finite_game([0.9, 0.1]).")
        shares = self.network.shares(zeta0 if theta0 is None else theta0)
        players = slices.players_of(self._on.require_game("play the game"), self)
        played = chain.play(players, shares, whole("paths", paths, 0), whole("seed", seed, 0))
        warn(played.warnings)
        game = FiniteGame(**vars(played), _find_gain=partial(self._gain, chain.start_of(shares, played.players)))
        if len(self.states) > 2:  # Two states would have to compile more kernels for it.
            try:
                game.exploitability  # noqa: B018
            except SolveError as failure:
                warn([f"What a player gains by deviating is not known. {failure}"])
        return game

    def _gain(self, start: Indices) -> float:
        from mfg2gen.solving.n_players import deviation

        return deviation.gain(self._on.require_game(), start, self.path(start / start.sum()))

    # Figures

    def plot(
        self,
        ax: Axes | None = None,
        kind: str | None = None,
        field: Any = None,
        *,
        t: float | None = None,
        paths: Sequence[Shares | Equilibrium] | None = None,
        states: Sequence[Any] | None = None,
    ) -> Axes:
        """Draw the solution. With more than two states it is drawn on a triangle.

        Args:
            ax: The axes to draw on. By default a new figure is made.
            kind: For two states, "profiles" over time, a "map" over (ζ, t), or the "fold" of w beside the solution. For
                more, the "values", the "policy" or the "shocks". The first is the default.
            field: The name of a field. For two states it may be "controls" or "rates". For more it may be a state, for
                its value, or a move (i, j), for its rate.
            t: The time that a triangle shows. By default it is the first.
            paths: Starting shares or paths to draw on a triangle. By default there are a few, for three states.
            states: The three states whose face is drawn. By default they are the first.

        Returns:
            The axes.
        """
        from mfg2gen.results import pictures

        if len(self.states) > 2:
            return pictures.on_a_triangle(self, ax, kind or "values", field, t, paths, states)
        if any(x is not None for x in (t, paths, states)):
            raise SolveError(
                "`t`, `paths` and `states` are for a triangle, and this game has two states. Leave them out."
            )
        return pictures.on_the_line(self, ax, kind or "profiles", self._field(field, *Policy._fields))

    def animate(self, path: StrPath | None = None, field: str | None = None, frames: int = 60) -> FuncAnimation:
        """Animate a profile of two states, as time runs back from T.

        Args:
            path: A file to write: .gif, .html, or .mp4 if ffmpeg is installed.
            field: The name of a field, "controls" or "rates". By default it is w or Z.
            frames: The number of frames.

        Returns:
            The animation, which a notebook plays.
        """
        from mfg2gen.results import pictures

        self._require_two_states()
        return pictures.animate(self, path, self._field(field, *Policy._fields), whole("frames", frames, 2))
