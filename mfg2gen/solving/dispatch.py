"""Equilibria, by whichever family of methods suits the game."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.base.inputs import real_array
from mfg2gen.base.resources import refuse_unless_it_fits
from mfg2gen.base.result_warnings import Kind
from mfg2gen.errors import Error, SolveError
from mfg2gen.programs.program import Section
from mfg2gen.records.network import Network
from mfg2gen.records.results import CONSISTENT, PARTIAL, UNIQUE, Path
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.line.view import Line
from mfg2gen.solving.stepping.options import DEFAULT_TOLERANCE, checked_times

if TYPE_CHECKING:
    from mfg2gen.solving.stationary.transition import Transition

_COPIES = 8  # Of a number for each state and move, while a path is reported.


class FoundPaths(NamedTuple):
    paths: list[Path]
    completeness: str
    warnings: tuple[str, ...]


def times_of_a_path(times: Any, horizon: float, network: Network) -> Array | None:
    """Check the times at which a user wants a path, if any are given."""
    if times is None:
        return None
    count = real_array("times", times).size
    refuse_unless_it_fits(
        count * _COPIES * (len(network.states) + len(network.moves)),
        f"A path at {count:,} times",
        "Ask for fewer `times`.",
    )
    return checked_times(times, horizon)


def equilibrium(game: Game, theta0: Array, guess: Any, tolerance: float, times: Array | None) -> Path:
    from mfg2gen.solving.equilibrium import direct, guesses, report, solver

    if guess is not None and not isinstance(guess, Path):
        raise SolveError(
            f"`guess` must be one earlier path, as `equilibrium` returns it, not a {type(guess).__name__}."
        )
    if guess is not None and guess.states != game.network.states:
        raise SolveError("`guess` is a path of a game with other states. Leave it out.")
    if game.is_endless:
        paths = _over_an_infinite_horizon(game, theta0, tolerance, times)
        return (
            paths[0] if guess is None else min(paths, key=lambda path: np.abs(path.theta[-1] - guess.theta[-1]).max())
        )
    if guess is None:
        solved = direct.solve(game, theta0, None, tolerance) or solver.solve(game, theta0, None, tolerance)
        return report.path_of(solved, times, tolerance)
    solved, warnings = guesses.follow(game, theta0, guess, tolerance)
    return report.path_of(solved, times, tolerance, warnings)


def transitions(
    game: Game, theta0: Array, tolerance: float, times: Array | None, searches: bool = True
) -> list["Transition"]:
    from mfg2gen.solving.stationary import transition

    return transition.find(game, theta0, tolerance, times, searches)


def _over_an_infinite_horizon(game: Game, theta0: Array, tolerance: float, times: Array | None) -> list[Path]:
    """Return the paths, lowest potential first, or lowest cost."""
    from mfg2gen.solving.equilibrium import report

    ranked = []
    for solved, ending in transitions(game.finite, theta0, tolerance, times):
        path = report.path_of(solved, times, tolerance, (), ending)
        total = report.potential(solved, ending) or (path.cost, ending.rate(theta0, game.finite.analysis.discount))
        ranked.append((report.rank(*total), path))
    return [path for _, path in sorted(ranked, key=lambda pair: pair[0])]


def equilibria(game: Game, theta0: Array) -> FoundPaths:
    """Find all the equilibria.

    Two states have a search of their own, along the curve of all paths. Where it stalls, the general one serves.
    """
    if game.is_endless:
        paths = _over_an_infinite_horizon(game, theta0, DEFAULT_TOLERANCE, None)
        return _with_their_warnings(paths, UNIQUE if game.finite.monotonicity.holds and len(paths) == 1 else PARTIAL)
    if not game.model.has_two_states or game.view(Line).rates_jump:
        return _of_any_game(game, theta0)
    from mfg2gen.solving.two_states.equilibria import is_stiff

    with suppress(Error):  # The general solver may also lack a compiler for its kernels.
        if is_stiff(game.view(Line)) and not (found := _of_any_game(game, theta0)).warnings:
            return found
    try:
        found = _of_two_states(game, theta0)
    except SolveError as failure:
        try:
            return _of_any_game(game, theta0)
        except SolveError:
            raise failure from None
    if Kind.EXPLOITABLE.is_among(found.warnings):
        try:
            return _of_any_game(game, theta0)
        except SolveError:
            return found
    return found


def count(game: Game, theta0: Array) -> tuple[float, list[str]]:
    """Return the number of equilibria, or NaN if the search has warnings; and those."""
    from mfg2gen.solving.two_states import characteristics
    from mfg2gen.solving.two_states.equilibria import is_stiff
    from mfg2gen.solving.two_states.equilibria import search as along_the_curve

    if game.is_endless:
        return 1 if equilibria(game, theta0).completeness == UNIQUE else np.nan, []
    if game.model.has_two_states and not game.view(Line).rates_jump and not is_stiff(game.view(Line)):
        search = game.view(Line).answer(partial(along_the_curve, zeta0=theta0[0]))
        return np.nan if search.warnings else len(search.paths), characteristics.unsure(search.warnings)
    from mfg2gen.solving.equilibrium.search import find

    paths, completeness, warnings = find(game, theta0, DEFAULT_TOLERANCE)
    return np.nan if completeness == PARTIAL else len(paths), list(warnings)


def _of_any_game(game: Game, theta0: Array) -> FoundPaths:
    from mfg2gen.solving.equilibrium import report, search

    solved, completeness, warnings = search.find(game, theta0, DEFAULT_TOLERANCE)
    paths = [report.path_of(each, None, DEFAULT_TOLERANCE, warnings) for each in solved]
    if all(path.potential is not None for path in paths):
        paths.sort(key=lambda path: path.potential or 0.0)
    else:
        paths.sort(key=lambda path: path.zeta[-1] if game.model.has_two_states else path.cost)
    return _with_their_warnings(paths, completeness)


def _with_their_warnings(paths: list[Path], completeness: str) -> FoundPaths:
    return FoundPaths(paths, completeness, tuple(dict.fromkeys(warning for path in paths for warning in path.warnings)))


def _of_two_states(game: Game, theta0: Array) -> FoundPaths:
    from mfg2gen.solving.two_states import equilibria

    paths = [_labelled(game, path) for path in game.view(Line).answer(partial(equilibria.find, zeta0=theta0[0]))]
    completeness = UNIQUE if game.view(Line).formulas.is_monotone and len(paths) == 1 else CONSISTENT
    warnings = paths[0].warnings
    return FoundPaths(paths, PARTIAL if Kind.INCOMPLETE_SEARCH.is_among(warnings) else completeness, warnings)


def _labelled(game: Game, path: Path) -> Path:
    """Give a path the model's own states, moves and means."""
    network, means = game.network, {}
    if network.means:
        slots = game.analysis.slots_at(path.theta, path.t, Section.SUMS)
        means = dict(zip(network.means, slots[game.slots.means], strict=True))
    listed = network.listed
    return replace(path, network=network, means=means, rates=path.rates[:, listed], controls=path.controls[:, listed])
