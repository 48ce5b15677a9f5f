"""Sweeps that ask a question at each point, for any number of states: a path, or the stationary equilibria."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.base.inputs import refuse_misspelt
from mfg2gen.errors import Error, SolveError
from mfg2gen.output.files import schema
from mfg2gen.output.files.schema import BY_LABEL, arrays_of
from mfg2gen.records.network import Network
from mfg2gen.records.results import PARTIAL, Path
from mfg2gen.solving import dispatch
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.stepping.options import checked_tolerance

QUESTIONS = ("equilibrium", "optimum", "stationary")

TIMES = np.linspace(0, 1, 51)
"""These are the default times, as fractions of the horizon."""

NUMBERS = {
    "equilibrium": ("cost", "potential", "exploitability", "path_error"),
    "optimum": ("cost", "path_error", "best_equilibrium", "worst_equilibrium", "gap", "price_of_anarchy"),
    "stationary": ("mean_cost", "stable_eigenvalues", "equilibria"),
}
"""These are the variables besides the arrays.

A sweep's own `error` is why a point failed, so that of a path has another name.
"""

_OF_ANY_SWEEP = ("parameters", "executor", "path")


def options_and_columns(
    network: Network, question: str, theta0: Any, options: dict[str, Any], longest: float, counts: Any
) -> tuple[dict[str, Any], dict[str, tuple[int, ...]]]:
    sizes = {"state": len(network.states), "move": len(network.moves), "mean": len(network.means)}
    arrays = {
        name: sizes[axis]
        for name, (_, axis) in BY_LABEL.items()
        if sizes[axis] and (name != "taxes" or question == "optimum")
    }
    numbers: dict[str, tuple[int, ...]] = dict.fromkeys([*NUMBERS[question], *(["equilibria"] if counts else [])], ())
    if not isinstance(counts, bool | None):
        raise SolveError("Pass equilibria=True to count the equilibria from `theta0`.")
    if question == "stationary":
        refuse_misspelt(options, ("theta0", *_OF_ANY_SWEEP))
        guess = {} if theta0 is None else {"theta0": network.shares(theta0).tolist()}
        return guess, {name: (size,) for name, size in arrays.items()} | numbers
    refuse_misspelt(options, ("tolerance", "times", "horizon", "theta0", "equilibria", *_OF_ANY_SWEEP))
    if theta0 is None:
        raise SolveError(f'A sweep over "{question}" needs the starting shares. Pass `theta0`.')
    if (times := dispatch.times_of_a_path(options.get("times"), longest, network)) is None and longest == math.inf:
        raise SolveError("A sweep with an infinite horizon needs the `times` to keep.")
    chosen = {
        "theta0": network.shares(theta0).tolist(),
        "tolerance": checked_tolerance(options.get("tolerance")),
        "times": None if times is None else times.tolist(),
    }
    count = len(TIMES if times is None else times)
    return chosen, {name: (count, size) for name, size in arrays.items()} | {"time": (count,)} | numbers


def dimensions(name: str, question: str) -> list[str]:
    return list(schema.dimensions(name, [] if question == "stationary" else ["t"])) if name in BY_LABEL else []


def _times(game: Game, options: dict[str, Any]) -> Array:
    if options["times"] is None and game.is_endless:
        raise SolveError("An infinite horizon needs the `times` to keep.")
    found = dispatch.times_of_a_path(options["times"] or game.horizon * TIMES, game.horizon, game.network)
    assert found is not None
    return found


def solved_together(games: Sequence[Game], options: dict[str, Any]) -> list[Path | None]:
    """Find the equilibria of small games in one compiled call. It is None for each that must be solved by itself."""
    from mfg2gen.solving.equilibrium import direct

    times, rows = dict[float, Array](), dict[int, Array]()
    for k, game in enumerate(games):
        with suppress(Error):  # It is met again by itself, and is then recorded.
            if direct.needs_no_audit(game):
                rows[k] = times[game.horizon] = times[game.horizon] if game.horizon in times else _times(game, options)
    theta0, chosen = np.array(options["theta0"]), [games[k] for k in rows]
    found = direct.solve_all(chosen, theta0, options["tolerance"], np.array(list(rows.values()))) if rows else []
    return list(map(dict(zip(rows, found, strict=True)).get, range(len(games))))


def values_at(
    game: Game, question: str, options: dict[str, Any], counts: bool, path: Path | None = None
) -> tuple[dict[str, Any], list[str]]:
    """Return the variables of one point, and its warnings. Its equilibrium may have been found already."""
    if question == "stationary":
        return _stationary(game, options.get("theta0"))
    theta0, tolerance = np.array(options["theta0"]), options["tolerance"]
    if question == "equilibrium":
        path = path or dispatch.equilibrium(game, theta0, None, tolerance, _times(game, options))
        count, warnings = dispatch.count(game, theta0) if counts else (np.nan, [])
        values: dict[str, Any] = {"potential": np.float64(path.potential), "exploitability": path.exploitability}
    else:
        from mfg2gen.solving.planner import optimum

        path, found = (
            optimum.best_plan(game, theta0, tolerance, _times(game, options)),
            dispatch.equilibria(game, theta0),
        )
        count, warnings = np.nan if found.completeness == PARTIAL else len(found.paths), list(found.warnings)
        values = dict(zip(NUMBERS[question][2:], optimum.anarchy(path, found.paths), strict=True))
    values |= {"time": path.t, "cost": path.cost, "path_error": path.error, "equilibria": count}
    return arrays_of(path) | values, [*path.warnings, *warnings]


def _stationary(game: Game, guess: list[float] | None) -> tuple[dict[str, Any], list[str]]:
    """Return that of the lowest mean cost, and how many there are; or the one that some shares lead to."""
    from mfg2gen.solving.stationary import points, small

    found = points.find(game, None if guess is None else np.array(guess))
    best = found[0]
    is_counted = guess is None and len(best.states) <= small.SEARCHED and all(x.is_isolated for x in found)
    stable = np.nan if best.known_eigenvalues is None else (best.known_eigenvalues.real < 0).sum()
    values = {
        "mean_cost": best.mean_cost,
        "stable_eigenvalues": stable,
        "equilibria": len(found) if is_counted else np.nan,
    }
    return arrays_of(best) | values, list(best.warnings)
