"""The model's dates, pulses and seasons: the spans that steps must keep within."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.formulas.intervals import Interval
from mfg2gen.formulas.switches import epsilon_at
from mfg2gen.kernels.declarations import Span, fields_of, rows_of

STEPS_BETWEEN_DATES = 20
"""With fewer fixed steps than this between two jumps, the stretch may be counted 5% too long or too short."""

SPANS_PER_STEP = 8
"""A fixed step that holds more spans than this passes over half of a season, or the width of a smooth pulse."""

DIVERGENT = 1e-3
"""A formula has no integral if the last ε before some time would hold this share of it."""


class Calendar(NamedTuple):
    knots: Array
    """These are the edges of the spans, in t."""
    dates: Array
    """These are those at which a formula may jump."""
    spans: Array
    """These are the rows of the struct Span, from t = T backwards."""

    @property
    def inside(self) -> tuple[float, float]:
        """These are the first and the last time at which the formulas are evaluated."""
        spans = fields_of(Span, self.spans)
        return float(spans.earliest[-1]), float(spans.latest[0])

    def from_time(self, start: float) -> "Calendar":
        """Return the calendar of what is left at this time, which then counts as 0."""
        horizon = self.knots[-1]
        knots, dates = (
            x[x > start + epsilon_at(start, Interval(0.0, horizon))] - start for x in (self.knots, self.dates)
        )
        return with_knots(np.union1d(knots, [0, horizon - start]), dates)

    def divergence(self, values: Callable[[Array], Array]) -> tuple[int, float] | None:
        """Seek a formula that has no integral over time. Return its place, and the time at which it diverges.

        `values` evaluates the formulas at some times, with a row for each formula.
        """
        spans = fields_of(Span, self.spans[::-1])
        times = np.concatenate([spans.earliest, (spans.earliest + spans.latest) / 2, spans.latest])
        first, middle, last = np.split(np.abs(values(times)), 3, axis=1)
        whole, edge = np.fmax(middle, np.fmin(first, last)) @ (spans.latest - spans.earliest), np.fmax(first, last)
        diverges = (edge > 2 * middle) & (edge * (self.knots[1:] - spans.latest) > DIVERGENT * whole[:, None])
        if not (diverges := diverges & (whole[:, None] > 0)).any():
            return None
        place, k = np.argwhere(diverges)[0]
        return int(place), float(self.knots[k if first[place, k] > last[place, k] else k + 1])

    def warning_about(self, dt: float, earliest: float) -> str | None:
        """Return what fixed steps from T back to `earliest` would miss."""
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
    """Return the calendar of a model that does not depend on time."""
    return Calendar(np.array([0, horizon]), np.zeros(0), rows_of(Span, end=[horizon], earliest=0, latest=horizon))


def with_knots(knots: Array, dates: Array) -> Calendar:
    """Return the calendar whose spans lie between these knots. The formulas are evaluated just inside each."""
    margin = epsilon_at(knots, Interval(0.0, knots[-1]))
    spans = rows_of(Span, end=knots[-1] - knots[:-1], earliest=(knots + margin)[:-1], latest=(knots - margin)[1:])
    return Calendar(knots, dates, spans[::-1].copy())
