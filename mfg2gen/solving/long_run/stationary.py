"""The stationary equilibria of a game, as users get them."""

from typing import NamedTuple

import numpy as np

from mfg2gen.base.algebra import on_one_thread
from mfg2gen.base.arrays import Array
from mfg2gen.base.doubts import Kind
from mfg2gen.errors import SolveError
from mfg2gen.formulas.program import Read
from mfg2gen.records.long_run import Rest
from mfg2gen.solving.long_run import small
from mfg2gen.solving.long_run.system import DENSE, SHARP, System, refuse_time, stability
from mfg2gen.solving.network.engine import Stalled
from mfg2gen.solving.network.game import NetworkGame

ON_THE_AXIS = 1e-7
"""Of the game's own rate. Eigenvalues that meet at 0 are known only to the root of round-off."""

_EMPTY = 1e-13  # A share this small is round-off, unless the model has a pole there.
_INSTANT = 100  # Of the game's own rate. Such an eigenvalue belongs to a ramp, if it grows as that narrows.
_NEAR_A_GUESS = 1 / 64


class Spectrum(NamedTuple):
    eigenvalues: Array
    stability: str
    doubts: tuple[str, ...] = ()


def spectrum(system: System, x: Array) -> Spectrum:
    """At a kink of the rates it is that of their mean slopes. A mixed control acts at once: its pair is infinite."""
    found, axis = system.eigenvalues(x), ON_THE_AXIS * system.rate_scale
    verdict, doubts = stability(found, axis), []
    if system.is_smoothed:
        is_instant = np.abs(found) > _INSTANT * (system.rate_scale + system.leaving(x[None])[0])
        real, imaginary = (
            np.where(is_instant & (np.abs(part) > np.abs(found) / 2), np.copysign(np.inf, part), part)
            for part in (found.real, found.imag)
        )
        found.real, found.imag = real, imaginary
    elif system.d <= small.SEARCHED:
        side = np.random.default_rng(0).normal(size=system.d)
        if len(verdicts := sorted({stability(system.eigenvalues(x, way * side), axis) for way in (-1, 1)})) > 1:
            doubts.append(
                f"It lies at a kink of the rates, and is {verdicts[0]} on one side and {verdicts[1]} on another."
            )
    return Spectrum(found, verdict, tuple(doubts))


def point_of(system: System, rest: Rest) -> Array:
    W = rest.U - rest.U.mean()
    x = np.concatenate([W, rest.theta, [0]])[None]
    x[0, -1] = system.at(x, system.game.code.drift[: system.d])[0] @ rest.theta
    return np.asarray(x[0])


def spectrum_of(game: NetworkGame, rest: Rest) -> Spectrum:
    system = System(game)
    system.engine.smoothing = SHARP * system.is_smoothed
    system.set_scales((x := point_of(system, rest))[None])
    return spectrum(system, x)


def points(system: System, guess: Array | None = None) -> tuple[Array, np.ndarray, list[str]]:
    """With whether each is isolated, and any doubts. From a guess, or of a large game, there is one."""
    game, engine, x = system.game, system.engine, np.zeros((0, 2 * system.d + 1))
    if guess is not None and system.d <= DENSE:
        engine.smoothing = _NEAR_A_GUESS * system.is_smoothed
        system.set_scales(small.answered(system, guess[None]))
        x, has_settled = system.settle(guess[None])
        x = small.sharpened(system, x[has_settled])
    elif system.d <= small.SEARCHED:
        x = small.search(system)
    doubts: list[str] = []
    if not len(x):
        from mfg2gen.solving.long_run.large import Economy

        try:
            engine.smoothing = system.is_smoothed / 4
            x = Economy(system).solve(guess)[None]
        except Stalled as failure:
            raise SolveError(
                f"No stationary equilibrium was found with {game.describe(False)}: {failure}. Without a discount there "
                "is none if states that never meet cost differently. Try a discount, or a `guess` from nearby "
                "parameters."
            ) from None
        system.set_scales(x)
    if system.d > DENSE:
        return x, np.ones(1, bool), doubts
    is_isolated = small.are_isolated(system, x)
    family = small.far_apart(system, x[~is_isolated])
    if len(family):
        doubts.append(Kind.NOT_ISOLATED.doubt(f"the list has {len(family)} of a continuum, which `is_isolated` marks."))
    x = np.vstack([x[is_isolated], family])
    return x, np.arange(len(x)) < is_isolated.sum(), doubts


def rest_at(system: System, x: Array, is_isolated: bool, doubts: tuple[str, ...], with_spectrum: bool = True) -> Rest:
    game, d, x = system.game, system.d, x.copy()
    theta, listed = x[d:-1], game.network.listed
    theta[theta < (0 if game.survey.has_poles else _EMPTY * (d <= DENSE))] = 0
    theta /= theta.sum()
    rates, controls, means, couplings, efforts = (
        system.at(x[None], game.slots[name])[0] for name in ("rates", "controls", "means", "couplings", "efforts")
    )
    found = spectrum(system, x) if with_spectrum and d <= DENSE else None
    return Rest(
        theta=theta.copy(),
        U=x[:d] + (x[-1] / system.discount if system.discount else 0),
        rates=rates[listed].clip(0),
        controls=controls[listed],
        mean_cost=float(theta @ (couplings + efforts)),
        is_isolated=bool(is_isolated),
        known_eigenvalues=found and found.eigenvalues,
        known_stability=found and found.stability,
        network=game.network,
        means=dict(zip(game.network.means, means.tolist(), strict=True)),
        parameters=dict(game.parameters),
        formulas=dict(game.formulas),
        warnings=doubts + (found.doubts if found else ()),
    )


@on_one_thread()
def find(game: NetworkGame, guess: Rest | Array | None = None) -> list[Rest]:
    """Lowest mean cost first. A guess is an earlier result, or shares."""
    refuse_time(game, "`stationary`")
    system = System(game)
    start: Array | None
    if isinstance(guess, Rest):
        start = point_of(system, guess)
    else:
        start = None if guess is None else np.concatenate([0 * guess, guess, [0]])
        start = small.answered(system, start[None])[0] if start is not None and game.d <= DENSE else start
    found, are_isolated, doubts = points(system, start)
    if game.d > 2 and game.survey.constraining & {Read.SHARE}:
        game.inspect(found[:, game.d : -1].clip(0, 1), np.zeros(len(found)))
    rests = [rest_at(system, x, is_isolated, tuple(doubts)) for x, is_isolated in zip(found, are_isolated, strict=True)]
    return sorted(rests, key=lambda rest: (float(f"{rest.mean_cost:.9g}"), (-rest.theta.round(9)).tolist()))
