"""What a sweep will compute. A plan is plain data, and each point's result is one row of numbers."""

import itertools
import json
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from mfg2gen.base.inputs import entries, name_of, real_array, refuse_misspelt, share
from mfg2gen.base.resources import refuse_unless_it_fits
from mfg2gen.errors import SolveError, unknown
from mfg2gen.records import lattice
from mfg2gen.records.network import Network
from mfg2gen.records.settings import FORMULATIONS
from mfg2gen.records.source import fingerprint
from mfg2gen.solving.games.family import Family, GameMaker
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.grids.choice import grid_for
from mfg2gen.solving.stepping.options import OPTIONS
from mfg2gen.sweeps import paths

EVENTS = [f"{event}_{part}" for event in ("monotonicity_loss", "shock") for part in ("time_to_go", "zeta")]
_UNUSED = {"n": 200, "order": 1}  # The defaults of a grid, which reach a sweep over paths too.
_DOUBLES_BESIDES = 50  # For each point: its error, its warnings and its place in the queue.


class Task(NamedTuple):
    """This says what to do at every point."""

    formulation: str
    options: dict[str, Any]
    parameters: dict[str, float]
    horizon: float
    events: bool
    shares: float | list[float] | None
    columns: dict[str, tuple[int, ...]]
    """These are the shape of each variable in a row."""


class SweepPlan(NamedTuple):
    axes: dict[str, list[float]]
    task: Task
    identity: str
    """This is JSON that two sweeps share if and only if one may resume the other."""
    network: Network

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def width(self) -> int:
        return sum(map(math.prod, self.task.columns.values()))

    @property
    def varies_horizon(self) -> bool:
        return "horizon" in self.axes and "horizon" not in self.task.parameters

    @property
    def needs_linear_algebra(self) -> bool:
        """This says whether the workers must load SciPy.

        The grids of two states do without it, and so without SciPy.
        """
        return self.task.formulation in paths.QUESTIONS or self.task.shares is not None or len(self.network.states) > 2

    def points(self, indices: list[int]) -> dict[int, dict[str, float]]:
        places = np.transpose(np.unravel_index(indices, self.shape)).tolist()
        return {
            index: {name: values[k] for (name, values), k in zip(self.axes.items(), place, strict=True)}
            for index, place in zip(indices, places, strict=True)
        }


def make(
    games: Family, vary: Any, formulation: str | None, options: dict[str, Any], events: bool, shares: Any, theta0: Any
) -> SweepPlan:
    """Refuse now whatever would be wrong at every point."""
    refuse_misspelt(options, (*OPTIONS, "executor", "events", "equilibria", "path", "theta0"))
    fixed, horizon = options.pop("parameters", None), options.pop("horizon", None)
    game = games(horizon, fixed)
    axes = _axes(vary, [*game.parameters, "horizon"])
    for name in [*games.given(fixed), *([] if horizon is None else ["horizon"])]:
        if name in axes:
            raise SolveError(f"{name!r} is both varied and fixed. Leave one out.")
    varied_horizons = [] if "horizon" in game.parameters else axes.get("horizon", [])
    longest, threads = max([game.horizon, *filter(math.isfinite, varied_horizons)]), {}
    if formulation == "stationary" and (horizon is not None or varied_horizons):
        raise SolveError("A stationary equilibrium has no horizon. Leave it out.")

    formulation = "equilibrium" if formulation is None and theta0 is not None else formulation
    if formulation in paths.QUESTIONS:
        given = {
            name: value
            for name, value in options.items()
            if value is not None and not (name in _UNUSED and value == _UNUSED[name])
        }
        options, columns = paths.options_and_columns(games.model.network, formulation, theta0, given, longest, shares)
        shares = None
    else:
        if formulation not in (None, *FORMULATIONS):
            raise SolveError(unknown("formulation", formulation, [*FORMULATIONS, *paths.QUESTIONS]))
        if theta0 is not None or isinstance(shares, bool) or (shares is not None and not game.model.has_two_states):
            here = " Here, give equilibria=0.3." if game.model.has_two_states else ""
            raise SolveError(f'`theta0` and equilibria=True are for a sweep over "equilibrium".{here}')
        if formulation is None and not _is_potential_throughout(games, game, axes):
            formulation = "players"
        chosen = grid_for(game.network, game).settings(formulation, longest, **options)
        formulation, threads = chosen.formulation.name, {"threads": chosen.threads}
        options = {name: getattr(chosen, name) for name in ("n", "dt", "order", "upsilon_range", "tolerance")} | {
            "times": None if options.get("times") is None else chosen.times.tolist()
        }
        d = len(games.model.network.states)
        grid = len(chosen.times), lattice.size(d, chosen.n)
        columns = {name: (*grid, d) if name == "U" else grid for name in chosen.formulation.fields}
        columns["time"] = (len(chosen.times),)
        if chosen.formulation.is_dual:
            columns["upsilon_grid"] = (chosen.n + 1,)
    if events:
        games.model.require_two_states("events=True", "equilibria=True, to count the equilibria")
        columns |= dict.fromkeys(EVENTS, ())
    if shares is not None:
        shares = np.vectorize(share, otypes=[float])(real_array("equilibria", shares))
        if shares.ndim > 1:
            raise SolveError("`equilibria` must be a starting share, or a list of them.")
        columns["equilibria"], shares = shares.shape, shares.tolist()

    task = Task(formulation, options, dict(game.parameters), game.horizon, bool(events), shares, columns)
    stored = games.model.source.model
    model = fingerprint(
        *(json.dumps(stored[name], sort_keys=True) for name in ("formulas", "network") if name in stored)
    )
    identity = json.dumps(
        {"model": model, "grid": list(axes.items()), **task._asdict()}, sort_keys=True, ensure_ascii=False
    )
    plan = SweepPlan(axes, task._replace(options=options | threads), identity, games.model.network)
    points = math.prod(plan.shape)
    refuse_unless_it_fits(
        points * (plan.width + _DOUBLES_BESIDES),
        f"A sweep of {points} points",
        "Lower `n`, or ask for fewer `times` or points.",
    )
    return plan


def game_at(games: GameMaker, horizon: float, parameters: Mapping[str, float], point: Mapping[str, float]) -> Game:
    """Return the game at one point. A parameter that is named "horizon" comes before the horizon."""
    values = {**parameters, **point}
    return games(horizon if "horizon" in parameters else values.pop("horizon", horizon), values)


def _is_potential(game: Game) -> bool:
    return grid_for(game.network, game).settings(None, game.horizon).formulation.name == "potential"


def _is_potential_throughout(games: GameMaker, game: Game, axes: dict[str, list[float]]) -> bool:
    """Tell whether every game of a sweep has a potential.

    Every point has the same fields, so the default formulation must hold at them all.
    """
    if not _is_potential(game):
        return False
    if (facts := game.model.source.facts) and facts.potential_is_proved and facts.potential_is_polynomial:
        return True
    for values in itertools.product(*axes.values()):
        with suppress(SolveError):  # The point will fail whatever the formulation.
            other = game_at(games, game.horizon, game.parameters, dict(zip(axes, values, strict=True)))
            if not _is_potential(other):
                return False
    return True


def _axes(vary: Any, valid: list[str]) -> dict[str, list[float]]:
    if not (pairs := entries("vary", vary, '{"kappa": [4, 8, 12]}') if vary is not None else []):
        raise SolveError('Say what to vary, as in {"kappa": [4, 8, 12]} or {"horizon": [1, 2]}.')
    axes = {}
    for key, given in pairs:
        name = name_of(key)
        if name not in valid:
            raise SolveError(unknown("parameter", name, valid))
        values = real_array(name, given)
        if values.ndim != 1 or not values.size or name in axes:
            raise SolveError(f"Give {name!r} one list of values, with at least one in it.")
        axes[name] = values.tolist()
    return axes


def grid_name(task: Task) -> str:
    return FORMULATIONS[task.formulation].grid
