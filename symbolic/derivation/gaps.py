"""Refusing a Piecewise that leaves a point without a value. It is sought where each condition changes, and between."""

from typing import Any

import numpy as np
import sympy as sp

from mfg2gen.analysis import assumptions
from mfg2gen.analysis.analysis import Analysis
from mfg2gen.analysis.controls import bounds
from mfg2gen.programs.program import Section
from mfg2gen.symbolic import symbols
from mfg2gen.symbolic.algebra.numeric import evaluate
from mfg2gen.symbolic.derivation.assumptions import gap_at, gap_of, has_a_gap
from mfg2gen.symbolic.legendre import switching_points
from mfg2gen.symbolic.model import Model, state_of
from mfg2gen.symbolic.symbols import kind_of, place_of

MAX_GAPS = 32
"""Distinct ones that are searched. A run stops at any other."""


def refuse_gaps(model: Model, analysis: Analysis) -> None:
    gaps: dict[sp.Expr, str] = {}
    for name in (name for name, formula in model.formulas.items() if has_a_gap(formula)):
        gaps.setdefault(gap_of(model.formulas[name]), name)
    for gap, name in list(gaps.items())[:MAX_GAPS]:
        point, ranges = _points(model, analysis, name, gap)
        trials, shape = [point], point[symbols.t].shape
        for x, (low, high) in ranges.items():
            found = switching_points(gap, x, -sp.oo, sp.oo, on_the_line=False)
            edges = np.sort(np.reshape([evaluate(edge, point) for edge in found], (-1, *shape)), axis=0)
            trials += [point | {x: np.clip(place, low, high)} for place in (*edges, *(edges[1:] + edges[:-1]) / 2)]
        for trial in trials:
            taken = np.sum([np.zeros(shape), *(trial[x] for x in ranges if kind_of(x) == "theta")], axis=0)
            for k in np.flatnonzero((evaluate(gap, trial) > 0) & (taken <= 1))[:1]:
                state = state_of(name, model.network)
                place = ", ".join(f"{symbols.written(x, model.network, state)} = {trial[x][k]:g}" for x in ranges)
                raise gap_at(place, model, name)


def _points(model: Model, analysis: Analysis, name: str, gap: sp.Expr) -> tuple[dict[Any, Any], dict[Any, Any]]:
    """Values for each symbol, and the range of each that varies."""
    shares, times = assumptions.spread_points(analysis)
    slots, earliest = analysis.slots_at(shares, times, Section.SUMS), model.horizon * name.startswith("terminal")
    point = {**model.parameters, symbols.t: np.maximum(times, earliest)}
    ranges = {symbols.t: (earliest, model.horizon)}
    for x in sorted(gap.free_symbols, key=str):
        if kind_of(x) == "theta":
            point[x], ranges[x] = shares[:, place_of(x)], (0, 1)
        elif kind_of(x) == "mean":
            mean = slots[analysis.program.slots.means[place_of(x)]]
            point[x], ranges[x] = mean, (mean.min(), mean.max())
        elif kind_of(x) == "mu":
            link = np.flatnonzero(model.network.links[:, 0] == state_of(name, model.network))[place_of(x)]
            low, high = bounds(analysis, slots, times)[:, link]
            point[x], ranges[x] = np.tan(np.linspace(-1.5, 1.57, len(times))).clip(low, high), (low.max(), high.min())
    return point, ranges
