"""From a solved trajectory to the Path that a user gets."""

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.errors import SolveError
from mfg2gen.formulas.intervals import Interval
from mfg2gen.formulas.program import Read
from mfg2gen.formulas.switches import hair
from mfg2gen.records.results import Path
from mfg2gen.solving.network import mesh
from mfg2gen.solving.network.engine import DRIFT, POLICY
from mfg2gen.solving.network.equilibrium import Solved
from mfg2gen.solving.network.potential import potential_of

EVEN_STEPS = (128, 1024)
"""Of the default times: the most for a small game, and the fewest for a large one."""

MISSED = 100
"""Tolerances. A path whose error is larger says so."""

_ENTRIES = 2**19  # In an array of the result, as far as EVEN_STEPS allows.
_RESTING = 1e-4  # Of the horizon, and of a formula's size. Less than this is a crossing, and no rest.
_JUMPING = ("couplings", "efforts", "rates")


def default_times(solved: Solved) -> Array:
    """Even steps, more where the mesh is fine, and both sides of each date and switch."""
    game, edges = solved.engine.game, solved.coarse.edges
    steps = int(np.clip(_ENTRIES // (game.d + len(game.network.moves)), *EVEN_STEPS))
    jumps, span = np.union1d(game.survey.in_time.jumps, solved.strategy.switches), Interval(0.0, game.horizon)
    is_fine = np.diff(edges) * steps < 2 * mesh.LANES * game.horizon
    own = mesh.cut(edges, np.where(is_fine, max(1, steps // 64), 1))
    t = np.union1d(own, np.linspace(0, game.horizon, steps + 1))
    margin, place = 2 * hair(t, span), np.searchsorted(jumps, t)
    around = np.concatenate([[-np.inf], jumps, [np.inf]])
    is_kept = (np.minimum(t - around[place], around[place + 1] - t) > 2 * margin) & (np.diff(t, append=np.inf) > margin)
    sides = np.concatenate([jumps - 2 * hair(jumps, span), jumps + 2 * hair(jumps, span)]).clip(*span)
    return np.union1d(np.append(t[is_kept], span), sides)


def path_of(solved: Solved, times: Array | None, tolerance: float, doubts: tuple[str, ...] = ()) -> Path:
    engine, path, game, d = solved.engine, solved.path, solved.engine.game, solved.engine.d
    engine.smoothing = solved.smoothing
    _audit(solved)
    t = default_times(solved) if times is None else times
    y = path.at(t)
    y[t == 0], y[t == game.horizon] = path.ends[0], path.ends[-1]
    y[:, d:] = y[:, d:].clip(0, 1)
    # What holds at one instant alone, such as t < T at t = T, is no part of a strategy.
    span = Interval(0.0, game.horizon)
    inside = t.clip(hair(span.low, span), span.high - hair(span.high, span))
    controls = solved.strategy.at(inside)
    rates, means = (engine.at_points(POLICY, inside, y, game.slots[name], controls) for name in ("rates", "means"))
    relative = max(solved.error[0] / path.value_scale().max(), solved.error[1])
    if relative > MISSED * tolerance:
        doubts += (
            f"The error is about {relative:.1e}, where the tolerance is {tolerance:g}, and it could not be lowered.",
        )
    listed = game.network.listed
    return Path(
        t=t,
        theta=y[:, d:].copy(),
        U=y[:, :d].copy(),
        rates=rates[:, listed].clip(0),
        controls=controls[:, listed],
        cost=float(engine.theta0 @ path.ends[0, :d]),
        potential=potential_of(engine, solved.coarse),
        exploitability=solved.exploitability,
        error=float(solved.error.max()),
        network=game.network,
        means=dict(zip(game.network.means, means.T.copy(), strict=True)),
        parameters=dict(game.parameters),
        formulas=dict(game.formulas),
        warnings=(*doubts, *_resting(solved)),
    )


def _audit(solved: Solved) -> None:
    """The assumptions, at the points that the path took."""
    engine, game, path = solved.engine, solved.engine.game, solved.coarse
    if game.d > 2 and game.survey.constraining & {"t", Read.SHARE}:
        game.inspect(mesh.by_point(path.theta).clip(0, 1), path.times.ravel())
    if not game.blueprint.loops("rates"):
        return
    rates = engine.evaluate(POLICY, path.times, path.y, game.slots["rates"])
    for n, link, lane in np.argwhere(rates < -1e-6 * np.abs(rates).max())[:1]:
        raise SolveError(
            f"With {game.describe()}: the rate of {game.network.move(link)} is {rates[n, link, lane]:.3g} at "
            f"t = {path.times[n, lane]:.6g}, and must not be negative. Change `rate` or `bounds`."
        )


def _resting(solved: Solved) -> list[str]:
    """On the ramp of a threshold, a cost or a rate depends on how wide the ramp is."""
    engine, game, path = solved.engine, solved.engine.game, solved.coarse
    if not game.survey.has_thresholds:
        return []
    controls, wanted = solved.strategy.on(path.edges), np.concatenate([game.slots[name] for name in _JUMPING])
    found = []
    for share in (1e-3, 1):
        engine.smoothing = solved.smoothing * share
        found.append(engine.evaluate(DRIFT, path.times, path.y, wanted, controls))
    is_on = (np.abs(found[0] - found[1]) > _RESTING * np.abs(found[1]).max(axis=(0, 2))[:, None]).any(axis=1)
    t = path.times[is_on & (path.widths > _RESTING * game.horizon)[:, None]]
    if not len(t):
        return []
    return [
        f"Between about t = {t[0]:.3g} and {t[-1]:.3g} the shares rest on a threshold. The formula that jumps there "
        "takes the value between its two sides that keeps them on it."
    ]
