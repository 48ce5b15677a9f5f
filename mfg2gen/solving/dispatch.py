"""Equilibria, by whichever family of methods suits the game."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.base.doubts import Kind
from mfg2gen.base.inputs import number, real_array
from mfg2gen.base.resources import refuse_unless_it_fits
from mfg2gen.errors import SolveError, brief
from mfg2gen.programs.program import Section
from mfg2gen.records.network import Network
from mfg2gen.records.results import CONSISTENT, PARTIAL, UNIQUE, Path
from mfg2gen.solving.cases import Case

if TYPE_CHECKING:
    from mfg2gen.solving.games.game import Game
    from mfg2gen.solving.stationary.transition import Transition

TOLERANCE = 1e-8
FINEST, COARSEST = 1e-11, 1e-2

_COPIES = 8  # Of a number for each state and move, while a path is reported.
_ROUNDING = 1e-12  # Of the horizon, by which a time may lie beyond it.


class Found(NamedTuple):
    paths: list[Path]
    completeness: str
    doubts: tuple[str, ...]


def checked_tolerance(tolerance: Any) -> float:
    value = TOLERANCE if tolerance is None else number("`tolerance`", tolerance, "positive")
    if value < FINEST:
        raise SolveError(f"`tolerance` must be at least {FINEST:g}, since round-off allows no less, not {value:g}.")
    return min(value, COARSEST)


def checked_times(times: Any, horizon: float, network: Network) -> Array | None:
    if times is None:
        return None
    values = np.atleast_1d(real_array("times", times))
    if values.ndim != 1 or not values.size or not ((values >= 0) & (values <= horizon * (1 + _ROUNDING))).all():
        raise SolveError(f"`times` must be a list of times from 0 to the horizon, {horizon:g}, not {brief(times)}.")
    refuse_unless_it_fits(
        len(values) * _COPIES * (len(network.states) + len(network.moves)),
        f"A path at {len(values):,} times",
        "Ask for fewer `times`.",
    )
    return np.unique(np.minimum(values, horizon))


def equilibrium(case: Case, theta0: Array, guess: Any, tolerance: float, times: Array | None) -> Path:
    from mfg2gen.solving.equilibrium import guesses, report
    from mfg2gen.solving.equilibrium import solver as equilibrium

    if guess is not None and not isinstance(guess, Path):
        raise SolveError(
            f"`guess` must be one earlier path, as `equilibrium` returns it, not a {type(guess).__name__}."
        )
    if guess is not None and guess.states != case.cases.network.states:
        raise SolveError("`guess` is a path of a game with other states. Leave it out.")
    if case.is_endless:
        paths = _endless(case, theta0, tolerance, times)
        return (
            paths[0] if guess is None else min(paths, key=lambda path: np.abs(path.theta[-1] - guess.theta[-1]).max())
        )
    if guess is None:
        return report.path_of(equilibrium.solve(case.network, theta0, None, tolerance), times, tolerance)
    solved, doubts = guesses.follow(case.network, theta0, guess, tolerance)
    return report.path_of(solved, times, tolerance, doubts)


def transitions(game: "Game", theta0: Array, tolerance: float, times: Array | None) -> list["Transition"]:
    from mfg2gen.solving.stationary import transition

    return transition.find(game, theta0, tolerance, times)


def _endless(case: Case, theta0: Array, tolerance: float, times: Array | None) -> list[Path]:
    """Lowest potential first, or lowest cost."""
    from mfg2gen.solving.equilibrium import report

    ranked = []
    for solved, ending in transitions(case.network, theta0, tolerance, times):
        path = report.path_of(solved, times, tolerance, (), ending)
        total = report.potential(solved, ending) or (path.cost, ending.rate(theta0, case.network.analysis.discount))
        ranked.append((report.rank(*total), path))
    return [path for _, path in sorted(ranked, key=lambda pair: pair[0])]


def equilibria(case: Case, theta0: Array) -> Found:
    """Two states have a search of their own, along the curve of all paths. Where it stalls, the general one serves."""
    if case.is_endless:
        paths = _endless(case, theta0, TOLERANCE, None)
        doubts = tuple(dict.fromkeys(doubt for path in paths for doubt in path.warnings))
        return Found(paths, UNIQUE if case.network.monotonicity.holds and len(paths) == 1 else PARTIAL, doubts)
    if not case.has_two_states or case.line.rates_jump:
        return _of_any_game(case, theta0)
    try:
        found = _of_two_states(case, theta0)
    except SolveError as failure:
        try:
            return _of_any_game(case, theta0)
        except SolveError:
            raise failure from None
    if Kind.EXPLOITABLE.is_among(found.doubts):
        try:
            return _of_any_game(case, theta0)
        except SolveError:
            return found
    return found


def count(case: Case, theta0: Array) -> tuple[float, list[str]]:
    """The number of equilibria, or NaN if the search has doubts; and those."""
    from mfg2gen.solving.two_states import characteristics
    from mfg2gen.solving.two_states.equilibria import search as along_the_curve

    if case.is_endless:
        return 1 if equilibria(case, theta0).completeness == UNIQUE else np.nan, []
    if case.has_two_states and not case.line.rates_jump:
        search = case.line.answer(partial(along_the_curve, zeta0=theta0[0]))
        return np.nan if search.doubts else len(search.paths), characteristics.unsure(search.doubts)
    from mfg2gen.solving.equilibrium.search import find

    paths, completeness, doubts = find(case.network, theta0, TOLERANCE)
    return np.nan if completeness == PARTIAL else len(paths), list(doubts)


def _of_any_game(case: Case, theta0: Array) -> Found:
    from mfg2gen.solving.equilibrium import report, search

    solved, completeness, doubts = search.find(case.network, theta0, TOLERANCE)
    paths = [report.path_of(each, None, TOLERANCE, doubts) for each in solved]
    if all(path.potential is not None for path in paths):
        paths.sort(key=lambda path: path.potential or 0.0)
    else:
        paths.sort(key=lambda path: path.zeta[-1] if case.has_two_states else path.cost)
    return Found(paths, completeness, tuple(dict.fromkeys(doubt for path in paths for doubt in path.warnings)))


def _of_two_states(case: Case, theta0: Array) -> Found:
    from mfg2gen.solving.two_states import equilibria

    paths = [_labelled(case, path) for path in case.line.answer(partial(equilibria.find, zeta0=theta0[0]))]
    completeness = UNIQUE if case.line.formulas.is_monotone and len(paths) == 1 else CONSISTENT
    doubts = paths[0].warnings
    return Found(paths, PARTIAL if Kind.INCOMPLETE_SEARCH.is_among(doubts) else completeness, doubts)


def _labelled(case: Case, path: Path) -> Path:
    """With the model's own states, moves and means."""
    network, means = case.cases.network, {}
    if network.means:
        from mfg2gen.analysis.analysis import Analysis

        program = case.cases.program
        slots = Analysis(program, case.parameters, case.horizon).slots_at(path.theta, path.t, Section.SUMS)
        means = dict(zip(network.means, slots[program.slots.means], strict=True))
    listed = network.listed
    return replace(path, network=network, means=means, rates=path.rates[:, listed], controls=path.controls[:, listed])
