"""The compiled functions against the user's own formulas, against brute force, and against the derived ones."""

from collections.abc import Iterator, Mapping

import numpy as np
import sympy as sp

from mfg2gen.analysis.controls import REACH
from mfg2gen.base.arrays import Array
from mfg2gen.checking.finding import Finding, differs, first_failure, sampled
from mfg2gen.checking.points import SamplePoints
from mfg2gen.solving.line.view import Line
from mfg2gen.symbolic.algebra.calculus import derivative
from mfg2gen.symbolic.algebra.numeric import at, evaluate
from mfg2gen.symbolic.equations import Equations
from mfg2gen.symbolic.model import Model
from mfg2gen.symbolic.symbols import STATES, gain, has_theta, m, theta, w
from mfg2gen.symbolic.trees import rebuild, substitute

_EXACT_POINTS, _DIGITS = 40, 30
_ROUND_OFF = 1e-9
_BRUTE_FORCE = 1e-8
_PLAIN_QUADRATURE = 1e-3  # It is only good to about 1e-4 across a jump.
_FIRST_POINTS, _ZOOMS, _ZOOM_POINTS, _FARTHEST = 200, 16, 21, 1e40


def findings(equations: Equations, game: Line, points: SamplePoints) -> Iterator[Finding]:
    yield _as_written(equations, game, points.first(_EXACT_POINTS))
    yield _brute_force(equations, game, points)
    yield _as_derived(equations, game, points)


def _costs(model: Model) -> dict[int, sp.Expr]:
    """Return the costs as they were written, with ∂F/∂θᵢ added if they do not hold θ themselves."""
    costs = {i: model.formulas[f"cost_{i}"] for i in STATES}
    if "potential" not in model.formulas or any(map(has_theta, costs.values())):
        return costs
    return {i: cost + derivative(model.formulas["potential"], theta[i]) for i, cost in costs.items()}


def _exactly(expr: sp.Expr, values: Mapping[sp.Symbol, Array | float]) -> Array:
    """Evaluate a formula by SymPy's own arithmetic, which shares nothing with the kernels, and cannot overflow."""
    results = []
    for point in zip(*np.broadcast_arrays(*values.values()), strict=True):
        try:
            results.append(float(expr.xreplace({x: sp.Float(v, _DIGITS) for x, v in zip(values, point, strict=True)})))
        except (TypeError, ValueError):  # It is not real.
            results.append(np.nan)
    return np.array(results)


def _as_written(equations: Equations, game: Line, points: SamplePoints) -> Finding:
    claim, model, functions = "the compiled costs and rates are those written", equations.model, game.functions()
    best, results = functions.optimum(points.w, points.zeta, points.t), []
    for i, cost in _costs(model).items():
        # A little way off the minimiser, where m log m and its like have a value.
        bounds = functions.move(i, 0.0, points.zeta, points.t)
        optimal = np.nan_to_num(getattr(best, f"m{i}"), posinf=1, neginf=-1)
        control = 0.9 * optimal + 0.1 * np.clip(optimal + 1, bounds.low, bounds.high)
        control = 0.9 * control + 0.1 * np.clip(control - 1, bounds.low, bounds.high)
        move = functions.move(i, control, points.zeta, points.t)
        running = at(model.parameters, points.zeta, points.t) | {m: control}
        for name, ours, formula, values in (
            ("cost", move.effort + move.coupling, cost, running),
            ("rate", move.gearing * control + move.base, model.formulas[f"rate_{i}"], running),
            (
                "terminal cost",
                getattr(functions.terminal(points.zeta), f"U{i}"),
                model.formulas[f"terminal_{i}"],
                at(model.parameters, points.zeta, model.horizon),
            ),
        ):
            theirs = _exactly(formula, values)
            shown = {"i": i, "mu": control, "zeta": points.zeta, "t": points.t, name: ours, "as written": theirs}
            results.append(sampled(claim, differs(ours, theirs, _ROUND_OFF), True, **shown))
    return first_failure(results)


def _scan(objective: sp.Expr, values: Mapping[sp.Symbol, Array], low: Array, high: Array) -> Array:
    """Find the least value over each row's bounds, by a scan in any units, and then ever finer ones about the best."""
    reach = np.geomspace(1 / REACH, _FARTHEST, _FIRST_POINTS)
    scan = np.concatenate(np.broadcast_arrays(low + reach, high - reach, -reach, reach, low, high), axis=1)
    scan = np.sort(np.clip(np.clip(scan, low, high), -_FARTHEST, _FARTHEST), axis=1)
    row = np.arange(len(scan))
    for zoom in range(_ZOOMS):
        heights = np.nan_to_num(evaluate(objective, {**values, m: scan}), nan=np.inf, posinf=np.inf, neginf=np.inf)
        best = scan[row, heights.argmin(axis=1), None]
        # The neighbours on each side, past any controls that stand in the scan twice or differ by round-off.
        apart = np.ptp(scan, axis=1, keepdims=True) / (50 * _ZOOM_POINTS) if zoom else np.abs(best) / 100
        left = np.max(np.where(scan < best - apart, scan, scan[:, :1]), axis=1)
        right = np.min(np.where(scan > best + apart, scan, scan[:, -1:]), axis=1)
        scan = np.linspace(left, right, _ZOOM_POINTS).T
    return np.asarray(heights.min(axis=1))


def _brute_force(equations: Equations, game: Line, points: SamplePoints) -> Finding:
    """Check the optimal controls against a scan that uses only the user's own cost, rate and bounds."""
    claim, model = "α* and h match brute-force minimisation", equations.model
    values = at(model.parameters, points.zeta[:, None], points.t[:, None]) | {w: points.w[:, None]}
    best, results = game.functions().optimum(points.w, points.zeta, points.t), []
    for i, cost in _costs(model).items():
        objective, control, h = (
            cost - model.formulas[f"rate_{i}"] * gain(i),
            getattr(best, f"m{i}"),
            getattr(best, f"h{i}"),
        )
        low, high = (evaluate(model.formulas[f"{side}_{i}"], values) for side in ("low", "high"))
        least = _scan(objective, values, low, high)
        attained = evaluate(objective, values | {m: control[:, None]})[:, 0]
        is_limit = np.isnan(attained) & ((control == low[:, 0]) | (control == high[:, 0]) | (control == 0))  # m log m
        slack = _BRUTE_FORCE * np.abs(points.w) / game.horizon
        broken = differs(h, least, _BRUTE_FORCE, slack) | (differs(attained, least, _BRUTE_FORCE, slack) & ~is_limit)
        broken &= ~(np.abs(control) > _FARTHEST / 10) | np.isnan(h)
        shown = {"i": i, **points.shown, "h": h, "cost of α*": attained, "minimum": least}
        results.append(sampled(claim, broken, True, **shown))
    return first_failure(results)


def _as_derived(equations: Equations, game: Line, points: SamplePoints) -> Finding:
    e, claim, functions = equations, "the compiled α*, h, g, r, q and H̃ match the derived ones", game.functions()
    best = functions.optimum(points.w, points.zeta, points.t)
    r = points.zeta * best.a - (1 - points.zeta) * best.b
    pairs = {"r": (r, e.r), "q": (best.h1 - best.h2, e.q), "g_1": (-r, e.g[1]), "g_2": (r, e.g[2])}
    for i in STATES:
        pairs |= {f"alpha_{i}": (getattr(best, f"m{i}"), e.alpha[i]), f"h_{i}": (getattr(best, f"h{i}"), e.h[i])}
    values, results = at(e.model.parameters, points.zeta, points.t) | {w: points.w}, []
    for name, (ours, expr) in pairs.items():
        theirs = evaluate(expr, values)
        slack = _ROUND_OFF * np.abs(best.h1) * (name == "q")
        results.append(
            sampled(
                claim, differs(ours, theirs, _ROUND_OFF, slack), True, **points.shown, **{name: ours, "derived": theirs}
            )
        )
    if e.H_reduced is not None:
        results.append(
            _hamiltonian(claim, e, game, points.first(_EXACT_POINTS) if e.H_reduced.has(sp.Integral) else points)
        )
    return first_failure(results)


def _hamiltonian(claim: str, equations: Equations, game: Line, points: SamplePoints) -> Finding:
    """Check the compiled Hamiltonian.

    The compiled integrals may have another anchor, so each side is taken from its value at ζ = ½.
    """
    shares = np.stack([points.zeta, np.full_like(points.zeta, 0.5)])
    H = equations.H_reduced
    assert H is not None
    from_the_middle = substitute(H, {whole: _with_start(whole, sp.S.Half) for whole in H.atoms(sp.Integral)})
    ours = game.functions().hamiltonian(points.w, shares, points.t)
    theirs = evaluate(from_the_middle, at(equations.model.parameters, shares, points.t) | {w: points.w})
    tolerance = _PLAIN_QUADRATURE if H.has(sp.Integral) else _ROUND_OFF
    broken = differs(ours[0] - ours[1], theirs[0] - theirs[1], tolerance, _ROUND_OFF * np.abs(ours[1]))
    return sampled(claim, broken, True, **points.shown, H=ours[0], derived=theirs[0] - theirs[1] + ours[1])


def _with_start(integral: sp.Integral, start: sp.Expr) -> sp.Integral:
    variable, _, end = integral.limits[0]
    return rebuild(sp.Integral, integral.function, sp.Tuple(variable, start, end))
