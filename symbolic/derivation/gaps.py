"""Refusing a Piecewise that leaves a point without a value. It is sought where each condition changes, and between."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy as sp

from mfg2gen.analysis.analysis import Analysis
from mfg2gen.analysis.assumptions import every_cell
from mfg2gen.analysis.instances import Instances
from mfg2gen.analysis.sample import Sample
from mfg2gen.errors import ModelError
from mfg2gen.programs.program import RUNNING, Section
from mfg2gen.symbolic import symbols
from mfg2gen.symbolic.algebra.numeric import evaluate
from mfg2gen.symbolic.legendre import switching_points
from mfg2gen.symbolic.model import Model, label, state_of
from mfg2gen.symbolic.symbols import kind_of, place_of
from mfg2gen.symbolic.trees import substitute

MAX_GAPS = 32
"""So many distinct formulas are searched. A run stops at a gap in any other."""

Values = dict[sp.Symbol, Any]


def refuse_gaps(model: Model, analysis: Analysis) -> None:
    """Raise a ModelError if some Piecewise gives no value at a point of its domain."""
    gaps: dict[sp.Expr, str] = {}
    for name, formula in model.formulas.items():
        if any(node.args[-1].cond is not sp.true for node in formula.atoms(sp.Piecewise)):
            gaps.setdefault(_gap_of(formula), name)
    if not gaps:
        return
    instances, loops = Instances(analysis), analysis.program.loops(RUNNING | Section.TERMINAL | Section.POTENTIAL)
    sample = Sample(instances, *every_cell(instances, loops))
    for gap, name in list(gaps.items())[:MAX_GAPS]:
        point, ranges = _points(model, sample, name, gap)
        for trial in _trials(sample, gap, point, ranges):
            if (is_missing := evaluate(gap, trial) > 0).any():
                k, state = is_missing.argmax(), state_of(name, model.network)
                place = ", ".join(f"{symbols.written(x, model.network, state)} = {trial[x][k]:g}" for x in ranges)
                raise ModelError(
                    f"{label(name, model.network)} has a Piecewise that gives no value at {place}. End it with "
                    "(value, True)."
                )


def _gap_of(expr: sp.Expr) -> sp.Expr:
    """Return a formula that is positive where evaluating `expr` reaches the end of a Piecewise."""
    if isinstance(expr, sp.Piecewise):
        return sp.Piecewise(*((_gap_of(piece), condition) for piece, condition in expr.args), (1, True))
    return sp.Add(*map(_gap_of, expr.args))


def _points(model: Model, sample: Sample, name: str, gap: sp.Expr) -> tuple[Values, Values]:
    """Return values for each symbol, and the range of each that varies."""
    point, ranges = dict[sp.Symbol, Any](model.parameters), dict[sp.Symbol, Any]()
    for x in sorted(gap.free_symbols, key=str):
        if kind_of(x) == "theta":
            point[x], ranges[x] = sample.shares[:, place_of(x)], (0, 1)
        elif kind_of(x) == "mean":
            mean = sample.slots[sample.program.slots.means[place_of(x)]]
            point[x], ranges[x] = mean, (mean.min(), mean.max())
        elif kind_of(x) == "mu":
            link = np.flatnonzero(model.network.links[:, 0] == state_of(name, model.network))[place_of(x)]
            low, high = sample.bounds[:, link]
            point[x], ranges[x] = np.tan(np.linspace(-1.5, 1.57, len(low))).clip(low, high), (low, high)
    earliest = model.horizon if name.startswith("terminal") else 0.0
    point[symbols.t], ranges[symbols.t] = np.maximum(sample.times, earliest), (earliest, model.horizon)
    return point, ranges


def _trials(sample: Sample, gap: sp.Expr, point: Values, ranges: Values) -> Iterator[Values]:
    """Yield the points, and then the same with one symbol moved to a switch, or between two.

    When a share moves, the others keep their proportions.
    """
    yield point
    for x, (low, high) in ranges.items():
        others = [y for y in ranges if y != x and kind_of(x) == kind_of(y) == "theta"]
        rest = np.delete(sample.shares, place_of(x), axis=1).sum(axis=1) if others else 1
        parts = {y: point[y] / rest for y in others}
        found = switching_points(substitute(gap, {y: y * (1 - x) for y in others}), x, -sp.oo, sp.oo)
        edges = np.sort(np.reshape([evaluate(edge, point | parts) for edge in found], (-1, len(sample.times))), axis=0)
        for place in (*edges, *(edges[1:] + edges[:-1]) / 2):
            moved = np.clip(place, low, high)
            yield point | {x: moved} | {y: part * (1 - moved) for y, part in parts.items()}
