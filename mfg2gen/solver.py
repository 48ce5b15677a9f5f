"""A compiled model, and the questions that it answers."""

from collections.abc import Mapping, Sequence
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from mfg2gen.assembly import MAKER, compiled, game_elsewhere, source_in
from mfg2gen.base.files import StrPath
from mfg2gen.base.inputs import name_of, refuse_misspelt
from mfg2gen.base.result_warnings import warn
from mfg2gen.errors import SolveError
from mfg2gen.records.source import Source
from mfg2gen.results.arguments import Parameters
from mfg2gen.results.functions import LineFunctions
from mfg2gen.results.records import Equilibria, Equilibrium, Events, Optimum
from mfg2gen.results.solution import Solution
from mfg2gen.solving import dispatch
from mfg2gen.solving.games.family import Family
from mfg2gen.solving.games.model import CompiledModel
from mfg2gen.solving.grids.choice import grid_for
from mfg2gen.solving.stepping.options import DEFAULT_TOLERANCE, OPTIONS, checked_tolerance

if TYPE_CHECKING:
    import xarray

    from mfg2gen.results.long_run import Branches, StationaryList
    from mfg2gen.results.systems import Evaluated


_SHOWN_COST = 80  # Characters.


class Solver(LineFunctions):
    """What `mfg2gen.build` and `mfg2gen.load` return. It can be shared between threads, and pickled."""

    def __init__(self, source: Source, *kernels: ModuleType) -> None:
        self._source, self._games = source, Family(CompiledModel(source, kernels, MAKER))

    def __reduce__(self) -> tuple[Any, ...]:
        return revive, (self._source.to_json(),)

    def __repr__(self) -> str:
        cost = self._source.formulas["cost_1"]
        cost = cost if len(cost) <= _SHOWN_COST else f"{cost[:_SHOWN_COST]} ..."
        network = self._games.model.network
        size = f"{len(network.states)} states, {len(network.moves)} moves, " if len(network.states) > 2 else ""
        return f"<Solver: {size}cost {cost} in {network.state(0)}, {self._games().describe()}>"

    @property
    def parameters(self) -> dict[str, float]:
        """The defaults, by name."""
        return dict(self._games.model.defaults)

    @property
    def horizon(self) -> float:
        """The default T."""
        return self._games.model.horizon

    def solve(
        self,
        formulation: str | None = None,
        n: int | None = None,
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
                By default "potential" if the game has one, and otherwise "players". Three to five states are
                solved on the simplex, by those two or "characteristics".
            n: By default 200 for two states, and fewer for more.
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
        game = self._games(horizon, parameters)
        result = grid_for(game.network, game).solve(formulation, threads=threads, **options)
        warn(result.warnings)
        return Solution(**vars(result), _game=game)

    def equilibrium(
        self,
        theta0: Any,
        guess: Equilibrium | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        times: ArrayLike | None = None,
        *,
        horizon: float | None = None,
        parameters: Parameters = None,
        **misspelt: object,
    ) -> Equilibrium:
        """One equilibrium. Where there are several, `equilibria` lists them.

        Args:
            theta0: The starting shares: a list in the order of the states, or a mapping in which the missing are 0.
                For two states it may be the share in the first.
            guess: An earlier path to start from, which leads to the equilibrium near it. None is ever needed.
            tolerance: The error that is aimed at: in θ, and in U relative to the differences between the states' values.
            times: The times to keep. By default enough to draw the path, and both sides of each date and switch.
            horizon: It may be math.inf, for a path that tends to a stationary equilibrium.
        """
        refuse_misspelt(misspelt, ("theta0", "guess", "tolerance", "times", "horizon", "parameters"))
        shares, game = self._games.model.network.shares(theta0), self._games(horizon, parameters)
        tolerance = checked_tolerance(tolerance)
        times = dispatch.times_of_a_path(times, game.horizon, self._games.model.network)
        path = dispatch.equilibrium(game, shares, guess, tolerance, times)
        warn(path.warnings)
        return Equilibrium(**vars(path))

    def equilibria(
        self,
        theta0: Any = None,
        horizon: float | None = None,
        parameters: Parameters = None,
        *,
        zeta0: float | None = None,
        **misspelt: object,
    ) -> Equilibria:
        """All the equilibria that can be found from the shares `theta0`, lowest potential first.

        In a game without one they are in order of cost, or for two states of final share. `zeta0` is another name for
        the start.
        """
        refuse_misspelt(misspelt, ("theta0", "zeta0", "horizon", "parameters"))
        if (theta0 is None) == (zeta0 is None):
            raise SolveError("Give the starting shares once, as in equilibria([0.9, 0.1]).")
        shares = self._games.model.network.shares(zeta0 if theta0 is None else theta0)
        paths, completeness, warnings = dispatch.equilibria(self._games(horizon, parameters), shares)
        warn(warnings)
        return Equilibria(paths, warnings, completeness)

    def optimum(
        self,
        theta0: Any,
        horizon: float | None = None,
        parameters: Parameters = None,
        *,
        tolerance: float = DEFAULT_TOLERANCE,
        times: ArrayLike | None = None,
        **misspelt: object,
    ) -> Optimum:
        """The path that costs the population least, and the taxes that would make it an equilibrium."""
        from mfg2gen.solving.planner import optimum

        refuse_misspelt(misspelt, ("theta0", "tolerance", "times", "horizon", "parameters"))
        shares, game = self._games.model.network.shares(theta0), self._games(horizon, parameters)
        tolerance = checked_tolerance(tolerance)
        times = dispatch.times_of_a_path(times, game.horizon, self._games.model.network)
        plan = optimum.best_plan(game, shares, tolerance, times)
        warn(plan.warnings)
        return Optimum(**vars(plan))

    def stationary(self, guess: Any = None, parameters: Parameters = None, **misspelt: object) -> "StationaryList":
        """The stationary equilibria, lowest mean cost first. Of a large game there is one.

        With a `guess`, which is an earlier one or some shares, the list has only the one that it leads to.
        """
        from mfg2gen.results.long_run import Stationary, listed
        from mfg2gen.solving.stationary import points

        refuse_misspelt(misspelt, ("guess", "parameters"))
        game = self._games(None, parameters)
        guess = guess[0] if isinstance(guess, list) and guess and isinstance(guess[0], Stationary) else guess
        if isinstance(guess, Stationary) and guess.states != game.network.states:
            raise SolveError("`guess` is from a game with other states. Leave it out.")
        start = guess if guess is None or isinstance(guess, Stationary) else game.network.shares(guess)
        found = listed(points.find(game, start), partial(points.spectrum_of, game))
        warn(found.warnings)
        return found

    def branches(
        self,
        name: Any,
        span: tuple[float, float],
        parameters: Parameters = None,
        *,
        guess: Any = None,
        **misspelt: object,
    ) -> "Branches":
        """Follow the stationary equilibria along a parameter.

        Args:
            name: The parameter, as a symbol or by its name.
            span: Its range, as (low, high).
            parameters: Values to use for the others instead of the defaults, by name.
            guess: Any shares that give the groups of states their masses, if there are groups that never mix.

        Returns:
            A list of curves, with their `bifurcations`.
        """
        from mfg2gen.results.long_run import Branches
        from mfg2gen.solving.stationary import branches

        refuse_misspelt(misspelt, ("name", "span", "parameters", "guess"))
        name, fixed, (low, high) = name_of(name), self._games.given(parameters), self._games.span_of(name, span)
        if name in fixed:
            raise SolveError(f"{name!r} is both varied and fixed. Leave one out.")
        shares = None if guess is None else self._games.model.network.shares(guess)
        found = branches.follow(lambda value: self._games(None, fixed | {name: value}), name, low, high, shares)
        warn(found.warnings)
        return Branches(found)

    def _full_system(self, name: str, points: Any, t: ArrayLike, horizon: Any, parameters: Parameters) -> "Evaluated":
        from mfg2gen.results.systems import evaluated

        return evaluated(self._games(horizon, parameters), name, points, t)

    def U(
        self, theta: Any, t: ArrayLike, *, horizon: float | None = None, parameters: Parameters = None
    ) -> "Evaluated":
        """The paper's full system for U, at any θ of ℝᵈ. The state is the first axis of the result.

        `theta` has a number or an array for each state, and these broadcast with `t`. The result of this and the next
        three is an array that also has a `count` of the values that compete at each point, and `warnings`.
        """
        return self._full_system("U", theta, t, horizon, parameters)

    def Psi(
        self, theta: Any, t: ArrayLike, *, horizon: float | None = None, parameters: Parameters = None
    ) -> "Evaluated":
        """The potential, whose gradient is U."""
        return self._full_system("Psi", theta, t, horizon, parameters)

    def Theta(
        self, upsilon: Any, t: ArrayLike, *, horizon: float | None = None, parameters: Parameters = None
    ) -> "Evaluated":
        """The inverse of U(·, t). It is NaN where there is none."""
        return self._full_system("Theta", upsilon, t, horizon, parameters)

    def V(
        self, upsilon: Any, t: ArrayLike, *, horizon: float | None = None, parameters: Parameters = None
    ) -> "Evaluated":
        """υ · Θ − Ψ(Θ, t), whose gradient is Θ."""
        return self._full_system("V", upsilon, t, horizon, parameters)

    def events(self, horizon: float | None = None, parameters: Parameters = None, **misspelt: object) -> Events:
        """When and where, within the horizon, w first loses monotonicity and the first shock forms."""
        from mfg2gen.solving.two_states import events

        refuse_misspelt(misspelt, ("horizon", "parameters"))
        found = events.find(
            self._line(
                horizon,
                parameters,
                "`events`",
                "`equilibria` over several horizons, to see when there are more than one",
            )
        )
        warn(found.warnings)
        return Events(**vars(found))

    def sweep(
        self,
        vary: Mapping[Any, ArrayLike],
        formulation: str | None = None,
        n: int | None = None,
        executor: Any = None,
        *,
        events: bool = False,
        equilibria: float | Sequence[float] | bool | None = None,
        theta0: Any = None,
        path: StrPath | None = None,
        **options: Any,
    ) -> "xarray.Dataset":
        """Solve at every point of a grid over parameters and "horizon". A point that fails is recorded as such.

        Args:
            vary: The values of each name.
            formulation: One of `solve`, "equilibrium" or "optimum" for the path from `theta0`, or "stationary".
            executor: A `concurrent.futures` executor or a Dask Client. By default, a thread for each core.
            events: Whether to add the times and places of the events.
            theta0: The start of a path; or for "stationary" a guess, which gives groups that never mix their masses.
            equilibria: Starting shares from which to count the equilibria, or True to count those from `theta0`.
            path: A NetCDF file to write. An interrupted sweep to the same file resumes.
            options: The other arguments of `solve`, or of `equilibrium`.
        """
        from mfg2gen.sweeps import plan, runner

        chosen = plan.make(self._games, vary, formulation, {"n": n, **options}, events, equilibria, theta0)
        data, warnings = runner.sweep(
            self._games, partial(game_elsewhere, self._source.to_json()), chosen, executor, path
        )
        warn(warnings)
        return data


def revive(record: str) -> Solver:
    """Unpickle a solver."""
    source = source_in(record)
    return Solver(source, *compiled(source.units))
