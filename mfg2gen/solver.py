"""A compiled model, and the questions that it answers."""

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from types import ModuleType, SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mfg2gen.base.arrays import Array
from mfg2gen.base.doubts import warn
from mfg2gen.base.files import StrPath
from mfg2gen.base.inputs import real_array, refuse_misspelt, scalar, share
from mfg2gen.compiling import binary
from mfg2gen.errors import SolveError
from mfg2gen.kernels.inventory import generator_fingerprint
from mfg2gen.records.source import Source, from_json
from mfg2gen.results.records import Equilibria, Events
from mfg2gen.results.solution import Solution
from mfg2gen.solving.options import OPTIONS
from mfg2gen.solving.run import solve
from mfg2gen.solving.setup.game import Game
from mfg2gen.solving.setup.games import Games

if TYPE_CHECKING:
    import xarray

Parameters = Mapping[Any, float] | None

_ROUNDING = 1e-9  # How far outside [0, 1] a share on a given path may lie.
_SHOWN_COST = 80  # Characters.


class Solver:
    """What `mfg2gen.build` and `mfg2gen.load` return. It can be shared between threads, and pickled."""

    def __init__(self, source: Source, kernels: ModuleType) -> None:
        self._source, self._game = source, Games(source, kernels)

    def __reduce__(self) -> tuple[Any, ...]:
        return revive, (self._source.to_json(),)

    def __repr__(self) -> str:
        cost = self._source.facts.formulas["cost_1"]
        cost = cost if len(cost) <= _SHOWN_COST else f"{cost[:_SHOWN_COST]} ..."
        return f"<Solver: cost {cost} in state 1, {self._game().describe()}>"

    @property
    def parameters(self) -> dict[str, float]:
        """The defaults, by name."""
        return dict(self._game.defaults)

    @property
    def horizon(self) -> float:
        """The default T."""
        return self._game.horizon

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
        game = self._game(horizon, parameters)
        result = solve(game, formulation, threads=threads, **options)
        warn(result.warnings)
        return Solution(**vars(result), _game=game)

    def equilibria(
        self, zeta0: float, horizon: float | None = None, parameters: Parameters = None, **misspelt: object
    ) -> Equilibria:
        """Every equilibrium from the share `zeta0`: lowest potential first, or by final share if there is none."""
        from mfg2gen.solving.paths import equilibria

        refuse_misspelt(misspelt, ("zeta0", "horizon", "parameters"))
        found = self._game(horizon, parameters).answer(partial(equilibria.find, zeta0=share(zeta0)))
        warn(found[0].warnings)
        return Equilibria(found, found[0].warnings)

    def events(self, horizon: float | None = None, parameters: Parameters = None, **misspelt: object) -> Events:
        """When and where, within the horizon, w first loses monotonicity and the first shock forms."""
        from mfg2gen.solving.paths import events

        refuse_misspelt(misspelt, ("horizon", "parameters"))
        found = events.find(self._game(horizon, parameters))
        warn(found.warnings)
        return Events(**vars(found))

    def exploitability(
        self, t: ArrayLike, zeta: ArrayLike, controls: ArrayLike, parameters: Parameters = None
    ) -> float:
        """What one player gains by a best response to the path ζ(t), over playing `controls`, of shape (len(t), 2).

        Both are linear between the times `t`, and the last of those is the horizon.
        """
        from mfg2gen.solving.paths import equilibria

        t, zeta, controls = real_array("t", t), real_array("zeta", zeta), real_array("controls", controls)
        if t.ndim != 1 or len(t) < 2 or zeta.shape != t.shape or controls.shape != (len(t), 2):
            raise SolveError(
                "`t` and `zeta` must be lists of one length, at least 2, and `controls` of shape (len(t), 2)."
            )
        if not (t[0] >= 0 and (np.diff(t) > 0).all() and (np.abs(zeta - 0.5) <= 0.5 + _ROUNDING).all()):
            raise SolveError("`t` must ascend from 0 or later, and `zeta` must lie between 0 and 1.")
        game = self._game(t[-1], parameters)
        for i, m in enumerate(controls.T, 1):
            move = game.functions().move(i, m, zeta, t)
            if not ((move.low <= m) & (m <= move.high)).all():
                raise SolveError(f"`controls` leaves the bounds of state {i}, ({move.low[0]:g}, {move.high[0]:g}).")
        return equilibria.exploitability(game, t, zeta, controls)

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

        chosen = plan.make(self._game, vary, formulation, {"n": n, **options}, events, equilibria)
        data, doubts = runner.sweep(
            self._game, partial(_game_elsewhere, self._source.to_json()), chosen, executor, path
        )
        warn(doubts)
        return data

    def _optimum(self, w: ArrayLike, zeta: ArrayLike, t: ArrayLike, parameters: Parameters) -> SimpleNamespace:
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


def source_in(record: str) -> Source:
    """One that another version of the generator wrote is derived afresh, from the model that it holds."""
    source = from_json(record, generator_fingerprint())
    if isinstance(source, Source):
        return source
    from mfg2gen.emit.source import emit
    from mfg2gen.symbolic import derivation, storage

    return emit(derivation.derive(storage.restore(source)))


def games_of(source: Source) -> Games:
    """Compile `source` for this machine, unless the cache has it."""
    from mfg2gen.compiling import cache

    return Games(source, binary.load(cache.obtain(source)))


def revive(record: str) -> Solver:
    """Unpickle a solver."""
    games = games_of(source_in(record))
    return Solver(games.source, games.kernels)


@lru_cache(8)
def _games_in(record: str) -> Games:
    return games_of(source_in(record))


def _game_elsewhere(record: str, horizon: float | None, parameters: Parameters) -> Game:
    """Only a worker that calls this compiles. A pickled solver would also be built by a scheduler that passes it on."""
    return _games_in(record)(horizon, parameters)


def _point(w: ArrayLike, zeta: ArrayLike, t: ArrayLike) -> tuple[Array, Array, Array]:
    point = real_array("w", w), real_array("zeta", zeta), real_array("t", t)
    try:
        np.broadcast(*point)
    except ValueError:
        raise SolveError(f"w, zeta and t have the shapes {[x.shape for x in point]}, which do not broadcast.") from None
    return point


def _of_state(i: int, first: Array, second: Array) -> Array:
    if not isinstance(i := scalar(i), int) or i not in (1, 2):
        raise SolveError(f"The first argument is the state, 1 or 2, not {i!r}.")
    return first if i == 1 else second
