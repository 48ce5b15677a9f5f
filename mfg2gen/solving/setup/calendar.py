"""The model's dates, pulses and seasons: the spans that steps must keep within."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.errors import SolveError
from mfg2gen.formulas.graph import inputs_of
from mfg2gen.formulas.switches import hair
from mfg2gen.formulas.values import evaluate
from mfg2gen.kernels.declarations import Span, fields_of, rows_of
from mfg2gen.reading.game_formulas import STATES, GameFormulas

STEPS_BETWEEN_DATES = 20
"""With fewer fixed steps than this between two jumps, the stretch may be counted 5% too long or too short."""

SPANS_PER_STEP = 8
"""A fixed step that holds more spans than this passes over half of a season, or the width of a smooth pulse."""

DIVERGENT = 1e-3
"""A formula has no integral if the last hair before some time would hold this share of it."""


_ANY_SHARE = 0.2**0.5  # No likely formula vanishes there.


class Calendar(NamedTuple):
    knots: Array
    """The edges of the spans, in t."""
    dates: Array
    """Those at which a formula may jump."""
    spans: Array
    """A row for each, from t = T backwards, as the struct Span."""

    @property
    def inside(self) -> tuple[float, float]:
        """The first and the last time at which the formulas are evaluated."""
        spans = fields_of(Span, self.spans)
        return float(spans.earliest[-1]), float(spans.latest[0])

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


@lru_cache(16)
def blank(horizon: float) -> Calendar:
    """The calendar of a model that does not depend on time."""
    return Calendar(np.array([0, horizon]), np.zeros(0), rows_of(Span, end=[horizon], earliest=0, latest=horizon))


def of(formulas: GameFormulas) -> Calendar:
    if "t" not in inputs_of(formulas.running):
        return blank(formulas.horizon)
    knots, dates, is_complete = formulas.in_time
    if not is_complete:
        raise SolveError(
            f"The model changes too often between t = 0 and {formulas.horizon:g} for any run to follow it. Replace its "
            "fastest season or schedule by its mean, or shorten the horizon."
        )
    margin = hair(knots, formulas.domain["t"])
    earliest, latest = (knots + margin)[:-1], (knots - margin)[1:]
    _refuse_divergence(formulas, earliest, latest, margin)
    spans = rows_of(Span, end=formulas.horizon - knots[:-1], earliest=earliest, latest=latest)
    return Calendar(knots, dates, spans[::-1].copy())


def _refuse_divergence(formulas: GameFormulas, earliest: Array, latest: Array, margin: Array) -> None:
    """Steps keep a hair from each knot, and so would give a number even for 1 / (T − t)."""
    for name in (f"{part}_{i}" for i in STATES for part in ("coupling", "base")):
        if "t" not in formulas[name].inputs:
            continue
        times = np.stack([earliest, (earliest + latest) / 2, latest])
        first, middle, last = np.abs(evaluate(formulas[name], {"zeta": _ANY_SHARE, "t": times}))
        whole = np.sum(np.fmax(middle, np.fmin(first, last)) * (latest - earliest))
        is_steep = np.fmax(first, last) > 2 * middle
        for k in np.flatnonzero(is_steep & (np.fmax(first, last) * margin[1:] > DIVERGENT * whole) & (whole > 0))[:1]:
            time = earliest[k] - margin[k] if first[k] > last[k] else latest[k] + margin[k + 1]
            raise SolveError(
                f"The {'cost' if name.startswith('coupling') else 'rate'} of state {name[-1]} is not finite at "
                f"t = {time:.6g}, and has no integral there. Cap it with sp.Min, or end the horizon short of that time."
            )
