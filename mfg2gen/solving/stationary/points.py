"""The stationary equilibria of a game, as users get them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mfg2gen.base.algebra import on_one_thread
from mfg2gen.base.arrays import Array, Mask
from mfg2gen.base.resources import refuse_unless_it_fits
from mfg2gen.base.result_warnings import Kind
from mfg2gen.errors import SolveError
from mfg2gen.numerics.failures import Stalled
from mfg2gen.records.long_run import StationaryData
from mfg2gen.records.state_space import StateSpace
from mfg2gen.solving.equilibrium.small_shares import growth_rates
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.stationary import large, small
from mfg2gen.solving.stationary.balance import without_resets
from mfg2gen.solving.stationary.outcome import Outcome, checked
from mfg2gen.solving.stationary.system import DENSE, SHARP, System, refuse_time, stability

ON_THE_AXIS = 1e-7
"""This is relative to the game's own rate. Eigenvalues that meet at 0 are known only to the root of round-off."""

_INSTANT = 100  # Of the game's own rate. Such an eigenvalue belongs to a ramp, if it grows as that narrows.
_NEAR_A_GUESS, _FOR_RESPONSES = 1 / 64, 1 / 4  # The smoothings at which those two methods start.
_MATRICES = 6  # Of the size 2d × 2d, that the eigenvalues take.
_RESETS = 3  # The shares that players are put back by, in so many attempts.


class Spectrum(NamedTuple):
    eigenvalues: Array
    stability: str
    warnings: tuple[str, ...] = ()


def spectrum(system: System, x: Array) -> Spectrum:
    """Return the eigenvalues and the stability of a point.

    At a kink of the rates it is that of their mean slopes. A mixed control acts at once: its pair is infinite.
    """
    found, axis = system.eigenvalues(x), ON_THE_AXIS * system.scales.rate
    label, warnings = stability(found, axis), []
    if system.smoothing:
        is_instant = np.abs(found) > _INSTANT * (system.scales.rate + system.leaving(x[None])[0])
        real, imaginary = (
            np.where(is_instant & (np.abs(part) > np.abs(found) / 2), np.copysign(np.inf, part), part)
            for part in (found.real, found.imag)
        )
        found.real, found.imag = real, imaginary
    elif system.d <= small.SEARCHED:
        side = np.random.default_rng(0).normal(size=system.d)
        if len(labels := sorted({stability(system.eigenvalues(x, way * side), axis) for way in (-1, 1)})) > 1:
            warnings.append(
                f"It lies at a kink of the rates, and is {labels[0]} on one side and {labels[1]} on another."
            )
    return Spectrum(found, label, tuple(warnings))


def point_of(system: System, U: Array, theta: Array) -> Array:
    return np.concatenate([U - system.space.in_groups(U), theta])


@on_one_thread()
def spectrum_of(game: Game, steady: StationaryData) -> Spectrum:
    refuse_unless_it_fits(
        _MATRICES * (2 * game.d) ** 2,
        f"The eigenvalues of a game of {game.d} states",
        "Ask for them on a coarser grid, or see whether a path with `horizon=math.inf` comes to rest here.",
    )
    system = System(game, game.analysis.space(steady.theta)).smoothed(SHARP)
    system.set_scales((x := point_of(system, steady.U, steady.theta))[None])
    return spectrum(system, x)


def would_be_left(system: System, x: Array, is_seeded: Mask) -> bool:
    """Tell whether a few players in the marked states, where those are empty, would grow in number."""
    is_small = is_seeded & (x[system.d :] == 0)
    if not is_small.any():
        return False
    return bool(growth_rates(system.engine, np.zeros(1), x[None], is_small[None])[0] > ON_THE_AXIS * system.scales.rate)


class Points(NamedTuple):
    outcomes: list[Outcome]
    are_isolated: list[bool]
    warnings: list[str]


def _by_resets(system: System, shares: Array) -> list[Outcome]:
    """Find one equilibrium that no newcomers would upset. Other shares to reset by may avoid a fold on the way."""
    random, widest = np.random.default_rng(0), system.smoothed(1.0)
    for attempt in range(_RESETS):
        spread = system.space.sample(random, 4.0)
        mixture = (shares + spread) / 2 if attempt else 0.99 * shares + 0.01 * spread
        start = small.answered(widest, np.concatenate([0 * shares, mixture])[None])
        widest.set_scales(start)
        x = without_resets(system, start[0])
        if x is not None and (found := checked(system.smoothed(SHARP), x[None], noise=0)):
            return _found_by("continuation from frequent resets", found)
    return []


def _by_responses(system: System, guess: Array | None) -> list[Outcome]:
    system, x = large.solve(system.smoothed(_FOR_RESPONSES), guess)
    system.set_scales(x[None])
    return _found_by("policy iteration", checked(system, x[None]))


def _found_by(method: str, outcomes: list[Outcome]) -> list[Outcome]:
    return [each._replace(method=method) for each in outcomes]


def _candidates(system: System, guess: Array | None) -> Iterator[list[Outcome]]:
    """Yield what each method that suits the game finds, from the quickest on. The last may raise Stalled."""
    d, sharp = system.d, system.smoothed(SHARP)
    if guess is not None and d <= DENSE:
        near = system.smoothed(_NEAR_A_GUESS)
        near.set_scales(small.answered(near, guess[None]))
        x, has_converged = near.solve_from(guess[None])
        yield _found_by("Newton's method, from the guess", checked(sharp, small.narrowed(near, x[has_converged])))
    elif d <= small.SEARCHED:
        yield _found_by("Newton's method, from many starts", checked(sharp, small.search(system)))
    shares = system.space.centre if guess is None else guess[d:]
    if d <= small.SEARCHED or (d <= DENSE and system.smoothing):
        yield _by_resets(system, shares)
        yield _by_responses(system, guess)
        return
    try:
        yield _by_responses(system, guess)
    except Stalled:
        if d > DENSE:
            raise
    yield _by_resets(system, shares) if d <= DENSE else []


def points(system: System, guess: Array | None = None) -> Points:
    """Find the stationary equilibria. From a guess, or of a large game, there is one.

    The search goes on until it has one that stays when a few players are put in each empty state: of a guess, in each
    state that the guess has some in.
    """
    system = system.smoothed(SHARP)
    d, found, reason = system.d, list[Outcome](), "no point that was reached met its equations"
    is_seeded, is_listed = (
        (system.space.centre if guess is None else guess[d:]) > 0,
        guess is None and d <= small.SEARCHED,
    )
    try:
        for more in _candidates(system, guess):
            lasts = d > DENSE or any(not would_be_left(system, each.x, is_seeded) for each in more)
            found = [*found, *more] if is_listed else more if lasts or not found else found
            if lasts:
                break
    except Stalled as failure:
        reason = str(failure)
    if not found:
        raise SolveError(
            f"No stationary equilibrium was found with {system.game.describe(False)}: {reason}. {_advice(system)}"
        )
    warnings: list[str] = []
    if is_listed and all(would_be_left(system, each.x, is_seeded) for each in found):
        warnings.append(
            Kind.INCOMPLETE_SEARCH.warning(
                "a few players in an empty state would multiply in each one that was found, as the first cases of a "
                f"disease do, so one in which they remain is probably missing. {_advice(system)}"
            )
        )
    if (smoothing := max(each.smoothing for each in found)) > SHARP and d > DENSE:
        warnings.append(f"Its linear costs or thresholds are still smoothed, over {smoothing:.1e} of the gains.")
    if d > DENSE:
        return Points(found, [True], warnings)
    found = small.distinct_outcomes(system, found)
    is_isolated = small.are_isolated(system, np.array([each.x for each in found]))
    isolated, family = ([x for x, own in zip(found, is_isolated, strict=True) if own == kind] for kind in (True, False))
    if family := small.far_apart(family):
        warnings.append(
            Kind.NOT_ISOLATED.warning(f"the list has {len(family)} of a continuum, which `is_isolated` marks.")
        )
    return Points(isolated + family, [True] * len(isolated) + [False] * len(family), warnings)


def _advice(system: System) -> str:
    nearby = "a `guess`: an equilibrium at nearby parameters, or the shares in the middle of a long path"
    if system.discount:
        return f"Give {nearby}."
    return f"Without a discount there is none if states that never meet cost differently. Try a discount, or {nearby}."


def warnings_about_masses(space: StateSpace) -> list[str]:
    """Say that the masses of the groups were chosen for the user, if there are several."""
    if space.count == 1:
        return []
    return [
        Kind.NOT_ISOLATED.warning(
            f"the states form {space.count} groups that never mix, and each group may have any mass. Here "
            "it has that of even shares. To choose the masses, give some shares as the `guess`."
        )
    ]


def reported(
    system: System, found: Outcome, is_isolated: bool, warnings: list[str], with_spectrum: bool = True
) -> StationaryData:
    game, listed = system.game, system.game.network.listed
    known = spectrum(system.smoothed(SHARP), found.x) if with_spectrum and system.d <= DENSE else None
    return StationaryData(
        theta=found.theta / found.theta.sum(),
        U=found.values(system),
        rates=found.rates[listed],
        controls=found.controls[listed],
        mean_cost=float(found.theta @ found.costs),
        is_isolated=is_isolated,
        known_eigenvalues=known and known.eigenvalues,
        known_stability=known and known.stability,
        network=game.network,
        means=dict(zip(game.network.means, found.means.tolist(), strict=True)),
        parameters=dict(game.parameters),
        formulas=dict(game.formulas),
        warnings=(*warnings, *(known.warnings if known else ())),
        method=found.method,
        statistics=dict(system.counts),
    )


@on_one_thread()
def find(game: Game, guess: StationaryData | Array | None = None) -> list[StationaryData]:
    """Return them lowest mean cost first. A guess is an earlier result, or shares."""
    refuse_time(game, "`stationary`")
    system = System(game, game.analysis.space(guess.theta if isinstance(guess, StationaryData) else guess))
    start = None
    if isinstance(guess, StationaryData):
        start = point_of(system, guess.U, guess.theta)
    elif guess is not None:
        start = np.concatenate([0 * guess, guess])
        start = small.answered(system, start[None])[0] if game.d <= DENSE else start
    outcomes, are_isolated, warnings = points(system, start)
    game.confirm(np.array([each.theta for each in outcomes]), np.zeros(len(outcomes)))
    free = warnings_about_masses(system.space) if guess is None else []
    steady_states = [
        reported(system, x, own and not free, warnings + free) for x, own in zip(outcomes, are_isolated, strict=True)
    ]
    return sorted(
        steady_states, key=lambda steady: (float(f"{steady.mean_cost:.9g}"), (-steady.theta.round(9)).tolist())
    )
