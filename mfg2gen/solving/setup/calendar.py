"""The model's dates, pulses and seasons: the spans that steps must keep within."""

from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.errors import SolveError
from mfg2gen.formulas.graph import inputs_of
from mfg2gen.formulas.switches import hair
from mfg2gen.formulas.values import evaluate
from mfg2gen.reading.game_formulas import STATES, PlainGame

STEPS_BETWEEN_DATES = 20
"""With fewer fixed steps than this between two jumps, the stretch may be counted 5% too long or too short."""

SPANS_PER_STEP = 8
"""A fixed step that holds more spans than this passes over half of a season, or the width of a smooth pulse."""

DIVERGENT = 1e-3
"""A formula has no integral if the last hair before some time would hold this share of it."""


class Calendar(NamedTuple):
    knots: Array
    """The edges of the spans, in t."""
    dates: Array
    """Those at which a formula may jump."""
    spans: Array
    """A row for each, from t = T backwards, as kernels/calendar.pxi takes it."""

    def doubt_about(self, dt: float, earliest: float) -> str | None:
        """What fixed steps from T back to `earliest` would miss."""
        edges = np.concatenate([[0], self.dates, self.knots[-1:]])
        is_short = (np.diff(edges) < STEPS_BETWEEN_DATES * dt) & (edges[1:] > earliest) & (len(self.dates) > 0)
        crowded = self.knots[SPANS_PER_STEP:] - self.knots[:-SPANS_PER_STEP] < dt
        crowded &= self.knots[SPANS_PER_STEP:] > earliest
        if is_short.any():
            k = np.flatnonzero(is_short)[np.argmin(np.diff(edges)[is_short])]
            feature = f"changes at t = {edges[k]:.6g} and again at t = {edges[k + 1]:.6g}"
            if k in (0, len(self.dates)):
                feature = f"changes at t = {edges[k or 1]:.6g}, just inside the horizon"
        elif crowded.any():
            feature = f"changes within one step near t = {self.knots[np.argmax(crowded) + SPANS_PER_STEP // 2]:.6g}"
        else:
            return None
        return (
            f"dt = {dt:g} is too coarse for the model, which {feature}. Lower `dt`, or leave it out for automatic "
            "steps, which land on every date."
        )


def blank(horizon: float) -> Calendar:
    """The calendar of a model that does not depend on time."""
    return Calendar(np.array([0, horizon]), np.zeros(0), np.array([[horizon, 0, horizon]]))


def of(game: PlainGame) -> Calendar:
    if "t" not in inputs_of(game.running):
        return blank(game.horizon)
    knots, dates, is_complete = game.in_time
    if not is_complete:
        raise SolveError(
            f"The model changes too often between t = 0 and {game.horizon:g} for any run to follow it. Replace its "
            "fastest season or schedule by its mean, or shorten the horizon."
        )
    margin = hair(knots, game.domain["t"])
    earliest, latest = (knots + margin)[:-1], (knots - margin)[1:]
    _refuse_divergence(game, earliest, latest, margin)
    return Calendar(knots, dates, np.column_stack([game.horizon - knots[:-1], earliest, latest])[::-1].copy())


def _refuse_divergence(game: PlainGame, earliest: Array, latest: Array, margin: Array) -> None:
    """Steps keep a hair from each knot, and so would give a number even for 1 / (T − t)."""
    for name in (f"{part}_{i}" for i in STATES for part in ("coupling", "base")):
        if "t" not in game[name].inputs:
            continue
        times = np.stack([earliest, (earliest + latest) / 2, latest])
        first, middle, last = np.abs(evaluate(game[name], {"zeta": np.sqrt(0.2), "t": times}))
        whole = np.sum(np.fmax(middle, np.fmin(first, last)) * (latest - earliest))
        is_steep = np.fmax(first, last) > 2 * middle
        for k in np.flatnonzero(is_steep & (np.fmax(first, last) * margin[1:] > DIVERGENT * whole) & (whole > 0))[:1]:
            time = earliest[k] - margin[k] if first[k] > last[k] else latest[k] + margin[k + 1]
            raise SolveError(
                f"The {'cost' if name.startswith('coupling') else 'rate'} of state {name[-1]} is not finite at "
                f"t = {time:.6g}, and has no integral there. Cap it with sp.Min, or end the horizon short of that time."
            )
