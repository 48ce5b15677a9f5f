"""A compiled model, and the questions that it answers."""

from collections.abc import Mapping, Sequence
from functools import cache, lru_cache, partial
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mfg2gen.base.arrays import Array
from mfg2gen.base.files import StrPath
from mfg2gen.errors import SolveError, warn
from mfg2gen.formulas import graph
from mfg2gen.records.source import Source
from mfg2gen.results.solution import Solution, share
from mfg2gen.solving.run import solve
from mfg2gen.solving.settings import OPTIONS, refuse_misspelt
from mfg2gen.solving.setup.game import Instance, Optimum, real_array, resolve

if TYPE_CHECKING:
    import xarray

    from mfg2gen.results.records import Equilibria, Events

Parameters = Mapping[Any, float] | None


class Solver:
    """What `mfg2gen.build` and `mfg2gen.load` return. It can be shared between threads, and pickled."""

    def __init__(self, source: Source, kernels: ModuleType) -> None:
        self._source = source
        graphs = cache(partial(graph.restore, source.facts.graphs))
        self._instance = lru_cache(4)(partial(_instance, source, kernels, graphs))

    def __reduce__(self) -> tuple[Any, ...]:
        from mfg2gen.pipeline import revive

        return revive, (self._source.to_json(),)

    def __repr__(self) -> str:
        return f"<Solver: cost {self._source.facts.formulas['cost_1']} in state 1, {self._game().describe()}>"

    def _game(self, horizon: float | None = None, parameters: Parameters = None) -> Instance:
        values, horizon = resolve(self._source, parameters, horizon)
        return self._instance(tuple(values.items()), horizon)

    @property
    def parameters(self) -> dict[str, float]:
        """The defaults, by name."""
        return resolve(self._source, None, None)[0]

    @property
    def horizon(self) -> float:
        """The default T."""
        return resolve(self._source, None, None)[1]

    def solve(
        self,
        formulation: str | None = None,
        n: int = 200,
        dt: float | None = None,
        order: int = 1,
        horizon: float | None = None,
        times: ArrayLike | None = None,
        parameters: Parameters = None,
        *,
        upsilon_range: tuple[float, float] | None = None,
        threads: int | None = None,
        tolerance: float | None = None,
        **misspelt: object,
    ) -> Solution:
        """Solve on a grid of `n` intervals, and keep the fields at `times`.

        Args:
            formulation: "players", "primal", "potential", "dual", "dual_potential" or "characteristics".
                By default "potential" if the game has one, and otherwise "players".
            dt: A fixed step. By default, stable steps are chosen as the run goes.
            order: 1, or 5 for WENO with a Runge–Kutta method.
            times: By default six, evenly spaced from 0 to the horizon.
            parameters: Values to use instead of the defaults, by name.
            upsilon_range: The grid of the dual forms. By default it covers every value of w.
            threads: By default all cores if the job is large. The result does not depend on it.
            tolerance: The error that "characteristics" aims at; by default 1e-8.
        """
        refuse_misspelt(misspelt, OPTIONS)
        options = dict(n=n, dt=dt, order=order, times=times, upsilon_range=upsilon_range, tolerance=tolerance)
        solution = solve(self._game(horizon, parameters), formulation, threads=threads, **options)
        warn(solution.warnings)
        return solution

    def equilibria(
        self, zeta0: float, horizon: float | None = None, parameters: Parameters = None, **misspelt: object
    ) -> "Equilibria":
        """Every equilibrium from the share `zeta0`: lowest potential first, or by final share if there is none."""
        from mfg2gen.solving.paths import equilibria

        refuse_misspelt(misspelt, ("zeta0", "horizon", "parameters"))
        found = self._game(horizon, parameters).answer(partial(equilibria.find, zeta0=share(zeta0)))
        warn(found.warnings)
        return found

    def events(self, horizon: float | None = None, parameters: Parameters = None, **misspelt: object) -> "Events":
        """When and where, within the horizon, w first loses monotonicity and the first shock forms."""
        from mfg2gen.solving.paths import events

        refuse_misspelt(misspelt, ("horizon", "parameters"))
        found = events.find(self._game(horizon, parameters))
        warn(found.warnings)
        return found

    def exploitability(
        self, t: ArrayLike, zeta: ArrayLike, controls: ArrayLike, parameters: Parameters = None
    ) -> float:
        """What one player gains by a best response to the path ζ(t), over playing `controls`, of shape (len(t), 2).

        Both are linear between the times `t`, and the last of those is the horizon.
        """
        from mfg2gen.solving.paths import equilibria
        from mfg2gen.solving.paths.flow import scale_of_w

        t, zeta, controls = real_array("t", t), real_array("zeta", zeta), real_array("controls", controls)
        if t.ndim != 1 or len(t) < 2 or zeta.shape != t.shape or controls.shape != (len(t), 2):
            raise SolveError(
                "`t` and `zeta` must be lists of one length, at least 2, and `controls` of shape (len(t), 2)."
            )
        if not (t[0] >= 0 and (np.diff(t) > 0).all() and (np.abs(zeta - 0.5) <= 0.5 + 1e-9).all()):
            raise SolveError("`t` must ascend from 0 or later, and `zeta` must lie between 0 and 1.")
        game = self._game(t[-1], parameters)
        for i, m in enumerate(controls.T, 1):
            move = game.functions().move(i, m, zeta, t)
            if not ((move.low <= m) & (m <= move.high)).all():
                raise SolveError(f"`controls` leaves the bounds of state {i}, ({move.low[0]:g}, {move.high[0]:g}).")
        return equilibria.exploitability(game, t, zeta, controls, scale_of_w(game))

    def sweep(
        self,
        vary: Mapping[Any, ArrayLike],
        formulation: str | None = None,
        n: int = 200,
        executor: Any = None,
        *,
        events: bool = False,
        equilibria: float | Sequence[float] | None = None,
        path: StrPath | None = None,
        **options: Any,
    ) -> "xarray.Dataset":
        """Solve at every point of a grid over parameters and "horizon". A point that fails is recorded as such.

        Args:
            vary: The values of each name.
            executor: A `concurrent.futures` executor or a Dask Client. By default, a thread for each core.
            events: Whether to add the times and places of the events.
            equilibria: Starting shares from which to count the equilibria.
            path: A NetCDF file to write. An interrupted sweep to the same file resumes.
            options: The other arguments of `solve`.
        """
        from mfg2gen.sweeps import plan, runner

        chosen = plan.make(self, vary, formulation, {"n": n, **options}, events, equilibria)
        data, doubts = runner.sweep(self, chosen, executor, path)
        warn(doubts)
        return data

    def _optimum(self, w: ArrayLike, zeta: ArrayLike, t: ArrayLike, parameters: Parameters) -> Optimum:
        return self._game(None, parameters).functions().optimum(*_point(w, zeta, t))

    def alpha(self, i: int, w: ArrayLike, zeta: ArrayLike, t: ArrayLike = 0, parameters: Parameters = None) -> Array:
        """α*: the optimal control in state `i`. The arguments of this and the next five functions broadcast."""
        best = self._optimum(w, zeta, t, parameters)
        return _of_state(i, best.m1, best.m2)

    def h(self, i: int, w: ArrayLike, zeta: ArrayLike, t: ArrayLike = 0, parameters: Parameters = None) -> Array:
        """hᵢ = min over μ of c(i, θ, μ) − rate(μ) (Uⁱ − Uʲ), without the discount."""
        best = self._optimum(w, zeta, t, parameters)
        return _of_state(i, best.h1, best.h2)

    def g(self, i: int, w: ArrayLike, zeta: ArrayLike, t: ArrayLike = 0, parameters: Parameters = None) -> Array:
        """g₁ = −ζ a + (1 − ζ) b, and g₂ = −g₁."""
        r = self.r(w, zeta, t, parameters)
        return _of_state(i, -r, r)

    def r(self, w: ArrayLike, zeta: ArrayLike, t: ArrayLike = 0, parameters: Parameters = None) -> Array:
        """r = −g₁."""
        best, zeta = self._optimum(w, zeta, t, parameters), real_array("zeta", zeta)
        return zeta * best.a - (1 - zeta) * best.b

    def q(self, w: ArrayLike, zeta: ArrayLike, t: ArrayLike = 0, parameters: Parameters = None) -> Array:
        """q = h₁ − h₂, without the discount."""
        best = self._optimum(w, zeta, t, parameters)
        return best.h1 - best.h2

    def H_reduced(self, w: ArrayLike, zeta: ArrayLike, t: ArrayLike = 0, parameters: Parameters = None) -> Array:
        """H̃ = ζ h̃₁ + (1 − ζ) h̃₂ + F."""
        game = self._game(None, parameters)
        if game.no_potential:
            raise SolveError(f"There is no H̃, because the game has no potential: {game.no_potential}.")
        return game.functions().hamiltonian(*_point(w, zeta, t))


def _instance(
    source: Source, kernels: ModuleType, graphs: Any, values: tuple[tuple[str, float], ...], horizon: float
) -> Instance:
    return Instance(source, kernels, graphs, dict(values), horizon)


def _point(w: ArrayLike, zeta: ArrayLike, t: ArrayLike) -> tuple[Array, Array, Array]:
    point = real_array("w", w), real_array("zeta", zeta), real_array("t", t)
    try:
        np.broadcast(*point)
    except ValueError:
        raise SolveError(f"w, zeta and t have the shapes {[x.shape for x in point]}, which do not broadcast.") from None
    return point


def _of_state(i: int, first: Array, second: Array) -> Array:
    if not isinstance(i, int | np.integer) or i not in (1, 2):
        raise SolveError(f"The first argument is the state, 1 or 2, not {i!r}.")
    return first if i == 1 else second
