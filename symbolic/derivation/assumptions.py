"""Refusing a model that breaks an assumption, at its default parameters."""

from collections.abc import Mapping

import numpy as np
import sympy as sp

from mfg2gen.analysis import line_assumptions
from mfg2gen.analysis.line import LineFormulas
from mfg2gen.base.arrays import Array
from mfg2gen.errors import ModelError
from mfg2gen.formulas import features
from mfg2gen.formulas.inputs import CONTROL, TIME, ZETA
from mfg2gen.formulas.intervals import Interval
from mfg2gen.formulas.values import bind
from mfg2gen.symbolic.algebra.graphs import grapher_for
from mfg2gen.symbolic.algebra.numeric import at, evaluate
from mfg2gen.symbolic.legendre import switching_points
from mfg2gen.symbolic.model import Model, label
from mfg2gen.symbolic.symbols import m, t, theta


def inspect(formulas: LineFormulas) -> bool:
    """Refuse a game that has no minimum. Return whether an optimal rate can jump."""
    try:
        return line_assumptions.inspect(formulas)
    except ValueError as error:
        raise ModelError(str(error)) from None


def refuse_gaps(model: Model) -> None:
    """Refuse a Piecewise that leaves a point of its domain without a value."""
    for name, formula in model.formulas.items():
        if has_a_gap(formula):
            gap = gap_of(formula)
            values = _test_points(model, name, gap)
            for k in np.argwhere(evaluate(gap, values) > 0)[:1]:
                names = {theta[1]: "theta[1]", m: "mu", t: "t"}
                point = ", ".join(f"{text} = {values[x][tuple(k)]:g}" for x, text in names.items())
                raise gap_at(point, model, name)


def gap_at(place: str, model: Model, name: str) -> ModelError:
    return ModelError(
        f"{label(name, model.network)} has a Piecewise that gives no value at {place}. End it with (value, True)."
    )


def has_a_gap(formula: sp.Expr) -> bool:
    """Whether it may: some Piecewise in it has no last case."""
    return any(node.args[-1].cond is not sp.true for node in formula.atoms(sp.Piecewise))


def gap_of(expr: sp.Expr) -> sp.Expr:
    """Positive where evaluating `expr` reaches the end of a Piecewise."""
    if isinstance(expr, sp.Piecewise):
        return sp.Piecewise(*((gap_of(piece), condition) for piece, condition in expr.args), (1, True))
    return sp.Add(*map(gap_of, expr.args))


def _test_points(model: Model, name: str, gap: sp.Expr) -> Mapping[sp.Symbol, Array]:
    """A grid over θ, μ and t that holds the points where a condition changes, and one between each two."""
    middle = at(model.parameters, 0.5, model.horizon) | {m: 1.0}
    state = name[-1] if name.startswith(("cost", "rate")) else "1"
    bounds = [evaluate(model.formulas[f"{side}_{state}"], middle) for side in ("low", "high")]
    controls = Interval(*np.clip(bounds, -line_assumptions.REACH, line_assumptions.REACH).tolist())
    domain = {ZETA: Interval(0.0, 1.0), CONTROL: controls, TIME: Interval(0.0, model.horizon)}
    formula = bind(grapher_for(model)(gap), model._defaults.inputs())
    axes = []
    for x, (input_name, span) in zip((theta[1], m, t), domain.items(), strict=True):
        exact = [float(evaluate(point, middle)) for point in switching_points(gap, x, -sp.oo, sp.oo)]
        found = features.features([formula], input_name, domain)
        grid = [*span, *(edge for edge in exact if span.low <= edge <= span.high), *found.probes()]
        axes.append(np.unique(grid) if input_name in formula.inputs else np.array([span.low]))
    share, control, time = np.broadcast_arrays(*np.meshgrid(*axes, indexing="ij", sparse=True))
    return at(model.parameters, share, time) | {m: control}
