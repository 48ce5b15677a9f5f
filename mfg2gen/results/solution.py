"""The result of one run."""

from dataclasses import dataclass, field
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mfg2gen.base.arrays import Array
from mfg2gen.base.files import StrPath
from mfg2gen.errors import SolveError, unknown, warn
from mfg2gen.solving.settings import FORMULATIONS, Settings, settings, whole
from mfg2gen.solving.setup.audit import NoPotential
from mfg2gen.solving.setup.game import Instance, checked, real_array

if TYPE_CHECKING:
    import xarray
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes

    from mfg2gen.results.records import FiniteGame


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """Fields on a grid, at the ascending times `t`.

    The grid is the attribute `zeta` or `upsilon`. Each field is an attribute too, of shape (len(t), n + 1).
    """

    formulation: str
    t: Array
    _grid: Array
    fields: dict[str, Array]
    parameters: dict[str, float]
    settings: dict[str, Any]
    formulas: dict[str, str]
    warnings: tuple[str, ...]
    statistics: dict[str, int]
    _game: Instance | None = field(default=None)

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_") or "fields" not in self.__dict__:
            raise AttributeError(name)
        arrays = {self._grid_name: self._grid, **self.fields}
        if name not in arrays:
            raise AttributeError(
                f"A `{self.formulation}` solution has no {name!r}. Its arrays are t, {', '.join(arrays)}."
            )
        return arrays[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), self._grid_name, *self.fields]

    def __repr__(self) -> str:
        doubts = f", {len(self.warnings)} warning(s)" if self.warnings else ""
        shape = f"{len(self.t)} times × {len(self._grid)} nodes of {self._grid_name}"
        return f"<Solution of `{self.formulation}`: {', '.join(self.fields)} at {shape}{doubts}>"

    def __getstate__(self) -> dict[str, Any]:
        """A pickled solution is like one read from a file: the numbers, without the compiled solver."""
        return {**self.__dict__, "_game": None}

    @property
    def _grid_name(self) -> str:
        return FORMULATIONS[self.formulation].grid

    def _field(self, name: str | None) -> str:
        if name is None:
            return "w" if "w" in self.fields else "Z"
        if name not in self.fields:
            others = [f"`{f.name}`" for f in FORMULATIONS.values() if name in f.fields]
            hint = f" {name} comes from {' or '.join(others)}." if others else ""
            raise SolveError(unknown(f"field of `{self.formulation}`:", name, self.fields) + hint)
        return name

    def _setup(self, purpose: str, **changes: Any) -> tuple[Instance, Settings]:
        if self._game is None:
            raise SolveError(f"A stored solution has no solver with which to {purpose}. Solve the model again first.")
        options = {name: value for name, value in self.settings.items() if name != "Z_limits"}
        return self._game, settings(FORMULATIONS[self.formulation], **{**options, "times": self.t, **changes})

    def _again(self, purpose: str, **changes: Any) -> "Solution":
        """Another run, whose warnings are passed on."""
        from mfg2gen.solving.run import run

        game, chosen = self._setup(purpose, **changes)
        try:
            result = run(game, chosen)
        except NoPotential as refutation:
            raise SolveError(f"Cannot {purpose}: the game has no potential, since {refutation}.") from None
        warn(result.warnings)
        return result

    def interpolate(self, x: ArrayLike, t: ArrayLike, field: str | None = None) -> Array:
        """A field (w or Z by default) at any points x of ζ or υ, and times t, which broadcast together.

        It is linear between nodes. Times that were not kept are solved for; a stored solution is linear
        in t instead, and warns.
        """
        from mfg2gen.solving.line import analysis

        name = self._field(field)
        x, t = analysis.inside(self._grid_name, x, self._grid), real_array("t", t)
        source = self
        if not np.isclose(t[..., None], self.t, rtol=0, atol=1e-12 * self.settings["horizon"]).any(axis=-1).all():
            if self._game is not None:
                source = self._again("interpolate", times=t.ravel())
            else:
                warn(["Between the stored times the solution is interpolated linearly, which may be coarse."])
        return analysis.bilinear(source._grid, source.t, source.fields[name], x, analysis.inside("t", t, source.t))

    def U(self, theta: ArrayLike, t: ArrayLike) -> Array:
        """The paper's (U¹, U²) at θ = (θ₁, θ₂)."""
        return np.stack([self.interpolate(_share(theta), t, name) for name in ("U1", "U2")])

    def Psi(self, theta: ArrayLike, t: ArrayLike) -> Array:
        """The paper's Ψ(θ, t) = Υ(θ₁, t)."""
        return self.interpolate(_share(theta), t, "Upsilon")

    def Theta(self, upsilon: ArrayLike, t: ArrayLike) -> Array:
        """The paper's (Θ¹, Θ²) = (Z, 1 − Z) at υ = (υ¹, υ²)."""
        first, second = _pair("upsilon", upsilon)
        Z = self.interpolate(first - second, t, "Z")
        return np.stack([Z, 1 - Z])

    def V(self, upsilon: ArrayLike, t: ArrayLike) -> Array:
        """The paper's V(υ, t) = Φ(υ¹ − υ², t) + υ²."""
        first, second = _pair("upsilon", upsilon)
        return self.interpolate(first - second, t, "Phi") + second

    def legendre(self, points: ArrayLike) -> Array:
        """The Legendre transform of Υ at the points υ, or of Φ at the points ζ. Shape (len(t), len(points))."""
        from mfg2gen.solving.line import analysis

        return analysis.legendre(self, real_array("points", points).ravel())

    def shocks(self, field: str | None = None) -> list[Array]:
        """For each time, the places at which w (or Z) jumps on this grid.

        A weak shock is spread over many cells. It counts if a coarser run shows that it sharpens with the grid.
        """
        from mfg2gen.solving.line import fronts
        from mfg2gen.solving.run import run

        name = self._field(field)

        @cache
        def coarser() -> Array:
            return run(*self._setup("find weak shocks", n=self.settings["n"] // 2)).fields[name]

        def coarser_at(now: int) -> Array:
            return np.asarray(coarser()[now])

        can_confirm = self._game is not None and "order" in self.settings
        return [
            fronts.shocks(self._grid, values, name == "w", partial(coarser_at, now) if can_confirm else None)
            for now, values in enumerate(self.fields[name])
        ]

    def estimate_error(self) -> dict[str, Array]:
        """The error of each field at each node, from a second run on a grid twice as fine."""
        from mfg2gen.solving.line import analysis

        return analysis.error_by_refinement(self)

    def finite_game(self, zeta0: float, paths: int = 0, seed: int = 0) -> "FiniteGame":
        """From a `players` solution: the law of the share from the nearest start to `zeta0`, and sample paths."""
        from mfg2gen.solving.finite.chain import play

        if self.formulation != "players":
            raise SolveError(f'The finite game needs solve("players"), and this is a `{self.formulation}` solution.')
        played = play(*self._setup("play the game"), share(zeta0), whole("paths", paths, 0), whole("seed", seed, 0))
        warn(played.warnings)
        return played

    def plot(self, ax: "Axes | None" = None, kind: str = "profiles", field: str | None = None) -> "Axes":
        """Draw "profiles" over time, a "map" over (ζ, t), or the "fold" of w beside this solution."""
        from mfg2gen.output import plots

        return plots.solution(self, ax, kind, self._field(field))

    def animate(self, path: StrPath | None = None, field: str | None = None, frames: int = 60) -> "FuncAnimation":
        """The profile as time runs back from T. With `path`, write it: .gif, .html, or .mp4 if ffmpeg is there."""
        from mfg2gen.output.animation import animate

        return animate(self, path, self._field(field), whole("frames", frames, 2))

    def to_xarray(self) -> "xarray.Dataset":
        from mfg2gen.output import netcdf

        return netcdf.dataset(self)

    def save(self, path: StrPath) -> None:
        """Write a NetCDF file (.nc), which `load_solution` reads back, or a table (.csv)."""
        from mfg2gen.output import netcdf, table

        (table if table.is_csv(path) else netcdf).save(self, path)


def share(zeta0: Any) -> float:
    value = checked("The starting share", zeta0)
    if not 0 <= value <= 1:
        raise SolveError(f"The starting share must be between 0 and 1, not {value:g}.")
    return value


def _pair(name: str, value: Any) -> tuple[Array, Array]:
    try:
        first, second = value
    except (TypeError, ValueError):
        raise SolveError(f"`{name}` must be a pair, with one number or array for each state.") from None
    return real_array(name, first), real_array(name, second)


def _share(theta: ArrayLike) -> Array:
    first, second = _pair("theta", theta)
    if not np.allclose(first + second, 1, rtol=0, atol=1e-9):
        raise SolveError("`theta` must be a pair of shares that add up to 1.")
    return first
