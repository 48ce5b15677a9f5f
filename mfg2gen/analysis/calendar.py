"""The model's dates, pulses and seasons: the spans that steps must keep within."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mfg2gen.analysis.analysis import Analysis
from mfg2gen.analysis.line import STATES, LineFormulas
from mfg2gen.base.arrays import Array
from mfg2gen.errors import SolveError
from mfg2gen.formulas.features import Features
from mfg2gen.formulas.graph import inputs_of
from mfg2gen.formulas.inputs import TIME, ZETA
from mfg2gen.formulas.intervals import Interval
from mfg2gen.formulas.switches import hair
from mfg2gen.formulas.values import evaluate
from mfg2gen.kernels.declarations import Span, fields_of, rows_of
from mfg2gen.programs.program import Section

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


def of(formulas: LineFormulas) -> Calendar:
    if TIME not in inputs_of(formulas.running):
        return blank(formulas.horizon)

    def values(times: Array) -> dict[str, Array]:
        return {
            f"{words} of state {i}": evaluate(formulas[f"{part}_{i}"], {ZETA: _ANY_SHARE, TIME: times})
            for i in STATES
            for part, words in (("coupling", "cost"), ("base", "rate"))
        }

    return _from_features(formulas.in_time, values)


def of_analysis(analysis: Analysis) -> Calendar:
    """For any number of states."""
    if not analysis.is_timed:
        return blank(analysis.horizon)

    def values(times: Array) -> dict[str, Array]:
        network, slots, shares = (
            analysis.network,
            analysis.program.slots,
            np.sqrt(2 + np.arange(len(analysis.network.states))),
        )
        points = np.tile(shares / shares.sum(), (times.size, 1)), times.ravel()
        found = analysis.slots_at(*points, Section.SUMS | Section.COUPLINGS | Section.RATES).reshape(-1, *times.shape)
        costs = {f"cost of {network.state(k)}": found[slot] for k, slot in enumerate(slots.couplings)}
        return costs | {f"rate of {network.move(k)}": found[slot] for k, slot in enumerate(slots.rates)}

    return _from_features(analysis.in_time, values)


def _from_features(in_time: Features, values: Callable[[Array], Mapping[str, Array]]) -> Calendar:
    """`values` gives the costs and the rates at some times, by the words that a message calls them."""
    knots, dates, horizon = in_time.require_complete(), in_time.jumps, float(in_time.knots[-1])
    margin = hair(knots, Interval(0.0, horizon))
    earliest, latest = (knots + margin)[:-1], (knots - margin)[1:]
    for name, found in values(np.stack([earliest, (earliest + latest) / 2, latest])).items():
        _refuse_divergence(name, np.abs(found), earliest, latest, margin)
    spans = rows_of(Span, end=horizon - knots[:-1], earliest=earliest, latest=latest)
    return Calendar(knots, dates, spans[::-1].copy())


def _refuse_divergence(name: str, sizes: Array, earliest: Array, latest: Array, margin: Array) -> None:
    """Steps keep a hair from each knot, and so would give a number even for 1 / (T − t)."""
    first, middle, last = sizes
    whole = np.sum(np.fmax(middle, np.fmin(first, last)) * (latest - earliest))
    is_steep = np.fmax(first, last) > 2 * middle
    for k in np.flatnonzero(is_steep & (np.fmax(first, last) * margin[1:] > DIVERGENT * whole) & (whole > 0))[:1]:
        time = earliest[k] - margin[k] if first[k] > last[k] else latest[k] + margin[k + 1]
        raise SolveError(
            f"The {name} is not finite at t = {time:.6g}, and has no integral there. Cap it with sp.Min, or end the "
            "horizon short of that time."
        )
