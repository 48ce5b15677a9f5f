"""From a solved trajectory to the Path that a user gets."""

from typing import Any, NamedTuple

import numpy as np

from mfg2gen.base.algebra import on_one_thread
from mfg2gen.base.arrays import Array, distances
from mfg2gen.base.threads import side_by_side
from mfg2gen.errors import SolveError
from mfg2gen.formulas.intervals import Interval
from mfg2gen.formulas.switches import epsilon_at
from mfg2gen.programs.program import DRIFT, POLICY, Section
from mfg2gen.records.results import Path
from mfg2gen.solving.equilibrium import poles, small_shares
from mfg2gen.solving.equilibrium.adaptation import MISSED
from mfg2gen.solving.equilibrium.potential import densities
from mfg2gen.solving.equilibrium.solver import Solved
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.mesh import Trajectory

EVEN_STEPS = (128, 1024)
"""The default times have at most the second number of even steps, and a large game has at least the first."""

_ENTRIES = 2**19  # In an array of the result, as far as EVEN_STEPS allows.
_NEGATIVE = 1e-6  # A rate is negative if it is below 0 by this part of the largest.
_NARROWER = 1e-3
_RESTING = 1e-4  # Of the horizon, and of a formula's size. Less than this is a crossing, and no rest.
_NO_RATE = 1e-7  # A long-run rate that is this small, relative to the total, is none.


class Ending(NamedTuple):
    """This is the end of a path with an infinite horizon, of whose trajectory only the first half counts."""

    time: float
    """By then it has settled; or if it goes on moving, it is known up to then."""
    rates: Array | None
    """This is each state's cost per unit of time in its group, where the path rests; or None if it goes on moving."""

    def rate(self, theta0: Array, discount: float) -> float:
        """Return the long-run rate by which paths are ranked first. With a discount there is none."""
        return 0.0 if discount or self.rates is None else float(theta0 @ self.rates)


def until(path: Trajectory, ending: Ending | None) -> Trajectory:
    if ending is None:
        return path
    edges = np.append(path.edges[path.edges < path.edges[-1] / 2], path.edges[-1] / 2)
    half = path.on(edges)
    half.ends[-1] = path.at(edges[-1:])[0]
    return half


def rank(amount: float, rate: float) -> tuple[float, float]:
    """Return a key that sorts what `mesh.total` gives."""
    return float(f"{rate:.6g}") if abs(rate) > _NO_RATE * abs(amount) else 0.0, amount


def potential(solved: Solved, ending: Ending | None) -> tuple[float, float] | None:
    path = until(solved.coarse, ending)
    found = densities(solved.engine.beside(), path, ending is None)
    return found and mesh.total(path, found[0], solved.engine.game.analysis.discount, found[1])


def inside(t: Array, horizon: Any) -> Array:
    """Move times just inside the horizon.

    What holds at one instant alone, such as t < T at t = T, is no part of a strategy.
    """
    span = Interval(0.0, horizon)
    return t.clip(epsilon_at(0.0, span), horizon - epsilon_at(horizon, span))


def default_times(solved: Solved, end: float) -> Array:
    """Return even steps, more where the mesh is fine, and both sides of each date and switch."""
    game, span, edges = solved.engine.game, Interval(0.0, end), solved.coarse.edges
    edges = edges if edges[-1] == end else np.append(edges[edges < end], end)
    steps = min(max(_ENTRIES // (game.d + len(game.network.moves)), EVEN_STEPS[0]), EVEN_STEPS[1])
    is_fine = (edges[1:] - edges[:-1]) * steps < 2 * mesh.LANES * end
    edges = mesh.cut(edges, np.where(is_fine, max(1, steps // 64), 1)) if is_fine.any() else edges
    t, switches = mesh.union(edges, np.arange(steps) * (end / steps)), solved.strategy.switches
    jumps, margin = mesh.union(game.calendar.dates, switches[switches < end]), 2 * epsilon_at(t, span)
    is_kept = distances(t, np.concatenate([[-np.inf], jumps, [np.inf]])) > 2 * margin
    is_kept[:-1] &= t[1:] - t[:-1] > margin[:-1]
    margin = 2 * epsilon_at(jumps, span)
    return mesh.union(t[is_kept], span, np.maximum(jumps - margin, 0), np.minimum(jumps + margin, end))


@on_one_thread()
def path_of(
    solved: Solved,
    times: Array | None,
    tolerance: float,
    warnings: tuple[str, ...] = (),
    ending: Ending | None = None,
    with_potential: bool = True,
) -> Path:
    engine, path, game, d = solved.engine, solved.path, solved.engine.game, solved.engine.d
    _audit(solved)
    t = default_times(solved, ending.time if ending else game.horizon) if times is None else times
    last = game.horizon if not ending else game.horizon / 2 if ending.rates is not None else ending.time
    if ending and ending.rates is None and (times is None or t[-1] > last):
        warnings += (
            f"The shares are still moving at t = {last:.6g}, where the path ends, and later times repeat that point. "
            "The values and the cost are not affected, since the discount makes the rest negligible.",
        )
    held = np.concatenate([[0], np.minimum(t, last), [last]])
    y = path.at(held)
    y[held == 0], y[held == game.horizon] = path.ends[0], path.ends[-1]
    if ending and ending.rates is not None and not game.analysis.discount:
        # Each value is then what a player pays beyond the long-run cost of her group.
        groups = game.analysis.groups
        masses, levels = (np.bincount(groups, x * y[-1, d:])[groups] for x in (1, y[-1, :d]))
        y[:, :d] -= np.divide(levels, masses, out=np.zeros(d), where=masses > 0) + np.outer(last - held, ending.rates)
    cost, y, held = float(engine.theta0 @ y[0, :d]), y[1:-1], inside(held[1:-1], game.horizon)
    y[:, d:] = np.minimum(np.maximum(y[:, d:], 0), 1)
    effects, found = side_by_side(
        lambda: solved.strategy.with_effects(held, y),
        lambda: potential(solved, ending) if with_potential else None,
        engine.is_worth_a_thread(path),
    )
    controls, rates, means = effects
    if solved.miss > MISSED * tolerance:
        reason = f": {solved.shortfall}" if solved.shortfall else ""
        warnings += (
            f"The relative error is about {solved.miss:.1e}, where the tolerance is {tolerance:g}, and it could not be "
            f"lowered{reason}. If that is enough, raise `tolerance` to it, which is also quicker.",
        )
    return Path(
        t=t,
        theta=y[:, d:].copy(),
        U=y[:, :d].copy(),
        rates=rates,
        controls=controls,
        cost=cost,
        potential=found[0] if found else None,
        exploitability=solved.exploitability,
        error=float(solved.error.max()),
        network=game.network,
        means=dict(zip(game.network.means, means.T.copy(), strict=True)),
        parameters=dict(game.parameters),
        formulas=dict(game.formulas),
        warnings=(
            *warnings,
            *_resting(solved),
            *poles.warnings(engine, solved.coarse),
            *small_shares.warnings(engine, solved.coarse),
        ),
        is_endless=ending is not None,
        method=solved.method,
        _edges=None if ending else solved.coarse.edges,
        statistics={"intervals": len(path.y), "work": round(engine.work.done)},
    )


def _audit(solved: Solved) -> None:
    """Test the assumptions at the points that the path took."""
    engine, game, path = solved.engine, solved.engine.game, solved.coarse
    if game.doubts.depend_on_the_path:
        game.confirm(mesh.by_point(path.theta), path.times.ravel())
    if not len(game.doubts.rates) or not game.program.loops(Section.RATES):
        return
    rates = engine.evaluate(POLICY, path.times, path.y, game.slots.rates)
    if (is_negative := rates < -_NEGATIVE * np.abs(rates).max()).any():
        n, link, lane = np.argwhere(is_negative)[0]
        raise SolveError(
            f"With {game.describe()}: the rate of {game.network.move(link)} is {rates[n, link, lane]:.3g} at "
            f"t = {path.times[n, lane]:.6g}, and must not be negative. Change `rate` or `bounds`."
        )


def _resting(solved: Solved) -> list[str]:
    """Warn if the path rests on a threshold.

    On the ramp of a threshold, a cost or a rate depends on how wide the ramp is.
    """
    engine, game, path = solved.engine, solved.engine.game, solved.coarse
    if not game.analysis.has_thresholds:
        return []
    controls, wanted = (
        solved.strategy.on(path.edges),
        np.concatenate([game.slots.couplings, game.slots.efforts, game.slots.rates]),
    )
    narrower = engine.smoothed(_NARROWER * engine.smoothing)
    found = [each.evaluate(DRIFT, path.times, path.y, wanted, controls) for each in (narrower, engine)]
    is_on = (np.abs(found[0] - found[1]) > _RESTING * np.abs(found[1]).max(axis=(0, 2))[:, None]).any(axis=1)
    t = path.times[is_on & (path.widths > _RESTING * game.horizon)[:, None]]
    if not len(t):
        return []
    return [
        f"Between about t = {t[0]:.3g} and {t[-1]:.3g} the shares rest on a threshold. The formula that jumps there "
        "takes the value between its two sides that keeps them on it."
    ]
