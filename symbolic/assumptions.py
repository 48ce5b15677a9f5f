"""Refusing a model that breaks an assumption, at its default parameters."""

from collections.abc import Mapping

import numpy as np
import sympy as sp

from mfg2gen import admissible
from mfg2gen.admissible import MoveSample
from mfg2gen.arrays import Array
from mfg2gen.errors import ModelError
from mfg2gen.symbolic.legendre import Move, switching_points
from mfg2gen.symbolic.model import Model, label
from mfg2gen.symbolic.numeric import at, evaluate
from mfg2gen.symbolic.symbols import m, t, theta


def sample(model: Model, move: Move, control: Array, share: Array, time: Array) -> MoveSample:
    values = at(model.parameters, share, time) | {m: control}
    parts = (move.effort, move.slope, move.curvature, move.gearing, move.base, move.low, move.high)
    return MoveSample(*(evaluate(part, values) for part in parts))


def inspect(model: Model, move: Move) -> bool:
    """Refuse a move that has no minimum. Return whether its optimal rate can jump."""
    i = move.state
    gain = model.formulas[f"terminal_{i}"] - model.formulas[f"terminal_{3 - i}"]
    gains = evaluate(gain, at(model.parameters, admissible.SHARES, model.horizon))
    try:
        admissible.number("The discount", evaluate(model.formulas["discount"], model.parameters), ["nonnegative"])
        return admissible.inspect_move(i, lambda *point: sample(model, move, *point), gains, model.horizon)
    except ValueError as error:
        raise ModelError(str(error)) from None


def refuse_gaps(model: Model) -> None:
    """Refuse a Piecewise that leaves a point of its domain without a value."""
    for name, formula in model.formulas.items():
        if any(node.args[-1].cond is not sp.true for node in formula.atoms(sp.Piecewise)):
            gap = _gap(formula)
            values = _test_points(model, name, gap)
            for k in np.argwhere(evaluate(gap, values) > 0)[:1]:
                names = {theta[1]: "theta[1]", m: "mu", t: "t"}
                point = ", ".join(f"{text} = {values[x][tuple(k)]:g}" for x, text in names.items())
                raise ModelError(
                    f"{label(name)} has a Piecewise that gives no value at {point}. End it with (value, True)."
                )


def _gap(expr: sp.Expr) -> sp.Expr:
    """Positive where evaluating `expr` reaches the end of a Piecewise."""
    if isinstance(expr, sp.Piecewise):
        return sp.Piecewise(*((_gap(piece), condition) for piece, condition in expr.args), (1, True))
    return sp.Add(*map(_gap, expr.args))


def _test_points(model: Model, name: str, gap: sp.Expr) -> Mapping[sp.Symbol, Array]:
    """A grid over θ, μ and t that holds the points where a condition changes, and one between each two."""
    middle = at(model.parameters, 0.5, model.horizon) | {m: 1.0}
    state = name[-1] if name.startswith(("cost", "rate")) else "1"
    low, high = (evaluate(model.formulas[f"{side}_{state}"], middle) for side in ("low", "high"))
    unit = np.linspace(0, 1, 101)
    axes = []
    for x, grid in ((theta[1], unit), (m, admissible.controls_between(low, high)), (t, unit * model.horizon)):
        edges = [float(evaluate(point, middle)) for point in switching_points(gap, x, -sp.oo, sp.oo)]
        grid = np.unique([*grid, *(edge for edge in edges if grid[0] <= edge <= grid[-1])])
        used = gap.has(x) or (x == theta[1] and gap.has(theta[2]))
        axes.append(np.concatenate([grid, (grid[1:] + grid[:-1]) / 2]) if used else grid[:1])
    share, control, time = np.broadcast_arrays(*np.meshgrid(*axes, indexing="ij", sparse=True))
    return at(model.parameters, share, time) | {m: control}
