"""The four systems at any number of points, on all cores, with what the user should know of the answers."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from mfg2gen.base import progress, resources
from mfg2gen.base.algebra import on_one_thread
from mfg2gen.base.arrays import Array, Mask
from mfg2gen.base.result_warnings import Kind
from mfg2gen.errors import DoesNotApply
from mfg2gen.programs.program import Cost
from mfg2gen.programs.smoothing import FULLEST, POLE_INSET
from mfg2gen.records.settings import Settings
from mfg2gen.solving.equilibrium import solver
from mfg2gen.solving.full_systems import dual, primal
from mfg2gen.solving.full_systems.action import NoGradient, require_gradient
from mfg2gen.solving.full_systems.primal import Method, Values
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.shooting.flow import Flow

SEARCHED = 16
"""With up to so many points, one that shooting leaves gets a whole search of its own."""

NARROW = 0.02
"""A step of a path might pass over a feature in θ that lies within twice this."""

_ENTRIES = 2**11  # Points × states², in one batch. The batches are the same whatever the threads.
_FEWEST_BATCHES = 16
_MATRICES = 400  # Of the size d × d, that the stages of a path and of its tangents take.


def evaluate(
    game: Game, name: str, points: Array, t: Array, tolerance: float, threads: int | None = None
) -> tuple[Values, list[str]]:
    """Evaluate "U", "Psi", "Theta" or "V" at points of shape (len(t), d)."""
    is_dual, needs_Psi, d = name in ("Theta", "V"), name in ("Psi", "V"), game.d
    resources.refuse_unless_it_fits(
        _MATRICES * d**2 + len(t) * 8 * d,
        f"`{name}` at {len(t):,} point{'s' if len(t) > 1 else ''} of a game of {d:,} states",
        "Ask for fewer points."
        if len(t) > _MATRICES * d
        else "Use `equilibrium`, whose path has U at each of its times.",
    )
    dates, taus = game.analysis.calendar_for_steps, np.maximum(game.horizon - t, 0)
    is_abrupt = bool(solver.engine_for(game, np.full(d, 1 / d)).smoothing)
    is_abrupt |= game.analysis.narrow_feature(NARROW) is not None
    method = Method(tolerance, game.monotonicity.holds, is_abrupt, len(t) <= SEARCHED)

    # A path that starts among true shares stays there, and may be kept off a pole. Any other sees the bare formulas.
    is_positive = (points >= 0).all(axis=1) & (not is_dual)
    kinds = is_positive * (1 + (points.sum(axis=1) <= 1 + d * primal.ON_THE_SIMPLEX))
    size = int(np.clip(len(t) / _FEWEST_BATCHES, _ENTRIES / d**2 / 8, _ENTRIES / d**2)) + 1
    groups = (np.flatnonzero(kinds == kind) for kind in np.unique(kinds))
    batches = [
        group[k :: math.ceil(len(group) / size)] for group in groups for k in range(math.ceil(len(group) / size))
    ]

    def solve(batch: np.ndarray) -> Values:
        kind = kinds[batch[0]]
        limits = POLE_INSET if kind else -np.inf, FULLEST if kind == 2 else np.inf
        flow = Flow(_unconfined(game, *limits), dates, 1 if is_dual else np.abs(points[batch]).max())
        return (dual if is_dual else primal).values_at(flow, points[batch], taus[batch], method, needs_Psi)

    values = Values(
        np.empty((len(t), 2 * d)), np.empty(len(t)), np.empty(len(t), np.intp), *np.empty((2, len(t)), bool)
    )
    stop, workers = threading.Event(), min(threads or resources.spare_cores(), len(batches))
    try:
        _refuse_what_does_not_exist(Flow(_unconfined(game, POLE_INSET, FULLEST), dates), is_dual, needs_Psi)
        with (
            on_one_thread(),
            progress.progress(name, len(batches)) as report,
            ThreadPoolExecutor(max(1, workers), initializer=progress.stop_on, initargs=(stop,)) as pool,
        ):
            try:
                results = (pool.map if workers > 1 else map)(solve, batches)
                for done, (batch, found) in enumerate(zip(batches, results, strict=True), 1):
                    for whole, part in zip(values, found, strict=True):
                        whole[batch] = part
                    report(done)
            finally:
                stop.set()
    except NoGradient as reason:
        raise DoesNotApply(
            f"Ψ and V need a potential on ℝᵈ, and the game has none: {reason}. If it has one on the simplex, use the "
            'reduced forms: solve("potential"), or the `potential` of a path.'
        ) from None
    if (inside := kinds == 2).any():
        game.confirm(points[inside], t[inside])
    return values, _warnings(name, values, is_dual)


def at_the_nodes(game: Game, nodes: Array, chosen: Settings) -> tuple[Array, Any, list[str], dict[str, int]]:
    """Return U at each time and node of a grid, the number of values that compete there, warnings and the cost."""
    points = np.tile(nodes, (len(chosen.times), 1)), np.repeat(chosen.times, len(nodes))
    found, warnings = evaluate(game, "U", *points, chosen.tolerance or 0, chosen.threads)
    warnings = [text for text in warnings if not Kind.LOWEST_POTENTIAL.is_among([text])]  # The counts say that.
    U = found.y[:, : game.d].reshape(-1, *nodes.shape)
    return U, found.counts.reshape(-1, len(nodes)), warnings, found.statistics


def _unconfined(game: Game, least: float, most: float) -> Engine:
    """Return an engine for all of ℝᵈ, whose formulas with poles see shares within these limits."""
    return Engine(game, np.full(game.d, 1 / game.d)).seeing(least, most, confines=False)


def _refuse_what_does_not_exist(flow: Flow, is_dual: bool, needs_Psi: bool) -> None:
    if is_dual:
        dual.orientation(flow.engine)
    theta = primal.spread(flow.d, primal.STARTS)
    for part, time in ((Cost.RUNNING, flow.game.horizon / 2), (Cost.TERMINAL, flow.game.horizon)) if needs_Psi else ():
        require_gradient(flow.engine, part, np.full(len(theta), time), theta, on_the_simplex=False)


def _warnings(name: str, values: Values, is_dual: bool) -> list[str]:
    is_known, several = np.isfinite(values.y[:, 0]), values.counts > 1

    def at(marked: Mask, text: str) -> list[str]:
        return [f"At {marked.sum()} of {len(marked)} points {text}"] if marked.any() else []

    none = "U has ceased to be invertible, or never takes these values" if is_dual else "no characteristic was found"
    undecided = "" if is_dual else ", and the game has no potential to choose between them"
    unsure = at(~values.is_sure & (values.counts > 0), "there may be more paths than it found. Use `equilibria` there.")
    return [
        *at(values.counts == 0, f"{none}, and {name} is NaN."),
        *at(several & ~is_known, f"several values compete{undecided}. {name} is NaN there."),
        *at(several & is_known, f"several values compete. {name} is {Kind.LOWEST_POTENTIAL.value}."),
        *(Kind.INCOMPLETE_SEARCH.warning(text[0].lower() + text[1:]) for text in unsure),
    ]
