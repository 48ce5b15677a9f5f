"""A compiled model, and the questions that it answers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Any

from mfg2gen.assembly import MAKER, compiled, game_elsewhere, source_in
from mfg2gen.base.files import StrPath
from mfg2gen.base.inputs import name_of, truth, with_spelling_help
from mfg2gen.base.progress import activity
from mfg2gen.base.result_warnings import warn
from mfg2gen.errors import SolveError
from mfg2gen.records.source import Source
from mfg2gen.results.arguments import Numbers, Parameters, Shares, Symbolic
from mfg2gen.results.full_systems import FullSystems
from mfg2gen.results.functions import LineFunctions
from mfg2gen.results.records import Equilibria, Equilibrium, Events, Optimum
from mfg2gen.results.solution import Solution
from mfg2gen.solving import dispatch
from mfg2gen.solving.games.family import Family
from mfg2gen.solving.games.model import CompiledModel
from mfg2gen.solving.grids.choice import grid_for
from mfg2gen.solving.stepping.options import DEFAULT_TOLERANCE, checked_tolerance

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import xarray
    from distributed import Client

    from mfg2gen.results.long_run import Branches, StationaryList


_SHOWN_COST = 80  # Characters.


class Solver(FullSystems, LineFunctions):
    """This is a compiled model, as `mfg2gen.build` and `mfg2gen.load` return it. Each method asks it one question.

    It can be shared between threads, and pickled.

    Attributes:
        parameters: The default values of the parameters, by name.
        horizon: The default T.
    """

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
        """These are the default values of the parameters, by name."""
        return dict(self._games.model.defaults)

    @property
    def horizon(self) -> float:
        """This is the default T."""
        return self._games.model.horizon

    @with_spelling_help()
    def solve(
        self,
        formulation: str | None = None,
        n: int | None = None,
        dt: float | None = None,
        order: int = 1,
        horizon: float | None = None,
        times: Numbers | None = None,
        parameters: Parameters = None,
        *,
        upsilon_range: tuple[float, float] | None = None,
        threads: int | None = None,
        tolerance: float | None = None,
    ) -> Solution:
        """Solve for the values on a grid over the shares. This takes two to five states.

        Args:
            formulation: "players", "primal", "potential", "dual", "dual_potential" or "characteristics". By default it
                is "potential" if the game has one, and otherwise "players". More than two states take only those two,
                or "characteristics".
            n: The number of intervals. By default it is 200 for two states, and fewer for more.
            dt: A fixed step. By default, stable steps are chosen as the run goes.
            order: 1, or 5 for WENO with a Runge–Kutta method.
            horizon: The horizon T. By default it is the model's.
            times: The times to keep. By default there are six, evenly spaced from 0 to the horizon.
            parameters: Values to use instead of the defaults, by symbol or by name.
            upsilon_range: The two ends of the grid of the dual forms. By default it covers every value of w.
            threads: By default a large job takes all the cores. The result does not depend on their number.
            tolerance: The error that "characteristics" aims at. By default it is 1e-8.

        Returns:
            The fields at the times that were kept.
        """
        options = dict(n=n, dt=dt, order=order, times=times, upsilon_range=upsilon_range, tolerance=tolerance)
        game = self._games(horizon, parameters)
        result = grid_for(game.network, game).solve(formulation, threads=threads, **options)
        warn(result.warnings)
        return Solution(**vars(result), _game=game)

    @with_spelling_help()
    @activity("equilibrium")
    def equilibrium(
        self,
        theta0: Shares,
        guess: Equilibrium | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        times: Numbers | None = None,
        *,
        horizon: float | None = None,
        parameters: Parameters = None,
    ) -> Equilibrium:
        """Find one equilibrium from some starting shares. Where there are several, `equilibria` lists them.

        Args:
            theta0: The starting shares: a list in the order of the states, a mapping or a table in which the missing
                states have 0, or a stationary equilibrium. For two states it may be the share in the first.
            guess: An earlier path, which leads to the equilibrium near it. No guess is ever needed.
            tolerance: The error that is aimed at: in θ, and in U relative to the differences between the states'
                values.
            times: The times to keep. By default they are enough to draw the path, with both sides of each date and
                switch.
            horizon: The horizon T. By default it is the model's. With math.inf the path tends to a stationary
                equilibrium.
            parameters: Values to use instead of the defaults, by symbol or by name.

        Returns:
            The path of the shares, with the values and the controls along it.
        """
        shares, game = self._games.model.network.shares(theta0), self._games(horizon, parameters)
        tolerance = checked_tolerance(tolerance)
        times = dispatch.times_of_a_path(times, game.horizon, self._games.model.network)
        path = dispatch.equilibrium(game, shares, guess, tolerance, times)
        warn(path.warnings)
        return Equilibrium(**vars(path))

    @with_spelling_help()
    @activity("equilibria")
    def equilibria(
        self,
        theta0: Shares | None = None,
        horizon: float | None = None,
        parameters: Parameters = None,
        *,
        zeta0: float | None = None,
    ) -> Equilibria:
        """Search for all the equilibria from some starting shares.

        Args:
            theta0: The starting shares: a list in the order of the states, a mapping or a table in which the missing
                states have 0, or a stationary equilibrium. For two states it may be the share in the first.
            horizon: The horizon T. By default it is the model's. With math.inf the path tends to a stationary
                equilibrium.
            parameters: Values to use instead of the defaults, by symbol or by name.
            zeta0: Another name for `theta0`.

        Returns:
            A list of paths, lowest potential first. In a game without a potential they are in order of cost, or for two
            states of final share. Its `completeness` says whether any may be missing.
        """
        if (theta0 is None) == (zeta0 is None):
            raise SolveError("Give the starting shares once, as in equilibria([0.9, 0.1]).")
        shares = self._games.model.network.shares(zeta0 if theta0 is None else theta0)
        paths, completeness, warnings = dispatch.equilibria(self._games(horizon, parameters), shares)
        warn(warnings)
        return Equilibria(paths, warnings, completeness)

    @with_spelling_help()
    @activity("optimum")
    def optimum(
        self,
        theta0: Shares,
        horizon: float | None = None,
        parameters: Parameters = None,
        *,
        tolerance: float = DEFAULT_TOLERANCE,
        times: Numbers | None = None,
        search: bool = True,
    ) -> Optimum:
        """Find the path that costs the population least, and the taxes that would make it an equilibrium.

        Args:
            theta0: The starting shares: a list in the order of the states, a mapping or a table in which the missing
                states have 0, or a stationary equilibrium. For two states it may be the share in the first.
            horizon: The horizon T. By default it is the model's. With math.inf the path tends to a stationary
                equilibrium.
            parameters: Values to use instead of the defaults, by symbol or by name.
            tolerance: The error that is aimed at: in θ, and in U relative to the differences between the states'
                values.
            times: The times to keep. By default they are enough to draw the path, with both sides of each date and
                switch.
            search: Whether to search for other local optima, and return the best. Without that it is far quicker, and
                returns the first that it reaches.

        Returns:
            The planner's path, with its taxes.
        """
        from mfg2gen.solving.planner import optimum

        shares, game = self._games.model.network.shares(theta0), self._games(horizon, parameters)
        tolerance = checked_tolerance(tolerance)
        times = dispatch.times_of_a_path(times, game.horizon, self._games.model.network)
        plan = optimum.best_plan(game, shares, tolerance, times, truth("search", search))
        warn(plan.warnings)
        return Optimum(**vars(plan))

    @with_spelling_help()
    @activity("stationary")
    def stationary(self, guess: Shares | None = None, parameters: Parameters = None) -> StationaryList:
        """Find the equilibria in which the shares and the values stay as they are.

        Args:
            guess: An earlier stationary equilibrium, or some shares. The list then has only the one that this leads to.
                It also gives their masses to groups of states that never mix.
            parameters: Values to use instead of the defaults, by symbol or by name.

        Returns:
            A list, lowest mean cost first. A game of more than 24 states is not searched, and its list has one member.
        """
        from mfg2gen.results.long_run import Stationary, listed
        from mfg2gen.solving.stationary import points

        game = self._games(None, parameters)
        guess = guess[0] if isinstance(guess, list) and guess and isinstance(guess[0], Stationary) else guess
        if isinstance(guess, Stationary) and guess.states != game.network.states:
            raise SolveError("`guess` is from a game with other states. Leave it out.")
        start = guess if guess is None or isinstance(guess, Stationary) else game.network.shares(guess)
        found = listed(points.find(game, start), partial(points.spectrum_of, game))
        warn(found.warnings)
        return found

    @with_spelling_help()
    @activity("branches")
    def branches(
        self,
        name: Symbolic,
        span: tuple[float, float],
        parameters: Parameters = None,
        *,
        guess: Shares | None = None,
    ) -> Branches:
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

        name, fixed, (low, high) = name_of(name), self._games.given(parameters), self._games.span_of(name, span)
        if name in fixed:
            raise SolveError(f"{name!r} is both varied and fixed. Leave one out.")
        shares = None if guess is None else self._games.model.network.shares(guess)
        found = branches.follow(lambda value: self._games(None, fixed | {name: value}), name, low, high, shares)
        warn(found.warnings)
        return Branches(found)

    @with_spelling_help()
    def events(self, horizon: float | None = None, parameters: Parameters = None) -> Events:
        """Find when and where w first loses monotonicity, and the first shock forms. This needs two states.

        Args:
            horizon: The horizon T. By default it is the model's.
            parameters: Values to use instead of the defaults, by symbol or by name.

        Returns:
            The two events. One that does not happen within the horizon is None.
        """
        from mfg2gen.solving.two_states import events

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
        vary: Mapping[Symbolic, Numbers],
        formulation: str | None = None,
        n: int | None = None,
        executor: Executor | Client | None = None,
        *,
        events: bool = False,
        equilibria: float | Sequence[float] | bool | None = None,
        theta0: Shares | None = None,
        path: StrPath | None = None,
        **options: Any,
    ) -> xarray.Dataset:
        """Solve at every point of a grid over parameters and "horizon". A point that fails is recorded as such.

        Args:
            vary: The values of each parameter, or of "horizon".
            formulation: One that `solve` takes; "equilibrium" or "optimum" for the path from `theta0`; or "stationary".
            n: The number of intervals, for a formulation of `solve`.
            executor: A `concurrent.futures` executor or a Dask Client. By default there is a thread for each core.
            events: Whether to add the times and places of the events.
            equilibria: Starting shares from which to count the equilibria, or True to count those from `theta0`.
            theta0: The start of a path. For "stationary" it is a guess, which gives groups that never mix their masses.
            path: A NetCDF file to write. An interrupted sweep to the same file resumes.
            options: The other arguments of `solve`, or of `equilibrium`.

        Returns:
            A Dataset with a dimension for each name in `vary`.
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
